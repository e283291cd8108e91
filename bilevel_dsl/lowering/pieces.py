"""The pieces of an extremum, ground. Each is multiplied by the extremum's sign, so that all are maxima here."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.lowering.extrema import Extremum
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, group_max, group_min
from bilevel_dsl.problem.expressions import Expressions


@dataclass(frozen=True, eq=False)
class Pieces:
    frame: Frame  # the helper's members
    columns: Ints  # and their columns
    frames: list[Frame]  # for each piece as it is written; their rows, one below the other, are the ground pieces
    member: Ints  # of each ground piece
    expressions: Expressions

    @staticmethod
    def of(extremum: Extremum, grounded: Grounded) -> "Pieces":
        store = grounded.store
        frame, _ = store.members(extremum.variable.domain)
        frames = [store.expand(frame, piece.over) for piece in extremum.pieces]
        member = np.concatenate([inner.parent for inner in frames])
        message = f"'{extremum.function}' runs over no member"
        store.refuse(
            np.bincount(member, minlength=frame.size) == 0,
            frame,
            message,
            extremum.variable.span,
            "Exclude it with 'where'.",
        )
        terms = [grounded.polynomials.terms(piece.expression, inner) for piece, inner in zip(extremum.pieces, frames)]
        expressions = Terms.stacked(terms).scaled(extremum.sign).expressions(grounded.problem.width)
        return Pieces(frame, grounded.columns(extremum.variable.name), frames, member, expressions)

    def greatest(self, values: Floats) -> Floats:
        """Return, for each member, the greatest of its pieces' values."""
        return group_max(self.member, values, self.frame.size)

    def range_of_greatest(self, ranges: Range) -> Range:
        return Range(self.greatest(ranges.low), self.greatest(ranges.high))

    def first_greatest(self, values: Floats) -> Mask:
        """Return, for each member, the first piece that has its greatest value."""
        place = np.arange(len(values))
        attains = values == self.greatest(values)[self.member]
        return place == group_min(self.member, np.where(attains, place, np.inf), self.frame.size)[self.member]

    def greatest_other(self, values: Floats) -> Floats:
        """Return, for each piece, the greatest value among the other pieces of its member."""
        is_first = self.first_greatest(values)
        second = self.greatest(np.where(is_first, -np.inf, values))
        return np.where(is_first, second[self.member], self.greatest(values)[self.member])

    def split(self, values: Floats | Mask) -> list[np.ndarray]:
        """Return one part of the ground pieces' values for each piece as it is written."""
        return np.split(values, np.cumsum([frame.size for frame in self.frames])[:-1])
