"""Run work on a thread, so that the time limit and Ctrl-C hold even inside a solver call."""

import atexit
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from bilevel_dsl.problem.clock import RUNNING_CLOCK, Clock, OutOfTime
from bilevel_dsl.problem.compiled.compiler import pause_compilers

GRACE = 0.7  # seconds for a stopped method to hand in its last point; the time limit holds to within a second
_POLL = 0.05  # seconds; Python handles Ctrl-C only between waits
_WAIT_AT_EXIT = 30  # seconds; beyond this a hung solver must not hold the process
_abandoned: list[threading.Thread] = []


def supervise(work: Callable[[], object], clock: Clock, grace: float = GRACE) -> None:
    """Return when the work ends, or at most `grace` seconds after the clock does. Its exception is raised here."""
    failures: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        RUNNING_CLOCK.set(clock)
        try:
            with suppress(OutOfTime):
                work()
        except BaseException as failure:
            failures.append(failure)
        done.set()

    worker = threading.Thread(target=guarded, name="bldsl", daemon=True)
    with suppress(KeyboardInterrupt):
        worker.start()
        while clock.until_end > 0 and not done.wait(min(_POLL, clock.until_end)):
            pass
    if not done.is_set():
        give_up = time.monotonic() + grace
        with suppress(KeyboardInterrupt):
            while not done.is_set() and time.monotonic() < give_up:
                clock.stop()
                done.wait(_POLL)
    pause_compilers()
    if not done.is_set():
        clock.stop()
        _abandoned.append(worker)
    elif failures:
        raise failures[0]


def keep_back(seconds: float) -> None:
    """From inside supervised work, bring the end of its clock forward, to leave time for what comes after it."""
    clock = RUNNING_CLOCK.get()
    assert clock is not None
    clock.deadline -= seconds


def still_running() -> bool:
    """Whether some work has outlived its grace, inside a solver that ignores its interrupt."""
    return any(worker.is_alive() for worker in _abandoned)


@atexit.register
def _wait_for_abandoned() -> None:
    """A solver that is still in C code when Python shuts down aborts the process."""
    for worker in _abandoned:
        worker.join(_WAIT_AT_EXIT)
