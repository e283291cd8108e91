"""What "verified" means in a nonlinear problem. Values are in scaled units.

1. Every bound and integrality holds.
2. Every row holds, and one row of each `complements` is tight. These two are the checks of `feasibility.py`.
3. A fresh global solve of each block gives its best answer y* and a lower bound. The point's answer y must be as good
   as y*, up to rounding and to what the tolerance t of the variables amounts to:

       f(x, y) - f(x, y*)  <=  rounding + sum over y_j of |df/dy_j (x, y)| min(t, |y_j - y*_j|)
                                        + sum over x_j of |df/dx_j (x, y) - df/dx_j (x, y*)| t

   The two sums count up to `_MOST_WORTH`. A fixed tolerance on f would admit a y that is off by its root. The result
   states the distance from f(x, y) down to the bound, or the bound's own error if that is more.
4. The values of `dual(...)` are multipliers of the answer.
"""

from collections.abc import Iterator

import numpy as np

from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import ROUNDING, Floats
from bilevel_dsl.problem.program import Rows, plain_program
from bilevel_dsl.response.feasibility import ABSOLUTE, Allowance, Feasibility, offenders
from bilevel_dsl.response.nonlinear.follower import FOLLOWER_TOLERANCE, Answer, Follower
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers

_MOST_WORTH = 10 * ABSOLUTE  # of f's size; beside a root of zero, a slope says nothing about a step of that length


def is_as_good(block: Block, point: Floats, answer: Answer) -> bool:
    """The test of check 3."""
    program = block.program
    gain = block.value(point) - answer.value
    allowed = ROUNDING * float(program.objective.magnitude(point)[0])
    if not answer.is_polished:
        allowed = FOLLOWER_TOLERANCE * block.size(point)
    if gain <= allowed:
        return True
    continuous = (block.own | block.given) & ~program.integer
    with np.errstate(all="ignore"):
        here, there = (
            Derivatives(program.atoms, at, continuous).gradient(program.objective) for at in (point, answer.point)
        )
        by_own = np.abs(here) * np.minimum(ABSOLUTE, np.abs(point - answer.point))
        worth = np.where(block.own, by_own, np.abs(here - there) * ABSOLUTE)
    return bool(gain <= allowed + min(worth[np.isfinite(worth)].sum(), _MOST_WORTH * block.size(point)))


class NonlinearVerifier:
    """`tolerance` is that of the last point to pass: the most that any follower could gain, in the user's units."""

    def __init__(self, structure: NonlinearStructure, solvers: Solvers) -> None:
        self._structure = structure
        self._problem = structure.problem
        self._solvers = solvers.free
        self._feasibility = Feasibility(structure.problem, units=structure.units)
        self.followers = [Follower(block, solvers) for block in structure.blocks]
        self.tolerance = 0.0

    def faults(self, point: Floats) -> list[str]:
        """What the first check that fails has found, in words for the user. Empty for a bilevel feasible point."""
        if faults := list(self._feasibility.column_faults(point)):
            return faults
        point = self._problem.atoms.completed(np.where(self._problem.integer, np.round(point), point))
        for check in (self._feasibility.row_faults, self._better_answers, self._wrong_duals):
            if faults := list(check(point)):
                return faults
        return []

    def allowance(self, point: Floats) -> Allowance:
        return self._feasibility.allowance(point)

    def marginals(self, point: Floats) -> Floats:
        """Each row's dual at a verified point, with the sign and the units of `dual(...)`; NaN if it has none."""
        structure, problem = self._structure, self._problem
        marginals = np.zeros(problem.height)
        for follower in self.followers:
            block = follower.block
            if len(block.rows) and not block.is_integer:
                marginals[block.rows] = follower.duals(point[block.columns]) * structure.to_marginal(block)
        marginals[problem.dual_rows] = (point * structure.units)[problem.dual_columns]
        return marginals

    def _better_answers(self, point: Floats) -> Iterator[str]:
        problem = self._problem
        gains, tolerances = np.zeros((2, problem.follower_count))
        for follower in self.followers:
            block, own = follower.block, point[follower.block.columns]
            guess = follower.polished(own)
            answer = follower.answer(own, [] if guess is None else [guess])
            if isinstance(answer, Status):
                yield f"a follower's problem is {answer.value} at this decision"
                return
            if not is_as_good(block, own, answer):
                gains[block.owner] += (block.value(own) - answer.value) / block.weight
            proved = max(block.value(own) - answer.bound, answer.error * block.size(own))
            tolerances[block.owner] += proved / block.weight
        for owner in offenders(gains):
            goal = problem.objective_names.family_of(owner).name
            yield f"{problem.follower_names.name(owner)} could improve its '{goal}' by {gains[owner]:.6g}"
        self.tolerance = float(tolerances.max(initial=0.0))

    def _wrong_duals(self, point: Floats) -> Iterator[str]:
        structure, problem = self._structure, self._problem
        given = np.full(problem.height, np.nan)
        given[problem.dual_rows] = (point * structure.units)[problem.dual_columns]
        for block in structure.blocks:
            duals = given[block.rows] / structure.to_marginal(block)
            if not np.isnan(duals).all() and not self._are_multipliers(block, point[block.columns], duals):
                yield "the values of dual(...) are not optimal duals at this point"
                return

    def _are_multipliers(self, block: Block, point: Floats, duals: Floats) -> bool:
        """Whether some u has these values (NaN is free), is zero on slack rows, and gives the right reduced costs."""
        program, own = block.program, np.flatnonzero(block.own)
        activity = program.bodies.evaluate(point)
        lower = np.where(program.row_upper - activity <= ABSOLUTE, -np.inf, 0.0)
        upper = np.where(activity - program.row_lower <= ABSOLUTE, np.inf, 0.0)
        room = ABSOLUTE * (1 + np.abs(duals))
        lower, upper = np.fmax(lower, duals - room), np.fmin(upper, duals + room)
        gradient = Derivatives(program.atoms, point, block.own).gradient(program.objective)[own]
        least = np.where((point - program.lower)[own] <= ABSOLUTE, -np.inf, gradient - ABSOLUTE)
        most = np.where((program.upper - point)[own] <= ABSOLUTE, np.inf, gradient + ABSOLUTE)
        search = plain_program(np.zeros(program.height), lower, upper, Rows(program.matrix[:, own].T, least, most))
        return self._solvers.solve(search).status is Status.OPTIMAL
