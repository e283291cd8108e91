"""Proved bounds on the followers' duals.

A follower has the sides `A x + B y >= h`, bounds included. At an optimal answer y its duals satisfy stationarity,

    B'u = g,  where g = c(x) + Q y,  and u_i >= 0 for an inequality.

Three rules bound u, each using what the others have found:

- Dual feasibility: bound propagation on `least g <= B'u <= greatest g`. It holds for every optimal dual.
- Covering (`covering.py`): it holds for the optimal duals that minimise the sum of the reducible ones.
- Vertices (`basic_duals.py`): it holds for every basic dual.

The minimisers of that sum are a face of the dual polyhedron, so one of them is basic, and it obeys all three rules at
once. It is complementary to every optimal answer, so the bounds cut off no answer. Where the leader uses a block's
duals, any optimal dual may be the one that it wants, and only the first rule is applied. See docs/big-m.md.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bilevel_dsl.analysis.bounds.basic_duals import general_side_bounds, singleton_side_bounds
from bilevel_dsl.analysis.bounds.covering import covering_form
from bilevel_dsl.analysis.bounds.propagation import propagate
from bilevel_dsl.analysis.bounds.usable import usable_dual_bounds
from bilevel_dsl.analysis.sides import Sides, follower_sides, user_units
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, activity_range, looked_up, mask_of
from bilevel_dsl.problem.program import Rows

_COVERING_ROUNDS = 5  # one dual's bound can tighten another's without end, and the bounds of any round are valid
ALWAYS_ZERO = 1e-12  # in scaled units; a proved bound that is no larger is rounding of zero
_REAL_GAIN = 1e-9  # a rule is named as the reason only if it lowers a bound by this share, and not by rounding


class Reason(IntEnum):
    """The rule that proved a bound."""

    NONE = 0
    FEASIBILITY = 1
    COVERING = 2
    VERTEX = 3
    PROPAGATION = 4
    LP = 5
    ASSUMED = 6

    @property
    def text(self) -> str:
        return _REASON_TEXTS[self]


_REASON_TEXTS = {
    Reason.NONE: "no proof",
    Reason.FEASIBILITY: "the dual's own rows",
    Reason.COVERING: "no more than the rows it covers need",
    Reason.VERTEX: "the largest at a vertex",
    Reason.PROPAGATION: "bound propagation",
    Reason.LP: "an LP over the relaxation",
    Reason.ASSUMED: "your --big-m",
}


@dataclass(eq=False)
class DualBounds:
    """The range of each side's dual, and the `Reason` for its upper end."""

    lower: Floats
    upper: Floats
    reason: Ints

    @staticmethod
    def signs_only(sides: Sides) -> "DualBounds":
        """Return what needs no proof: an inequality's dual is not negative."""
        return DualBounds(
            lower=np.where(sides.equality, -np.inf, 0.0),
            upper=np.full(len(sides), np.inf),
            reason=np.full(len(sides), Reason.NONE),
        )

    def tighten(self, lower: Floats, upper: Floats, reason: Reason) -> None:
        self.reason[upper < self.upper * (1 - _REAL_GAIN)] = reason
        self.lower = np.maximum(self.lower, lower)
        self.upper = np.maximum(np.minimum(self.upper, upper), self.lower)

    def usable(self, structure: Structure) -> "DualBounds":
        """Return the bounds as a program may hold them (usable.py). Among wide ranges a tiny dual may be a real one."""
        zero = 0.0 if structure.ranges.wide else ALWAYS_ZERO
        ends = (np.where(np.abs(end) <= zero, 0.0, end) for end in (self.lower, self.upper))
        lower, upper = usable_dual_bounds(*ends)
        return DualBounds(lower, upper, self.reason)


def dual_bounds(structure: Structure, lower: Floats, upper: Floats) -> DualBounds:
    """Bound the duals, given bounds on the columns that hold at every bilevel feasible point."""
    sides = structure.fact(follower_sides)
    least, greatest = activity_range(structure.cross + structure.hessian, lower, upper)
    stationarity = Rows(sides.own.T.tocsr(), structure.cost + least, structure.cost + greatest)
    unread = _unread_sides(structure, sides)
    covering = covering_form(structure, unread, stationarity, lower, upper)
    bounds = DualBounds.signs_only(sides)
    if structure.assumed_duals is not None:
        size = looked_up(structure.assumed_duals, sides.row, np.inf) * user_units(structure)[1]
        bounds.tighten(-size, size, Reason.ASSUMED)

    def by_feasibility() -> None:
        bounds.tighten(*propagate(stationarity, bounds.lower, bounds.upper), Reason.FEASIBILITY)

    def by_covering() -> None:
        for _ in range(_COVERING_ROUNDS):
            ceilings = covering.ceilings(bounds.lower, bounds.upper)
            if not (ceilings < bounds.upper).any():
                break
            bounds.tighten(bounds.lower, ceilings, Reason.COVERING)

    def by_vertices() -> None:
        for rule in (general_side_bounds, singleton_side_bounds):
            bounds.tighten(*rule(structure, unread, stationarity, bounds.lower, bounds.upper), Reason.VERTEX)

    # Listing bases is the costly step, so it waits to see what the other rules leave unbounded.
    by_feasibility()
    by_covering()
    by_feasibility()
    by_vertices()
    by_covering()
    by_feasibility()
    return bounds.usable(structure)


def _unread_sides(structure: Structure, sides: Sides) -> Mask:
    """Return the sides of those blocks of which the leader uses no `dual(...)`."""
    blocks = structure.row_block[structure.problem.dual_rows]
    read = mask_of(blocks[blocks >= 0], structure.block_count)
    return looked_up(~read, sides.block, False)
