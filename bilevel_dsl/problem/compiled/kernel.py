"""A function with two forms, interpreted and compiled, and the rule for which of them a call gets."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any

from bilevel_dsl.problem.clock import RUNNING_CLOCK, check_running_clock
from bilevel_dsl.problem.compiled import compiler, interpreter

_BRIEF_SECONDS = 0.05  # of interpreting, before numba is imported, which takes ten times that
_LONGEST_CALL = 1.0  # seconds; a longer one is given up, since it would only keep other threads from Python's lock
_MOST_ENTRIES = 1_000_000  # with larger arrays no interpreted call would end
_WAIT = 0.02  # seconds between two looks at the compiler

_lock = threading.RLock()


class _BrokenOff(Exception):
    """An interpreted call is to be made again in its compiled form."""


class Kernel:
    def __init__(self, function: Callable[..., Any], **flags: Any) -> None:
        """`flags` are numba's."""
        update_wrapper(self, function)
        self.function = function
        self.flags = flags
        self._machine_code: Callable[..., Any] | None = None  # set once calling it takes no compiling
        self._compiler: compiler.Compiler | None = None
        self._interpreted_seconds = 0.0

    @property
    def interpreted(self) -> Callable[..., Any]:
        with _lock:
            return _forms(self.function.__module__, compiled=False)[self.function.__name__]

    @property
    def compiled(self) -> Any:
        """numba's dispatcher, which compiles in this process if it has to."""
        with _lock:
            return _forms(self.function.__module__, compiled=True)[self.function.__name__]

    def is_cached(self, *arguments: Any) -> bool:
        """Whether there is machine code for arguments of these types."""
        return self._machine_code is not None or compiler.is_cached(self.compiled, compiler.signature_of(arguments))

    def is_ready(self, *arguments: Any) -> bool:
        """Whether waiting for the compiler is over. If it has yet to start, or is paused, this sets it going."""
        if self._machine_code is not None:
            return True
        with _lock:
            if self._compiler is None:
                signature = compiler.signature_of(arguments)
                if not compiler.is_cached(self.compiled, signature):
                    with suppress(OSError):  # without another process, the first call compiles
                        self._compiler = compiler.Compiler(self.compiled, signature)
            if self._compiler is not None and not self._compiler.is_done:
                clock = RUNNING_CLOCK.get()
                self._compiler.set_paused(clock is not None and clock.until_end <= 0)
                return False
            self._machine_code = self.compiled
            return True

    def __call__(self, *arguments: Any) -> Any:
        if self._machine_code is None:
            with suppress(_BrokenOff, FloatingPointError, OverflowError):
                return self._interpret(arguments)
            while not self.is_ready(*arguments):
                check_running_clock()
                time.sleep(_WAIT)
        assert self._machine_code is not None
        return self._machine_code(*arguments)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        if sum(array.size for array in interpreter.arrays_in(arguments)) > _MOST_ENTRIES:
            raise _BrokenOff
        started = time.monotonic()

        def poll() -> None:
            seconds = time.monotonic() - started
            if self._interpreted_seconds + seconds > _BRIEF_SECONDS:
                check_running_clock()
                if self.is_ready(*arguments) or seconds > _LONGEST_CALL:
                    raise _BrokenOff

        poll()
        result = interpreter.interpret(self.interpreted, arguments, poll)
        self._interpreted_seconds += time.monotonic() - started
        return result


@cache
def _forms(module: str, *, compiled: bool) -> dict[str, Any]:
    """A copy of the module's global names, in which each kernel has this form and calls the others in it too."""
    names = dict(vars(sys.modules[module]))
    for name, kernel in list(names.items()):
        if isinstance(kernel, Kernel):
            function = FunctionType(kernel.function.__code__, names, name, kernel.function.__defaults__)
            names[name] = _dispatcher(function, kernel.flags) if compiled else function
    if not compiled:
        names.update(interpreter.stand_ins())
    return names


def _dispatcher(function: Callable[..., Any], flags: dict[str, Any]) -> Any:
    """What `njit` gives, except that `njit` would heed NUMBA_DISABLE_JIT."""
    from numba.core.registry import CPUDispatcher

    from bilevel_dsl.problem.compiled.cache import CodeCache

    options = {"nopython": True, "error_model": "numpy", **flags}
    is_cached = options.pop("cache", False)
    dispatcher = CPUDispatcher(function, locals={}, targetoptions=options)
    if is_cached:
        dispatcher._cache = CodeCache(dispatcher)
    return dispatcher
