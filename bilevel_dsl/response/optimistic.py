"""The best bilevel feasible point that keeps a decision's linking variables."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.relaxation import relaxation
from bilevel_dsl.response.face import optimal_face, with_optimal_duals
from bilevel_dsl.response.followers import Answer, Followers
from bilevel_dsl.solvers.choice import Solvers
from bilevel_dsl.solvers.highs import QUICK_MIP, Highs
from bilevel_dsl.solvers.presolve import solve_shrunk
from bilevel_dsl.solvers.protocol import Outcome, Request, Status, needs


def snapped(structure: Structure, point: Floats) -> Floats:
    """The problem's columns of a solver's point, with its noise in integers and bounds removed."""
    problem = structure.problem
    own = point[: problem.width]
    return np.clip(np.where(problem.integer, np.round(own), own), problem.lower, problem.upper) + 0.0


class OptimisticResponse:
    def __init__(self, structure: Structure, followers: Followers, solvers: Solvers) -> None:
        self.structure, self.followers, self._solvers = structure, followers, solvers.free
        self._highs = Highs(solvers.clock, solvers.threads, solvers.seed, QUICK_MIP)

    def complete(self, decision: Floats, hold: Mask | bool = False, cutoff: float = np.inf) -> Outcome:
        """`hold` fixes further columns. Unless followers interact, the outcome is exact for this decision."""
        decision = snapped(self.structure, decision)
        answer = self.followers.solve(decision)
        if answer.status is not Status.OPTIMAL:
            return (
                Outcome(Status.STOPPED) if answer.status is Status.STOPPED else Outcome(Status.INFEASIBLE, bound=np.inf)
            )
        held = np.flatnonzero(self.structure.linking | hold)
        return self.solve(self.restricted(answer).with_fixed(held, decision[held]), cutoff)

    def restricted(self, answer: Answer) -> Program:
        structure = self.structure
        priced = len(structure.problem.dual_rows) > 0
        program = with_optimal_duals(structure, answer.point) if priced else structure.fact(relaxation)
        return optimal_face(structure, program, answer)

    def solve(self, program: Program, cutoff: float = np.inf) -> Outcome:
        solver = self._solvers.open(needs(program)) if needs(program) else self._highs
        outcome = solve_shrunk(solver, program, Request(gap=1e-9, cutoff=cutoff))
        return (
            outcome if outcome.point is None else replace(outcome, point=outcome.point[: self.structure.problem.width])
        )
