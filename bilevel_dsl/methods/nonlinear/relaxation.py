"""The relaxation that the bounding loop tightens: all rows, the Fritz John conditions, and the cuts so far."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder
from bilevel_dsl.reformulate.nonlinear.fritz_john import add_fritz_john, add_second_order
from bilevel_dsl.reformulate.nonlinear.value_cuts import MARGIN, ValueCut

_SAME_DIGITS = 6  # answers that agree to these give the same cut


class Relaxation:
    def __init__(self, structure: NonlinearStructure, boxed: Program) -> None:
        """`boxed` is the structure's program, in a box on which nothing is unbounded."""
        self._structure = structure
        self.box = Range(boxed.lower, boxed.upper)
        self._builder = NonlinearBuilder(boxed)
        self._builder.add_complements(structure.problem)
        for block in structure.blocks:
            if block.continuous.any():
                add_fritz_john(self._builder, structure, block)
                add_second_order(self._builder, block)
        self._known: set[bytes] = set()
        # For each alternative of each cut, as in `Cut`.
        self._picks: Ints = NO_INTS
        self._rows: Ints = NO_INTS
        self._sizes: Floats = NO_FLOATS

    def program(self) -> Program:
        return self._builder.build()

    def add(self, cut: ValueCut) -> bool:
        """Add the cut, unless it is tight and there already. Return whether it was added."""
        if cut.is_tight:
            if cut.key(_SAME_DIGITS) in self._known:
                return False
            self._known.add(cut.key(_SAME_DIGITS))
        if added := cut.add_to(self._builder):
            self._picks = np.r_[self._picks, added.picks]
            self._rows = np.r_[self._rows, added.rows]
            self._sizes = np.r_[self._sizes, added.sizes]
        return True

    # A *choice* is a mask of the alternatives, which holds some of those that a point of the program has picked.

    def choices(self, program: Program, point: Floats) -> list[Mask]:
        """If the point only just takes some escapes, return those, and then all its picks."""
        picked = point[self._picks] > 0.5
        slack = program.bodies.evaluate(point)[self._rows] - program.row_lower[self._rows]
        barely = picked & (slack < MARGIN * self._sizes)
        return [barely, picked] if barely.any() else []

    def strictly(self, program: Program, point: Floats, choice: Mask, margin: float) -> Program:
        """Return the program with this choice and the point's integers, and with a margin on each chosen escape."""
        lower = program.row_lower.copy()
        lower[self._rows[choice]] += margin * self._sizes[choice]
        integers = np.flatnonzero(self._structure.problem.integer)
        fixed = np.r_[self._picks[choice], integers]
        return replace(program, row_lower=lower).with_fixed(fixed, point[fixed])

    def forbid(self, point: Floats, choice: Mask) -> None:
        """Require that one of the chosen alternatives is not picked, or that some integer differs from the point's."""
        builder, integers = self._builder, np.flatnonzero(self._structure.problem.integer)
        lower = np.r_[self._picks[choice], integers[point[integers] > self.box.low[integers]]]
        higher = integers[point[integers] < self.box.high[integers]]
        moves = (
            builder.columns(lower).negated().plus(point[lower] - 1),
            builder.columns(higher).plus(-point[higher] - 1),
        )
        builder.add_either(Expressions.stacked(moves, builder.width))
