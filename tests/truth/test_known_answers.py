"""Ordinary models on which solvers, or their tolerances, give a wrong answer. Each file says why its value is right."""

import math
from pathlib import Path

import pytest
from helpers import assert_optimum

import bilevel_dsl as bl

FOLDER = Path(__file__).parent / "models"
OPTIMA = {
    "budget_by_one": -1,
    "complements_ray": 1,
    "costs_by_one": 0,
    "crossed_bounds": math.inf,
    "far_from_zero": 0,
    "flat_direction": -14,
    "forbidding_cost": 3,
    "integer_penalty_1e9": 100,
    "large_link": -28,
    "lazy_then_infeasible": 31.5,
    "lmp_1987_01": 0,
    "matrix_game": 3.5,
    "one_answer_under_the_ceiling": 16,
    "penalty_1e4": 2,
    "penalty_feasible": 1.5,
    "penalty_feasible_in_a_crowd": 1.5,
    "penalty_million": -20,
    "pessimistic_penalty_1e8": 0,
    "prices_in_thousands": 14000,
    "shortage_hides_cost": 0,
    "site_equalities": 38,
    "three_buses": 4100,
    "tiny_follower_cost": 0,
    "tiny_leader_cost": -100,
    "tracking_far": math.inf,
}
# These are wide. The method alone goes wrong or stops short on them, which is what the audit is for.
NEED_THE_AUDIT = {
    "flat_direction",
    "large_link",
    "penalty_feasible",
    "penalty_feasible_in_a_crowd",
    "penalty_million",
    "shortage_hides_cost",
    "tiny_follower_cost",
    "tiny_leader_cost",
}


def audited(*values):
    return pytest.param(*values, marks=pytest.mark.fallback)


@pytest.mark.parametrize("name", [audited(name) if name in NEED_THE_AUDIT else name for name in OPTIMA])
def test_with_default_flags(name):
    assert_optimum(bl.load(FOLDER / f"{name}.bl").solve(), OPTIMA[name])


@pytest.mark.parametrize(
    ("name", "method", "solver"),
    [
        audited("far_from_zero", "kkt", "scip"),
        audited("forbidding_cost", "branch-and-cut", "highs"),
        ("lazy_then_infeasible", "branch-and-cut", "gurobi"),
        ("one_answer_under_the_ceiling", "branch-and-cut", "scip"),
        audited("penalty_1e4", "strong-duality", "gurobi"),
        audited("penalty_feasible", "kkt", "auto"),
    ],
)
def test_with_a_named_method(name, method, solver):
    assert_optimum(bl.load(FOLDER / f"{name}.bl").solve(method, solver=solver), OPTIMA[name])


def test_a_nonconvex_leader_is_proved_by_gurobi_alone():
    result = bl.load(FOLDER / "nonconvex_leader.bl").solve(solver="gurobi")
    assert_optimum(result, -1227.6427)
    assert not result.notes


@pytest.mark.parametrize("method", ["auto", "kkt"])
@pytest.mark.parametrize(("name", "runaway"), [("price_without_cap", "x0 rises"), ("free_price", "x1 rises")])
def test_unbounded_models_name_what_runs_away(name, runaway, method):
    result = bl.load(FOLDER / f"{name}.bl").solve(method)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)
    assert any(runaway in note for note in result.notes)
