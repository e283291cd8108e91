"""Is a point bilevel feasible? This file decides what "verified" means.

A point is bilevel feasible if and only if

1. every bound and integrality holds;
2. every row holds, and one row of each of the user's `complements` is tight;
3. no follower has a better answer to its decision;
4. its values of `dual(...)` are optimal duals of the followers;
5. no other optimal answer of a pessimistic follower is worse for the leader, or breaks a row of the leader's.

Each check takes the earlier ones as passed, and allows what `tolerances.py` states; the first two are in
`feasibility.py`. None uses a reformulation's constants or anything that the search has found, so a wrong big-M or cut
cannot make a point pass. Where the problem is a rewriting of the user's model, `written/judge.py` has the last word.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import ROUNDING, Floats, group_sum, looked_up
from bilevel_dsl.reformulate.duals import price_matrix
from bilevel_dsl.response.active_set import dual_columns, with_optimal_duals
from bilevel_dsl.response.adversary import Worst, adversaries_of, worst_case
from bilevel_dsl.response.care import Care, WarmSolver
from bilevel_dsl.response.feasibility import Allowance, offenders
from bilevel_dsl.response.followers import Followers, with_integers_rounded
from bilevel_dsl.response.optimality import Optimality
from bilevel_dsl.response.pessimistic import OBJECTIVE, ROW_TARGETS, targets
from bilevel_dsl.response.tolerances import ABSOLUTE, tolerances
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers


class Verifies(Protocol):
    def faults(self, point: Floats) -> list[str]: ...

    def allowance(self, point: Floats) -> Allowance: ...

    def marginals(self) -> Floats: ...


class Verifier:
    """Checks points of one problem, with solvers of its own that stay warm from one to the next."""

    def __init__(self, structure: Structure, solvers: Solvers) -> None:
        care = Care.by_ranges(structure)
        self.followers = Followers(structure, solvers, care)
        self._structure = structure
        self._problem = structure.problem
        self._tolerances = structure.fact(tolerances)
        self._optimality = Optimality(structure, solvers, self.followers)
        self._adversaries = adversaries_of(structure, self.followers, solvers, care)
        self._dual_solver = WarmSolver(solvers, care, certified=care.leader)
        self._side_duals: Floats | None = None  # those that check 4 found, which agree with the point's `dual(...)`

    def faults(self, point: Floats) -> list[str]:
        """What the first check that fails has found, in words for the user. Empty for a bilevel feasible point."""
        if faults := list(self._tolerances.column_faults(point)):
            return faults
        # An integer that is off by its tolerance would carry a large coefficient's worth into each of its rows.
        point = with_integers_rounded(point, self._problem.integer)
        for check in (self._tolerances.row_faults, self._better_answers, self._wrong_duals, self._worse_answers):
            if faults := list(check(point)):
                return faults
        return []

    def allowance(self, point: Floats) -> Allowance:
        return self._tolerances.allowance(point)

    def marginals(self) -> Floats:
        """For the point that has just passed: each row's dual, with the sign and the units of `dual(...)`."""
        structure, problem = self._structure, self._problem
        if self._side_duals is not None:
            rows = np.arange(problem.height)
            return (
                price_matrix(structure, np.arange(len(self._side_duals)), len(self._side_duals), rows)
                @ self._side_duals
            )
        sense = looked_up(problem.follower_sense, problem.row_owner, 0)
        return (
            self._optimality.duals * sense * problem.row_factors / looked_up(structure.weight, structure.row_block, 1.0)
        )

    def _better_answers(self, point: Floats) -> Iterator[str]:
        """Check 3: f(y) <= f(y*) in each block, for an optimal answer y*. `optimality.py` has the test and its proof.

        A follower's blocks are independent, so its answer is optimal if and only if each block's is.
        """
        structure, problem = self._structure, self._problem
        gains = self._optimality.gains(point)
        if isinstance(gains, Status):
            yield f"a follower's problem is {gains.value} at this decision"
            return
        by_follower = group_sum(structure.block_owner, gains / structure.weight, problem.follower_count)
        for follower in offenders(by_follower):
            goal = problem.objective_names.family_of(follower).name
            yield f"{problem.follower_names.name(follower)} could improve its '{goal}' by {by_follower[follower]:.6g}"

    def _wrong_duals(self, point: Floats) -> Iterator[str]:
        """Check 4: for the followers' sides G z >= h, some duals u satisfy

            G'u = the followers' gradient at z,   u >= 0 (free for an equality),
            u_s = 0 for every side s with slack,   u = the point's values where the leader uses `dual(...)`.

        The answer is optimal by check 3, so the duals that are feasible and complementary to it are the optimal ones.
        Optimal duals need not be unique, which is why an LP looks for them.
        """
        structure, problem = self._structure, self._problem
        if not len(problem.dual_rows):
            return
        program = with_optimal_duals(structure, point).relaxed().with_cost(0.0).without_products()
        # The problem's own rows passed check 2 and are dropped. The rows on the duals hold within ABSOLUTE.
        row_room = np.where(np.arange(program.height) < problem.height, np.inf, ABSOLUTE)
        # What sets the gradient is held exactly, and the values of dual(...) within their tolerance.
        sets_gradient = structure.linking | structure.follower_columns
        column_room = np.where(sets_gradient, 0.0, self._tolerances.of_columns(point))
        program = replace(
            program,
            lower=np.r_[point - column_room, program.lower[problem.width :]],
            upper=np.r_[point + column_room, program.upper[problem.width :]],
            row_lower=program.row_lower - row_room,
            row_upper=program.row_upper + row_room,
        )
        found = self._dual_solver.solve(program).point
        if found is None:
            yield "the values of dual(...) are not optimal duals at this point"
        else:
            self._side_duals = found[dual_columns(structure)]

    def _worse_answers(self, point: Floats) -> Iterator[str]:
        """Check 5, in the terms of `pessimistic.py`: each target is taken at the answer that is worst for it."""
        if not self._adversaries:
            return
        worst = worst_case(self._adversaries, point, lenient=True)
        if isinstance(worst, Status):
            yield f"the worst of a pessimistic follower's optimal answers is {worst.value}"
            return
        yield from self._worse_objective(point, worst)
        yield from self._rows_broken_by_other_answers(point, worst)

    def _worse_objective(self, point: Floats, worst: Worst) -> Iterator[str]:
        """With the objective's coefficients a and its worst answer w, the point's answer y must satisfy

            a'(w - y) <= sum over j of |a_j| * (min(|w_j - y_j|, tolerance_j) + ROUNDING * |w_j - y_j|).

        A column in which the two answers agree adds nothing to either side, however large its term is.
        """
        structure = self._structure
        coefficients = structure.fact(targets).share_matrix(structure, point)
        difference = worst.point - point
        distance = np.abs(difference)
        error = np.minimum(distance, self._tolerances.of_columns(point)) + ROUNDING * distance
        harm = (coefficients @ difference)[OBJECTIVE]
        if harm > (abs(coefficients) @ error)[OBJECTIVE]:
            yield f"another optimal answer is worse for the leader by {harm / self._problem.objective_scale:.6g}"

    def _rows_broken_by_other_answers(self, point: Floats, worst: Worst) -> Iterator[str]:
        """Each side k of a coupling row must satisfy

            t_k(z) + (the worst share of k) - (the point's share of k) <= limit_k + tolerance.

        The left side is t_k with each pessimistic block's answer replaced by the one that is worst for this side.
        """
        structure, problem = self._structure, self._problem
        all_targets = structure.fact(targets)
        own_shares = all_targets.share_matrix(structure, point) @ point
        at_worst = all_targets.evaluate(point) + worst.shares - own_shares
        violation = (at_worst - all_targets.limit)[ROW_TARGETS]
        allowed = self._tolerances.of_rows(point)[all_targets.rows] + ROUNDING * np.abs(worst.shares[ROW_TARGETS])
        for side in offenders(violation - allowed):
            row = all_targets.rows[side]
            amount = violation[side] / problem.row_factors[row]
            yield f"another optimal answer breaks {problem.row_names.name(row)} by {amount:.6g}"
