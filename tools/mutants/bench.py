"""Runs collected tests in forks of this process, which has imported everything once. No file is changed.

Limits are in seconds of processor time, so that a busy machine gives the same verdicts.
"""

import contextlib
import gc
import importlib
import json
import os
import pkgutil
import signal
import tempfile
import time
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numba
import pytest
from _pytest.runner import runtestprotocol

import bilevel_dsl
from tools.mutants.changes import Mutant
from tools.mutants.scope import PACKAGE

# A test that waits uses no processor time, so it also gets this multiple of its limit by the clock on the wall.
PATIENCE = 12


class Bench:
    def __init__(self, tests: list[pytest.Item]) -> None:
        self.tests = {test.nodeid: test for test in tests}
        _warm_up()
        self._functions: dict[str, list[FunctionType]] = defaultdict(list)
        for thing in gc.get_objects():
            if type(thing) is FunctionType:
                self._functions[thing.__code__.co_filename].append(thing)
        gc.freeze()

    def passes(self, test: str, limit: float) -> bool:
        """For use in a fork, which the system ends if the test runs over its limit."""
        signal.setitimer(signal.ITIMER_PROF, limit)
        signal.setitimer(signal.ITIMER_REAL, PATIENCE * limit)
        return not any(report.failed for report in runtestprotocol(self.tests[test], log=False))

    def plant(self, mutant: Mutant) -> None:
        """For use in a fork: each live function of the mutant's file gets its changed code."""
        path = PACKAGE / mutant.source.file
        changed: dict[CodeType, CodeType] = {}
        _pair(compile(mutant.source.tree, path, "exec"), mutant.compiled(), changed)
        functions = [function for function in self._functions[str(path)] if function.__code__ in changed]
        if not functions:
            raise RuntimeError(f"no live function holds {mutant}")
        for function in functions:
            function.__code__ = changed[function.__code__]


def in_fork(job: Callable[[], Iterator[Any]]) -> tuple[list[Any], int]:
    """What the job yielded before it ended, and the signal that ended it, or 0."""
    with tempfile.TemporaryFile("w+") as results:
        child = os.fork()
        if child == 0:
            try:
                os.setpgid(0, 0)
                for descriptor in (0, 1, 2):
                    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
                for result in job():
                    print(json.dumps(result), file=results, flush=True)
            except BaseException:
                print(json.dumps({"error": traceback.format_exc()}), file=results, flush=True)
            finally:
                os._exit(0)
        try:
            status = os.waitpid(child, 0)[1]
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child, signal.SIGKILL)  # whatever its tests have started
        results.seek(0)
        found = [json.loads(line) for line in results if line.endswith("\n")]
    if found and isinstance(found[-1], dict) and "error" in found[-1]:
        raise RuntimeError(found[-1]["error"])
    return found, os.WTERMSIG(status) if os.WIFSIGNALED(status) else 0


def stopwatch() -> Callable[[], float]:
    start = time.process_time()
    return lambda: time.process_time() - start


def _pair(old: CodeType, new: CodeType, changed: dict[CodeType, CodeType]) -> None:
    """Match the code of a module's functions and methods before and after a change."""
    olds, news = ([inner for inner in code.co_consts if isinstance(inner, CodeType)] for code in (old, new))
    if old != new:
        changed[old] = new
        for pair in zip(olds, news) if len(olds) == len(news) else ():
            _pair(*pair, changed)


def _warm_up() -> None:
    """Pay once for the late imports, the parser's tables and numba's start. No solver runs: threads do not fork."""
    for module in pkgutil.walk_packages(bilevel_dsl.__path__, "bilevel_dsl."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    importlib.import_module("bilevel_dsl.language.parser").parse("leader top { var x; minimize goal: x; }")
    numba.njit(lambda: 0)()
