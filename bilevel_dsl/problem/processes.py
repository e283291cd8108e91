"""Other Python processes, for work that Python's lock would hold back.

Parent and child exchange pickled messages over the child's standard input and output. A child ends as soon as that
input closes, so none outlives its parent, however the parent ends. A child that is still starting, or inside code
that holds Python's lock, notices that late, so the command also ends its children itself.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

_running: set["Child"] = set()


def usable_cores() -> int:
    """The cores that this process may run on, which `taskset` or a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _messages(stream: IO[bytes]) -> Iterator[Any]:
    """Until the stream ends, perhaps in the middle of one."""
    with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


class Child:
    """Runs a module's function `serve`. Raises OSError if no process can be started."""

    def __init__(self, module: str) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("there is no Python interpreter to start")
        folders = [entry for entry in sys.path if entry and isinstance(entry, str)]  # imports pass over anything else
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OPENBLAS_NUM_THREADS": "1"}
        script = f"import os, {module}; {module}.serve(); os._exit(0)"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", script],  # -P keeps the user's files from shadowing a package
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("BLDSL_DEBUG") else subprocess.DEVNULL,
            env=environment,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        _running.add(self)
        threading.Thread(target=self._deliver, name="bldsl-outbox", daemon=True).start()

    def send(self, message: object) -> None:
        """Never waits, although the child may be busy."""
        self._outbox.put(message)

    def _deliver(self) -> None:
        stream = self._process.stdin
        assert stream is not None
        with suppress(OSError), stream:
            while (message := self._outbox.get()) is not None:
                pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
                stream.flush()

    def batches(self) -> Iterator[list[Any]]:
        """What the child sends, until it ends. Each list holds all that has come since the one before."""
        inbox: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._collect, args=(inbox,), name="bldsl-inbox", daemon=True).start()
        while True:
            batch = [inbox.get()]
            while not inbox.empty():
                batch.append(inbox.get())
            yield [message for message in batch if message is not None]
            if batch[-1] is None:
                return

    def _collect(self, inbox: SimpleQueue[Any]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as stream:
            for message in _messages(stream):
                inbox.put(message)
        inbox.put(None)

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def end(self) -> None:
        self._process.kill()
        self._outbox.put(None)
        self._process.wait()
        _running.discard(self)


def end_children() -> None:
    """End every child that has not been ended yet, and wait until it is gone."""
    for child in list(_running):
        child.end()


def _moved(descriptor: int) -> int:
    """Give a pipe another descriptor, and put the null device in its place."""
    copy, null = os.dup(descriptor), os.open(os.devnull, os.O_RDWR)
    os.dup2(null, descriptor)
    os.close(null)
    return copy


class Parent:
    """A child's end of the connection."""

    def __init__(self) -> None:
        self._stream = os.fdopen(_moved(sys.stdout.fileno()), "wb")  # what a solver prints is no message
        # On Windows, loading a library that looks at standard input hangs while a thread reads from it.
        incoming = os.fdopen(_moved(sys.stdin.fileno()), "rb")
        self._lock = threading.Lock()
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._listen, args=(incoming,), daemon=True).start()

    def _listen(self, incoming: IO[bytes]) -> None:
        for message in _messages(incoming):
            self.inbox.put(message)
        os._exit(0)

    def send(self, message: object) -> None:
        with self._lock:
            try:
                pickle.dump(message, self._stream, pickle.HIGHEST_PROTOCOL)
                self._stream.flush()
            except OSError:
                os._exit(0)
