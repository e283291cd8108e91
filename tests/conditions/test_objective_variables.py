"""A follower's variable is replaced only if it merely carries a part of the objective."""

import pytest
from conditions.witnesses import assert_lines, text_of

from bilevel_dsl.language.parser import parse
from bilevel_dsl.lowering.plain import plain

SETS = "set i = 1..2; param a = 2; set k = 1..2; param at(k) = [0, 1];"


def gone(blocks, declarations=SETS):
    reported = plain(parse(text_of(blocks, declarations))).reported
    return " ".join(each.definition.name for each in reported if each.kind == "variable")


@pytest.mark.parametrize(
    ("follower", "replaced"),
    [
        ("minimize f: z; d: z = y^2;", "z"),
        ("minimize f: z; d: z >= y^2;", "z"),
        ("minimize f: z; d: y^2 <= z;", "z"),
        ("maximize f: -z; d: z >= y^2;", "z"),
        ("maximize f: z; d: z <= -y^2;", "z"),
        ("minimize f: z; d: z = abs(y);", "z"),
        ("minimize f: z + abs(y); d: z = y^2;", "z"),
        ("minimize f: x * z; d: z = y^2;", "z"),
        ("minimize f: z; d: z = y^2; e: y <= x;", "z"),
        ("var u; minimize f: z; d: z = 2 * u; e: u >= y^2;", "z u"),
        ("var u; minimize f: z + u; d: z = y^2; e: u = 2 * y;", "z"),
        # The row need not be tight.
        ("minimize f: z; d: z <= y^2;", ""),
        ("maximize f: z; d: z >= y^2;", ""),
        ("minimize f: y; d: z >= y^2;", ""),
        ("minimize f: x * z; d: z >= y^2;", ""),
        # The row is linear, or as good as linear.
        ("minimize f: z; d: z = 2 * y;", ""),
        ("minimize f: z; d: z = abs(a) * y;", ""),
        ("minimize f: z; d: z >= abs(y);", ""),
        # The row does not define z alone.
        ("minimize f: z; d: z = y^2; e: z <= 1;", ""),
        ("minimize f: z; d: y^2 <= z <= 1;", ""),
        ("minimize f: z; d(i): z >= val(i) * y^2;", ""),
        ("minimize f: z; d: z + z^2 = y^2;", ""),
        ("minimize f: z; d: x * z = y^2;", ""),
        ("minimize f: z; d: 0 * z = y^2;", ""),
        ("minimize f: abs(z); d: z = y^2;", ""),
        ("minimize f: z; d: z = y^2; | var w; minimize h: w; e: w >= z;", ""),
    ],
)
def test_the_row_must_define_the_variable(follower, replaced):
    assert gone(f"var x; | var y >= -1, <= 1; var z; {follower}") == replaced


@pytest.mark.parametrize(
    "blocks",
    [
        "| var y >= 0; var z integer; minimize f: z; d: z >= y^2;",
        "| var y >= 0; var z >= 1; minimize f: z; d: z >= y^2;",
        "minimize g: dual(d); | var y >= 0; var z; minimize f: z; d: z >= y^2;",
        "var x; | var z; minimize f: z; d: z >= x^2;",
    ],
)
def test_the_variable_must_be_free_unpriced_and_not_the_only_one(blocks):
    assert gone(blocks) == ""


def test_the_expression_takes_the_variables_place_and_all_else_stays():
    blocks = """var x; minimize g: z; | var y >= 0; var z; minimize f: 3 * z; d: 2 * z - y = y^2 + 4; e: y >= x;
        | var u >= 0; var w; minimize h: w; p: w = u^2; q: u <= 2;"""
    lines = {"objective 0": "2 + 0.5 y + 0.5 y*y", "objective 1": "6 + 1.5 y + 1.5 y*y", "objective 2": "u*u"}
    assert_lines(blocks, d=None, z=None, p=None, w=None, e="1: 0 <= - x + y", q="2: u <= 2", **lines)


@pytest.mark.parametrize(
    ("formula", "is_partial"),
    [
        ("log(y)", True),
        ("sqrt(y)", True),
        ("1 / y", True),
        ("y^0.5", True),
        ("y^a", True),
        ("piecewise(y, k, at(k), at(k))", True),
        ("y^2 / a + log(a) + a^0.5 + exp(y)", False),
    ],
)
def test_a_row_with_a_domain_goes_only_if_the_objective_carries_it(formula, is_partial):
    def replaced(goal):
        return gone(f"| var y >= -1, <= 1; var z(i); minimize f: {goal}; d(i): z(i) = {formula};")

    assert replaced("sum(i, z(i))") == "z"
    assert replaced("y") == replaced("sum(i where ord(i) = 1, z(i))") == ("" if is_partial else "z")


@pytest.mark.parametrize(
    ("goal", "formula", "replaced"),
    [("sum(j, z(j))", "sum(j, y(j))^2", ""), ("z(i)", "sum(j, y(j))^2", "z"), ("sum(j, z(j))", "y(i)^2", "z")],
)
def test_a_member_of_a_family_must_not_come_to_choose_the_others_variable(goal, formula, replaced):
    family = f"follower low(i) {{ var y(i) >= 0; var z(i); minimize f: {goal}; d(i): z(i) = {formula}; }}"
    assert gone("", f"{SETS} alias j = i; {family}") == replaced


def test_a_named_expression_is_written_out_even_if_only_the_result_uses_it():
    written = plain(parse(text_of("var x; minimize g: x;", "expr once = x + 1; expr twice = 2 * once;")))
    assert not written.model.expressions


def test_a_chain_goes_whole():
    blocks = "| var y >= 0; var z; var u; minimize f: z; d: z = 2 * u; e: u >= y^2;"
    assert_lines(blocks, d=None, e=None, z=None, u=None, **{"objective 1": "2 y*y"})
