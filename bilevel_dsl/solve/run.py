"""From a ground problem and options to a result."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from bilevel_dsl.analysis.analyse import analyse, refuse_unsolvable_problem, with_stance
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.errors import ModelError, SolverError, internal_error
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Progress, Result
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.search.audit.steps import run_audited
from bilevel_dsl.search.frozen import FrozenSearch
from bilevel_dsl.search.ledger import Ledger
from bilevel_dsl.search.state import Search
from bilevel_dsl.search.status import result_of
from bilevel_dsl.search.supervise import GRACE, supervise
from bilevel_dsl.search.twin import AssumingTwin, PresolvedTwin
from bilevel_dsl.solve.infeasibility import diagnose
from bilevel_dsl.solve.normal_form import NormalForm, normal_form
from bilevel_dsl.solve.routes import needs_bounding
from bilevel_dsl.solve.table import METHODS, chosen_method, require_fit
from bilevel_dsl.solvers.selection import Solvers, check_solver_options
from bilevel_dsl.subroutines.high_point import bound_by_lp

_log = logging.getLogger(__name__)

Watched = TypeVar("Watched", bound=Ledger)

# The search ends before the time limit, by enough to verify its last point and to write the result.
_CLOSING_SECONDS = 0.15
_CLOSING_SHARE = 0.05  # of a short limit, in place of those seconds
_SECONDS_PER_COLUMN = 2e-6  # more for a large model
_MOST_COLUMN_SHARE = 0.25  # of the limit


class _CallerFailed(Exception):
    """Carries an exception of the caller's own `progress` function out of the search."""


@dataclass(frozen=True)
class Job:
    """`load` runs under the time limit, and gives the problem and perhaps a start (NaN where it has no value)."""

    load: Callable[[], tuple[Problem, Floats | None]]
    options: Options
    stance: str | None = None
    started: float | None = None  # when the time limit began, by `time.monotonic`; by default now
    on_progress: Callable[[Progress], object] | None = None
    on_improvement: Callable[[Result], object] | None = None


def solve(job: Job) -> Result:
    """Bad input raises `ModelError`. After any other failure, what was found so far is returned with a note."""
    run = _Run(job)
    try:
        supervise(run.work, run.clock)
    except _CallerFailed as failed:
        (error,) = failed.args
        error.result = run.result()
        raise error from None
    except (SolverError, MemoryError) as error:
        if run.search is None or run.search.incumbent.point is None:
            raise
        cause = error.args[0] if isinstance(error, SolverError) else "out of memory"
        return run.result(f"the search ended early: {cause}")
    except ModelError:
        raise
    except Exception as error:
        if os.environ.get("BLDSL_DEBUG"):
            raise
        return run.result(internal_error(error))
    finally:
        run.closing.stop()
    return run.result()


class _Run:
    """`work` runs on the supervised thread, and `result` may be asked for wherever that has got to."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._method = chosen_method(job.options)
        check_solver_options(job.options.solver, job.options.solver_options)  # before a large model is read
        self._limit = job.options.time_limit or math.inf
        self.clock = Clock(self._limit - min(_CLOSING_SECONDS, _CLOSING_SHARE * self._limit), job.started)
        self.closing = Clock(self._limit + GRACE, self.clock.started)
        self.search: Ledger | None = None

    def work(self) -> None:
        job, method = self._job, self._method
        problem, start = job.load()
        self.clock.deadline -= min(problem.width * _SECONDS_PER_COLUMN, _MOST_COLUMN_SHARE * self._limit)
        problem = with_stance(problem, job.stance)
        if is_nonlinear(problem):
            self._work_on_nonlinear(problem, start)
            return
        if problem.conditions is not None:
            self._work_on_conditions(problem, start)
            return
        structure = analyse(problem)
        sizes = problem.width, problem.height, structure.block_count, structure.linking.sum()
        _log.info("%d variables, %d constraints, %d follower blocks, %d linking variables", *sizes)
        normal = normal_form(problem, structure, job.options)
        if normal is not None and normal.suits(method, job.options):
            _log.info("presolve: %s", "; ".join(normal.presolved.summary()))
        else:
            normal = None
            require_fit(method, structure)
        is_left = method.name == "auto" and needs_bounding(normal.structure if normal else structure)
        if method.name == "bounding" or (is_left and not job.options.encoding_flags):
            self._work_on_nonlinear(problem, start)
            return
        search = self._watched(Search(structure, job.options, self.clock, self.closing))
        if structure.fact(relaxation).has_crossed_bounds:
            search.confirm(math.inf)
        else:
            if start is not None:
                _take_start(search, start)
            run_audited(search, partial(self._run_method, search, normal), exact=method.exact)
        if result_of(search).status == "infeasible":
            _log.info("looking for the cause of the infeasibility")
            diagnose(search)

    def _work_on_nonlinear(self, problem: Problem, start: Floats | None) -> None:
        from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
        from bilevel_dsl.search.nonlinear import NonlinearSearch
        from bilevel_dsl.solve.nonlinear import routes

        structure = NonlinearStructure(problem, Solvers(clock=self.clock))
        routes.require_fit(structure, self._job.options)
        routes.run(self._watched(NonlinearSearch(structure, self._job.options, self.clock, self.closing)), start)

    def _work_on_conditions(self, problem: Problem, start: Floats | None) -> None:
        """Only the KKT conditions describe followers whose rows have variables as coefficients."""
        assert problem.conditions is not None
        if self._method.name not in ("auto", "kkt") or self._job.options.row_big_m:
            analyse(problem)  # it raises, and says so
        refuse_unsolvable_problem(problem)
        structure = analyse(problem.conditions.problem)
        search = FrozenSearch(problem, structure, self._job.options, self.clock, self.closing)
        self._watched(search)
        if start is not None:
            search.offer_start(start)
            _note_unused_start(search)
        if structure.fact(relaxation).has_crossed_bounds:
            search.confirm(math.inf)
        else:
            run_audited(search, partial(METHODS["kkt"].run, search, {}), exact=True)

    def _run_method(self, search: Search, normal: NormalForm | None) -> None:
        if normal is not None:
            search = PresolvedTwin(search, normal.presolved, normal.structure)
        elif search.options.row_big_m:
            assuming = AssumingTwin(search)
            bound_by_lp(search)
            search = assuming
        self._method.run(search, self._job.options.settings)

    def _watched(self, search: Watched) -> Watched:
        self.search = search
        on_progress, on_improvement = self._job.on_progress, self._job.on_improvement
        if on_progress:
            search.history.on_progress = partial(_tell_caller, on_progress)
        if on_improvement:
            search.on_improvement = lambda: on_improvement(_result_so_far(search))
        return search

    def result(self, *remarks: str) -> Result:
        if self.search is None:
            return Result(
                status="unknown",
                objective=None,
                bound=None,
                gap=None,
                method=self._method.name,
                solver=self._job.options.solver,
                seconds=self.clock.elapsed,
                notes=remarks or ("stopped before the model was read and analysed",),
            )
        # Work that outlives its grace must not call back after the result is given.
        self.search.history.on_progress = None
        self.search.on_improvement = None
        found = _result_so_far(self.search)
        return replace(found, notes=(*found.notes, *remarks))


def _result_so_far(search: Ledger) -> Result:
    return search.in_users_terms(result_of(search))


def _tell_caller(on_progress: Callable[[Progress], object], step: Progress) -> None:
    try:
        on_progress(step)
    except Exception as error:
        raise _CallerFailed(error) from error


def _take_start(search: Search, start: Floats) -> None:
    """The followers answer its decision, with the leader's integers as given. Then it is tried as it stands."""
    decision = np.nan_to_num(start)
    given_integers = ~np.isnan(start) & search.problem.integer & search.structure.leader_columns
    search.offer_decision(decision, given_integers)
    search.offer(decision)
    _note_unused_start(search)


def _note_unused_start(search: Search) -> None:
    if search.incumbent.point is None:
        search.note("the start was not used: its decision leads to no bilevel feasible point")
