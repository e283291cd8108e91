"""Compile a kernel in another process. A thread would not do, since numba holds Python's lock while it compiles.

The process leaves the machine code in the cache, and sends it back too, since the cache may not be writable. Between
solves it is paused. To end it instead would lose its work, so that short solves would never fill the cache.
"""

import _thread
import atexit
import importlib
import logging
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from bilevel_dsl.problem.processes import Child, Parent

if sys.platform != "win32":
    import fcntl

_log = logging.getLogger(__name__)

_NAP = 0.05  # seconds between two looks at whether the pause is over

_compilers: set["Compiler"] = set()


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    import numba

    return tuple(numba.typeof(argument) for argument in arguments)


def is_cached(dispatcher: Any, signature: tuple[Any, ...]) -> bool:
    return dispatcher._cache.code(signature) is not None


def pause_compilers() -> None:
    """Each goes on when its kernel is next asked for."""
    for compiler in list(_compilers):
        compiler.set_paused(True)


class Compiler:
    """The parent's end. Raises OSError if no process can be started."""

    def __init__(self, dispatcher: Any, signature: tuple[Any, ...]) -> None:
        function = dispatcher.py_func
        self._child = Child(__name__)
        self._paused = False
        self._lock = threading.Lock()
        _log.info("another process compiles the kernel '%s', which happens once", function.__name__)
        # Pickled twice, so that numba is not imported by the thread that listens for a pause.
        self._child.send((function.__module__, function.__name__, pickle.dumps(signature)))
        _compilers.add(self)
        atexit.register(self._child.end)
        self._receiver = threading.Thread(
            target=self._receive, args=(dispatcher, signature), name="bldsl-compiler", daemon=True
        )
        self._receiver.start()

    def _receive(self, dispatcher: Any, signature: tuple[Any, ...]) -> None:
        for batch in self._child.batches():
            for code in batch:
                dispatcher._cache.remember(signature, code)
        self._child.end()
        _compilers.discard(self)

    @property
    def is_done(self) -> bool:
        return not self._receiver.is_alive()

    def set_paused(self, paused: bool) -> None:
        with self._lock:
            if paused != self._paused:
                self._paused = paused
                self._child.send(paused)


class _Turn:
    """Of two processes that want one kernel, the second waits. One that is paused gives up its turn meanwhile."""

    def __init__(self, parent: Parent) -> None:
        self._paused = False
        self._file: IO[str] | None = None
        signal.signal(signal.SIGINT, lambda *_: self._wait())
        threading.Thread(target=self._follow, args=(parent,), daemon=True).start()

    def _follow(self, parent: Parent) -> None:
        while True:
            self._paused = parent.inbox.get()
            _thread.interrupt_main()

    def take(self, path: Path) -> None:
        with suppress(OSError):
            self._file = path.open("w")
        self._wait()

    def _wait(self) -> None:
        while self._paused:
            self._hold(False)
            time.sleep(_NAP)
        self._hold(True)

    def _hold(self, wanted: bool) -> None:
        if self._file is not None and sys.platform != "win32":
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(self._file, fcntl.LOCK_EX if wanted else fcntl.LOCK_UN)


def serve() -> None:
    os.environ["NUMBA_DISABLE_JIT"] = "0"  # that is for debugging the user's own code
    parent = Parent()
    module, name, pickled = parent.inbox.get()
    turn = _Turn(parent)
    signature = pickle.loads(pickled)
    dispatcher = getattr(importlib.import_module(module), name).compiled
    if path := dispatcher._cache.path(signature):
        turn.take(path.with_suffix(".lock"))
    if not is_cached(dispatcher, signature):
        dispatcher.compile(signature)
    parent.send(dispatcher._cache.code(signature))
