"""What `bldsl explain` says of a model: its class, its structure, `auto`'s route, the methods, and the big-M values."""

from typing import Any

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.bounds.big_m import in_user_units, prove_big_m
from bilevel_dsl.analysis.bounds.dual_bounds import Reason
from bilevel_dsl.analysis.description import describe_class, describe_structure
from bilevel_dsl.analysis.frozen import coefficient_columns, frozen
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.requirements import OtherKind
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.names import display
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import FORMAT
from bilevel_dsl.reformulate.complementarity import open_pairs, safe_pairs
from bilevel_dsl.reformulate.high_point import bounded_factors
from bilevel_dsl.reformulate.kkt import kkt_halves, pair_members
from bilevel_dsl.solve.method import Method
from bilevel_dsl.solve.normal_form import normal_form
from bilevel_dsl.solve.routes import LAST_RESORT, choose_route, needs_bounding
from bilevel_dsl.solve.table import METHODS
from bilevel_dsl.solvers.selection import Solvers


def explain(problem: Problem) -> dict[str, Any]:
    """Return what `bldsl explain --json` prints.

    `refused` gives the obstacle of each method that does not fit. `made_for` lists those among them that are for a
    kind of model which this one does not come near, each with that kind. The class, the sizes and the big-M values are
    those of the model as it is written; the structure and the route are found after presolve.
    """
    if is_nonlinear(problem):
        from bilevel_dsl.solve.nonlinear import explain as nonlinear

        return nonlinear.explain(problem)
    if problem.conditions is not None:
        return _explain_by_conditions(problem, problem.conditions.problem)
    structure, options = analyse(problem), Options()
    normal = normal_form(problem, structure, options)

    def worked_on(method: Method) -> Structure:
        return normal.structure if normal and normal.suits(method, options) else structure

    obstacles = {name: method.obstacle(worked_on(method)) for name, method in METHODS.items() if name != "auto"}
    for_auto = worked_on(METHODS["auto"])
    return {
        "format": FORMAT,
        "class": describe_class(structure),
        "sizes": _sizes(structure),
        "presolve": normal.presolved.summary() if normal else [],
        "structure": describe_structure(for_auto),
        **_route(for_auto),
        "methods": [name for name, obstacle in obstacles.items() if obstacle is None],
        "refused": {name: obstacle.message for name, obstacle in obstacles.items() if obstacle},
        "made_for": {name: found.made_for for name, found in obstacles.items() if isinstance(found, OtherKind)},
        "big_m": [] if METHODS["kkt"].obstacle(structure) else _complementary_pairs(structure),
    }


def _explain_by_conditions(problem: Problem, conditions: Problem) -> dict[str, Any]:
    """The sizes are those at one value of the coefficients, and the big-M values those of the KKT conditions."""
    structure = analyse(frozen(problem, np.ones(problem.width)))
    coefficients = ", ".join(problem.column_names.family_names(coefficient_columns(problem)))
    condition = f"The followers' rows have variables as coefficients: {coefficients}."
    refusal = "it needs the followers' rows to have numbers as coefficients"
    return {
        "format": FORMAT,
        "class": f"{describe_class(structure)}, with products in the followers' rows",
        "sizes": _sizes(structure),
        "presolve": [],
        "structure": [condition],
        "route": ["kkt"],
        "route_options": [{}],
        "route_condition": condition,
        "route_reason": "At each decision the rows are linear, so the KKT conditions describe the answers exactly.",
        "methods": ["kkt"],
        "refused": {name: refusal for name in METHODS if name not in ("auto", "kkt")},
        "made_for": {},
        "big_m": _complementary_pairs(analyse(conditions)),
    }


def _sizes(structure: Structure) -> dict[str, int]:
    return {
        "leader_variables": int(structure.leader_columns.sum()),
        "leader_constraints": int((~structure.follower_rows).sum()),
        "follower_variables": int(structure.follower_columns.sum()),
        "follower_constraints": int(structure.follower_rows.sum()),
        "followers": structure.problem.follower_count,
        "independent_blocks": structure.block_count,
        "linking_variables": int(structure.linking.sum()),
        "coupling_constraints": int(structure.coupling_rows.sum()),
        "coefficients": int(structure.problem.matrix.nnz),
    }


def _route(structure: Structure) -> dict[str, Any]:
    """Describe the row that `auto` takes in the table of routes. If there is none, the reason says why."""
    try:
        route = LAST_RESORT if needs_bounding(structure) else choose_route(structure, Options())
    except ModelError as error:
        refusal = error.diagnostics[0]
        reason = f"{refusal.message}. {refusal.mend}"
        return {"route": [], "route_options": [], "route_condition": "", "route_reason": reason}
    # The relaxation only opens a route, and is passed over where it could prove nothing.
    steps = [step for step in route.steps if step.method != "relaxation" or not bounded_factors(structure)]
    return {
        "route": [step.method for step in steps],
        "route_options": [dict(step.options) for step in steps],
        "route_condition": route.condition,
        "route_reason": route.reason,
    }


def _complementary_pairs(structure: Structure) -> list[dict[str, Any]]:
    """List the followers' inequalities and then the user's own `complements`, with their bounds in the user's units.

    For one of the user's pairs, "slack" is its first row and "dual" its second.
    """
    sides = structure.fact(follower_sides)
    big_m = in_user_units(structure, prove_big_m(structure, Solvers()))
    # Only the bounds of the pairs are read, so any columns can stand for the duals.
    slacks, duals = kkt_halves(structure, big_m, np.arange(len(sides)), max(len(sides), structure.problem.width))
    encodings = np.select([~open_pairs(slacks, duals), safe_pairs(slacks, duals)], ["none", "bigm"], default="sos1")
    slack_reasons = np.r_[big_m.slack_reason[~sides.equality], big_m.complement_reason[:, 0]]
    dual_reasons = np.r_[big_m.duals.reason[~sides.equality], big_m.complement_reason[:, 1]]
    texts = {int(reason): reason.text for reason in Reason}
    columns = slacks.ceiling, slack_reasons, duals.ceiling, dual_reasons, encodings
    return [
        {
            "name": display(member),
            "family": member[0],
            "slack": slack if slack < np.inf else None,
            "slack_reason": texts[slack_reason],
            "dual": dual if dual < np.inf else None,
            "dual_reason": texts[dual_reason],
            "encoding": encoding,
        }
        for member, slack, slack_reason, dual, dual_reason, encoding in zip(
            pair_members(structure), *(column.tolist() for column in columns)
        )
    ]
