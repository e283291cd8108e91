"""From a ground problem and options to a result."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from bilevel_dsl.analysis.analyse import with_stance
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.errors import ModelError, SolverError, internal_error
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Progress, Result
from bilevel_dsl.search.as_written import AsWritten
from bilevel_dsl.search.ledger import Ledger
from bilevel_dsl.search.supervise import GRACE, supervise
from bilevel_dsl.solve.attempt import Attempt, Task, first_attempt
from bilevel_dsl.solve.second_opinion import SecondOpinion
from bilevel_dsl.solve.table import chosen_method
from bilevel_dsl.solvers.selection import check_solver_options

_log = logging.getLogger(__name__)

# The search ends before the time limit, by enough to verify its last point and to write the result.
_CLOSING_SECONDS = 0.15
_CLOSING_SHARE = 0.05  # of a short limit, in place of those seconds
_SECONDS_PER_COLUMN = 2e-6  # more for a large model
_MOST_COLUMN_SHARE = 0.25  # of the limit


class _CallerFailed(Exception):
    """Carries an exception of the caller's own `progress` function out of the search."""


@dataclass(frozen=True)
class Job:
    """`load` runs under the time limit, and gives the problem and perhaps a start (NaN where it has no value).

    `written` is called after it, and gives the model as it is written if the problem is a rewriting of that.
    """

    load: Callable[[], tuple[Problem, Floats | None]]
    options: Options
    stance: str | None = None
    started: float | None = None  # when the time limit began, by `time.monotonic`; by default now
    on_progress: Callable[[Progress], object] | None = None
    on_improvement: Callable[[Result], object] | None = None
    written: Callable[[], AsWritten | None] = lambda: None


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
        self.opinion: SecondOpinion | None = None

    def work(self) -> None:
        job = self._job
        problem, start = job.load()
        self.clock.deadline -= min(problem.width * _SECONDS_PER_COLUMN, _MOST_COLUMN_SHARE * self._limit)
        task = Task(with_stance(problem, job.stance), job.written(), job.options, self.clock, self.closing)
        attempt = first_attempt(task)
        self.opinion = SecondOpinion(attempt)
        self._watch(attempt)
        attempt.run(start)
        self.opinion.run()
        if self.opinion.result().status == "infeasible":
            _log.info("looking for the cause of the infeasibility")
            attempt.find_cause()

    def _watch(self, attempt: Attempt) -> None:
        search = self.search = attempt.search
        on_progress, on_improvement = self._job.on_progress, self._job.on_improvement
        if on_progress:
            search.history.on_progress = partial(_tell_caller, on_progress)
        if on_improvement:
            search.on_improvement = lambda: on_improvement(attempt.result())

    def result(self, *remarks: str) -> Result:
        if self.search is None or self.opinion is None:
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
        found = self.opinion.result()
        return replace(found, notes=(*found.notes, *remarks))


def _tell_caller(on_progress: Callable[[Progress], object], step: Progress) -> None:
    try:
        on_progress(step)
    except Exception as error:
        raise _CallerFailed(error) from error
