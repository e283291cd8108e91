"""What `abs`, `min`, `max` and `piecewise` become: who owns the helper, where it is held exact, and its constants."""

from itertools import product

import numpy as np
import pytest
from conditions.witnesses import assert_helpers_follow, assert_lines, listing, problem

from bilevel_dsl.problem.errors import ModelError

X, Y = "var x >= -1, <= 3;", "var y >= -2, <= 4;"
POINTS = "set k = 1..3; param at(k) = [1, 2, 4]; param fee(k) = [3, 5, 6]; param line(k) = [1, 3, 7];"


def picks_of(blocks, declarations=""):
    """The helpers that are held exact by a pick."""
    lines = listing(problem(blocks, declarations))
    return [name.removesuffix("_one") for name in lines if name.endswith("_one")]


def test_the_constants_of_a_maximum():
    """x lies in [-1, 3] and 1 - x in [-2, 2], so M is 2 + 1 and 3 + 2. The third piece never exceeds the first."""
    assert_lines(
        f"{X} maximize g: max(x, 1 - x, -1);",
        g_max="real <= 3",
        g_max_picked="- x + g_max + 3 g_max_pick <= 3",
        g_max_picked_2="x + g_max + 5 g_max_pick_2 <= 6",
        g_max_one="g_max_pick + g_max_pick_2 = 1",
        g_max_only=None,
    )


def test_the_constants_of_a_minimum():
    """M is 3 + 2 and 2 + 1."""
    assert_lines(
        f"{X} minimize g: min(x, 1 - x);",
        g_min="-2 <= real",
        g_min_piece="- x + g_min <= 0",
        g_min_picked="-5 <= - x + g_min - 5 g_min_pick",
        g_min_picked_2="-2 <= x + g_min - 3 g_min_pick_2",
    )


def test_a_single_candidate_needs_no_pick():
    assert_lines(f"{X} maximize g: max(x, -1);", g_max_only="- x + g_max <= 0", g_max_only_2=None, g_max_pick=None)
    assert_lines(f"{X} minimize g: min(3 + 0 * x, 5 - x / 2);", g_min_only="3 <= g_min", g_min_pick=None)
    assert_lines(f"{X} minimize g: max(x, -1);", g_max_only=None)


def test_each_member_has_its_own_candidates():
    blocks = "var x(i) >= val(i) - 3, <= 5; maximize g: sum(i, (val(i) - 1.5) * abs(x(i)));"
    lines = listing(problem(blocks, "set i = 1..3;"))
    assert [name for name in lines if "_one" in name or "_only" in name] == ["g_abs_only(3)", "g_abs_one(2)"]


def test_an_lp_gives_the_constant_that_propagation_cannot():
    diamond = "var x; var z; c: -1 <= x + z <= 3; d: -1 <= x - z <= 3;"
    assert_lines(
        f"{diamond} maximize g: max(x + 1, 2);", g_max="real <= 4", g_max_picked="- x + g_max + 2 g_max_pick <= 3"
    )
    assert_lines(f"{diamond} minimize g: max(x + 1, 2);", g_max="real")
    assert_lines(f"{diamond} maximize g: max(x + z * z, 2);", g_max="real")


def test_with_one_constant_missing_every_pick_is_a_complement():
    lines = {"g_max_pick": "0 <= real <= 1", "g_max_picked.1": "0 <= - x + g_max", "g_max_picked.2": "0 <= g_max_pick"}
    assert_lines("var x >= 0; maximize g: max(x, 1);", **lines)
    with pytest.raises(ModelError, match="is not convex for the follower"):
        problem("| var y >= 0; maximize f: max(y, 1);")
    with pytest.raises(ModelError, match="at the worst answer of the follower"):
        problem("var x; minimize g: abs(y) + y; | pessimistic var y >= -1;")


@pytest.mark.parametrize(
    ("blocks", "line"),
    [
        (f"c: y <= 1; minimize g: max(y, 0); | {Y}", "real <= 1"),
        (f"c: y <= 1; | {Y} var n binary; minimize g: max(y, 0);", "1: real <= 4"),
        (f"| {Y} var n binary; minimize g: max(y, 0); | var z; c: y <= 1;", "1: real <= 4"),
        (f"{X} c: x <= 2; | {Y} d: y <= x; maximize g: max(y, 0);", "1: real <= 2"),
        (f"| {Y} c: y <= 1; minimize g: max(y, 0);", "1: real <= 1.00195"),  # never tight, so that c keeps its dual
        (f"| {Y} minimize g: max(y, 0);", "1: real <= 4"),
        (f"{Y} c: y <= 1; d: y + y * y >= 9; minimize g: max(y, 0);", "real <= 1"),
        (f"{Y} c: y - y * y <= 1; minimize g: max(y, 0);", "real <= 4"),
        ("| var y integer >= -2, <= 4; c: y <= 1; minimize g: max(y, 0);", "1: 0 <= integer <= 1"),
        ("| var y integer >= -2, <= 4; minimize g: max(y, 0.5);", "1: real <= 4"),
        ("| var y integer >= -2, <= 4; minimize g: max(y / 2, 0);", "1: real <= 2"),
        (f"{X} | var y integer >= -2, <= 4; minimize g: max(y, x);", "1: real <= 4"),
        ("| var y integer >= -2, <= 4; minimize g: max(abs(y), -5);", "1: 0 <= integer <= 4"),
        ("| var y integer >= -2, <= 4; var z; minimize g: max(y, 0);", "1: real <= 4"),
        ("var x integer >= -2, <= 4; minimize g: max(x, 0);", "real <= 4"),
        ("var x integer >= -2, <= 4; | var y; g: y >= max(x, 0);", "0 <= integer <= 4"),
    ],
)
def test_whose_rows_bound_a_helper_and_when_it_is_whole(blocks, line):
    assert_lines(blocks, g_max=line)


FACTORS = "var p >= 1, <= 2; var n >= -2, <= -1;"


@pytest.mark.parametrize(
    ("weight", "pushes"),
    [
        ("1", "down"),
        ("-1", "up"),
        ("p", "down"),
        ("n", "up"),
        ("(p + n)", "down up"),
        ("(p - 1)", "down"),
        ("(n + 1)", "up"),
    ],
)
@pytest.mark.parametrize(("statement", "turned"), [("minimize g: {};", False), ("g: {} >= 0.5;", True)])
def test_a_pick_is_needed_where_the_helper_is_pushed_outwards(weight, pushes, statement, turned):
    outwards = {"max": "down" if turned else "up", "min": "up" if turned else "down"}
    body = f"{weight} * max(x, 0) + min(x, 1) * {weight}"
    assert picks_of(f"{X} {FACTORS} {statement.format(body)}") == [
        f"g_{name}" for name in outwards if outwards[name] in pushes
    ]


@pytest.mark.parametrize(
    ("statement", "picks"),
    [
        ("g: abs(x) <= 2;", []),
        ("g: -abs(x) <= -1;", ["g_abs"]),
        ("g: -abs(x) <= 0;", []),  # it cannot break
        ("g: abs(x) >= 0;", []),
        ("g: abs(x) <= 9 complements x <= 3;", ["g_abs"]),
        ("g: -abs(x) >= -9 complements x <= 3;", ["g_abs"]),
        ("minimize g: max(abs(x), 1);", []),
        ("minimize g: max(2 - abs(x), 1);", ["g_abs"]),
        ("maximize g: min(2 - abs(x), 1);", []),
        ("maximize g: min(abs(x), 1);", ["g_abs"]),
        ("minimize g: abs(x) * abs(x - 1);", []),
        ("minimize g: abs(x) * (9 - abs(x - 1));", ["g_abs", "g_abs_2"]),  # a slack helper may exceed 9
        ("minimize g: (9 + min(x, 1)) * abs(x);", ["g_min", "g_abs"]),
        ("minimize g: exp(abs(x));", []),
        ("minimize g: exp(-abs(x));", ["g_abs"]),
        ("maximize g: exp(abs(x));", ["g_abs"]),
        ("maximize g: exp(-abs(x));", []),
        ("minimize g: (1 + abs(x))^-1;", ["g_abs"]),
        ("maximize g: (1 + abs(x))^-1;", []),
        ("minimize g: (1 + exp(-abs(x)))^-1;", []),
        ("maximize g: (1 + exp(-abs(x)))^-1;", ["g_abs"]),
        ("minimize g: exp(abs(x)) + log(9 - max(x, 0) / 9);", ["g_max"]),
        (f"| {Y} minimize g: exp(abs(y));", []),
        (f"| {Y} maximize g: exp(abs(y));", ["g_abs"]),
        (f"| {Y} maximize g: abs(y);", ["g_abs"]),
        (f"| {Y} g: abs(y) >= 1;", ["g_abs"]),
        (f"| {Y} minimize g: max(2 - abs(y), 1);", ["g_abs"]),
        (f"maximize h: g; | {Y} minimize g: abs(y);", []),  # the leader cannot move the follower's helper
        (f"minimize h: g; | {Y} maximize g: min(y, 1);", []),
        (f"h: exp(g) <= 2; | {Y} maximize g: min(y, 1);", []),
        (f"maximize h: exp(g); | {Y} minimize g: abs(y);", []),
        (f"minimize h: min(g, 1); | {Y} minimize g: abs(y);", ["h_min"]),
        (f"| {Y} g: y >= abs(x);", ["g_abs"]),
        (f"| {Y} g: y <= min(x, 1);", ["g_min"]),
    ],
)
def test_pushes_pass_through_rows_helpers_and_functions(statement, picks):
    assert picks_of(f"{X} {statement}") == picks


def test_the_leader_shares_a_followers_helper_only_for_that_followers_whole_objective():
    family = "set i = 1..2; follower low(i where ord(i) = 1) { var y(i) >= -1, <= 2; minimize f: abs(y(i)); }"
    for over, shared in (("i where ord(i) = 1", True), ("i", False)):
        lines = listing(problem(f"maximize g: sum({over}, abs(y(i)));", family))
        assert ("f_abs(1)" in lines["objective 0"]) == shared
    assert_lines(f"maximize g: abs(y - 1); | {Y} minimize f: abs(y);", **{"objective 0": "- g_abs"})
    assert_lines(f"| {Y} minimize f: abs(y); c: abs(y) <= 3;", c="1: c_abs <= 3")


def test_a_helper_may_not_hide_that_pessimistic_followers_interact():
    assert_lines(f"| {Y} | var z; c: z >= abs(y);", c_abs="real <= 4")
    assert_lines(f"{X} | pessimistic {Y} c: y >= abs(x);", c_abs="real <= 3")
    with pytest.raises(ModelError, match="depends on another's variables"):
        problem(f"| {Y} | pessimistic var z; c: z >= abs(y);")


def test_piecewise_is_a_line_and_hinges_within_its_points():
    assert_lines(
        "var x; minimize g: piecewise(x, k, at(k), fee(k));",
        POINTS,
        **{"g_within": "1 <= x <= 4", "objective 0": "1 + 2 x - 1.5 g_piecewise(2)"},
        **{"g_piecewise_piece(2)": "-2 <= - x + g_piecewise(2)"},
    )
    assert list(listing(problem("var x; minimize g: piecewise(x, k, at(k), line(k));", POINTS)))[:2] == [
        "x",
        "g_within",
    ]


def test_what_has_no_member_or_no_variable_gets_no_helper():
    blocks = f"{X} minimize g: abs(-2) * x + sum(k where ord(k) > 3, abs(x)) + (if card(k) > 3 then abs(x) else 0);"
    assert listing(problem(blocks, POINTS)) == {"x": "-1 <= real <= 3", "objective 0": "2 x"}
    with pytest.raises(ModelError, match="runs over no member"):
        problem(f"{X} minimize g: smax(k where ord(k) > 3, x);", POINTS)


WORST = f"| pessimistic {Y} var z >= 0, <= 1;"


@pytest.mark.parametrize(
    ("statement", "lines"),
    [
        ("minimize g: x + abs(y);", {"g_abs": "real", "g_abs_one": None}),
        ("maximize g: min(y, 1);", {"g_min": "real", "g_min_one": None}),
        ("minimize g: max(abs(y), 1);", {"g_abs": "real", "g_max": "real"}),
        ("minimize g: abs(x) + y;", {"g_abs": "real <= 3"}),
        ("minimize g: abs(y); c: abs(y) <= 3;", {"g_abs": "real", "c_abs": "real"}),
        # The helper moves, and the follower pushes it the other way.
        ("maximize g: abs(y);", {"g_abs": "1: real <= 4", "g_abs_one": None}),
        ("minimize g: min(y, 1);", {"g_min": "1: -2 <= real", "g_min_one": None}),
        ("minimize g: abs(y) + z;", {"g_abs": "1: real <= 4", "g_abs_one": "1: g_abs_pick + g_abs_pick_2 = 1"}),
        ("c: abs(y) + z <= 3;", {"c_abs": "1: real <= 4"}),
        ("minimize g: abs(y) + abs(z - 1);", {"g_abs": "1: real <= 4", "g_abs_2": "1: real <= 1"}),
        ("minimize g: abs(y) + x * x;", {"g_abs": "1: real <= 4"}),
        ("minimize g: max(x * y, 0);", {"g_max": "1: real <= 12"}),
        ("minimize g: max(abs(y) + z, 1);", {"g_abs": "1: real <= 4", "g_max": "1: real <= 5"}),
        ("minimize g: abs(y) + z; c: abs(y) <= 3;", {"g_abs": "1: real <= 4", "c_abs": "real"}),
    ],
)
def test_a_leaders_helper_stays_as_the_worst_value_only_if_it_is_alone(statement, lines):
    assert_lines(f"{X} {statement} {WORST}", **lines)


def test_a_helper_that_a_moved_one_holds_is_whole_if_it_can_be():
    blocks = "var x integer >= -1, <= 3; maximize g: max(y, abs(x)); | pessimistic var y integer >= 0, <= 2;"
    assert_lines(blocks, g_abs="0 <= integer <= 3", g_max="1: 0 <= integer <= 3")


FAMILY = "set i = 1..2; alias j = i; pessimistic follower low(i) { var y(i) >= -1, <= 2; minimize f: 0 * y(i); }"
OTHER = "follower other { var z >= -1, <= 2; minimize h: z; }"


@pytest.mark.parametrize(
    ("goal", "declarations"),
    [
        ("abs(y(1))", FAMILY),
        ("sum(i, abs(y(1) + 0 * y(i)))", FAMILY),
        ("sum(i, abs(y(i) - y(1)))", FAMILY),
        ("sum(i, abs(y(i) - z))", FAMILY + OTHER),
        ("sum(i, abs(y(i) - z))", FAMILY + "pessimistic " + OTHER),
        ("sum(i, abs(y(i) - z))", "pessimistic " + OTHER + FAMILY),
        ("sum(i, abs(if ord(i) = 1 then y(i) else z))", "pessimistic " + OTHER + FAMILY),
    ],
)
def test_a_helper_moves_only_to_the_one_follower_with_its_indices(goal, declarations):
    with pytest.raises(ModelError, match="one follower alone"):
        problem(f"maximize g: {goal};", declarations)


def test_a_helper_moves_to_the_right_member_of_the_right_family():
    lines = {"g_abs(1)": "2: real <= 2", "g_abs(2)": "3: real <= 2"}
    assert_lines("maximize g: sum(i, abs(y(i)));", "pessimistic " + OTHER + FAMILY, **lines)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(x, 1 - x, -1) - min(y, x)", lambda x, y: max(x, 1 - x) - min(y, x)),
        ("abs(abs(x - y) - 2)", lambda x, y: abs(abs(x - y) - 2)),
        ("smax(k, at(k) * x - fee(k))", lambda x, y: max(x - 3, 2 * x - 5, 4 * x - 6)),
        ("sum(k, abs(x + at(k) - 1))", lambda x, y: abs(x) + abs(x + 1) + abs(x + 3)),
        ("piecewise(y / 2 + 2, k, at(k), fee(k))", lambda x, y: np.interp(y / 2 + 2, [1, 2, 4], [3, 5, 6])),
    ],
)
def test_the_true_values_of_the_helpers_keep_every_row(text, value):
    points = [({"x": x, "y": y}, -value(x, y)) for x, y in product((-1, 0.5, 3), (-2, 4))]
    assert_helpers_follow(f"{X} {Y} maximize g: {text};", POINTS, points)


def test_a_helper_moves_if_any_member_must_and_to_any_of_the_family():
    assert_lines("maximize g: sum(i where ord(i) = 2, abs(y(i)));", FAMILY, **{"g_abs(2)": "2: real <= 2"})
    assert_lines("minimize g: sum(i, (val(i) - 1.5) * abs(y(i)));", FAMILY, **{"g_abs(2)": "2: real <= 2"})
    grid = "set i = 1..2; alias j = i; pessimistic follower low(i,j) { var y(i,j) >= -1, <= 2; minimize f: 0; }"
    for goal, declarations in (("sum(i, max(y(i), z))", FAMILY + OTHER), ("sum((i,j), abs(y(1,j) + val(i)))", grid)):
        with pytest.raises(ModelError, match="one follower alone"):
            problem(f"maximize g: {goal};", declarations)


def test_a_pessimistic_followers_own_helper_stays_as_it_is():
    assert_lines(f"| pessimistic {Y} minimize g: abs(y);", g_abs="1: real <= 4", g_abs_one=None)


def test_the_first_point_of_a_piecewise_pushes_its_argument_up():
    assert picks_of("var x >= -4, <= 4; minimize g: piecewise(abs(x), k, at(k), line(k));", POINTS) == ["g_abs"]


def test_a_piece_that_is_no_candidate_needs_no_bound():
    assert_lines(f"{X} var z <= -5; maximize g: max(x, 1 - x, z);", g_max_pick="0 <= integer <= 1")


def test_a_bound_is_widened_only_for_a_follower_that_keeps_its_duals():
    assert_lines("| var y integer >= -2, <= 4; c: y <= 1; minimize g: max(y / 2, 0);", g_max="1: real <= 0.5")
    blocks = "| var y(i) >= 2 * val(i) - 3, <= 9; c(i): y(i) <= 2; maximize g: sum(i, max(y(i), 0));"
    assert_lines(blocks, "set i = 1..2;", **{"g_max(1)": "1: real <= 2"})


def test_a_piece_that_a_priced_row_only_just_rules_out_stays_a_candidate():
    follower = f"| {Y} maximize g: max(y, 1); c: y <= 1;"
    assert (picks_of(f"minimize h: dual(c); {follower}"), picks_of(follower)) == (["g_max"], [])


def test_a_member_keeps_its_bound_although_another_has_none():
    blocks = "var x(i) >= 0; c: x(1) <= 3; minimize g: sum(i, max(x(i), 1));"
    assert_lines(blocks, "set i = 1..2;", **{"g_max(1)": "real <= 3", "g_max(2)": "real"})


def test_a_shared_helper_needs_its_followers_indices():
    family = "set i = 1..2; alias j = i; follower low(i) { var y(i) >= -1, <= 2; minimize f: OBJECTIVE; }"
    shared = {"objective 0": "2 f_abs(1) + 2 f_abs(2)"}
    assert_lines("minimize g: sum((i,j), abs(y(i)));", family.replace("OBJECTIVE", "abs(y(i))"), **shared)
    assert_lines(f"{X} minimize g: abs(x);", family.replace("OBJECTIVE", "abs(x)"), **{"objective 0": "g_abs"})
