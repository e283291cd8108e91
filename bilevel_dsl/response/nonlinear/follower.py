"""One block of a follower, solved to global optimality at a decision.

A convex block needs no branching. At any point y* of its box, f(y) >= f(y*) + grad f(y*)'(y - y*), and each row lies
within its linearisation. So one LP gives a lower bound, which meets f(y*) if y* is optimal and has multipliers. Any
other block, and a convex one where that LP leaves a gap, goes to a global solver.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.blocks import Block, shape_of
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.extremes import extreme_atoms
from bilevel_dsl.analysis.nonlinear.programs import (
    curved_rows,
    held,
    in_trial_box,
    nonlinear_variables,
    snapped,
    variables_of,
    violations,
)
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.response.nonlinear.polish import polished
from bilevel_dsl.response.nonlinear.tangents import Tangents
from bilevel_dsl.response.tolerances import ABSOLUTE
from bilevel_dsl.solvers.protocol import Outcome, Request, Status
from bilevel_dsl.solvers.selection import Solvers

# These are relative to `Block.size`.
FOLLOWER_TOLERANCE = 1e-6  # of a global solve: its gap, and its tolerance on the objective's row
_GLOBAL_GAP = 2e-7
_CERTIFIED = 1e-9  # the gap that the LP may leave
_STATIONARY = 1e-5  # and the gap up to which its duals count as multipliers
_WIDENING = 1e-3
_TANGENT_ERRORS = (1e-4, 1e-6, 1e-8)  # one after the other, until Newton's method finds the optimum from there
# By breaking rows within its tolerance, a solver's answer can be better than any true one: by up to the root of that
# tolerance where the rows have no multipliers.
_POLISH_LOSS = 1e-3


@dataclass(frozen=True, eq=False)
class Answer:
    """The best point found of a block's program, and a value that no point is below."""

    point: Floats
    value: float
    bound: float
    is_polished: bool
    error: float  # what the bound itself may be off by, relative to `Block.size`


class Follower:
    """Points have the columns of the block's program."""

    def __init__(self, block: Block, solvers: Solvers) -> None:
        self.block = block
        self._solvers = solvers.free
        self._lp_solver = self._solvers.open()
        program = block.program
        self._is_linear = not curved_rows(program, variables_of(program)).any()
        self._nonlinear = nonlinear_variables(program)
        self._tangents: Tangents | None = None  # kept if they hold at every decision
        self.used_global_solver = False
        # A continuous decision may be off by a tolerance, and a trial box may leave the feasible points out.
        self._infeasibility_is_exact = program.integer[block.given].all() and block.box.is_finite[self._nonlinear].all()

    def polished(self, point: Floats) -> Floats | None:
        return polished(held(self.block.program, self.block.given, point), point, self._solvers.clock)

    def answer(self, point: Floats, guesses: Sequence[Floats] = ()) -> Answer | Status:
        """Solve at the point's decision. `guesses` are polished points at that decision.

        The status says why there is no answer.
        """
        block = self.block
        if block.is_convex:
            for guess in guesses:
                if certified := self._certified(guess):
                    return certified
            for outcome in self._approximations(point):
                if outcome.status is Status.INFEASIBLE and self._infeasibility_is_exact:
                    return outcome.status
                if outcome.point is None:
                    break
                near = self.polished(outcome.point)
                if near is not None and (certified := self._certified(near)):
                    return certified
        return self._global_answer(point, guesses)

    def _at(self, point: Floats) -> Program:
        """The boxed program at the point's decision. Rows that the point nearly meets are widened to admit it."""
        program = held(self.block.boxed, self.block.given, point)
        missed = violations(program, point)
        room = np.where((missed > 0) & (missed <= ABSOLUTE), missed, 0.0)
        return replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)

    # Convex blocks

    def _approximations(self, point: Floats) -> Iterator[Outcome]:
        block, tangents = self.block, self._tangents
        if tangents is None:
            is_lasting = not (self._nonlinear & block.given).any()
            program = in_trial_box(block.boxed if is_lasting else self._at(point), self._nonlinear)
            tangents = Tangents(program, shape_of(program, block.own).curvature, self._solvers.open())
            self._tangents = tangents if is_lasting else None
        given = np.flatnonzero(block.given)
        for error in _TANGENT_ERRORS:
            yield tangents.solve(given, point[given], point[given], error)

    def _certified(self, point: Floats) -> Answer | None:
        block = self.block
        is_in_box = (np.abs(point - np.clip(point, *block.box))[block.own] <= ABSOLUTE).all()
        bound = self._linearised(point).bound if is_in_box else -math.inf
        value = block.value(point)
        return (
            Answer(point, value, bound, is_polished=True, error=_CERTIFIED)
            if value - bound <= _CERTIFIED * block.size(point)
            else None
        )

    def _linearised(self, point: Floats) -> Outcome:
        """Solve the LP of the heading. Derived bounds are widened, so that they take over no row's dual."""
        block, program = self.block, self.block.program
        derivatives = Derivatives(program.atoms, point, block.continuous)
        with np.errstate(all="ignore"):
            cost = derivatives.gradient(program.objective)
            matrix = program.matrix if self._is_linear else derivatives.jacobian(program.bodies)
            shift = 0.0 if self._is_linear else program.bodies.evaluate(point) - matrix @ point
        if not (np.isfinite(cost).all() and np.isfinite(shift).all()):
            return Outcome(Status.STOPPED)
        box = Range(program.lower, program.upper).within(Range(block.box.low - _WIDENING, block.box.high + _WIDENING))
        lp = plain_program(cost, *box, Rows(matrix, program.row_lower - shift, program.row_upper - shift))
        lp = replace(held(lp, ~block.continuous, point), constant=block.value(point) - cost @ point)
        return self._lp_solver.solve(lp)

    def duals(self, point: Floats) -> Floats:
        """Return the rows' multipliers at an optimal answer, or NaN if it has none."""
        outcome = self._linearised(point)
        if outcome.duals is None or self.block.value(point) - outcome.bound > _STATIONARY * self.block.size(point):
            return np.full(self.block.program.height, np.nan)
        return outcome.duals

    # Other blocks

    def _global_answer(self, point: Floats, guesses: Sequence[Floats]) -> Answer | Status:
        block, program = self.block, self._at(point)
        self.used_global_solver = True
        boxed = in_trial_box(program, self._nonlinear)
        request = Request(gap=_GLOBAL_GAP, absolute_gap=_GLOBAL_GAP)
        outcome = solve_globally(self._solvers.open, boxed, request)
        self._solvers.clock.check()
        # A trial box proves nothing, and nor does a solve with extreme terms. Only a convex block can have either.
        is_whole_box = np.array_equal(boxed.lower, program.lower) and np.array_equal(boxed.upper, program.upper)
        proves = is_whole_box and not (block.is_convex and extreme_atoms(program).any())
        if outcome.status is Status.INFEASIBLE and not proves:
            return Status.STOPPED
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return outcome.status
        found = snapped(program, outcome.point)
        known = [each for each in (self.polished(found), *guesses) if each is not None]
        best = min(known, key=block.value, default=None)
        is_polished = best is not None and block.value(best) <= block.value(found) + _POLISH_LOSS * block.size(found)
        if best is None or not is_polished:
            best = found
        if not proves:
            return self._certified(best) or Status.STOPPED
        return Answer(best, block.value(best), min(outcome.bound, block.value(best)), is_polished, FOLLOWER_TOLERANCE)
