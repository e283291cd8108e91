"""Points and cuts from inside a long global solve.

A solver may have the right bound long before it finds a point of the relaxation, whose equations are hard to meet. The
followers' answer to a node's decision needs no such luck. It is tried each time the number of nodes has doubled.
"""

import math
from collections.abc import Callable

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.search.nonlinear import NonlinearSearch

FIRST_NODES = 256


class Lookout:
    """Ends the solve at a new cut, and once a point has closed half of the gap, so that it can start again with those.

    `patience` is the number of nodes before the next look. The solve that follows an ended one goes on from it.
    """

    def __init__(
        self,
        search: NonlinearSearch,
        examine: Callable[[Floats], bool],
        bound: Callable[[], float],
        stop: Callable[[], None],
        patience: int,
    ) -> None:
        self._search = search
        self._examine = examine
        self._bound = bound
        self._stop = stop
        self.patience = patience
        self.has_cut = False
        self._first_value = search.value
        self._nodes = 0
        self._solvers_point: Floats | None = None

    def on_point(self, point: Floats) -> None:
        self._solvers_point = point

    def on_node(self, node_point: Callable[[], Floats]) -> None:
        self._nodes += 1
        if self._nodes == self.patience:
            self.patience *= 2
            for point in (self._solvers_point, node_point()):
                self.has_cut |= point is not None and self._examine(point)
            self._solvers_point = None
        value, bound = self._search.value, self._bound()
        has_halved = math.isfinite(self._first_value) and value - bound < (self._first_value - bound) / 2
        if self.has_cut or has_halved or self._search.closes(bound):
            self._stop()
