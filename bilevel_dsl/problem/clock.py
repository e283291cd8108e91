"""The deadline, the stop request and the count of work, shared by everything that takes time.

A step that may not finish is given work, never a share of the time limit, so that the route is the same with a limit
and without. Work is counted from sizes and iterations; one unit is a millisecond or two.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTime(Exception):
    """Unwinds a method when the clock stops; the search keeps what it has."""


@dataclass(eq=False)
class _Meter:
    used: float = 0.0


class Clock:
    def __init__(self, seconds: float = math.inf, started: float | None = None) -> None:
        """It expires `seconds` after `started`, a time of `time.monotonic` that is by default now."""
        self.started = time.monotonic() if started is None else started
        self.deadline = self.started + seconds
        self.stopped = False
        self._cancels: list[threading.Event] = []  # one for each `cancellable` that lasts
        self._meter = _Meter()  # shared with the clocks of its phases
        self._work_limit = math.inf
        self._lock = threading.RLock()
        self._interrupts: list[Callable[[], None]] = []

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def work(self) -> float:
        """Done so far, in all phases and threads."""
        return self._meter.used

    def spend(self, work: float) -> None:
        self._meter.used += work

    @property
    def remaining(self) -> float:
        """In seconds. There are none while a cancel lasts."""
        return 0.0 if any(cancel.is_set() for cancel in self._cancels) else self.until_end

    @property
    def until_end(self) -> float:
        """The seconds until it expires for good. A watcher outside the work asks this, since a cancel passes."""
        if self.stopped or self.work >= self._work_limit:
            return 0.0
        return max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def overdue(self) -> bool:
        """Expired by its deadline, as against by a stop or by its work."""
        return time.monotonic() >= self.deadline

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def stop(self) -> None:
        """Callable from any thread; ends the solver calls that are under way."""
        with self._lock:
            self.stopped = True
            for interrupt in self._interrupts:
                interrupt()

    @contextmanager
    def cancellable(self) -> Iterator[Callable[[], None]]:
        """Yields a function that acts like `stop`, but only for as long as this lasts."""

        def cancel() -> None:
            with self._lock:
                if cancelled in self._cancels:
                    cancelled.set()
                    for interrupt in self._interrupts:
                        if interrupt not in outer:
                            interrupt()

        cancelled = threading.Event()
        with self._lock:
            outer = list(self._interrupts)
            self._cancels = [*self._cancels, cancelled]
        try:
            yield cancel
        finally:
            with self._lock:
                self._cancels = [other for other in self._cancels if other is not cancelled]

    @contextmanager
    def interruptible(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """While this lasts, `stop` calls `interrupt`."""
        with self._lock:
            self._interrupts.append(interrupt)
        try:
            yield
        finally:
            with self._lock:
                self._interrupts.remove(interrupt)

    @contextmanager
    def phase(self, work: float = math.inf) -> Iterator["Clock"]:
        """A clock for one step, which ends after this much work or with this one."""
        child = Clock(started=self.started)
        child._meter = self._meter
        child._work_limit = min(self.work + work, self._work_limit)
        with self.interruptible(child.stop):
            child.deadline = time.monotonic() + self.remaining  # only now, so that no stop falls between the two
            yield child


# The clock of the work on this thread, for a wait that is too deep in the code to be handed one.
RUNNING_CLOCK: ContextVar[Clock | None] = ContextVar("running_clock", default=None)


def check_running_clock() -> None:
    if clock := RUNNING_CLOCK.get():
        clock.check()


@contextmanager
def running_on(clock: Clock) -> Iterator[None]:
    """While this lasts, the work on this thread goes by another clock."""
    token = RUNNING_CLOCK.set(clock)
    try:
        yield
    finally:
        RUNNING_CLOCK.reset(token)
