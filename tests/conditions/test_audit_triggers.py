"""When a claim may be reported, and which steps the audit takes. Methods and certified searches follow a script."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from conditions.witnesses import model
from searching import search_of

from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.search.audit import steps
from bilevel_dsl.search.ledger import Incumbent
from bilevel_dsl.search.proof import WIDE_RANGE, Proof
from bilevel_dsl.search.status import result_of

INF = math.inf
LONG, BRIEF, SHALLOW = steps._LONG_WORK, steps._BRIEF_WORK, steps._SHALLOW_WORK


@pytest.mark.parametrize(
    ("proof", "bound"),
    [
        (Proof(3), 3),
        (Proof(3, earlier_claims=[4]), 4),
        (Proof(3, certain=4), 4),
        (Proof(3, certain=6), 3),
        (Proof(3, doubts={"": None}), -INF),
        (Proof(3, earlier_claims=[4, 1], doubts={"": None}), 3),
        (Proof(3, earlier_claims=[4], doubts={"": None}, runs_can_agree=False), -INF),
        (Proof(3, earlier_claims=[6]), -INF),
        (Proof(3, earlier_claims=[6, 4]), 3),
        (Proof(INF), -INF),
        (Proof(INF, earlier_claims=[INF]), INF),
        (Proof(3, certain=4, is_withdrawn=True), -INF),
    ],
)
def test_the_bound_that_may_be_reported(proof, bound):
    assert proof.bound(refuted=lambda claim: claim == 6) == bound


def search_at(value=INF, claim=-INF, certain=-INF, doubt=None, options=None, **state):
    search = search_of(model("var x >= 0, <= 20; minimize g: x;"), **(options or {}))
    put(search, value, claim, certain, doubt, **state)
    return search


def put(search, value=None, claim=-INF, certain=-INF, doubt=None, **state):
    """What a step leaves behind."""
    if value is not None and value < INF:
        search.incumbent = Incumbent(value, np.array([value], float))
    search.raise_bound(claim, by="claimer")
    search.confirm(certain)
    if doubt:
        search.distrust(doubt)
    for name, each in state.items():
        setattr(search.proof if hasattr(search.proof, name) else search, name, each)


@pytest.mark.parametrize(
    ("state", "status", "bound", "method"),
    [
        ({"value": 5, "claim": 5}, "optimal", 5, "claimer"),
        ({"value": 5, "claim": 4}, "feasible", 4, "auto"),
        ({"value": 5, "claim": 4, "certain": 5}, "optimal", 5, "auto"),
        ({"value": 5, "claim": 5, "claimed_by": None}, "optimal", 5, "auto"),
        ({"value": 5, "claim": 5, "earlier_claims": [1]}, "optimal", 5, "claimer"),
        ({"value": 5, "claim": 5, "restricted": True}, "feasible", 5, "auto"),
        ({"claim": 4}, "unknown", 4, "auto"),
        ({"claim": INF}, "unknown", None, "auto"),
        ({"claim": INF, "certain": INF}, "infeasible", None, "claimer"),
        ({"value": 5, "claim": 4, "proved_unbounded": True}, "unbounded", None, "auto"),
    ],
)
def test_the_status(state, status, bound, method):
    result = result_of(search_at(**state))
    assert (result.status, result.bound, result.method) == (status, bound, method)
    assert result.verified == (status in ("optimal", "feasible"))


def notes_of(**state):
    return " / ".join(result_of(search_at(**state)).notes)


def test_a_result_says_why_it_is_no_proof():
    unconfirmed = "not proved optimal: the solver's bound {} could not be confirmed"
    assert notes_of(value=5, claim=4) == notes_of(value=5, claim=5 + 1e-7, certain=5, doubt="odd") == ""
    assert notes_of(value=5, claim=4, doubt="odd") == unconfirmed.format(4) + ":\n  odd"
    assert notes_of(value=5, claim=4, earlier_claims=[-INF], doubt=WIDE_RANGE) == unconfirmed.format(4)
    assert notes_of(value=5, claim=6) == unconfirmed.format(6) + ":\n  a verified point contradicts it"
    stopped = Clock()
    stopped.stop()
    assert (notes_of(clock=Clock(0)), notes_of(clock=stopped)) == ("stopped by the time limit", "interrupted")
    assert notes_of(value=5, claim=5, clock=Clock(0)) == ""


@pytest.mark.parametrize(
    ("state", "bound", "note"),
    [
        ({"value": 5, "assumed": 5}, 5, "this point is optimal"),
        ({"value": 5, "assumed": 3, "claim": 4}, 4, "no point is better than 4"),
        ({"value": 5, "assumed": 6}, None, "is too small"),
        ({"assumed": INF}, None, "the model is infeasible"),
        ({"value": 5}, None, "no bound was found"),
        ({"value": 5, "claim": 5}, None, None),
    ],
)
def test_a_bound_that_rests_on_the_users_word_is_kept_apart(state, bound, note):
    result = result_of(search_at(options={"row_big_m": {"c": 9}}, **state))
    assert (result.assumed_bound, result.bound) == (bound, state.get("claim"))
    assert [note in each for each in result.notes] == [True] * bool(note)


def test_a_solver_option_is_named_if_it_was_idle_or_cost_the_proof():
    state = {"options": {"solver_options": {"a": 1}}, "value": 5}
    assert "a was not used" in notes_of(**state)
    assert notes_of(**state, used_options={"a"}) == ""
    assert "stopped early" in notes_of(**state, used_options={"a"}, stopped_by_option={"a"})
    assert notes_of(**state, used_options={"a"}, stopped_by_option={"a"}, claim=5) == ""


@pytest.fixture
def audit(monkeypatch):
    """Runs an audit in which each run and each certified search leaves what its script says, or nothing."""

    def audited(runs, certified=(), exact=True, least=1, dive=1, wide=False):
        search, seen = search_at(), SimpleNamespace(steps=[], fallbacks=[], cutoffs=[], limits=[])
        runs, certified = iter(runs), iter(certified)

        def run():
            seen.steps.append("run")
            search.clock.spend(10)
            seen.limits.append(search.clock._work_limit - search.clock.work)
            put(search, **next(runs, {}))

        def certified_search(_, cutoff, work, near=None):
            seen.steps.append(work if near is None else "ray")
            seen.cutoffs.append(cutoff)
            put(search, **next(certified, {}))

        monkeypatch.setattr(type(search.ranges), "wide", wide)
        monkeypatch.setattr(steps, "certified_search", certified_search)
        monkeypatch.setattr(steps, "Work", lambda clock, work: work)
        monkeypatch.setattr(steps, "least_work", lambda _: least)
        monkeypatch.setattr(steps, "dive_work", lambda _: dive)
        monkeypatch.setattr(steps, "relaxation_bound", lambda _: 1)
        monkeypatch.setattr(steps, "falling_back", seen.fallbacks.append)
        steps.run_audited(search, run, exact=exact)
        seen.bound, seen.notes = search.audited_bound, list(search.notes)
        return seen

    return audited


PROVED, OPEN = {"value": 5, "claim": 5}, {"value": 5, "claim": 4}
DOUBTED, RAY = PROVED | {"doubt": "odd"}, {"value": 5, "ray_start": np.zeros(1)}
CONFIRMED, UNBOUNDED = {"certain": 5}, {"proved_unbounded": True}
SHORT, COMPLETED, WRONG, REPLACED = "stopped short", "completed", "was wrong", "replaced it"
CONTRADICTED, GAP, NO_RAY = "contradicts", "close the gap", "unbounded could not be confirmed"

# The script, the steps that follow the first run, the fallbacks, and the notes.
AUDITS = {
    "a clean proof": ({"runs": [PROVED]}, [], [], []),
    "a proved ray": ({"runs": [UNBOUNDED]}, [], [], []),
    "a withdrawn proof": ({"runs": [PROVED | {"is_withdrawn": True}]}, [], [], []),
    "a heuristic": ({"runs": [OPEN], "exact": False}, [], [], []),
    "a guessed constant": ({"runs": [OPEN | {"restricted": True}]}, [], [], []),
    "the user's limit": ({"runs": [OPEN | {"stopped_by_option": {"a"}}]}, [], [], []),
    "a doubt": ({"runs": [DOUBTED], "certified": [CONFIRMED]}, [BRIEF], [], []),
    "a doubt and a long dive": ({"runs": [DOUBTED], "certified": [CONFIRMED], "dive": 2001}, [SHALLOW], [], []),
    "a doubt in a large model": ({"runs": [DOUBTED, PROVED], "least": 2001}, ["run"], [], []),
    "a third run": ({"runs": [DOUBTED, {}, PROVED]}, [BRIEF, "run", "run"], [], []),
    "nothing confirms": ({"runs": [DOUBTED]}, [BRIEF, "run", "run"], [], []),
    "runs cannot agree": ({"runs": [DOUBTED | {"runs_can_agree": False}]}, [LONG], [], []),
    "infeasible": ({"runs": [{"claim": INF}], "certified": [{"certain": INF}]}, [BRIEF], [], []),
    "stopped short": ({"runs": [OPEN], "certified": [CONFIRMED], "least": 2001}, [BRIEF], [SHORT], [COMPLETED]),
    "left open": ({"runs": [OPEN]}, [BRIEF, "run", "run"], [SHORT], [GAP]),
    "left to the tree": ({"runs": [OPEN | {"needs_tree": True}]}, [LONG], [], [GAP]),
    "a better point": ({"runs": [DOUBTED], "certified": [{"value": 3, "certain": 3}]}, [BRIEF], [WRONG], [REPLACED]),
    "a missed ray": ({"runs": [DOUBTED], "certified": [UNBOUNDED]}, [BRIEF], [WRONG], [REPLACED]),
    "a refuted bound": ({"runs": [{"value": 5, "claim": 6}], "certified": [CONFIRMED]}, [BRIEF], [CONTRADICTED], []),
    "refuted later": ({"runs": [DOUBTED, {"value": 3}]}, [BRIEF, "run", "run"], [CONTRADICTED] * 2, []),
    "a ray": ({"runs": [RAY], "certified": [UNBOUNDED], "exact": False}, ["ray"], [], []),
    "a ray found late": ({"runs": [RAY], "certified": [{}, UNBOUNDED]}, ["ray", LONG], [], []),
    "no ray": ({"runs": [RAY], "certified": [{}, CONFIRMED]}, ["ray", LONG], [WRONG], [REPLACED]),
    "a ray from a better point": ({"runs": [RAY], "certified": [{}, UNBOUNDED | {"value": 3}]}, ["ray", LONG], [], []),
    "a ray in doubt": ({"runs": [RAY], "exact": False}, ["ray", LONG], [], [NO_RAY]),
    "a second run's ray": ({"runs": [DOUBTED, RAY]}, [BRIEF, "run", "ray", "run"], [], [NO_RAY]),
    "a heuristic's doubt": (
        {"runs": [OPEN | {"doubt": "odd"}], "certified": [{"certain": 4 - 1e-8}], "exact": False},
        [BRIEF],
        [],
        [],
    ),
    "a heuristic's doubt stays": (
        {"runs": [OPEN | {"doubt": "odd"}, {"claim": 2}], "exact": False},
        [BRIEF, "run", "run"],
        [],
        [],
    ),
}


@pytest.mark.parametrize(("script", "taken", "fallbacks", "notes"), AUDITS.values(), ids=list(AUDITS))
def test_the_steps_of_an_audit(audit, script, taken, fallbacks, notes):
    seen = audit(**script)
    assert seen.steps == ["run", *taken]
    for found, expected in ((seen.fallbacks, fallbacks), (seen.notes, notes)):
        assert len(found) == len(expected) and all(map(str.__contains__, found, expected)), found


def test_a_heuristics_bound_is_confirmed_and_no_more(audit):
    doubted = OPEN | {"doubt": "odd"}
    assert audit([doubted], exact=False).cutoffs == [4]
    assert audit([doubted]).cutoffs == audit([{"value": 5, "claim": 6}], exact=False).cutoffs == [pytest.approx(5)]


def test_only_the_run_without_presolve_has_a_budget(audit):
    assert audit([DOUBTED]).limits == [INF, 5 * 10 + BRIEF - 10, INF]


def test_a_wide_model_has_a_bound_before_its_run(audit):
    assert (audit([{}], exact=False, wide=True).bound, audit([{}], exact=False).bound) == (1, -INF)
