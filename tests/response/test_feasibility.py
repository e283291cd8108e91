"""One check of bounds and rows, whether the model is linear or not."""

import pytest
from helpers import assert_optimum, error_of, toy

import bilevel_dsl as bl

IDLE = "var spare >= 0, <= 1; idle: exp(spare) <= 3;"
both_paths = pytest.mark.parametrize("idle", ["", IDLE], ids=["linear", "nonlinear"])


def faults(idle, rows, **point):
    text = f"leader L {{ var a binary; var b binary; var x >= -5, <= 5; {idle} maximize g: a + b; {rows} }}"
    point = {"a": 1, "b": 1, "x": 0} | point | ({"spare": 0} if idle else {})
    return bl.loads(text).verify(point).faults


@both_paths
@pytest.mark.parametrize("first", ["5000001 * a", "5000001 * a * b", "5000001 * a^3", "5000000.9999999 * a"])
def test_a_row_of_integers_is_not_broken_by_one(idle, first):
    assert faults(idle, f"budget: {first} + 5000000 * b <= 10000000;") == ("budget is broken by 1",)
    assert not faults(idle, f"budget: {first} + 5000000 * b <= 10000001;")


@both_paths
def test_a_row_with_a_continuous_variable_has_a_solvers_tolerance(idle):
    for row in ("1024 * x <= 1024", "1024 * x * a <= 1024"):
        assert not faults(idle, f"row: {row};", x=1 + 5e-7)
        assert faults(idle, f"row: {row};", x=1 + 5e-6)


@both_paths
def test_bounds_integers_and_pairs(idle):
    assert faults(idle, "", x=5.001) == ("x = 5.001 is outside its bounds",)
    assert faults(idle, "", x=-5.001) == ("x = -5.001 is outside its bounds",)
    assert faults(idle, "", a=0.5) == ("a = 0.5 is not a whole number",)
    assert not faults(idle, "", a=1 + 5e-7, x=5 + 5e-7)
    assert not faults(idle, "pair: x >= 0 complements x <= 2;", x=2)
    assert faults(idle, "pair: x >= 0 complements x <= 2;", x=1) == ("neither pair.1 nor its complement is tight",)


DISC = toy(
    "var x1; var x2; minimize F: y2; disc: 1 - x1^2 - (x2 + 1)^2 >= 0;",
    "var y1 <= 0; var y2; minimize f: (y1 - 1)^2 / 2 + y2^2 / 2; side: -x2 - y1 - x1 * y2 >= 0;",
)


def test_a_little_slack_does_not_move_a_quadratic_followers_answer():
    """`side` has a slack of 4e-9 at the first answer. Taken as tight, its dual would make that answer stationary."""
    decision = {"x1": 6e-5, "x2": -2e-9, "y1": 0}
    assert "could improve" in bl.loads(DISC).verify(decision | {"y2": -3.4e-5}).faults[0]
    assert bl.loads(DISC).verify(decision | {"y2": 0}).feasible


def test_an_answer_within_tolerance_of_a_quadratic_followers_bound_passes():
    text = toy("var x >= 0, <= 1; minimize g: x;", "var y <= 0; minimize f: (y - 1)^2;")
    assert bl.loads(text).verify({"x": 0, "y": -9e-7}).feasible


def test_a_nonlinear_solve_keeps_to_a_budget_of_integers():
    """Six units would break the budget by 2, so five is the most: for the leader alone, and for a follower."""
    units = "var a integer >= 2, <= 4; var b integer >= 0, <= 3;"
    budget = "budget: 5000001 * a + 5000000 * (b + x) <= 30000000;"
    leader = f"var x integer >= 0, <= 3; {IDLE} maximize g: x + a + b;"
    assert_optimum(bl.loads(f"leader L {{ {leader} {units} {budget} }}").solve(), 5)
    assert_optimum(bl.loads(toy(leader, f"{units} maximize f: a + b; {budget}")).solve(), 5)


def test_a_term_beyond_any_number_is_refused():
    text = "set i = 1..120; leader L { var y(i) >= 500, <= 1000; minimize o: prod(i, y(i)); }"
    assert "too far from 1" in error_of(text)


@both_paths
def test_constants_that_cancel_leave_no_violation(idle):
    rows = "room: 0.1 * (1 - a) + 0.2 * (1 - b) <= 0.3;"
    assert not faults(idle, rows, a=0, b=0)
    assert_optimum(bl.loads(f"leader L {{ var a binary; var b binary; {idle} minimize g: a + b; {rows} }}").solve(), 0)


@pytest.mark.parametrize(
    ("row", "best"),
    [("sqrt(0.1 * x - 0.3) <= 0", 3), ("0.3333333333 * x = 1", 3), ("x / 3 <= 1.3333333", 3)],
)
def test_rounding_in_a_row_of_integers_neither_cuts_a_point_off_nor_refutes_a_proof(row, best):
    text = f"leader L {{ var x integer >= 3, <= 9; var s >= 0, <= 1; maximize g: x - exp(s) * x / 1e9; row: {row}; }}"
    result = bl.loads(text).solve()
    assert_optimum(result, best)
