"""`--verbose` and `--solver-option` through whole solves."""

import json

import pytest
from helpers import MODELS, UNPROVED, assert_optimum, bldsl

import bilevel_dsl as bl
from bilevel_dsl.search.audit import steps
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.highs import Highs

MARKET_OPTIMUM = 0.8187787507
UNSAFE = [
    ("highs", {"small_matrix_value": 0.9}),
    ("highs", {"objective_bound": -50}),
    ("highs", {"solve_relaxation": True}),
    ("scip", {"numerics/epsilon": 1e-3, "numerics/feastol": 1e-3}),
    ("gurobi", {"Cutoff": -50}),
    ("pyomo:highs", {"mip_rel_gap": 10}),
]


@pytest.mark.parametrize(("name", "options"), UNSAFE)
@pytest.mark.fallback
def test_the_proof_is_completed_after_an_unsafe_setting(name, options):
    assert_optimum(bl.load(MODELS / "market.bl").solve("kkt", solver=name, solver_options=options), MARKET_OPTIMUM)


@pytest.mark.fallback
def test_without_the_doubt_a_cutoff_would_prove_a_wrong_optimum(monkeypatch):
    def solve():
        start = {"x": 0}
        model = bl.loads(UNPROVED)
        return model.solve("kkt", solver="gurobi", start=start, solver_options={"Cutoff": -1e6})

    assert_optimum(solve(), 102)
    monkeypatch.setattr(Search, "distrust", lambda *_: None)
    assert_optimum(solve(), 1)


def test_a_harmless_setting_costs_no_audit_and_reaches_only_the_main_solver(monkeypatch):
    seeds = []
    solve = Highs._solve

    def watched(solver, program, request):
        outcome = solve(solver, program, request)
        seeds.append((solver.is_main, solver._highs.getOptionValue("random_seed")[1]))
        return outcome

    monkeypatch.setattr(Highs, "_solve", watched)
    monkeypatch.setattr(steps, "certified_search", lambda *_, **__: pytest.fail("an audit ran"))
    result = bl.load(MODELS / "market.bl").solve("kkt", solver_options={"random_seed": 7, "presolve": "off"})
    assert_optimum(result, MARKET_OPTIMUM)
    assert (result.notes, set(seeds)) == ((), {(True, 7), (False, 0)})


def test_a_key_that_no_solve_took_is_named_in_a_note():
    result = bl.load(MODELS / "market.bl").solve("kkt", solver_options={"presolve": "off", "limits/gap": 0})
    assert result.notes == ("--solver-option limits/gap was not used: no solve on this route could take it",)


def test_a_users_limit_is_not_overruled_by_an_audit(monkeypatch):
    monkeypatch.setattr(steps, "certified_search", lambda *_, **__: pytest.fail("an audit ran"))
    result = bl.load(MODELS / "market.bl").solve("kkt", solver_options={"mip_max_nodes": 0})
    assert result.status in ("feasible", "unknown")
    assert result.bound is None or result.bound <= MARKET_OPTIMUM
    assert "a solve stopped early under --solver-option mip_max_nodes" in result.notes


def test_verbose_in_python(capsys):
    model = bl.load(MODELS / "market.bl")
    loud = model.solve("kkt", verbose=True)
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("highs | Solving report")) == ("", 1)
    assert model.solve("kkt").objective == loud.objective
    assert capsys.readouterr() == ("", "")


def test_verbose_shows_the_log_on_standard_error_and_a_setting_reaches_the_solver():
    done = bldsl(
        "solve",
        MODELS / "market.bl",
        "--method",
        "kkt",
        "--solver",
        "scip",
        "--json",
        "--verbose",
        "--solver-option",
        "presolving/maxrounds=0",
    )
    assert (json.loads(done.stdout)["status"], json.loads(done.stdout)["notes"]) == ("optimal", [])
    assert "scip | presolving (0 rounds" in done.stderr
