"""The relaxation that the bounding loop tightens: all rows, the Fritz John conditions, and the cuts so far."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, sparse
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
        self.needs_witness = False
        self._known: set[bytes] = set()
        # For each alternative of each cut, as in `Cut`.
        self._picks: Ints = NO_INTS
        self._rows: Ints = NO_INTS
        self._sizes: Floats = NO_FLOATS

    def program(self) -> Program:
        """With `needs_witness`, a second point must have the same integers and picks, and take each escape by a margin.

        A bilevel feasible point is its own witness. A point on the edge of an empty set has none.
        """
        program = self._builder.build()
        if not self.needs_witness:
            return program
        builder = NonlinearBuilder(program)
        builder.add_copy(self._with_margin(program, MARGIN), shared=program.integer)
        return builder.build()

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

    def only_just_escapes(self, program: Program, point: Floats) -> bool:
        """Whether a point of the program picks an escape that is tight and not broken."""
        slack = program.bodies.evaluate(point)[self._rows] - program.row_lower[self._rows]
        return bool(((point[self._picks] > 0.5) & (slack < MARGIN * self._sizes)).any())

    def strictly(self, point: Floats, margin: float) -> Program:
        """Return the relaxation with the point's picks and the problem's integers, and a margin on each escape."""
        fixed = np.r_[self._picks, np.flatnonzero(self._structure.problem.integer)]
        return self._with_margin(self._builder.build(), margin).with_fixed(fixed, point[fixed])

    def _with_margin(self, program: Program, margin: float) -> Program:
        return replace(
            program, matrix=program.matrix - sparse(self._rows, self._picks, margin * self._sizes, program.matrix.shape)
        )
