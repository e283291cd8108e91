"""What a product in a follower's row becomes, with its constants worked out by hand."""

from itertools import product

import pytest
from conditions.witnesses import assert_helpers_follow, assert_lines, listing, model, names, problem, text_of

from bilevel_dsl.language import ast
from bilevel_dsl.language.parser import parse
from bilevel_dsl.lowering.needs import needs_lowering
from bilevel_dsl.problem.errors import ModelError

Y = "var y >= 1, <= 3;"
# An integer follower's constants are not widened.
WHOLE = "var n binary;"


def is_made_linear(blocks, declarations=""):
    found = problem(blocks, declarations)
    return not (found.row_owner[found.rows.products.row] >= 0).any()


def test_mccormicks_rows_for_a_factor_with_two_values():
    """s is 2 or 7, and g = 2 y lies in [2, 6]."""
    assert_lines(
        f"var x binary; | {Y} c: 2 * (2 + 5 * x) * y <= 99;",
        c="1: c_switched <= 99",
        c_switched_on_floor="1: 0 <= - 10 x - 4 y + c_switched",
        c_switched_on_cap="1: - 30 x - 4 y + c_switched <= 0",
        c_switched_off_floor="1: 10 <= 10 x + 14 y - c_switched",
        c_switched_off_cap="1: 30 x + 14 y - c_switched <= 30",
    )


def test_the_range_of_the_product_bounds_the_factor_at_each_value():
    """y is at most 12 / 2 at x = 0, and 12 / 4 at x = 1."""
    assert_lines(
        f"var x binary; | var y >= 0; {WHOLE} c: (2 + 2 * x) * y <= 12;",
        c_switched_on_cap="1: - 6 x - 2 y + c_switched <= 0",
        c_switched_off_cap="1: 12 x + 4 y - c_switched <= 12",
    )
    assert_lines(
        f"var x binary; | var y >= 0, <= 50; {WHOLE} c: x * y <= 12;",
        c_switched_on_cap="1: - 12 x + c_switched <= 0",
        c_switched_off_cap="1: 50 x + y - c_switched <= 50",
    )


@pytest.mark.parametrize(
    ("leader", "follower", "cap"),
    [
        ("e: y <= 2;", "", "50"),
        ("", "d: y <= 2;", "2.00195"),  # never tight, so that d keeps its dual
        ("", f"d: y <= 2; {WHOLE}", "2"),
    ],
)
def test_only_the_followers_own_rows_bound_the_factor(leader, follower, cap):
    blocks = f"var x binary; {leader} | var y >= 0, <= 50; c: x * y <= 99; {follower}"
    assert_lines(blocks, c_switched_off_cap=f"1: {cap} x + y - c_switched <= {cap}")


def test_an_lp_bounds_the_factor_and_a_constant_switch_needs_no_bound():
    diamond = f"var y; var z; {WHOLE} d: -1 <= y + z <= 3; e: -1 <= y - z <= 3;"
    assert_lines(f"var x binary; | {diamond} c: x * y + z <= 99;", c_switched_off_cap="1: 3 x + y - c_switched <= 3")
    for switch in ("x", "(x - 1)"):
        assert is_made_linear(f"var x binary; | {diamond} c: -9 <= {switch} * y <= 9;")
    blocks = "var x binary; b: x >= 1; | var y; minimize f: y; c: x * y >= 1;"
    assert_lines(blocks, c_switched_on_cap="1: - y + c_switched <= 0", c_switched_on_floor="1: 0 <= - y + c_switched")
    assert is_made_linear("var x binary; | var y; minimize f: y; c: -5 <= (1 - 2 * x) * y <= 5;")


@pytest.mark.parametrize(
    "blocks",
    [
        "var x binary; | var y >= 0; minimize f: y; c: x * y <= 5;",  # no bound at x = 0
        "var x binary; | var y >= 0; minimize f: y; c: (x - 1) * y >= -5;",
        "var x(i) binary; | var y(i) >= 0; minimize f: y(1) + y(2); c(i): x(i) * y(i) >= 0; d: y(1) <= 1;",
        f"var x >= 0, <= 1; | {Y} c: x * y <= 5;",
        f"var x integer >= 0; | {Y} c: x * y <= 5;",
        f"var x(i) integer >= 0, <= 1000^val(i); | {Y} c(i): x(i) * y <= 5;",
        f"var x integer >= -70000, <= 70000; | {Y} c: x * y <= 5;",
        f"| var x binary; | {Y} c: x * y <= 5;",
        f"| var x binary; {Y} c: x * y <= 5;",
        f"var x binary; | {Y} c: x * y <= 5; d: exp(y) <= 9;",
    ],
)
def test_a_product_that_no_switch_can_stand_for(blocks):
    assert not is_made_linear(blocks, "set i = 1..2;")


def test_an_integer_has_as_many_digits_as_its_range_needs():
    rest = f"| {Y} c: x * y <= 99;"
    assert_lines(f"var x integer >= 2, <= 5; {rest}", x_digits="x - x_digit(1) - 2 x_digit(2) = 2")
    assert_lines(f"var x integer >= 2, <= 6; {rest}", x_digits="x - x_digit(1) - 2 x_digit(2) - 4 x_digit(3) = 2")
    assert_lines(f"var x integer >= 2, <= 3; {rest}", x_digits=None)
    # By an LP, x lies within [-0.5, 2.5].
    diamond = "var x integer; var z; d: 0 <= x + z <= 3; e: -1 <= x - z <= 2;"
    assert_lines(f"{diamond} {rest}", x_digits="x - x_digit(1) - 2 x_digit(2) - 4 x_digit(3) = -1")


def test_each_member_has_its_own_digits():
    blocks = f"var x(i) integer >= val(i) - 1, <= 3 * val(i) - 2; | {Y} c(i): x(i) * y <= 99;"
    lines = {"x_digits(1)": "x(1) - x_digit(1,1) = 0", "x_digits(2)": "x(2) - x_digit(2,1) - 2 x_digit(2,2) = 1"}
    assert_lines(blocks, "set i = 1..2;", **lines)


@pytest.mark.parametrize(
    ("factor", "value"),
    [
        ("x(2)", lambda a, b, s: b),
        ("(x(1) - 2 * x(2) + 3)", lambda a, b, s: a - 2 * b + 3),
        ("((x(1) + s) / 2)", lambda a, b, s: (a + s) / 2),
        ("(1 + 3 * (x(1) - s))", lambda a, b, s: 1 + 3 * (a - s)),
        ("(1 + (x(1) - s) * 3)", lambda a, b, s: 1 + 3 * (a - s)),
        ("sum(i, val(i) * x(i))", lambda a, b, s: a + 2 * b),
        ("(s * sum(i, val(i)))", lambda a, b, s: 3 * s),
        ("sum(i, if ord(i) = 1 then x(i) + s else 0)", lambda a, b, s: a + s),
    ],
)
def test_a_factor_is_multiplied_out_into_switches_with_two_values(factor, value):
    leader = "var s binary; var x(i) integer >= val(i) - 2, <= val(i) + 1;"
    blocks = f"{leader} minimize g: w; | {Y} var w >= -99; c: w = {factor} * y;"
    assert is_made_linear(blocks, "set i = 1..2;")
    points = [
        ({"x(1)": a, "x(2)": b, "s": s, "y": y, "w": value(a, b, s) * y}, value(a, b, s) * y)
        for (a, b, s), y in product([(-1, 3, 0), (0, 2, 1), (2, 0, 1)], (1, 3))
    ]
    assert_helpers_follow(blocks, "set i = 1..2;", points)


def test_a_sum_of_binaries_has_more_than_two_values():
    blocks = f"var x(i) binary; | {Y} c: sum(i, x(i)) * y <= 9;"
    assert_lines(blocks, "set i = 1..2;", c="1: c_switched(1) + c_switched(2) <= 9")


def test_a_product_has_members_only_where_it_is_not_zero():
    declarations = "set i = 1..3; set some(i) = {1, 2}; param a(i) = [1, 0, 2];"
    for row, members in {
        "c(i): x(i) * y <= 9;": "123",
        "c(i): (x(i)$a(i) + 0) * y <= 9;": "13",
        "c(some): x(some) * y <= 9;": "12",
        "c(i where some(i)): (x(i)$a(i) + 0) * y <= 9;": "1",
        "c: (x(1)$a(2) + 0) * y <= 9;": "",
        "c: (x(1)$a(2) + 0) * x(2) + y <= 9;": "",
    }.items():
        lines = listing(problem(f"var x(i) binary; | {Y} {row}", declarations))
        helpers = [name for name in lines if name.partition("(")[0] in ("c_switched", "c_product")]
        assert helpers == [f"c_switched({member})" for member in members], row


@pytest.mark.parametrize(
    ("product", "line"),
    [
        ("a * b", "-6 <= integer <= 9"),
        ("a^2", "0 <= integer <= 9"),
        ("a * x", "-4 <= real <= 6"),
        ("(a + 0.5) * b", "-4.5 <= real <= 10.5"),
        ("b * open", "0 <= real"),
    ],
)
def test_a_given_product_is_the_leaders_helper_with_its_range(product, line):
    leader = "var a integer >= -2, <= 3; var b integer >= 1, <= 3; var x >= 1, <= 2; var open >= 0;"
    assert_lines(f"{leader} | var y; c: y >= 2 * {product};", c_product=line, c="1: 0 <= - 2 c_product + y")


def test_products_are_lifted_from_the_leaders_pairs_and_from_no_other_row_of_hers():
    blocks = "var a >= 0, <= 2; var b >= 0, <= 3; c: a >= 0 complements a * b <= 5; d: a * b <= 4;"
    assert_lines(blocks, c_product="0 <= real <= 6", c_product_value="c_product - a*b = 0", d="a*b <= 4")
    assert_lines("var a; | var y; c: y >= a * a; d: exp(y) <= 9;", c_product=None)
    assert_lines(f"var x binary; | {Y} c: (x * y)^1 <= 9;", c="1: c_switched <= 9")
    with pytest.raises(ModelError, match="depends on another's variables"):
        problem(f"| {Y} | pessimistic var z; c: z >= y * y;")


def test_verifying_keeps_a_followers_products():
    instance = model(f"var x binary; | {Y} c: x * y <= 2;")._instance
    unswitched = instance.lowered(switches=False).problem
    assert (listing(unswitched)["c"], unswitched.conditions) == ("1: x*y <= 2", None)


@pytest.mark.parametrize(
    ("follower", "has_conditions"),
    [
        ("c: x * y <= 2;", True),
        ("c: abs(y) <= x;", False),
        ("c: x * y + y * y <= 2;", False),
        ("c: x * y <= 2; minimize f: -y * y;", False),
        (f"c: x * y <= 2; {WHOLE}", False),
        ("c: x * y <= 2; d: abs(y) <= exp(x);", False),
    ],
)
def test_kkt_conditions_stand_only_for_a_convex_follower_that_is_linear_in_its_own(follower, has_conditions):
    assert (problem(f"var x >= 1, <= 2; | {Y} {follower}").conditions is not None) == has_conditions


ANGLES = f"var a; var b; var w >= -2, <= 5; {WHOLE}"


@pytest.mark.parametrize(
    ("rows", "low", "high"),
    [
        ("c: w = x * (a - b);", -5, 5),
        ("c: w = (1 - x) * (a - b);", -5, 5),
        ("c: w = (x - 1) * (a - b);", -5, 5),
        ("c: w = x * (a - b + 4);", -2, 10),  # a - b lies in [-6, 1] while on
        ("c: w = x * (a - b + 4 * n);", -6, 10),
        ("c: w = x * (a - b - 4 * n);", -13, 9),
        ("var v >= -1, <= 7; c: w = x * (a - b); d: v = (1 + x) * (a - b);", -12, 12),
        ("var v >= -7, <= 1; c: w = x * (a - b); d: v = (1 + x) * (a - b);", -12, 12),
        ("c: w = x * a;", -5, 5),
        ("c: w = x * (a - b); var e; d: -1 <= 2 * b - 2 * e <= 6;", -8, 8),
        ("c: w = x * (2 * a - 2 * b); var e; d: -7 <= b - e <= 1;", -19, 19),
        ("c: w = x * (a - b); var e; var h; d: e - h <= 1;", -5, 5),  # another network
    ],
)
def test_a_difference_of_potentials_is_within_the_sum_of_the_links_reaches(rows, low, high):
    lines = listing(problem(f"var x binary; | {ANGLES} {rows}"))
    state = "on" if "x - 1" in rows else "off"
    slopes = [lines[f"c_switched_{state}_{end}"].split(" x ")[0].split("= ")[-1] for end in ("floor", "cap")]
    sizes = [float(slope.removeprefix("1: ").replace(" ", "")) for slope in slopes]
    assert sorted(size if "x *" in rows else -size for size in sizes) == [low, high]


@pytest.mark.parametrize(
    ("leader", "rows"),
    [
        ("", "c: w = x * (a + b);"),
        ("", "c: w = x * (a - 2 * b);"),
        ("", "var e; c: w = x * (2 * a - b - e);"),
        ("", "var e; c: w = x * (a - b); d: b - e <= 1;"),
        ("", "var e integer; c: w = x * (a - e);"),
        ("", "var e >= 0; c: w = x * (a - e);"),
        ("", "var e <= 0; c: w = x * (a - e);"),
        ("var e;", "c: w = x * (a - e);"),
        ("", "c: w = x * (a - b); minimize f: b;"),
        ("", "c: w = x * (a - b); minimize f: x * b;"),
        ("", "c: x * a = x * b;"),
        ("minimize g: b;", "c: w = x * (a - b);"),
        ("d: -1 <= b <= 1;", "c: w = x * (a - b);"),
        ("d: x * b <= 1;", "c: w = x * (a - b);"),
    ],
)
def test_what_is_no_potential(leader, rows):
    assert not is_made_linear(f"var x binary; {leader} | {ANGLES} {rows}")


def test_each_switch_has_one_variable_and_data_are_not_multiplied_out():
    declarations = "set i = 1..2; param a = 2; param b = 3;"
    leader = "var x binary; var s binary;"
    for factor, count in {"(x + s)": 2, "(x + a + b)": 1, "(x + sum(i, a))": 1}.items():
        lines = listing(problem(f"{leader} | {Y} c: {factor} * y <= 99;", declarations))
        assert lines["c"].count("c_switched") == count, factor


def test_a_range_that_only_an_lp_proves_gets_a_digit():
    """x(1) is binary by its bounds, x(2) within [0, 1] by an LP, and x(3) is 0 by its bounds."""
    leader = """var x(i) integer; var z; p: 0 <= x(1) <= 1; q: x(3) = 0;
        d: 0.2 <= x(2) + z <= 0.8; e: 0.2 <= x(2) - z <= 0.8;"""
    lines = {"x_digits(2)": "x(2) - x_digit(2,1) = 0", "x_digits(3)": "x(3) = 0"}
    assert_lines(f"{leader} | {Y} c(i): x(i) * y <= 99;", "set i = 1..3;", **lines)


def test_a_constant_that_all_members_share_is_written_as_a_number():
    blocks = f"var x(i) integer >= 1, <= 4; | {Y} c(i): x(i) * y <= 99;"
    declarations = model(blocks, "set i = 1..2;")._instance.lowered().grounded.store.model.declarations
    parameters = [each.name for each in declarations if isinstance(each, ast.Param)]
    assert parameters and "x_least" not in parameters


def test_each_dual_that_the_leader_reads_has_a_column_in_the_conditions():
    blocks = f"var x >= 1, <= 2; minimize g: dual(c); | var z >= 0; minimize h: z; | {Y} maximize f: y; c: x * y <= 2;"
    conditions = problem(blocks).conditions
    assert [names(conditions.problem.column_names)[column] for column in conditions.columns] == [
        "x",
        "z",
        "y",
        "c_price",
    ]


def test_a_parameter_is_no_factor():
    assert_lines(
        f"var x binary; | {Y} c: a * x * y <= 99;", "param a = 2;", c_switched_on_cap="1: - 6 x + c_switched <= 0"
    )


def test_a_given_product_keeps_the_bounds_that_it_has():
    blocks = "var a(i) >= 0; d: a(1) <= 3; | var y; c(i): y >= a(i)^2;"
    assert_lines(blocks, "set i = 1..2;", **{"c_product(1)": "0 <= real <= 9", "c_product(2)": "0 <= real"})


@pytest.mark.parametrize(
    ("domain", "factor", "is_listed"),
    [
        ("i", "x(i)", False),
        ("i where some(i)", "x(i)", False),
        ("i where some(i) and ord(i) > 1", "x(i)", False),
        ("i", "x(i)$some(i)", True),
    ],
)
def test_a_products_members_are_listed_only_if_they_are_fewer_than_its_rows(domain, factor, is_listed):
    sets = "set i = 1..3; set some(i) = {1, 2};"
    lowered = model(f"var x(i) binary; | {Y} c({domain}): ({factor}) * y <= 9;", sets)._instance.lowered()
    assert ("c_switched_members" in [each.name for each in lowered.grounded.store.model.declarations]) == is_listed


@pytest.mark.parametrize(
    ("blocks", "is_needed"),
    [
        ("var x; minimize g: x; | var y; c: y >= x;", False),
        ("var x; minimize g: abs(2) * x;", False),
        ("var x; minimize g: abs(x);", True),
        ("var x; c: x * x <= 1; | var y; d: y >= x;", False),
        ("var x; c: x >= 0 complements x * x <= 1;", True),
        ("var x; | var y; c: x * y <= 1; d: y >= 0;", True),
        ("var x; | var y; c: x * y <= 1; d: exp(y) <= 2;", False),
    ],
)
def test_which_models_need_lowering(blocks, is_needed):
    assert needs_lowering(parse(text_of(blocks))) == is_needed


def test_any_follower_may_have_potentials():
    assert is_made_linear(f"var x binary; | {Y} | {ANGLES} c: w = x * (a - b);")


def test_each_product_has_its_own_constants():
    blocks = f"var x binary; | {Y} c: x * y <= 99; d: 2 * x * y <= 99; e: 3 * x * y <= 99;"
    assert_lines(blocks, d_switched_on_cap="1: - 6 x + d_switched <= 0", e_switched_on_cap="1: - 9 x + e_switched <= 0")


def test_an_integer_followers_constants_are_widened_if_the_leader_reads_its_dual():
    follower = f"| var y >= 0, <= 50; var z; {WHOLE} minimize f: z; d: y <= 2; e: z >= y;"
    blocks = f"var x binary; minimize g: dual(e); {follower} c: x * y <= 99;"
    assert_lines(blocks, c_switched_off_cap="1: 2.00195 x + y - c_switched <= 2.00195")


def test_a_priced_row_has_its_own_followers_members():
    followers = """set i = 1..2; follower other(i where ord(i) = 1) { var z(i) >= 0; minimize h: z(i); }
        follower low(i) { var y(i) >= 1, <= 3; maximize f: y(i); c(i): x * y(i) <= 2; }"""
    conditions = problem("var x >= 1, <= 2; minimize g: sum(i, dual(c(i)));", followers).conditions
    assert [names(conditions.problem.column_names)[k] for k in conditions.columns[-2:]] == ["c_price(1)", "c_price(2)"]
