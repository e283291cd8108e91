"""For each condition of a lowering, a model on which it would be wrong without it."""

import pytest
from helpers import assert_optimum, error_of, problem_of, toy

import bilevel_dsl as bl

SERIES = """var drawn >= 0, <= 10; var lifted; var passed >= 0, <= 1; maximize use: drawn;
    lift: lifted = pump * drawn; pass: passed = valve * lifted;"""
CURVE = "set k = 1..3; param at(k) = [0, 3, 6]; param puff(k) = [0, 2, 10];"
PAIR = "set j = 1..2; alias k = j; leader top { var x binary; minimize total: sum(j, y(j)) + x; }"
MODELS = {
    # Only pump = valve = 1 limits what is drawn, to 1.
    "a product is no potential": (
        toy("var pump binary; var valve binary; maximize gain: drawn + 2 * pump - valve;", SERIES),
        12,
    ),
    "nor for a leader who minimises": (
        toy("var pump binary; var valve binary; minimize outlay: drawn + 20 * valve;", SERIES),
        10,
    ),
    # At x = 0 nothing holds a down, wherever b is.
    "another follower's variable is no potential": (
        toy(
            "var x binary; minimize g: a + 5 * x;",
            "var a >= 0, <= 1; var y >= 0, <= 1; maximize f: a; c: y = x * (a - b);",
        )
        + "follower other { var b; var q >= 0, <= 1; minimize h: q; }",
        1,
    ),
    # The four rows leave only x = 0, which no single one shows.
    "a switch that only an LP bounds": (
        toy(
            "var x integer; var t; maximize g: y + x; a: 0 <= x + t <= 0.5; b: 0 <= x - t <= 0.5;",
            "var y >= 0, <= 4; maximize f: y; c: x * y + y <= 3;",
        ),
        3,
    ),
    # The output stays within the points, so it is 6.
    "the range of a piecewise outside the objective": (
        CURVE
        + toy(
            "var x integer >= 0, <= 2; minimize harm: smoke + x;",
            """var output >= 0; var smoke; maximize sales: output; permit: output <= 8 + x;
            curve: smoke = piecewise(output, k, at(k), puff(k));""",
        ),
        10,
    ),
    # The second plant's smoke costs nothing, but its output stays within the points too.
    "the range of a piecewise of which one member is in the objective": (
        f"set i = 1..2; {CURVE}"
        + toy(
            "var x >= 0, <= 2; maximize made: sum(i, output(i)) - x;",
            """var output(i) >= 0, <= 8; var smoke(i);
            maximize sales: sum(i, 9 * output(i)) - sum(i where ord(i) = 1, smoke(i));
            curve(i): smoke(i) = piecewise(output(i), k, at(k), puff(k));""",
        ),
        12,
    ),
    # Each member takes the other's z as given, so y(j) = 2 + x.
    "the objective variables of a family": (
        PAIR
        + """follower member(j) { var y(j) >= 0, <= 10; var z(j); minimize cost: sum(k, z(k));
        own(j): z(j) = abs(y(j) - 2 - x) + 2 * sum(k where k != j, y(k)); }""",
        4,
    ),
    # n is a block of its own, so c has a dual. It is 2, although c also gives the product its range.
    "a dual beside a product, in a follower with an integer": (
        toy(
            "var x binary; minimize g: dual(c) + x;",
            "var n binary; var y >= 0; var v >= 0; maximize f: 2 * y + n - v; c: y <= 3; d: v >= x * y - 9;",
        ),
        2,
    ),
    # The bound settles the abs, so c's dual is the slope 2.
    "a dual beside a kink that a bound settles": (
        toy("var x >= 1, <= 2; minimize g: dual(c) + x;", "var y >= 0, <= 4; minimize f: 3 * y - abs(y); c: y >= x;"),
        3,
    ),
    "a dual beside a kink that another row settles": (
        toy(
            "var x >= 1, <= 2; minimize g: dual(c) + x;",
            "var y <= 4; var v; minimize f: 3 * y - abs(y) + 2 * v; sign: y >= 0; c: v >= x;",
        ),
        3,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_lowered_model_has_the_optimum(name):
    text, optimum = MODELS[name]
    assert_optimum(bl.loads(text).solve(), optimum)


@pytest.mark.parametrize("term", ["sqrt(y)", "log(y)", "1 / y", "y^0.5"])
def test_a_function_outside_the_objective_keeps_its_domain(term):
    text = toy("var x >= 0, <= 1; minimize g: y + x;", f"var y >= -3, <= 4; var z; minimize f: y; d: z = {term};")
    assert "<model>:2:" in error_of(text)


@pytest.mark.parametrize(
    "text",
    [
        CURVE + toy("minimize g: y;", "var y; var z; minimize f: 2 * z; d: z = piecewise(y, k, at(k), puff(k));"),
        toy("minimize g: y + z;", "var y >= 0; var z; minimize f: y; d: z = y^4 / 2;"),
        PAIR + "follower low(j) { var y(j); var z(j); minimize f: sum(k, z(k)); d(j): z(j) = (y(j) - x)^2; }",
        PAIR + "follower low(j) { var y(j); var z(j); minimize f: z(j); d(j): z(j) = (sum(k, y(k)) - x)^2; }",
        PAIR
        + "follower low(j where ord(j) > 1) { var y(j) >= 1; var z(j); maximize f: z(j); d(j): z(j) = log(y(j)); }",
    ],
)
def test_a_variable_is_still_written_out_where_that_is_safe(text):
    assert "z" not in [family.name for family in problem_of(text).column_names]


def test_a_helpers_bound_cannot_take_over_a_dual_that_the_leader_uses():
    """Only the second abs needs binaries. The first is continuous, and has its range from c."""
    follower = "var y(i) >= -1; maximize f: 3 * y(1) - sum(i, w(i) * abs(y(i))); c: y(1) <= 3; d: y(2) <= 3;"
    problem = problem_of("set i = 1..2; param w(i) = [1, -1];" + toy("minimize g: dual(c);", follower))
    (helper,) = (family for family in problem.column_names if family.name == "f_abs")
    assert problem.upper[helper.start] > 3


def test_a_helpers_row_cannot_take_over_a_dual_that_the_leader_uses():
    """Raising c's side costs 2 and lowering it saves 4. With `abs(y) = y` and its row `y >= -y`, 0 would be a dual."""
    text = toy("var x >= 0, <= 1; minimize g: dual(c) + x;", "var y <= 4; minimize f: 3 * y - abs(y); c: y >= 0;")
    assert "dual(c) does not exist" in error_of(text)
