"""`--method parts`: each of the parts that share nothing (presolve/parts.py) by its own route, with its own audit.

    upper bound = the sum of the parts' incumbents,    lower bound = the sum of their bounds

Every part first gets a budget of work, so that a hard one does not keep the others from a point and a bound.
"""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bilevel_dsl.analysis.bounds.objective import interval_bound
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve.parts import MOST_GROUPS, groups, part_count
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.clock import Clock, OutOfTime
from bilevel_dsl.search.audit.steps import run_audited
from bilevel_dsl.search.ledger import Incumbent
from bilevel_dsl.search.state import Search
from bilevel_dsl.solve import routes
from bilevel_dsl.solve.table import METHODS

_log = logging.getLogger(__name__)

_WORK_PER_PART = 10  # what a search costs however small its part is; many parts are first tried whole, for that work
_GAP_SHARE = 0.5  # of the allowed gap, that the parts may leave
# The work of each part. Only the last pass is sure to know the parts' values, and so how far they cancel.
_PASSES = (2000, math.inf, math.inf)


@dataclass(eq=False)
class _Part:
    """Its `value` and `bound` are in the whole problem's units."""

    columns: Mask
    structure: Structure
    to_whole: float  # the factor on its objective
    bound: float
    value: float = math.inf
    point: Floats | None = None
    ray: tuple[Floats, Floats] | None = None  # its start and its direction
    searched_to: float = math.inf  # the gap asked of its last search that ran to the end


def run(search: Search) -> None:
    count = part_count(search.structure)
    _log.info("%d parts", count)
    if count > MOST_GROUPS and not search.structure.leader_products:
        _try_whole(search, _WORK_PER_PART * count)
    if not search.finished:
        _Sum(search).run()


def _try_whole(search: Search, work: float) -> None:
    """Where the relaxation is exact, one solve does for all parts."""
    METHODS["relaxation"].run(search, {"work": work})
    search.begin_step("parts")


class _Sum:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._constant = float(search.problem.objective.constant[0])
        self._parts = []
        for columns, structure in search.structure.fact(groups):
            to_whole = search.problem.objective_scale / structure.problem.objective_scale
            self._parts.append(_Part(columns, structure, to_whole, interval_bound(structure) * to_whole))
        if (start := search.incumbent.point) is not None:
            for part in self._parts:
                part.point = start[part.columns]
                part.value = part.structure.problem.value(part.point) * part.to_whole

    def run(self) -> None:
        search = self._search
        self.report_bound()  # a part that is closed from the start is never searched
        for work in _PASSES:
            for part in self._parts:
                gap = _GAP_SHARE * self._allowed_gap()
                is_open = not part.value - part.bound <= gap * self._size(part)
                if is_open and part.ray is None and gap < _GAP_SHARE * part.searched_to:
                    self._solve(part, gap, work)
                    search.clock.check()
                if search.finished or search.bound == math.inf:
                    return

    def _size(self, part: _Part) -> float:
        """What its relative gap is a share of (search/gap.py)."""
        unit = min(1.0, part.structure.problem.objective_scale) * part.to_whole
        return max(abs(part.value), unit) if part.point is not None else unit

    def _allowed_gap(self) -> float:
        """The relative gap of each part at which the whole closes. It is smaller where the parts' values cancel."""
        search = self._search
        if search.incumbent.point is None:
            return search.options.gap
        return min(search.options.gap, search.tolerance() / sum(map(self._size, self._parts)))

    def _solve(self, part: _Part, gap: float, work: float) -> None:
        with self._search.clock.phase(work) as clock:
            search = _PartSearch(self, self._search, part, gap, clock)
            with suppress(OutOfTime):
                run_audited(search, partial(routes.run, search), exact=True)
                part.searched_to = gap
            search.report()
        self.report_point()

    def report_point(self) -> None:
        search, point = self._search, np.zeros(self._search.problem.width)
        direction = np.zeros(len(point))
        for part in self._parts:
            if part.ray is not None:
                point[part.columns], direction[part.columns] = part.ray
            elif part.point is not None:
                point[part.columns] = part.point
            else:
                return
        search.offer(point, exact=True)
        if direction.any() and search.incumbent.point is not None:
            search.accept_ray(point, direction)

    def report_bound(self) -> None:
        """Each bound is a plain sum, or has had its part's audit. A claim of infeasibility gets the whole's too."""
        bounds = [part.bound for part in self._parts]
        if math.inf in bounds:
            self._search.raise_bound(math.inf)
        else:
            self._search.raise_bound(self._constant + sum(bounds))
            self._search.confirm(self._constant + sum(bounds))


class _PartSearch(Search):
    def __init__(self, total: _Sum, whole: Search, part: _Part, gap: float, clock: Clock) -> None:
        """The solvers tell this search of their doubts, and the whole one of the user's settings."""
        listener = replace(whole.solvers.listener, on_doubt=self.distrust, on_option_limit=self._option_stopped)
        solvers = replace(whole.solvers, clock=clock, listener=listener)
        super().__init__(part.structure, replace(whole.options, method="auto", gap=gap), clock, whole.closing, solvers)
        self._total = total
        self._whole = whole
        self._part = part
        if part.point is not None:
            self.incumbent = Incumbent(part.value / part.to_whole, part.point)
        self.watchers.append(self._found)

    def _found(self, incumbent: Incumbent) -> None:
        self._part.value, self._part.point = incumbent.value * self._part.to_whole, incumbent.point
        self._total.report_point()

    def report(self) -> None:
        self._part.bound = max(self._part.bound, self.audited_bound * self._part.to_whole)
        self._total.report_bound()

    def raise_bound(self, bound: float, by: str | None = None) -> None:
        rose = bound > self.bound
        super().raise_bound(bound, by)
        if rose and not self.closes(bound):  # a whole proof is reported once its audit is over
            self.report()

    def accept_ray(self, start: Floats, direction: Floats) -> None:
        self.proved_unbounded = True
        self._part.ray = start, direction

    def _option_stopped(self, key: str) -> None:
        self.stopped_by_option.add(key)
        self._whole.solvers.listener.on_option_limit(key)

    def name_solver(self, name: str) -> None:
        self._whole.name_solver(name)

    def note(self, text: str) -> None:
        self._whole.note(text)

    def doubt(self, reason: str) -> None:
        self.restricted = True
        self._whole.doubt(reason)
