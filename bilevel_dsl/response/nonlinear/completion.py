"""From a leader's decision to the best point that has it: the followers answer, and the leader settles the rest.

On the optimal answers of a convex block, the gradient of the Lagrangian does not change (Mangasarian, 1988). With its
Hessian H at one optimal answer y*, every other one satisfies the block's rows and

    H (y - y*) = 0,        grad f(y*)'(y - y*) <= 0.

A variable also stays at y* if a piece of the objective holds it alone and is not linear: such a piece is strictly
convex. The leader's best point under these linear rows bounds the decision's worth. It is itself optimal for the
follower unless H misses some curvature, as that of (y_1 - y_2)^4. A block that is not convex keeps its answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.extremes import extreme_atoms
from bilevel_dsl.analysis.nonlinear.programs import columns_in, held, in_trial_box, snapped, variables_of, violations
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, as_row, entries, group_max, sparse, stack
from bilevel_dsl.problem.bilevel import DUAL, LEADER
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder
from bilevel_dsl.response.nonlinear.follower import Answer, Follower
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.response.nonlinear.verify import is_as_good
from bilevel_dsl.response.tolerances import ABSOLUTE
from bilevel_dsl.solvers.protocol import Feature, Request, Solver, Status
from bilevel_dsl.solvers.selection import Solvers

_NOISE = 1e-9  # a row of H below this share of the largest, or of one, is left out, which only relaxes
_ROOM = 1e-11  # of the objective's size, for rounding
_NEAR = 1e-4  # polishing that moves an answer by no more has only corrected its digits
_REMEMBERED = 2  # earlier answers of a nonconvex block, which may lead to a better one than a solver can tell apart


@dataclass(frozen=True, eq=False)
class Reply:
    """One answer for each block, and the point with those answers in it."""

    answers: list[Answer]
    point: Floats


class Completion:
    def __init__(self, structure: NonlinearStructure, solvers: Solvers) -> None:
        self._structure = structure
        self._solvers = solvers.free
        self.followers = [Follower(block, solvers) for block in structure.blocks]
        self._earlier: list[list[Floats]] = [[] for _ in structure.blocks]
        self._features: set[Feature] = set()  # that some completion has needed
        program, leaders_rows = structure.program, np.flatnonzero(structure.problem.row_owner == LEADER)
        in_use = columns_in(program.objective) | columns_in(program.bodies.at(leaders_rows))
        self._leaders_variables = program.atoms.needed_for(in_use) & variables_of(program)

    @property
    def used_global_solver(self) -> bool:
        return bool(self._features) or any(follower.used_global_solver for follower in self.followers)

    def _open(self, features: set[Feature]) -> Solver:
        self._features |= features
        return self._solvers.open(features)

    def reply(self, point: Floats, *, has_answers: bool = True) -> Reply | Status:
        """Let each block answer the point. If that `has_answers`, those that are as good as any stay, polished."""
        answers, replied = [], point.copy()
        for follower, earlier in zip(self.followers, self._earlier):
            block, own = follower.block, point[follower.block.columns]
            suggested = follower.polished(own) if has_answers else None
            guesses = [suggested, *(follower.polished(np.where(block.own, each, own)) for each in earlier)]
            answer = follower.answer(own, [guess for guess in guesses if guess is not None])
            if isinstance(answer, Status):
                return answer
            # Among ties, a decision that is off by a tolerance can send Newton's method a long way.
            is_near = suggested is not None and np.abs(suggested - own)[block.own].max() <= _NEAR
            candidates = [suggested, own] if is_near else [own, suggested]
            good = (each for each in candidates if has_answers and each is not None and is_as_good(block, each, answer))
            chosen = next(good, answer.point)
            replied[block.columns[block.own]] = chosen[block.own]
            answers.append(answer)
            if not block.is_convex and chosen is answer.point:
                earlier[:] = [answer.point, *earlier][:_REMEMBERED]
        return Reply(answers, snapped(self._structure.declared, replied))

    def best(
        self, reply: Reply, request: Request, hold: Mask | bool = False, *, among_ties: bool = False
    ) -> tuple[Floats | None, float]:
        """Return the leader's best point with the reply's decision, and a bound on all that have it.

        The bound is valid if every block is convex. `hold` marks further variables that stay as they are. With
        `among_ties`, a block that is not convex may take any answer that costs it no more.
        """
        structure, point = self._structure, reply.point
        fixed = structure.linking | hold | self._settled_answers(point, among_ties)
        if not (self._leaders_variables & ~fixed).any():
            is_allowed = (violations(structure.program, point) <= ABSOLUTE).all()
            if is_allowed and not len(structure.problem.complements):
                return point, structure.problem.value(point)
        program = self._restricted(point, fixed)
        unboxed = structure.unboxed(program)
        outcome = solve_globally(self._open, in_trial_box(program, unboxed), request)
        self._solvers.clock.check()
        bound = -math.inf if unboxed.any() or extreme_atoms(program).any() else outcome.bound
        if outcome.point is None:
            return None, bound
        best = outcome.point[: len(point)]
        for follower in self.followers:
            block, own = follower.block, best[follower.block.columns]
            if not np.array_equal(own, point[block.columns]) and (moved := follower.polished(own)) is not None:
                best[block.columns[block.own]] = moved[block.own]
        return snapped(structure.declared, best), bound

    def _settled_answers(self, point: Floats, among_ties: bool) -> Mask:
        """Return the duals, and the followers' variables that stay as they are among their optimal answers."""
        settled = self._structure.problem.column_owner == DUAL
        for block in self._structure.blocks:
            if block.is_convex:
                settled[block.columns[_strictly_convex_variables(block, point[block.columns])]] = True
            elif not among_ties:
                settled[block.columns[block.own]] = True
        return settled

    def _restricted(self, point: Floats, fixed: Mask) -> Program:
        structure = self._structure
        builder = NonlinearBuilder(structure.program)
        builder.add_complements(structure.problem)
        fixed = fixed.copy()
        for follower in self.followers:
            block, own = follower.block, point[follower.block.columns]
            if fixed[block.columns[block.own]].all():
                continue
            if block.is_convex:
                self._add_face(builder, follower, point, fixed)
            else:
                cost = block.program.objective.renumbered(block.columns, builder.width)
                builder.add_sides(cost, -np.inf, block.value(own) + _ROOM * block.size(own))
        program = builder.build()
        padding = program.width - len(point)
        return held(program, np.pad(fixed, (0, padding)), np.pad(point, (0, padding)))

    @staticmethod
    def _add_face(builder: NonlinearBuilder, follower: Follower, point: Floats, fixed: Mask) -> None:
        """Add the rows of the heading. A row of H with one entry fixes its variable instead.

        A row is kept whole or not at all, since without one of its entries it would be another equation.
        """
        block, program = follower.block, follower.block.program
        own = point[block.columns]
        duals = np.nan_to_num(follower.duals(own)) if block.curved_rows.any() else np.zeros(program.height)
        with np.errstate(all="ignore"):
            derivatives = Derivatives(program.atoms, own, block.own)
            gradient = derivatives.gradient(program.objective)
            row, column, value = entries(
                derivatives.hessian([(program.objective, np.ones(1)), (program.bodies, -duals)])
            )
        sizes = group_max(row, np.where(np.isfinite(value), np.abs(value), np.inf), program.width, 0.0)
        is_finite = np.isfinite(sizes)
        kept = (is_finite & (sizes > _NOISE * sizes[is_finite].max(initial=1.0)))[row] & (value != 0)
        row, column, value = row[kept], column[kept], value[kept]
        counts = np.bincount(row, minlength=program.width)
        fixed[block.columns[column[counts[row] == 1]]] = True
        value = value / sizes[row]
        curved = sparse(row, column, value, (program.width, program.width))[np.flatnonzero(counts > 1)]
        has_slope = np.isfinite(gradient).all()
        matrix = stack([curved, as_row(gradient if has_slope else np.zeros(program.width))], program.width)
        change = Expressions.of_matrix(matrix, -(matrix @ own)).renumbered(block.columns, builder.width)
        lower = np.r_[np.zeros(curved.shape[0]), -np.inf]
        builder.add_sides(change, lower, np.r_[np.zeros(curved.shape[0]), _ROOM * block.size(own)])


def _strictly_convex_variables(block: Block, point: Floats) -> Ints:
    """Return the variables of the objective's one-variable pieces whose slope differs at two points of the box."""
    program = block.program
    pieces = block.shape.curvature.pieces(program.objective)
    low, high = np.where(block.own & block.box.is_finite, block.box, point)
    first, second = (
        Derivatives(program.atoms, program.atoms.completed(low + share * (high - low)), block.own)
        .jacobian(pieces.expressions)
        .sum(axis=1)
        for share in (1 / 4, 3 / 4)
    )
    return pieces.variable[(pieces.variable >= 0) & (second - first > _NOISE * (np.abs(first) + np.abs(second)))]
