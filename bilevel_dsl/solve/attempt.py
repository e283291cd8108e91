"""One attempt at a proof: the search for a problem of its kind, with the method that the options name."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bilevel_dsl.analysis.analyse import analyse, refuse_unsolvable_problem
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Result
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.search.as_written import AsWritten
from bilevel_dsl.search.audit.steps import run_audited
from bilevel_dsl.search.frozen import FrozenSearch
from bilevel_dsl.search.ledger import Ledger
from bilevel_dsl.search.state import Search
from bilevel_dsl.search.status import result_of
from bilevel_dsl.search.twin import AssumingTwin, PresolvedTwin
from bilevel_dsl.solve.infeasibility import diagnose
from bilevel_dsl.solve.normal_form import NormalForm, normal_form
from bilevel_dsl.solve.routes import needs_bounding
from bilevel_dsl.solve.table import METHODS, require_fit
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.subroutines.high_point import bound_by_lp

if TYPE_CHECKING:
    from bilevel_dsl.search.nonlinear import NonlinearSearch

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Task:
    """`problem` is in the user's units. `written` is given where it is a rewriting of the user's model."""

    problem: Problem
    written: AsWritten | None
    options: Options
    clock: Clock
    closing: Clock


class Attempt:
    """Making one raises a `ModelError` if the method does not fit. A start has NaN where it has no value."""

    search: Ledger
    is_presolved = False

    def __init__(self, task: Task) -> None:
        self.task = task
        self.search.written = task.written

    def run(self, start: Floats | None) -> None:
        raise NotImplementedError

    def find_cause(self) -> None:
        """Of a proved infeasibility."""
        raise NotImplementedError

    def result(self) -> Result:
        """The result so far."""
        return self.search.in_users_terms(result_of(self.search))


def first_attempt(task: Task) -> Attempt:
    problem, options = task.problem, task.options
    if is_nonlinear(problem):
        return NonlinearAttempt(task)
    if problem.conditions is not None:
        return ConditionsAttempt(task)
    method, structure = METHODS[options.method], analyse(problem)
    sizes = problem.width, problem.height, structure.block_count, structure.linking.sum()
    _log.info("%d variables, %d constraints, %d follower blocks, %d linking variables", *sizes)
    normal = normal_form(problem, structure, options)
    if normal is not None and normal.suits(method, options):
        _log.info("presolve: %s", "; ".join(normal.presolved.summary()))
    else:
        normal = None
        require_fit(method, structure)
    is_left = method.name == "auto" and needs_bounding(normal.structure if normal else structure)
    if method.name == "bounding" or (is_left and not options.encoding_flags):
        return NonlinearAttempt(task)
    return LinearAttempt(task, structure, normal)


class LinearAttempt(Attempt):
    """For linear and convex quadratic followers. The method works on the `normal` form if there is one."""

    search: Search

    def __init__(self, task: Task, structure: Structure, normal: NormalForm | None = None) -> None:
        self.search = Search(structure, task.options, task.clock, task.closing)
        self.is_presolved = normal is not None
        self._normal = normal
        self._method = METHODS[task.options.method]
        super().__init__(task)

    def run(self, start: Floats | None) -> None:
        search = self.search
        if search.structure.fact(relaxation).has_crossed_bounds:
            search.confirm(math.inf)
            return
        if start is not None:
            self._take_start(start)
        run_audited(search, self._run_method, exact=self._method.exact)

    def _take_start(self, start: Floats) -> None:
        """The followers answer its decision, with the leader's integers as given. Then it is tried as it stands."""
        search, decision = self.search, np.nan_to_num(start)
        given_integers = ~np.isnan(start) & search.problem.integer & search.structure.leader_columns
        search.offer_decision(decision, given_integers)
        search.offer(decision)
        _note_unused_start(search)

    def _run_method(self) -> None:
        search = self.search
        if self._normal is not None:
            search = PresolvedTwin(search, self._normal.presolved, self._normal.structure)
        elif search.options.row_big_m:
            assuming = AssumingTwin(search)
            bound_by_lp(search)
            search = assuming
        self._method.run(search, self.task.options.settings)

    def find_cause(self) -> None:
        diagnose(self.search)


class ConditionsAttempt(Attempt):
    """Only the KKT conditions describe followers whose rows have variables as coefficients."""

    search: FrozenSearch

    def __init__(self, task: Task) -> None:
        problem, options = task.problem, task.options
        assert problem.conditions is not None
        if options.method not in ("auto", "kkt") or options.row_big_m:
            analyse(problem)  # it raises, and says so
        refuse_unsolvable_problem(problem)
        self.search = FrozenSearch(problem, analyse(problem.conditions.problem), options, task.clock, task.closing)
        super().__init__(task)

    def run(self, start: Floats | None) -> None:
        search = self.search
        if start is not None:
            search.offer_start(start)
            _note_unused_start(search)
        if search.structure.fact(relaxation).has_crossed_bounds:
            search.confirm(math.inf)
        else:
            run_audited(search, partial(METHODS["kkt"].run, search, {}), exact=True)

    def find_cause(self) -> None:
        diagnose(self.search, self.task.problem)


class NonlinearAttempt(Attempt):
    search: "NonlinearSearch"

    def __init__(self, task: Task) -> None:
        from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
        from bilevel_dsl.search.nonlinear import NonlinearSearch
        from bilevel_dsl.solve.nonlinear import routes

        self._routes = routes
        structure = NonlinearStructure(task.problem, Solvers(clock=task.clock))
        routes.require_fit(structure, task.options)
        self.search = NonlinearSearch(structure, task.options, task.clock, task.closing)
        super().__init__(task)

    def run(self, start: Floats | None) -> None:
        self._routes.run(self.search, start)

    def find_cause(self) -> None:
        self._routes.diagnose(self.search)


def _note_unused_start(search: Search) -> None:
    if search.incumbent.point is None:
        search.note("the start was not used: its decision leads to no bilevel feasible point")
