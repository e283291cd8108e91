"""Standard output and standard error that cannot fail a command, and that keep control characters off a terminal."""

import io
import os
import re
import select
import sys
import threading
from typing import Any, TextIO

from bilevel_dsl.problem.printable import printable

_STDOUT = 1  # the file descriptors
_STDERR = 2
# Our own text has line breaks, tabs and colours, and no other controls.
_LAYOUT = re.compile(r"(\n|\t|\x1b\[[0-9;]*m)")


class _Outlet(io.RawIOBase):
    """Writes to a copy of a descriptor. After a failure it keeps the error, and discards whatever else it is given."""

    def __init__(self, descriptor: int) -> None:
        self._file = open(os.dup(descriptor), "wb", buffering=0)  # noqa: SIM115 - it lasts as long as the process
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def isatty(self) -> bool:
        return self._file.isatty()

    def write(self, data: Any) -> int:
        while self.failure is None:
            try:
                written = self._file.write(data)
            except OSError as error:
                self.failure = error
            else:
                if written is not None:
                    return written
                select.select([], [self._file], [])  # a pipe that does not block is full for now
        return len(data)


class Stream(io.TextIOWrapper):
    """Stands in for one of Python's own streams. It goes on working while its descriptor is silenced."""

    def __init__(self, descriptor: int, original: TextIO | None) -> None:
        self._outlet = _Outlet(descriptor)
        self._is_terminal = self._outlet.isatty()
        self._lock = threading.RLock()
        self._status = ""
        self._in_a_line = False  # whether the text so far lacks its line end
        super().__init__(
            io.BufferedWriter(self._outlet),
            encoding=original.encoding if original else "utf-8",
            errors="backslashreplace",
            line_buffering=self._is_terminal or descriptor == _STDERR or getattr(original, "write_through", False),
        )

    @property
    def failure(self) -> OSError | None:
        """Why the stream stopped taking text, if it did."""
        return self._outlet.failure

    def write(self, text: str) -> int:
        if not self._is_terminal:
            return super().write(text)
        parts = _LAYOUT.split(text)
        parts[::2] = map(printable, parts[::2])
        with self._lock:
            self._draw("")
            super().write("".join(parts))
            if text:
                self._in_a_line = not text.endswith("\n")
        return len(text)

    def show_status(self, status: str) -> None:
        """On a terminal, show a line that the next one, or any other text, takes the place of."""
        with self._lock:
            if not self._in_a_line:
                self._draw(printable(status))

    def _draw(self, status: str) -> None:
        if status != self._status:
            super().write(f"\r{status.ljust(len(self._status))}\r")  # every terminal knows a carriage return
            self._status = status
            self.flush()


def take_over() -> tuple[Stream, Stream]:
    """Put our streams in the place of standard output and standard error, and return them."""
    for descriptor in (_STDOUT, _STDERR):
        _keep_taken(descriptor)
    sys.stdout = output = Stream(_STDOUT, sys.stdout)
    sys.stderr = errors = Stream(_STDERR, sys.stderr)
    return output, errors


def _keep_taken(descriptor: int) -> None:
    """If the caller has closed the descriptor, the next file to be opened would get its number, and our text."""
    try:
        os.fstat(descriptor)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
