"""Which proofs are searched for a counterexample or proved again, and what is then said. The searches are scripted."""

from types import SimpleNamespace

import numpy as np
import pytest

from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Result
from bilevel_dsl.solve import second_opinion


def result(status="optimal", objective=5, method="kkt"):
    bound = objective if status == "optimal" else None
    return Result(status, objective, bound, 0.0, method, "highs", 0.0, _point=objective and np.zeros(1))


@pytest.fixture
def opinion(monkeypatch):
    def given(
        first, *seconds, found=None, audit=False, lowered=False, judged=False, presolved=False, work=0, clock=None
    ):
        seen = SimpleNamespace(budgets=[], runs=[], fallbacks=[])
        task = SimpleNamespace(options=Options(audit=audit), clock=clock or Clock())
        task.written = SimpleNamespace(is_lowered=lowered) if lowered or judged else None
        task.clock.spend(work)
        search = SimpleNamespace(is_refuted_by=lambda other: other.objective is not None and other.objective < 5)

        def attempt(its):
            return SimpleNamespace(
                task=task,
                search=search,
                is_presolved=presolved,
                result=lambda: its,
                run=lambda _: seen.runs.append(its),
            )

        monkeypatch.setattr(second_opinion, "counterexample", lambda _, budget: seen.budgets.append(budget) or found)
        monkeypatch.setattr(second_opinion, "general_attempts", lambda _: map(attempt, seconds))
        monkeypatch.setattr(second_opinion, "falling_back", seen.fallbacks.append)
        second = second_opinion.SecondOpinion(attempt(first))
        second.run()
        seen.result = second.result()
        return seen

    return given


SPECIAL, BETTER = result(method="segments"), result(objective=3, method="bounding")


@pytest.mark.parametrize(
    ("first", "how", "budgets"),
    [
        (result(), {}, []),
        (result(), {"presolved": True}, [40]),
        (result(), {"lowered": True}, [40]),
        (SPECIAL, {}, [40]),
        (SPECIAL, {"work": 1000}, [80]),
        (SPECIAL, {"audit": True}, [40]),
        (SPECIAL, {"audit": True, "lowered": True}, [40, second_opinion._AUDIT_WORK]),
        (result(), {"audit": True, "judged": True}, [40]),
        (result("infeasible", None, "segments"), {}, [40]),
        (result("feasible", method="segments"), {}, []),
    ],
)
def test_a_proof_by_a_shortcut_is_searched_for_a_counterexample(opinion, first, how, budgets):
    seen = opinion(first, **how)
    assert (seen.budgets, seen.fallbacks, seen.result.status) == (budgets, [], first.status)
    assert "audit" in how or seen.result is first


def test_a_refuted_proof_gives_way_to_a_general_method(opinion):
    seen = opinion(SPECIAL, BETTER, result(), found=result("feasible", 4))
    assert (seen.runs, len(seen.fallbacks), seen.result.status, seen.result.objective) == ([BETTER], 2, "optimal", 3)
    assert "proof by segments of the bound 5, and bounding solved the model again" in seen.result.notes[0]


def test_a_refuted_lowering_is_not_trusted_for_a_second_proof(opinion):
    seen = opinion(result("infeasible", None, "segments"), BETTER, found=result("feasible", 4), lowered=True)
    assert (seen.runs, seen.result.status, seen.result.objective, seen.result.bound) == ([], "feasible", 4, None)
    assert "proof by segments that there is no point" in seen.result.notes[0]


def test_an_audit_goes_on_until_a_method_finishes(opinion):
    unfinished, second = result("feasible"), result(method="bounding")
    seen = opinion(SPECIAL, unfinished, second, BETTER, audit=True)
    assert (seen.runs, seen.fallbacks, seen.result.confirmed_by) == ([unfinished, second], [], "bounding on highs")
    assert opinion(SPECIAL, second, audit=True, lowered=True).result.confirmed_by.endswith("with the same lowering")
    assert opinion(second, second, audit=True).result.confirmed_by.endswith("repeated with other settings")
    assert opinion(SPECIAL, second).runs == []
    assert opinion(SPECIAL, result("feasible", 3), second, audit=True).result.objective == 3


@pytest.mark.parametrize(
    ("first", "seconds", "limit", "note"),
    [
        (SPECIAL, [], np.inf, "found no general method"),
        (SPECIAL, [result("feasible")], np.inf, "found no general method"),
        (SPECIAL, [result("feasible")], 0, "ran out of time"),
        (result("feasible"), [result("feasible")], np.inf, "had no proof to confirm"),
    ],
)
def test_an_audit_says_when_nothing_confirmed_the_proof(opinion, first, seconds, limit, note):
    found = opinion(first, *seconds, audit=True, clock=Clock(limit)).result
    assert found.confirmed_by is None and note in found.notes[0]


def test_a_ray_is_its_own_confirmation(opinion):
    assert opinion(result("unbounded", None), audit=True).result.confirmed_by == "a certified ray"
