"""What `bldsl verify` says of a point of a nonlinear problem."""

from collections.abc import Sequence

import numpy as np

from bilevel_dsl.analysis.nonlinear.programs import snapped
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import ATOM, LEADER
from bilevel_dsl.problem.result import Verdict
from bilevel_dsl.response.nonlinear.completion import Completion, Reply
from bilevel_dsl.response.nonlinear.global_solve import RUNS
from bilevel_dsl.response.nonlinear.verify import NonlinearVerifier
from bilevel_dsl.response.tolerances import ABSOLUTE
from bilevel_dsl.search.as_written import AsWritten, faults_as_written
from bilevel_dsl.solvers.protocol import Request
from bilevel_dsl.solvers.selection import Solvers

_REQUEST = Request(gap=1e-7, absolute_gap=1e-7)


def judge(
    structure: NonlinearStructure, given: Floats, other_faults: Sequence[str], written: AsWritten | None
) -> Verdict:
    """What the point leaves out (NaN) is filled in from the followers' answer, and then at its best for the leader."""
    problem, solvers = structure.problem, Solvers(caution=RUNS[0])
    known = ~np.isnan(given) & (problem.column_owner != ATOM)
    point = problem.atoms.completed(np.nan_to_num(given) / structure.units)
    completion, verifier = Completion(structure, solvers), NonlinearVerifier(structure, solvers)

    def faults_at(point: Floats) -> Sequence[str]:
        original = structure.original
        in_users_units = original.atoms.completed(point * structure.units)
        return verifier.faults(point) or faults_as_written(written, original, in_users_units, verifier.allowance(point))

    decided = known & (problem.column_owner == LEADER)
    decision = snapped(structure.program, point)
    completions: list[Floats] = []
    reply = completion.reply(decision, has_answers=bool(known[structure.follower_columns].all()))
    if isinstance(reply, Reply):
        best, _ = completion.best(reply, _REQUEST, decided, among_ties=True)
        completions = [reply.point] if best is None else [best, reply.point]
        point = problem.atoms.completed(np.where(known, point, completions[0]))
    faults = faults_at(point)

    is_same_decision = (np.abs(decision - point)[decided] <= ABSOLUTE).all()
    verified = [each for each in completions if is_same_decision and not faults_at(each)]
    values = [problem.value(each) for each in (verified if faults else [point, *verified])]
    return Verdict(
        feasible=not faults and not other_faults,
        objective=problem.user_value(problem.value(point)),
        decision_value=problem.user_value(min(values)) if values else None,
        faults=(*other_faults, *faults),
    )
