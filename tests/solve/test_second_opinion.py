"""The search that tries to refute a proof, and `--audit`. Shortcuts are made wrong here, and must be caught."""

import json

import numpy as np
import pytest
from helpers import MODELS, assert_optimum, bldsl, close, lowered_wrongly, problem_of, toy

import bilevel_dsl as bl
from bilevel_dsl.methods.single_level import reformulated
from bilevel_dsl.search.strict import Fallback
from bilevel_dsl.solve import attempt, refutation, second_opinion
from bilevel_dsl.solve.candidates import candidates

# The follower takes y = min(x, 9 - x), so the optimum is 9 at x = 5.
PEAK = toy(
    "var x integer >= 0, <= 9; maximize g: 2 * y + x / 5; spare: x <= 20;",
    "var y >= 0; maximize f: y; rising: y <= x; falling: y <= 9 - x;",
)
KINK = PEAK.replace("rising: y <= x; falling: y <= 9 - x;", "room: y <= min(x, 9 - x);")


def presolved_wrongly(monkeypatch, right, wrong):
    honest = attempt.normal_form

    def normal_form(problem, structure, options):
        other = problem_of(PEAK.replace(right, wrong))
        return honest(other, attempt.analyse(other), options)

    monkeypatch.setattr(attempt, "normal_form", normal_form)


def without_refutation(monkeypatch):
    monkeypatch.setattr(second_opinion, "counterexample", lambda first, work: None)


def claims(bound):
    """A method that finds the point at x = 1, and calls it optimal or claims this bound."""

    def run(search):
        if bound is None:
            search.offer_decision(np.ones(search.problem.width))
        search.confirm(search.value if bound is None else bound)

    return run


def test_without_it_a_wrong_presolve_rule_gives_a_wrong_optimum(monkeypatch):
    presolved_wrongly(monkeypatch, "<= 9;", "<= 3;")
    without_refutation(monkeypatch)
    assert_optimum(bl.loads(PEAK).solve(threads=1), 6.6)


@pytest.mark.fallback
@pytest.mark.parametrize("method", ["auto", "kkt"])
def test_a_wrong_presolve_rule_is_refuted(method, monkeypatch):
    presolved_wrongly(monkeypatch, "<= 9;", "<= 3;")
    result = bl.loads(PEAK).solve(method, threads=1)
    assert_optimum(result, 9)
    assert "a verified point contradicts the proof" in result.notes[-1]


def test_that_fails_a_test_which_does_not_expect_it(monkeypatch):
    presolved_wrongly(monkeypatch, "<= 9;", "<= 3;")
    with pytest.raises(Fallback, match="contradicts the proof"):
        bl.loads(PEAK).solve(threads=1)


@pytest.mark.fallback
@pytest.mark.parametrize("bound", [None, np.inf], ids=["optimal", "infeasible"])
def test_a_wrong_special_route_is_refuted(bound, monkeypatch):
    monkeypatch.setattr(attempt, "normal_form", lambda *arguments: None)
    monkeypatch.setattr(reformulated, "run_strong_duality", claims(bound))
    result = bl.loads(PEAK).solve("strong-duality", threads=1)
    assert_optimum(result, 9)
    assert (result.method, result.cause) == ("kkt", None)


@pytest.mark.fallback
def test_the_better_point_is_kept_where_no_general_method_finishes(monkeypatch):
    presolved_wrongly(monkeypatch, "<= 9;", "<= 3;")
    monkeypatch.setattr(second_opinion, "general_attempts", lambda first: ())
    result = bl.loads(PEAK).solve(threads=1)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective > 6.7


@pytest.mark.fallback
@pytest.mark.parametrize("idle", ["", "var idle >= 0, <= 1; unused: exp(idle) <= 3;"])
@pytest.mark.parametrize("wrong", ["abs(x) <= 0", "abs(x) <= -1"])
def test_a_lowering_that_loses_points_gives_no_proof(idle, wrong):
    text = KINK.replace("spare:", f"{idle} spare:").replace("x <= 20", "abs(x) <= 20")
    result = lowered_wrongly(text, "abs(x) <= 20", wrong).solve(threads=1)
    assert (result.status, result.bound) == ("feasible", None)
    assert bl.loads(text).verify(result).objective == close(result.objective)
    assert result.followers["low"] == close(min(result["x"], 9 - result["x"]))
    assert result.objective > 0


def test_a_general_method_on_the_model_as_written_is_not_second_guessed(monkeypatch):
    monkeypatch.setattr(second_opinion, "counterexample", lambda first, work: pytest.fail("it ran"))
    monkeypatch.setattr(attempt, "normal_form", lambda *arguments: None)
    assert_optimum(bl.loads(PEAK).solve("kkt"), 9)


def test_the_refutation_takes_about_a_tenth_of_the_work(monkeypatch):
    spent = []

    def counterexample(first, work):
        before = first.task.clock.work
        refutation.counterexample(first, work)
        spent.append((first.task.clock.work - before) / before)

    def costly(search):
        search.clock.spend(2000)
        reformulated.run_kkt(search)

    monkeypatch.setattr(second_opinion, "counterexample", counterexample)
    monkeypatch.setattr(reformulated, "run_strong_duality", costly)
    bl.loads(PEAK.replace("<= 9;", "<= 900;").replace("9 - x", "900 - x")).solve("strong-duality", threads=1)
    assert 0.02 < spent[0] <= 0.1


def test_few_decisions_are_all_tried_and_many_are_sampled_within_the_leaders_rows():
    text = "set i = 1..{}; leader L {{ var x(i) binary; var t; minimize g: t; two: sum(i, x(i)) = 2; }}"
    for size, expected in ((4, 6), (30, 20)):
        problem = problem_of(text.format(size))
        centre = np.r_[1.0, 1.0, np.zeros(size - 2), 7.0]
        points = list(candidates(problem, problem.integer, centre, 20, seed=0))
        assert len({point.tobytes() for point in points}) == len(points) == expected
        assert all(point[:-1].sum() == 2 and point[-1] == 7 and set(point[:-1]) == {0, 1} for point in points)


# --audit


@pytest.mark.parametrize(
    ("name", "confirmed_by"),
    [
        ("tolls", "kkt on scip"),
        ("moore_bard", "bounding on scip"),
        ("paths", "kkt on scip"),
    ],
)
def test_an_audit_says_what_confirmed_the_answer(name, confirmed_by):
    model = bl.load(MODELS / f"{name}.bl")
    plain, audited = model.solve(threads=1), model.solve(threads=1, audit=True)
    assert_optimum(audited, plain.objective)
    assert (audited.method, audited.confirmed_by, audited.notes) == (plain.method, confirmed_by, plain.notes)
    assert plain.confirmed_by is None
    assert "confirmed_by" not in plain.to_dict()


def test_an_audit_of_an_integer_follower_takes_its_relaxation_last():
    text = PEAK.replace("var y >=", "var y integer >=")
    assert bl.loads(text).solve(audit=True).confirmed_by.startswith("branch-and-cut")


def test_an_audit_of_a_nonlinear_model():
    text = toy("var x >= 0, <= 1; minimize g: y;", "var y >= 0, <= 9; minimize f: (y - exp(x))^2;")
    assert bl.loads(text).solve(audit=True).confirmed_by == "bounding on scip, repeated with other settings"


def test_an_audit_of_a_lowered_model_says_what_it_shares():
    assert bl.loads(KINK).solve(audit=True).confirmed_by.endswith("with the same lowering")


@pytest.mark.fallback
def test_an_audit_finds_what_the_short_search_misses(monkeypatch):
    presolved_wrongly(monkeypatch, "<= 9;", "<= 3;")
    without_refutation(monkeypatch)
    result = bl.loads(PEAK).solve(threads=1, audit=True)
    assert_optimum(result, 9)
    assert result.confirmed_by is None
    assert "solved the model again" in result.notes[-1]


@pytest.mark.fallback
def test_an_audit_finds_a_ray(monkeypatch):
    monkeypatch.setattr(attempt, "normal_form", lambda *arguments: None)
    monkeypatch.setattr(reformulated, "run_strong_duality", claims(np.inf))
    without_refutation(monkeypatch)
    text = PEAK.replace("maximize g:", "var free; maximize g: free +")
    assert bl.loads(text).solve("strong-duality", audit=True).status == "unbounded"


def test_an_audit_of_each_status():
    infeasible = bl.loads(PEAK.replace("x <= 20", "y >= 5")).solve(audit=True)
    assert (infeasible.status, infeasible.cause, infeasible.confirmed_by) == ("infeasible", "conflict", "kkt on scip")
    unbounded = bl.loads(PEAK.replace("maximize g:", "var free; maximize g: free +")).solve(audit=True)
    assert (unbounded.status, unbounded.confirmed_by) == ("unbounded", "a certified ray")
    guessed = bl.loads(PEAK).solve(big_m=100, audit=True)
    assert (guessed.status, guessed.confirmed_by) == ("feasible", None)
    assert guessed.notes[-1] == "--audit had no proof to confirm"


def test_an_audit_that_does_not_finish_confirms_nothing(monkeypatch):
    honest = second_opinion.general_attempts

    def stopping_short(first):
        for each in honest(first):
            each.run = lambda start: None
            yield each

    monkeypatch.setattr(second_opinion, "general_attempts", stopping_short)
    result = bl.loads(PEAK).solve(audit=True)
    assert (result.status, result.confirmed_by) == ("optimal", None)
    assert "there is no second proof" in result.notes[-1]


def test_a_general_method_that_does_not_end_gives_way_to_the_next(monkeypatch):
    def endless(search):
        while True:
            search.clock.spend(100)
            search.clock.check()

    monkeypatch.setattr(reformulated, "run_kkt", endless)
    assert bl.loads(PEAK).solve(audit=True).confirmed_by.startswith("branch-and-cut")


def test_the_second_proof_has_none_of_the_users_solver_options(monkeypatch):
    seen, honest = [], second_opinion.general_attempts
    monkeypatch.setattr(
        second_opinion, "general_attempts", lambda first: (seen.append(each) or each for each in honest(first))
    )
    bl.loads(PEAK).solve(audit=True, solver="highs", solver_options={"presolve": "off"})
    (second,) = seen
    assert not second.is_presolved
    assert (second.task.options.solver_options, second.task.options.complementarity) == ({}, "sos1")


def test_the_command_prints_and_saves_it(tmp_path):
    saved = tmp_path / "result.csv"
    assert "audit      confirmed by kkt on scip" in bldsl("solve", MODELS / "tuy.bl", "--audit", "-o", saved).stdout
    assert "confirmed_by" in saved.read_text(encoding="utf-8-sig")
    assert bldsl("verify", MODELS / "tuy.bl", saved).returncode == 0
    assert json.loads(bldsl("solve", MODELS / "tuy.bl", "--audit", "--json").stdout)["confirmed_by"] == "kkt on scip"
