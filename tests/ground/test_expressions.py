import numpy as np
import pytest
from helpers import assert_optimum, close, problem_of, value_of

import bilevel_dsl as bl

DECLARATIONS = """
set t = 1..n;  param n = 4;  alias u = t;
set g = {north, "New York", 007, set};
set pair(t,g) = {(1, north), (2, "New York"), (2, 007)};
set late(t) = val(t) > 2;
param p(t) = [3, 1, 4, 1.5];
param q(g) default 9 = {north: 1, 007: -2};
param double(t) = 2 * p(t);
param grid(t,g) default 0 = table
       north  "New York"   # a comment; with a semicolon
    1  10     .
    2  -1e1   20  "a table";
param keyed(t,g) default 0 = {(1, north): 5, 2: {007: 6}};
"""


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("-2^2 + 2^3^2 + 2^-1", 508.5),
        ("sum(t, double(t))", 19),
        ("prod(t, p(t))", 18),
        ("smin(t, p(t)) + smax(t where late(t), p(t))", 5),
        ("sum((t,g) where pair(t,g), val(t) * q(g))", 15),
        ("sum(t$(p(t) =g= 3), 1)", 2),
        ("sum(t where exists(g, pair(t,g)), 1)", 2),
        ("sum(t where forall(u where u < t, p(u) < p(t)), val(t))", 4),
        ("sum(t where ord(t) > 1 and p(t-1) > p(t), val(t))", 6),
        ("sum(t, if ord(t) = card(t) then 0 else p(t+1))", 6.5),
        ("sum((t,u) where u = t + 1 or not t != u, 1)", 7),
        ('sum(g where g != "north", ord(g))', 9),
        ("sum(t where 2 <= t <= 3, p(t))", 5),
        ('q(007) + q("New York") + p(3)', 11),
        ("card(pair) + card(g)", 7),
        ("sum((t,g), grid(t,g) + keyed(t,g))", 31),
        ("min(3, 1, 2) + max(1, inf > 2) + abs(-2) + sqrt(9) + log(exp(2))", 9),
        ("floor(2.7) + ceil(2.1) + round(2.5) + round(-0.5) + round(1.26, 1) + mod(7, 4)", 11.3),
        ("2 * if n > 3 then 5 else 1 / 0", 10),
    ],
)
def test_value(expression, value):
    assert value_of(expression, DECLARATIONS) == close(value)


def test_only_statement_words_are_reserved():
    names = [
        "r",
        "count",
        "time",
        "sum",
        "min",
        "table",
        "default",
        "binary",
        "dual",
        "card",
        "año",
        "价格",
        "complements",
    ]
    declarations = "".join(f"param {name} = 1;" for name in names)
    assert value_of(" + ".join(names) + " + min(5, 2) + sum(i, 1)", declarations + "set i = 1..2;") == len(names) + 4


def test_filtered_members_are_zero_and_need_no_data():
    text = """set i = {a, b, c}; param cost(i) = {a: 2, b: 3};
    leader top { var x(i where i != "c") >= 1; minimize g: sum(i, cost(i) * x(i)) + x("c"); }"""
    result = bl.loads(text).solve()
    assert_optimum(result, 5)
    assert result["x"] == {"a": 1, "b": 1}


def test_a_subset_is_joined_not_multiplied_out():
    size = 30_000
    text = """set n; alias m = n; set arc(n,m);
    leader top { var f(n,m where arc(n,m)); minimize g: sum((n,m), f(n,m)); keep(n): sum(m, f(n,m) - f(m,n)) = 0; }"""
    problem = problem_of(text, {"n": range(size), "arc": [(k, (k + 1) % size) for k in range(size)]})
    assert (problem.width, problem.matrix.nnz) == (size, 2 * size)


def test_chains_and_products_ground():
    problem = problem_of(
        "leader t { var a; var b; minimize g: (a + 2) * (b - a)+ b^2; c: a <= b + 1 <= 2 * a; d: 5 >= a + 1 >= 2; }"
    )
    assert problem.value(np.array([3.0, 5.0])) == 35
    assert problem.matrix.toarray().tolist() == [[1, -1], [-2, 1], [1, 0]]
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == ([-np.inf, -np.inf, 1], [1, -1, 4])


def test_cancelling_terms_leave_no_coefficient():
    assert problem_of("leader t { var a; minimize g: a; c: 0.1 * a + 0.2 * a - 0.3 * a <= 1; }").matrix.nnz == 0


def test_empty_sets():
    text = """set i = 1..0; leader t { var x(i); minimize g: sum(i, x(i)) + 2; c(i): x(i) >= 1; }
    follower f(i) { var y(i); minimize h: y(i); }"""
    result = bl.loads(text).solve()
    assert (result.objective, result.variables, result.followers) == (2, {"x": {}, "y": {}}, {"f": {}})
