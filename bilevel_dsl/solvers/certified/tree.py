"""Branch and bound on certified relaxations: no big-M, no presolve, no cut and no integrality tolerance.

A node is a box. It is split on a fractional integer, on an SOS1 pair with two positive halves, or on a factor of a
product that its envelope misses. Where the relaxation is unbounded, the same is asked of the points far along its
ray; a ray on which nothing is broken proves the program unbounded.
"""

import heapq
import math
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from bilevel_dsl.problem.arrays import ROUNDING, Floats, mask_of
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.certified.envelope import Envelope
from bilevel_dsl.solvers.certified.linear import Linear
from bilevel_dsl.solvers.certified.quadratic import solve_convex
from bilevel_dsl.solvers.certified.work import Work
from bilevel_dsl.solvers.protocol import Outcome, Request, Status

_WHOLE = 1e-9  # however large a value's error, anything further from a whole number is branched on
_NARROWEST = 1e-11  # of a factor's size; a narrower range is not split
_FARTHEST = 1e12  # an unbounded factor is not split beyond this
_WORTH_A_NODE = 0.7  # a factor's range must shrink to this share for the box to be solved again before a split


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats

    def within(self, column: int, lower: float = -math.inf, upper: float = math.inf) -> "Box":
        box = Box(self.lower.copy(), self.upper.copy())
        box.lower[column], box.upper[column] = max(lower, self.lower[column]), min(upper, self.upper[column])
        return box

    def size(self, column: int) -> float:
        return float(max(abs(self.lower[column]), abs(self.upper[column])))

    def split_integer(self, column: int, value: float) -> "list[Box]":
        """Two smaller boxes, the one nearer the value first."""
        below = min(math.floor(value), self.upper[column] - 1)
        halves = [self.within(column, upper=below), self.within(column, lower=below + 1)]
        return halves if value - below <= 0.5 else halves[::-1]


def fractions(program: Program, box: Box, relaxed: Outcome) -> Floats:
    """Each integer column's distance from a whole number; zero where rounding explains it.

    If the rounded point breaks a row, the errors were too large to tell, and that row's integers count as fractional.
    """
    assert relaxed.point is not None and relaxed.error is not None
    point, error = relaxed.point[: program.width], relaxed.error[: program.width]
    apart = np.abs(point - np.round(point))
    apart = np.where(program.integer & (apart > np.minimum(error, _WHOLE)), apart, 0.0)
    unsure = program.integer & (box.lower < box.upper) & (error > 0)
    if apart.any() or not unsure.any():
        return apart
    broken = program.without_products().broken_rows(np.where(program.integer, np.round(point), point))
    return np.where(unsure & mask_of(program.matrix[broken].indices, program.width), error, 0.0)


def overlaps(program: Program, relaxed: Outcome) -> Floats:
    """The smaller half of each SOS1 pair, a step along the ray if there is one."""
    assert relaxed.point is not None
    far = relaxed.point if relaxed.direction is None else relaxed.point + relaxed.direction
    return far[program.sos1].min(axis=1)


def _keeps_curved_rows(program: Program, direction: Floats) -> bool:
    """Whether the rows with products go on holding along the direction. Their envelopes may, where they do not."""
    products = program.row_products
    moves, lower, upper = (
        part[products.row] for part in (program.matrix @ direction, program.row_lower, program.row_upper)
    )
    strays = ((moves < 0) & np.isfinite(lower)) | ((moves > 0) & np.isfinite(upper))
    return not direction[products.factors].any() and not strays.any()


class Tree:
    def __init__(self, program: Program, request: Request, work: Work) -> None:
        self._program, self._request, self._work, self._linear = program, request, work, Linear(work)
        self._convex = program.has_products and program.relaxed().is_convex
        self._envelope = Envelope(program) if program.has_products and not self._convex else None
        self._priority = np.zeros(program.width) if request.priority is None else request.priority
        self._cutoff = request.cutoff
        self._best = Outcome(Status.INFEASIBLE)

    def run(self) -> Outcome:
        """Dives to a leaf, then goes on from the node with the least bound. Nodes with no bound at all come first."""
        age = count(0, -1)
        waiting: list[tuple[float, int, Box]] = []
        node: tuple[float, int, Box] | None = (-math.inf, next(age), Box(self._program.lower, self._program.upper))
        closed = math.inf  # the least bound of a leaf
        while node is not None and self._best.status is not Status.UNBOUNDED:
            bound, _, box = node
            if bound < self._cutoff and not self._work.spent:
                bound, children = self._visit(box, bound)
            else:
                children = []
            if not children:
                closed = min(closed, bound)
            dives = bool(children) and (not waiting or waiting[0][0] > -math.inf or bound == -math.inf)
            for child in children[dives:][::-1]:
                heapq.heappush(waiting, (bound, next(age), child))
            node = (bound, next(age), children[0]) if dives else heapq.heappop(waiting) if waiting else None
        if self._best.status is Status.UNBOUNDED:
            return self._best
        status = self._best.status if closed >= self._cutoff else Status.STOPPED
        return replace(self._best, status=status, bound=min(closed, self._best.bound if self._found else math.inf))

    @property
    def _found(self) -> bool:
        return self._best.point is not None

    def _visit(self, box: Box, inherited: float) -> tuple[float, list[Box]]:
        relaxed = self._relax(box)
        bound = max(inherited, relaxed.bound)
        if relaxed.point is None or bound >= self._cutoff:
            return bound, []
        if children := self._split_discrete(box, relaxed):
            return bound, children
        if self._envelope is None:
            self._accept(relaxed)
            return max(bound, self._cutoff), []  # its point and its bound differ by rounding alone
        if relaxed.direction is None:
            self._accept(self._on_products(box, relaxed))
        elif children := self._follow_ray(box, relaxed):
            return bound, children
        if bound >= self._cutoff or self._best.status is Status.UNBOUNDED:
            return bound, []
        return bound, self._split_product(self._envelope, box, relaxed)

    def _relax(self, box: Box) -> Outcome:
        if self._envelope is not None:
            return self._linear.solve(self._envelope.over(box.lower, box.upper))
        program = self._program.within(box.lower, box.upper)
        if not self._convex or program.has_crossed_bounds:
            return self._linear.solve(program)
        any_point = Request(absolute_gap=math.inf)
        return solve_convex(program, self._linear, lambda conditions: Tree(conditions, any_point, self._work).run())

    def _accept(self, found: Outcome) -> None:
        """Take a point that breaks nothing, and its ray if it has one."""
        if found.point is None:
            return
        program, request = self._program, self._request
        point = found.point[: program.width]
        point = np.where(program.integer, np.round(point), point)
        value = program.value(point)
        if found.direction is not None:
            self._best = Outcome(Status.UNBOUNDED, point, direction=found.direction[: program.width])
        elif value < (self._best.bound if self._found else request.cutoff):
            self._best = replace(found, status=Status.OPTIMAL, point=point, bound=value)
            rounding = ROUNDING / 100 * (np.abs(program.cost) @ np.abs(point) + abs(program.constant))
            gap = max(request.absolute_gap, request.gap * abs(value), rounding)
            self._cutoff = min(self._cutoff, value - gap)

    def _split_discrete(self, box: Box, relaxed: Outcome) -> list[Box]:
        assert relaxed.point is not None
        program, point = self._program, relaxed.point
        apart, overlap = fractions(program, box, relaxed), overlaps(program, relaxed)
        columns, pairs = np.flatnonzero(apart), np.flatnonzero(overlap > 0)
        if not len(columns) and not len(pairs):
            return []
        pair_priority = self._priority[program.sos1[pairs]].max(axis=1)
        if len(columns) and self._priority[columns].max() >= pair_priority.max(initial=-np.inf):
            column = columns[np.lexsort((apart[columns], self._priority[columns]))[-1]]
            return box.split_integer(column, point[column])
        pair = program.sos1[pairs[np.lexsort((overlap[pairs], pair_priority))[-1]]]
        growth = np.zeros(2) if relaxed.direction is None else relaxed.direction[pair]
        return [box.within(half, upper=0.0) for half in pair[np.lexsort((point[pair], growth))]]

    def _on_products(self, box: Box, relaxed: Outcome) -> Outcome:
        """A point near the relaxation's at which the rows with products hold: one factor of each is fixed."""
        assert relaxed.point is not None and self._envelope is not None
        program, point = self._program, relaxed.point[: self._program.width]
        if not program.row_products:
            return relaxed
        held = program.integer.copy()
        held[program.row_products.left[~held[program.row_products.right]]] = True
        held[program.sos1[point[program.sos1] == 0]] = True
        values = np.where(program.integer, np.round(point), point)
        fixed = self._relax(Box(np.where(held, values, box.lower), np.where(held, values, box.upper)))
        return replace(fixed, direction=None)

    def _follow_ray(self, box: Box, relaxed: Outcome) -> list[Box]:
        """Accept the ray if the true cost falls along it from some point of the box.

        The slope `(c + H z)'d` is linear in the point z, so an LP finds the steepest. That point may need a split.
        """
        assert relaxed.direction is not None and self._envelope is not None
        program, direction = self._program, relaxed.direction[: self._program.width]
        if not _keeps_curved_rows(program, direction):
            return []
        hessian, lifted = program.cost_products.hessian(program.width), self._envelope.over(box.lower, box.upper)
        bend, bend_size = hessian @ direction, abs(hessian) @ np.abs(direction)
        curvature, flat = bend @ direction, ROUNDING * bend_size @ np.abs(direction)
        steepest = self._linear.solve(lifted.with_cost(np.r_[bend, np.zeros(lifted.width - program.width)]))
        if steepest.point is None or curvature > flat:
            return []
        if children := self._split_discrete(box, replace(steepest, direction=relaxed.direction)):
            return children
        if (start := self._on_products(box, steepest).point) is None:
            return []
        start = start[: program.width]
        slope = program.cost @ direction + bend @ start
        level = ROUNDING * (np.abs(program.cost) @ np.abs(direction) + bend_size @ np.abs(start))
        paired = ((start + direction)[program.sos1].min(axis=1) == 0).all()
        if paired and (curvature < -flat or slope < -level):
            self._accept(Outcome(Status.UNBOUNDED, start, direction=direction))
        return []

    def _split_product(self, envelope: Envelope, box: Box, relaxed: Outcome) -> list[Box]:
        """Empty if no factor can be split, which leaves the node's bound standing."""
        assert relaxed.point is not None
        program, point, loose = self._program, relaxed.point, box.lower < box.upper
        misses = np.where(loose[envelope.left] & loose[envelope.right], envelope.misses(point, relaxed.direction), -1)
        worst = int(misses.argmax())
        if misses[worst] < 0:
            return []
        factors = {int(envelope.left[worst]), int(envelope.right[worst])}
        width = box.upper - box.lower
        for column in factors:
            if program.integer[column] and width[column] < math.inf:
                return box.split_integer(column, point[column])
        if (narrowed := self._narrowed(envelope, box, factors)) is not None:
            return [narrowed]
        open_ended = [column for column in factors if width[column] == math.inf]
        bounded = [column for column in factors if _NARROWEST * box.size(column) < width[column] < math.inf]
        # On a ray, a narrower partner gives a truer slope. At a point, the envelope needs both ends of each factor.
        for column in open_ended:
            one_sided = np.isfinite(box.lower[column]) or np.isfinite(box.upper[column])
            if not one_sided:
                return self._split_at(box, column, 0.0)
            if (relaxed.direction is None or not bounded) and abs(point[column]) < _FARTHEST:
                outwards = 1 if box.upper[column] == math.inf else -1
                return self._split_at(box, column, point[column] + outwards * max(1.0, 3 * abs(point[column])))
        if not bounded:
            return []
        declared = program.upper - program.lower
        column = max(bounded, key=lambda k: width[k] / (declared[k] if declared[k] < math.inf else box.size(k)))
        middle = (box.lower[column] + box.upper[column]) / 2
        return self._split_at(box, column, (middle + point[column]) / 2)

    def _split_at(self, box: Box, column: int, value: float) -> list[Box]:
        if self._program.integer[column]:
            return box.split_integer(column, value)
        return [box.within(column, upper=value), box.within(column, lower=value)]

    def _narrowed(self, envelope: Envelope, box: Box, factors: set[int]) -> Box | None:
        """The box with the factors' ranges over its LP, if that is much smaller."""
        lifted, narrowed, worthwhile = envelope.over(box.lower, box.upper), box, False
        for column in factors:
            ends, error = [box.lower[column], box.upper[column]], 0.0
            for end, sign in enumerate((1.0, -1.0)):
                extreme = self._linear.solve(lifted.with_cost(sign * (np.arange(lifted.width) == column)))
                if extreme.status is Status.OPTIMAL and extreme.point is not None and extreme.error is not None:
                    worthwhile |= math.isinf(ends[end])
                    ends[end], error = extreme.point[column], error + extreme.error[column]
            if self._program.integer[column]:
                ends = [np.ceil(ends[0] - error), np.floor(ends[1] + error)]
            elif ends[1] - ends[0] <= error:
                ends[1] = ends[0]
            worthwhile |= ends[1] - ends[0] < _WORTH_A_NODE * (box.upper[column] - box.lower[column]) < math.inf
            narrowed = narrowed.within(column, *ends)
        return narrowed if worthwhile else None
