"""What `bldsl verify` says of a point."""

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Verdict
from bilevel_dsl.response.verify import Verifier


def judge(structure: Structure, given: Floats) -> Verdict:
    """Followers' values and duals that the point leaves out (NaN) are filled in by the followers' answer."""
    problem = structure.problem
    search = Search(structure, Options(), Clock(), Clock())
    verifier, point, known = Verifier(structure, search.solvers), np.nan_to_num(given), ~np.isnan(given)
    search.offer_decision(point, known & structure.leader_columns)
    answered = search.incumbent.point
    if not known.all():
        filled = (
            answered if not known[structure.follower_columns].any() else search.response.complete(point, known).point
        )
        point = np.where(known, point, verifier.followers.solve(point).point if filled is None else filled)
    faults = verifier.faults(point)
    if not faults:
        search.offer(point)
    # Completion rounds and clips, which must not pass for the decision as given.
    kept = search.incumbent.point
    allowed = kept is not None and np.allclose(
        kept[structure.leader_columns], point[structure.leader_columns], 1e-6, 1e-6
    )
    worth = problem.user_value(search.value) if allowed else None
    return Verdict(not faults, problem.user_value(problem.value(point)), worth, tuple(faults))
