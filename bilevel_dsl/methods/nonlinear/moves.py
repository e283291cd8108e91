"""Integer decisions to try before the tree reaches them: a rounding of its root, and the incumbent's neighbours."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import Floats, touches
from bilevel_dsl.problem.program import Rows, plain_program
from bilevel_dsl.response.tolerances import ABSOLUTE
from bilevel_dsl.solvers.protocol import Request
from bilevel_dsl.solvers.selection import Solvers

_BRIEFLY = Request(gap=1e-2, node_limit=100)
_SWAPS = 200  # drawn for one decision; their number grows with the square of the variables


class Moves:
    """A decision has one value for each linking variable. Only those are given that the linear rows on them allow."""

    def __init__(self, structure: NonlinearStructure, solvers: Solvers) -> None:
        program, linking = structure.program, structure.linking
        is_curved = np.isin(np.arange(program.height), program.row_products.row)
        own = np.flatnonzero(~touches(program.matrix, ~linking) & ~is_curved)
        self._rows = Rows(
            program.matrix[own][:, np.flatnonzero(linking)], program.row_lower[own], program.row_upper[own]
        )
        self._lower, self._upper = program.lower[linking], program.upper[linking]
        self._solvers = solvers
        self._random = np.random.default_rng(solvers.seed)

    def rounded(self, relaxed: Floats) -> Floats | None:
        """Round up where the fractions are largest. Under a loose constant even a small one shows that it is wanted."""
        below = np.floor(relaxed + ABSOLUTE)
        choice = plain_program(
            below - relaxed, below, np.ceil(relaxed - ABSOLUTE), self._rows, np.ones(len(below), bool)
        )
        point = self._solvers.free.solve(choice, _BRIEFLY).point
        return None if point is None else np.round(point)

    def neighbours(self, decision: Floats) -> Iterator[Floats]:
        """Yield the steps of one variable, and then swaps, in random order."""
        can_rise, can_fall = np.flatnonzero(decision < self._upper), np.flatnonzero(decision > self._lower)
        steps = [([column], [1.0]) for column in can_rise] + [([column], [-1.0]) for column in can_fall]
        steps = [steps[number] for number in self._random.permutation(len(steps))]
        count = _SWAPS if len(can_rise) and len(can_fall) else 0
        swaps = (([self._random.choice(can_rise), self._random.choice(can_fall)], [1.0, -1.0]) for _ in range(count))
        for columns, changes in chain(steps, swaps):
            moved = decision.copy()
            np.add.at(moved, columns, changes)
            if (self._rows.violation(moved) <= ABSOLUTE).all():
                yield moved
