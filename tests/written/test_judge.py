"""The model as it is written has the last word on a point. Most tests plant a wrong lowering, and see it caught."""

import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, lowered_wrongly, toy

import bilevel_dsl as bl
from bilevel_dsl.problem.clock import Clock, running_on
from bilevel_dsl.problem.options import Options
from bilevel_dsl.response.feasibility import Allowance
from bilevel_dsl.search.as_written import Ruling
from bilevel_dsl.search.strict import Fallback
from bilevel_dsl.solve.attempt import Task, first_attempt
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.written import judge
from bilevel_dsl.written.statements import Rows
from bilevel_dsl.written.variables import Variables

# The follower takes y = min(4, 6 - |x - 2|), so the leader's optimum is 3 - 5 / 10 at x = 5.
KINK = toy(
    "var x integer >= 0, <= 5; minimize g: y - x / 10; floor: max(x, y) >= 1;",
    "var y >= 0, <= 4; maximize f: y; room: y + abs(x - 2) <= 6;",
)


def ruling(text, values, *, rows=1e-6, columns=1e-6):
    """The judge's own ruling, with no verifier before it."""
    instance = bl.loads(text)._instance
    problem, point = instance.posed(None, values)
    allowance = Allowance(np.where(problem.integer, 0.0, columns), np.full(problem.height, rows))
    return instance.written(None).ruling(problem, np.nan_to_num(point), allowance, Solvers())


def test_a_right_lowering_stands():
    assert_optimum(bl.loads(KINK).solve(), 2.5)


@pytest.mark.parametrize(
    ("right", "wrong", "point", "fault"),
    [
        ("<= 6;", "<= 7;", {"x": 5, "y": 4}, "room is broken by 1"),
        ("<= 6;", "<= 5;", {"x": 5, "y": 2}, "low could improve its 'f' by 1"),
        ("<= 4;", "<= 5;", {"x": 2, "y": 5}, "y = 5 is outside its bounds"),
        ("x integer", "x", {"x": 2.5, "y": 4}, "x = 2.5 is not a whole number"),
        ("maximize f", "minimize f", {"x": 2, "y": 0}, "low could improve its 'f' by 4"),
    ],
)
def test_verify_rejects_what_only_a_wrong_lowering_admits(right, wrong, point, fault):
    assert bl.loads(KINK.replace(right, wrong)).verify(point).feasible
    assert lowered_wrongly(KINK, right, wrong).verify(point).faults == (fault,)


def test_verify_judges_a_nonlinear_model_as_written():
    text = toy("var x >= 0, <= 2; minimize g: y;", "var y >= 0, <= 9; minimize f: (y - exp(x))^2;")
    point = {"x": 0, "y": 2}
    verdict = lowered_wrongly(text, "y - exp(x)", "y - 2 * exp(x)").verify(point)
    assert verdict.faults == ("low could improve its 'f' by 1",)


@pytest.mark.fallback
@pytest.mark.parametrize("idle", ["", "var spare >= 0, <= 1; idle: exp(spare) <= 2;"])
def test_a_lowering_that_admits_a_false_point_gives_no_bound(idle):
    result = lowered_wrongly(KINK.replace("floor:", f"{idle} floor:"), "<= 6;", "<= 5;").solve(threads=1)
    assert result.status in ("feasible", "unknown")
    assert result.bound is None
    assert result.objective is None or result.objective >= 2.5
    assert "the lowered model admits a point at which low could improve" in result.notes[0]


def test_that_fails_a_test_which_does_not_expect_it():
    with pytest.raises(Fallback, match="as it is written rejects"):
        lowered_wrongly(KINK, "<= 6;", "<= 5;").solve(threads=1)


@pytest.mark.fallback
def test_a_variable_as_a_coefficient_is_judged_as_written():
    text = toy("var x >= 1, <= 2; minimize g: y;", "var y >= 0, <= 9; minimize f: y; output: x * y >= 4;")
    assert_optimum(bl.loads(text).solve(), 2)
    result = lowered_wrongly(text, ">= 4", ">= 3").solve(threads=1)
    assert (result.bound, result.objective) == (None, None)


@pytest.mark.fallback
def test_a_ray_of_a_wrong_lowering_is_not_reported():
    text = toy("var x >= 0; maximize g: y;", "var y; maximize f: y; room: y <= min(x, 3);")
    assert_optimum(bl.loads(text).solve(), 3)
    assert lowered_wrongly(text, "min(x, 3)", "min(x, 3 + x)").solve(threads=1).status != "unbounded"


@pytest.mark.fallback
@pytest.mark.parametrize("wrong", ["y - x / 10 - 1", "y - x / 10 + 1"])
def test_the_objective_is_the_users_own(wrong):
    result = lowered_wrongly(KINK, "y - x / 10", wrong).solve(threads=1)
    assert result.objective == close(result["y"] - result["x"] / 10)


def test_an_objective_with_a_slack_helper_is_lowered_unless_a_follower_is_pessimistic():
    for stance, value in (("", 1), ("pessimistic", 2)):
        text = toy("var x >= 0, <= 3; minimize g: abs(x) + y;", "var y >= 0; minimize f: y;", stance)
        instance = bl.loads(text)._instance
        problem, point = instance.posed(None, {"x": 1, "y": 0})
        point[problem.column_names.helpers] = 2
        attempt = first_attempt(Task(problem, instance.written(None), Options(), Clock(), Clock()))
        assert attempt.search.offer(point)
        assert attempt.result().objective == value


def test_a_last_point_is_judged_after_the_time_limit():
    instance, clock = bl.loads(KINK)._instance, Clock()
    problem, point = instance.posed(None, {"x": 5, "y": 3})
    attempt = first_attempt(Task(problem, instance.written(None), Options(), clock, Clock()))
    clock.stop()
    with running_on(clock):
        assert attempt.search.offer(point)


# Rows


def test_a_row_of_integers_gets_no_tolerance_from_a_helper():
    text = """leader L { var a binary; var b binary; var c binary; maximize g: a + c;
        budget: 5000001 * max(a, b) + 5000000 * c <= 10000000; }"""
    found = ruling(text, {"a": 1, "b": 0, "c": 1}, rows=5.0)
    assert found.faults == ("budget is broken by 1",)
    assert not found.refutes_rewriting
    assert not ruling(text, {"a": 1, "b": 0, "c": 0}, rows=5.0).faults


def test_a_row_may_be_off_by_its_own_tolerance_and_by_that_of_its_variables():
    text = "leader L { var x >= -9, <= 9; minimize g: x; room: 100 * abs(x) <= 100; }"
    assert not ruling(text, {"x": 1 + 0.9e-6}, rows=0).faults
    assert ruling(text, {"x": 1 + 1.5e-6}, rows=0).refutes_rewriting
    assert not ruling(text, {"x": 1 + 1.5e-6}, rows=1e-4).faults


@pytest.mark.parametrize(
    ("row", "x", "holds"),
    [
        ("abs(x) >= 2", 1, False),
        ("abs(x) >= 2", 3, True),
        ("abs(x) = 2", 1, False),
        ("abs(x) = 2", 3, False),
        ("abs(x) = 2", -2, True),
        ("1 <= abs(x) <= 2", 0, False),
        ("1 <= abs(x) <= 2", 3, False),
        ("abs(x) <= inf", 3, True),
        ("abs(x) >= 1 complements x <= 3", 1, True),
        ("abs(x) >= 1 complements x <= 3", 3, True),
        ("abs(x) >= 1 complements x <= 3", 2, False),
        ("piecewise(x, k, val(k), 0) <= 1", 2, True),
        ("piecewise(x, k, val(k), 0) <= 1", 3, False),
        ("piecewise(x, k, val(k), 0) <= 1", 0, False),
    ],
)
def test_each_kind_of_row(row, x, holds):
    text = f"set k = 1..2; leader L {{ var x >= -9, <= 9; minimize g: x; row: {row}; }}"
    assert (not ruling(text, {"x": x}).faults) == holds


def test_an_objective_without_a_value_is_a_fault():
    text = "set k = 1..2; leader L { var x >= 0, <= 9; minimize g: piecewise(x, k, val(k), val(k)); }"
    assert ruling(text, {"x": 5}).faults == ("'g' has no value",)


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.bl")), ids=lambda path: path.stem)
def test_the_matrices_of_a_model_agree_with_its_text(path):
    """Where there is no judge, it is because the two are the same."""
    instance = bl.load(path)._instance
    problem = instance.lowered(switches=False).problem
    variables = Variables(instance.store)
    values = 1 + np.random.default_rng(0).random(variables.width)
    point = instance.lowered(switches=False).with_helpers(variables.as_point(values, problem))
    activity = problem.rows.evaluate(point)
    rows = Rows(variables, instance.store.model.players)
    with np.errstate(all="ignore"):
        by_text = rows.violations(variables.at(values, np.zeros(variables.width))).value
    by_matrices = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
    assert np.maximum(by_text, 0).sum() == pytest.approx(
        np.maximum(by_matrices[~problem.row_names.helpers], 0).sum(), rel=1e-9
    )


# Followers


def test_a_tie_within_the_leaders_tolerance_is_no_gain():
    text = toy("var p >= 0, <= 9; maximize g: p * y - abs(p) / 9;", "var y >= 0, <= 1; maximize f: (5 - p) * y;")
    assert not ruling(text, {"p": 5 + 5e-7, "y": 1}).faults
    assert ruling(text, {"p": 5 + 1e-4, "y": 1}).faults


def test_an_answer_that_is_feasible_only_at_a_nearby_decision_is_no_witness():
    text = toy("var x >= 0, <= 9; minimize g: abs(x);", "var y integer >= 0, <= 9; maximize f: y; room: y <= x;")
    assert not ruling(text, {"x": 3 - 5e-8, "y": 2}).faults
    assert ruling(text, {"x": 3, "y": 2}).faults == ("low could improve its 'f' by 1",)


def test_an_unbounded_follower_has_a_better_answer():
    text = toy("var x >= 0, <= 9; minimize g: abs(x);", "var y >= 0; maximize f: x * y;")
    assert ruling(text, {"x": 1, "y": 2}).faults
    assert not ruling(text, {"x": 0, "y": 2}).faults


SHARED = """set j = 1..2; alias k = j;
leader L { var x >= 0, <= 1; minimize g: abs(x); }
follower firm(j) { var y(j) >= 0, <= 9; maximize f: y(j) - 5 * sum(k where k != j, y(k));
  room(j): y(j) + val(j) * sum(k where k != j, y(k)) <= 6; }"""


def test_each_member_of_a_family_deviates_alone_and_under_its_own_rows():
    """firm(1) may go to 4, although that breaks the row of firm(2), and although both would lose if both moved."""
    assert ruling(SHARED, {"x": 0, "y": {"1": 1, "2": 2}}).faults == (
        "firm(1) could improve its 'f' by 3",
        "firm(2) could improve its 'f' by 2",
    )
    assert not ruling(SHARED, {"x": 0, "y": {"1": 0, "2": 6}}).faults


CARRIED = toy("var x >= 0, <= 3; minimize g: y;", "var y >= 0, <= 9; var z; minimize f: z; own: z = (y - x - 1)^2;")


@pytest.mark.parametrize("few", [0, 6])
def test_a_variable_that_carries_an_objective_is_judged_by_its_row(few, monkeypatch):
    monkeypatch.setattr(judge, "_FEW_VARIABLES", few)
    assert not ruling(CARRIED, {"x": 1, "y": 2}).faults
    assert ruling(CARRIED, {"x": 1, "y": 4}).faults == ("low could improve its 'f' by 4",)


def test_a_wrong_substitution_of_it_is_caught():
    instance = bl.loads(CARRIED)._instance
    wrong = bl.loads(CARRIED.replace("x - 1", "x - 2"))._instance
    instance.store, instance._lower = wrong.store, wrong._lower
    problem, point = instance.posed(None, {"x": 1, "y": 3})
    allowance = Allowance(np.full(problem.width, 1e-6), np.zeros(problem.height))
    assert instance.written(None).ruling(problem, point, allowance, Solvers()).refutes_rewriting


@pytest.mark.fallback
def test_followers_that_cannot_be_solved_afresh_are_named_in_a_note(monkeypatch):
    monkeypatch.setattr(judge, "fresh_answers", lambda *arguments: None)
    result = bl.loads(KINK).solve(threads=1)
    assert_optimum(result, 2.5)
    assert "could not be solved afresh" in result.notes[0]


def test_a_follower_whose_variable_is_anothers_coefficient_can_still_improve():
    text = """leader L { var x >= 0, <= 1; minimize g: x; }
        follower first { var a >= 1, <= 2; maximize f: a; }
        follower second { var b >= 0, <= 9; minimize h: b; output: a * b >= 2; }"""
    assert bl.loads(text).verify({"x": 0, "a": 1, "b": 2}).faults == ("first could improve its 'f' by 1",)
    assert bl.loads(text).verify({"x": 0, "a": 2, "b": 1}).feasible


def test_a_stance_that_is_given_reaches_the_model_with_all_its_variables():
    """The follower is indifferent to w, so its worst answer has w = 5."""
    text = toy(
        "var x binary; minimize g: w + x;",
        "var y >= 0, <= 3; var w >= 0, <= 5; var z; minimize f: z; own: z = (y - x)^2;",
    )
    assert_optimum(bl.loads(text).solve(stance="pessimistic"), 5)


def test_the_last_digit_of_a_large_constant_is_no_gain():
    text = toy(
        "var x binary; minimize g: abs(x) + c + 1e12 + 0.2 - 1e12;",
        """var a binary; var b binary; var c binary; minimize f: 1e9 + 0.1 * a + 0.2 * b + 0.3 * c;
        first: a + c >= 1; second: b + c >= 1;""",
    )
    for point in ({"a": 1, "b": 1, "c": 0}, {"a": 0, "b": 0, "c": 1}):
        assert ruling(text, {"x": 0} | point) == Ruling()
