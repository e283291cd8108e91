"""The best point so far, saved while the search goes on, so that a solve that is killed can be taken up again."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bilevel_dsl.problem.clock import RUNNING_CLOCK, Clock, OutOfTime
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.result import Result
from bilevel_dsl.report.result_files import save_result

# Writing competes with the search for Python's lock, so each save is followed by a rest this many times as long.
_REST_FACTOR = 19


class _Saver:
    """Writes on a thread of its own, and skips all but the newest result."""

    def __init__(self, path: Path, describe: Callable[[Result], Result]) -> None:
        self._path = path
        self._describe = describe
        self._newest: Result | None = None
        self._has_news = threading.Event()
        self._ended = threading.Event()
        self._clock = Clock()
        self._thread = threading.Thread(target=self._run, name="bldsl-saver", daemon=True)
        self._thread.start()

    def offer(self, result: Result) -> None:
        self._newest = result
        self._has_news.set()

    def end(self) -> None:
        """A save that is under way is broken off, and leaves the file as it was."""
        self._ended.set()
        self._clock.stop()
        self._has_news.set()
        self._thread.join()

    def _run(self) -> None:
        RUNNING_CLOCK.set(self._clock)
        while not self._ended.is_set():
            self._has_news.wait()
            self._has_news.clear()
            if self._newest is not None and not self._ended.is_set():
                seconds = self._save(self._newest)
                self._ended.wait(_REST_FACTOR * seconds)

    def _save(self, result: Result) -> float:
        """Return the processor time that it took. A wait for the disk holds nobody up."""
        began = time.thread_time()
        with suppress(OutOfTime, ModelError, MemoryError):  # the final write reports a fault that lasts
            save_result(self._describe(result), self._path)
        return time.thread_time() - began


@contextmanager
def saving_as_it_goes(
    path: Path | None, describe: Callable[[Result], Result]
) -> Iterator[Callable[[Result], None] | None]:
    """Give a function that saves a result in the background; None without a path, or for a pipe or a device.

    `describe` adds what the search does not know, and runs in the background too.
    """
    if path is None or (path.exists() and not path.is_file()):
        yield None
        return
    saver = _Saver(path, describe)
    try:
        yield saver.offer
    finally:
        saver.end()
