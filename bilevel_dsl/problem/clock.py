"""The deadline and the stop request, shared by everything that takes time."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class OutOfTime(Exception):
    """Unwinds a method when the clock stops; the search keeps what it has."""


class Clock:
    def __init__(self, seconds: float = math.inf, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self.deadline = self.started + seconds
        self.stopped = False
        self._lock = threading.RLock()
        self._interrupts: list[Callable[[], None]] = []

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return 0.0 if self.stopped else max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def overdue(self) -> bool:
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
    def interruptible(self, interrupt: Callable[[], None]) -> Iterator[None]:
        with self._lock:
            self._interrupts.append(interrupt)
        try:
            yield
        finally:
            with self._lock:
                self._interrupts.remove(interrupt)

    @contextmanager
    def phase(self, seconds: float = math.inf) -> Iterator["Clock"]:
        """A clock for one step, which ends after `seconds` or with this one."""
        child = Clock(min(seconds, self.remaining))
        with self.interruptible(child.stop):
            yield child
