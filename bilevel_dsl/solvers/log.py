"""The solvers' own logs as records of `logging`, and the handler behind `--verbose`.

The steps of a solve are logged at INFO on the loggers under "bilevel_dsl". Each line of a solver's own log is one
record at DEBUG on "bilevel_dsl.solvers.log". While that level is off, no solver is asked for a log.
"""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bilevel_dsl.problem.printable import printable_lines

SOLVER_LOG = logging.getLogger(__name__)
_PACKAGE_LOG = logging.getLogger("bilevel_dsl")
_READ_EVERY = 0.1  # seconds between looks at a log file, which is often enough for a reader


class LogLines:
    """Takes a solver's text in pieces of any length, and logs each line that is not blank."""

    def __init__(self, solver_name: str) -> None:
        self._solver_name = solver_name
        self._unfinished = ""

    def write(self, text: str) -> None:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            if line.strip():
                SOLVER_LOG.debug("%s | %s", self._solver_name, line.rstrip())

    def finish(self) -> None:
        """Log a last line that has no line end."""
        self.write("\n")


@contextmanager
def followed_file(lines: LogLines) -> Iterator[Path]:
    """Give a temporary file for a solver to write to, and pass on its text as it arrives."""
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="bldsl-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "solver.log")
        path.touch()
        finished = threading.Event()

        def follow() -> None:
            with path.open(encoding="utf-8", errors="replace") as file:
                while not finished.wait(_READ_EVERY):
                    lines.write(file.read())
                lines.write(file.read())

        reader = threading.Thread(target=follow, name="bldsl-log", daemon=True)
        reader.start()
        try:
            yield path
        finally:
            finished.set()
            reader.join()


class _Layout(logging.Formatter):
    """A step starts with the seconds so far. A solver's line is left as it is, so that its tables stay narrow."""

    def __init__(self, started: float) -> None:
        super().__init__()
        self._started = started

    def format(self, record: logging.LogRecord) -> str:
        text = printable_lines(super().format(record).expandtabs())
        if record.name == SOLVER_LOG.name:
            return text
        return f"{time.monotonic() - self._started:7.2f} s  {text}"


class _Verbose:
    """One handler for all the verbose solves under way, since loggers belong to the whole process."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._undo = ExitStack()

    def enter(self, started: float) -> None:
        with self._lock:
            self._solves += 1
            if self._solves > 1:
                return
            handler = logging.StreamHandler(sys.stderr)
            handler.setFormatter(_Layout(started))
            self._undo.callback(_PACKAGE_LOG.removeHandler, handler)
            self._undo.callback(_PACKAGE_LOG.setLevel, _PACKAGE_LOG.level)
            self._undo.callback(setattr, _PACKAGE_LOG, "propagate", _PACKAGE_LOG.propagate)
            _PACKAGE_LOG.addHandler(handler)
            _PACKAGE_LOG.setLevel(logging.DEBUG)
            _PACKAGE_LOG.propagate = False  # a handler on the root logger would print each line again

    def leave(self) -> None:
        with self._lock:
            self._solves -= 1
            if self._solves == 0:
                self._undo.close()


_verbose = _Verbose()


@contextmanager
def logging_to_stderr(verbose: bool, started: float | None = None) -> Iterator[None]:
    """If `verbose`, show the steps and the solvers' logs on standard error, with seconds counted from `started`."""
    if not verbose:
        yield
        return
    _verbose.enter(time.monotonic() if started is None else started)
    try:
        yield
    finally:
        _verbose.leave()
