"""Ctrl-C, and the signals that ask for the same: to stop, with what has been found."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]  # Windows lacks the last
_ECHO_SECONDS = 1.0  # signals this close are one request: `timeout` signals the process, and then its group
_LONGEST_PUT_OFF = 20.0  # seconds


class _Requests:
    def __init__(self) -> None:
        self._latest = -math.inf
        self.putting_off = False
        self.any_came = False

    def handle(self, number: int, frame: object) -> None:
        now = time.monotonic()
        if now < self._latest + _ECHO_SECONDS:
            return
        self._latest = now
        self.any_came = True
        if not self.putting_off:
            raise KeyboardInterrupt
        # A write can hang, so the next request is obeyed, and one is made if the user makes none.
        self.putting_off = False
        reminder = threading.Timer(_LONGEST_PUT_OFF, os.kill, (os.getpid(), number))
        reminder.daemon = True
        reminder.start()


_requests = _Requests()


def heed() -> None:
    """Make each of the signals raise `KeyboardInterrupt`, unless the caller ignores it, as `nohup` does."""
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _requests.handle)


def ignore() -> None:
    """The command has ended, and there is nothing left to stop."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def any_came() -> bool:
    """Whether the command has been asked to stop."""
    return _requests.any_came


def put_off() -> AbstractContextManager[None]:
    """Let the body finish in spite of one request to stop."""
    return _putting_off(True)


def obeyed() -> AbstractContextManager[None]:
    """Undo `put_off` for the body."""
    return _putting_off(False)


@contextmanager
def _putting_off(wanted: bool) -> Iterator[None]:
    before, _requests.putting_off = _requests.putting_off, wanted
    try:
        yield
    finally:
        _requests.putting_off = before
