"""Methods that run in another process, beside those of this one. `companion_process.py` is the other end.

Each better point goes both ways, and one that comes here is verified like any other. A bound comes only once the other
process has audited it. When the two meet, whatever this process is doing is broken off.
"""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import RUNNING_CLOCK, OutOfTime
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.processes import Child
from bilevel_dsl.search.side import side_options
from bilevel_dsl.search.state import Incumbent, Search
from bilevel_dsl.solve.turns import LARGE_ENTRIES

_log = logging.getLogger(__name__)

_DELAY = 0.2  # seconds within which a small model is done, and spared a process

Steps = Sequence[tuple[str, Mapping[str, Any]]]  # methods, each with its options


@dataclass(frozen=True)
class Task:
    problem: Problem  # scaled
    options: Options
    steps: Steps


class Report(NamedTuple):
    method: str
    point: Floats | None = None
    bound: float | None = None


@contextmanager
def companions(search: Search, tasks: Sequence[Steps]) -> Iterator[None]:
    """A process for each list of steps, for as long as the body of the `with` statement runs.

    A stop ends the processes at once, since the body may be inside a solver that ignores its interrupt.
    """
    running: list[_Companion] = []

    def end_processes() -> None:
        for companion in running:
            companion.end_process()

    with search.clock.interruptible(end_processes), search.clock.cancellable() as cancel:
        running += [_Companion(search, steps, cancel) for steps in tasks]
        try:
            yield
        except OutOfTime:
            if not search.finished and not any(companion.failure for companion in running):
                raise
        finally:
            for companion in running:
                companion.end()
    for companion in running:
        if companion.failure:
            raise companion.failure


class _Companion:
    def __init__(self, search: Search, steps: Steps, cancel: Callable[[], None]) -> None:
        self._search = search
        self._steps = steps
        self._cancel = cancel
        self._child: Child | None = None
        self._ended = threading.Event()
        self._starting = threading.Lock()
        self.failure: Exception | None = None  # of this process, while it took a report
        self._thread = threading.Thread(target=self._run, name="bldsl-companion", daemon=True)
        self._thread.start()

    def end_process(self) -> None:
        with self._starting:
            self._ended.set()
        if self._child is not None:
            self._child.end()

    def end(self) -> None:
        """A point that has been sent is still verified."""
        self.end_process()
        self._thread.join()
        with suppress(ValueError):
            self._search.watchers.remove(self._send)

    def _send(self, incumbent: Incumbent) -> None:
        assert self._child is not None
        if threading.current_thread() is not self._thread:
            self._child.send(incumbent)

    def _run(self) -> None:
        search = self._search
        RUNNING_CLOCK.set(search.closing)
        self._ended.wait(_DELAY if search.problem.matrix.nnz < LARGE_ENTRIES else 0)
        try:
            with self._starting:
                if self._ended.is_set() or search.clock.stopped:
                    return
                child = self._child = Child("bilevel_dsl.solve.companion_process")
        except OSError as error:
            search.note(f"no second process could be started, so the proof ran alone: {error}")
            return
        _log.info("another process runs %s", ", then ".join(method for method, _ in self._steps))
        child.send(Task(search.problem, side_options(search.options), self._steps))
        search.watchers.append(self._send)
        child.send(search.incumbent)
        try:
            for reports in child.batches():
                self._take(reports)
        except OutOfTime:
            pass
        except Exception as error:
            self.failure = error
            self._cancel()

    def _take(self, reports: list[Report]) -> None:
        """The last point is the best, so once it is taken the others need no verifying."""
        search = self._search
        for report in reversed(reports):
            if report.point is not None and not (self._ended.is_set() and search.finished):
                search.offer(report.point, exact=True, by=report.method)
        for report in reports:
            if report.bound is not None:
                search.raise_bound(report.bound, by=report.method)
        if search.finished:
            self._cancel()
