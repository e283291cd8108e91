"""What `bldsl verify` says of a point: whether it is bilevel feasible, and what its leader's decision is worth."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.frozen import coefficient_columns, frozen
from bilevel_dsl.analysis.nonlinear.kinds import is_curved
from bilevel_dsl.problem.arrays import Floats, Mask, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.result import Verdict
from bilevel_dsl.response.completion import Response, snapped
from bilevel_dsl.response.verify import Verifier
from bilevel_dsl.search.as_written import AsWritten, faults_as_written
from bilevel_dsl.solve.routes import needs_bounding
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers

# Completion rounds integers and enforces bounds. If that moves the decision by more than this, absolutely and
# relatively, it is another decision than the one given. Verification allows an integer or a bound the same.
_SAME_DECISION = 1e-6


def judge(problem: Problem, given: Floats, other_faults: Sequence[str], written: AsWritten | None) -> Verdict:
    """What the point leaves out (NaN) is filled in at its best for the leader. The linking variables must be there."""
    known = ~np.isnan(given)
    if is_curved(problem):
        return _judge_nonlinear(problem, given, other_faults, written)
    _require_values(problem, mask_of(coefficient_columns(problem), problem.width), known)
    structure = analyse(frozen(problem, given))
    if needs_bounding(structure):
        return _judge_nonlinear(problem, given, other_faults, written)  # as it was solved
    problem = structure.problem
    _require_values(problem, structure.linking, known)
    response = Response(structure, Solvers())
    verifier = Verifier(structure, Solvers())

    def faults_at(point: Floats) -> Sequence[str]:
        return verifier.faults(point) or faults_as_written(written, problem, point, verifier.allowance(point))

    # The completion of the leader's decision alone, whatever answer the point gives for the followers.
    point = np.nan_to_num(given)
    decided = known & structure.leader_columns
    outcome = response.complete(point, hold=decided)
    completed = None if outcome.point is None else snapped(structure, outcome.point)

    if not known.all():
        gives_answers = (known & ~decided).any()
        filling = response.complete(point, hold=known).point if gives_answers else completed
        if filling is None:  # no feasible point has these values, but the followers' own answer shows what breaks
            filling = verifier.followers.solve(point).point
        if completed is not None and problem.pessimistic.any():
            # The leader's helper for a worst value depends on the decision alone.
            filling = np.where(problem.column_names.helpers & structure.leader_columns, completed, filling)
        point = np.where(known, point, filling)
    faults = faults_at(point)

    # The decision is worth the better of the two points, of those that are verified.
    values = [] if faults else [problem.value(point)]
    if completed is not None and _agree(completed[decided], point[decided]) and not faults_at(completed):
        values.append(-math.inf if outcome.status is Status.UNBOUNDED else problem.value(completed))
    return Verdict(
        feasible=not faults and not other_faults,
        objective=problem.user_value(problem.value(point)),
        decision_value=problem.user_value(min(values)) if values else None,
        faults=(*other_faults, *faults),
    )


def _judge_nonlinear(
    problem: Problem, given: Floats, other_faults: Sequence[str], written: AsWritten | None
) -> Verdict:
    from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
    from bilevel_dsl.solve.nonlinear import judge as nonlinear

    structure = NonlinearStructure(problem)
    _require_values(problem, structure.linking, ~np.isnan(given))
    return nonlinear.judge(structure, given, other_faults, written)


def _require_values(problem: Problem, seen: Mask, known: Mask) -> None:
    missing = seen & ~known
    if missing.any():
        family = problem.column_names.family_of(int(np.argmax(missing)))
        what, span = ("a variable in this", family.span) if family.is_helper else (f"'{family.name}'", None)
        raise ModelError(f"the solution has no value for {what}", span, mend="List each variable that a follower sees.")


def _agree(completed: Floats, given: Floats) -> bool:
    return np.allclose(completed, given, rtol=_SAME_DECISION, atol=_SAME_DECISION)
