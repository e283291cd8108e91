"""The best bilevel feasible point that keeps a decision's linking variables, under each follower's stance."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.relaxation import relaxation
from bilevel_dsl.response.face import optimal_face, with_optimal_duals
from bilevel_dsl.response.followers import Answer, Followers
from bilevel_dsl.response.pessimistic import Pessimism
from bilevel_dsl.solvers.choice import Solvers
from bilevel_dsl.solvers.highs_tree import HighsTree
from bilevel_dsl.solvers.presolve import solve_shrunk
from bilevel_dsl.solvers.protocol import Outcome, Request, Status, needs


def snapped(structure: Structure, point: Floats) -> Floats:
    """The problem's columns of a solver's point, with its noise in integers and bounds removed."""
    problem = structure.problem
    own = point[: problem.width]
    return np.clip(np.where(problem.integer, np.round(own), own), problem.lower, problem.upper) + 0.0


def _failed(status: Status, cutoff: float) -> Outcome:
    return Outcome(Status.STOPPED) if status is Status.STOPPED else Outcome(Status.INFEASIBLE, bound=cutoff)


class Response:
    def __init__(self, structure: Structure, solvers: Solvers) -> None:
        self.structure, self.followers, self._solvers = structure, Followers(structure, solvers), solvers.free
        self._pessimism = Pessimism(structure, self.followers, solvers) if structure.pessimistic_blocks.any() else None
        self._highs = HighsTree(solvers.clock, solvers.threads, solvers.seed)

    def complete(self, decision: Floats, hold: Mask | bool = False, cutoff: float = np.inf) -> Outcome:
        """`hold` fixes further columns. Unless followers interact, the outcome is exact for this decision."""
        decision = snapped(self.structure, decision)
        worst = self._pessimism.worst_shares(decision, cutoff) if self._pessimism else None
        if isinstance(worst, Status):
            return _failed(worst, cutoff)
        answer = self.followers.solve(decision)
        if answer.status is not Status.OPTIMAL:
            return _failed(answer.status, np.inf)
        program = self.restricted(answer) if worst is None else self._guarded(answer, *worst)
        held = np.flatnonzero(self.structure.linking | hold)
        return self.solve(program.with_fixed(held, decision[held]), cutoff)

    def restricted(self, answer: Answer) -> Program:
        structure = self.structure
        priced = len(structure.problem.dual_rows) > 0
        program = with_optimal_duals(structure, answer.point) if priced else structure.fact(relaxation)
        return optimal_face(structure, program, answer)

    def _guarded(self, answer: Answer, shares: Floats, point: Floats) -> Program:
        """Pessimistic followers stand at their worst answer, and each row keeps room for its own worst."""
        assert self._pessimism is not None
        structure, aims = self.structure, self._pessimism.targets
        program, margin = self.restricted(answer), (shares - aims.shares(structure, point) @ point).clip(0)[1:]
        lower, upper, rows = program.row_lower.copy(), program.row_upper.copy(), aims.row[1:]
        np.subtract.at(upper, rows[aims.is_upper], margin[aims.is_upper])
        np.add.at(lower, rows[~aims.is_upper], margin[~aims.is_upper])
        lower = np.where(np.abs(lower - upper) < 1e-9, upper, lower)
        fixed = snapped(structure, point)
        low, high = (np.where(aims.exposed, fixed, bound) for bound in (program.lower, program.upper))
        # The pessimistic followers' own rows hold already; left in, rounding in the fixed values could break them.
        settled = np.r_[
            structure.rows_in(structure.pessimistic_blocks), np.zeros(program.height - structure.problem.height, bool)
        ]
        lower[settled], upper[settled] = -np.inf, np.inf
        return replace(program, lower=low, upper=high, row_lower=lower, row_upper=upper)

    def solve(self, program: Program, cutoff: float = np.inf) -> Outcome:
        solver = self._solvers.open(needs(program)) if needs(program) else self._highs
        outcome = solve_shrunk(solver, program, Request(gap=1e-9, cutoff=cutoff))
        return (
            outcome if outcome.point is None else replace(outcome, point=outcome.point[: self.structure.problem.width])
        )
