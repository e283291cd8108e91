"""The fate of one mutant."""

import signal
from collections.abc import Iterator
from functools import cache, partial

from tools.mutants.bench import Bench, in_fork, stopwatch
from tools.mutants.changes import Mutant
from tools.mutants.reach import Trace

KILLED, HUNG, SURVIVED, OUT_OF_TIME, UNREACHED = "killed", "hung", "survived", "out of time", "unreached"


def fate(bench: Bench, mutant: Mutant, tests: list[Trace], cap: float, killers: set[str]) -> str:
    """A test kills a mutant only if it passes without it. No test starts after `cap` seconds.

    The `killers` of the mutant's neighbours go first, and its own joins them.
    """
    if not tests:
        return UNREACHED
    tests = sorted(tests, key=lambda trace: trace.test not in killers)
    while True:
        results, ended_by = in_fork(partial(_run, bench, mutant, tests, cap))
        if all(results) and not ended_by:
            return SURVIVED if len(results) == len(tests) else OUT_OF_TIME
        killer = sum(results)
        if _passes_without_a_mutant(bench, tests[killer].test, _limit(tests[killer])):
            killers.add(tests[killer].test)
            return HUNG if ended_by in (signal.SIGPROF, signal.SIGALRM) else KILLED
        print(f"not counted, since it also fails without the mutant: {tests[killer].test}", flush=True)
        tests = tests[killer + 1 :]


def _limit(trace: Trace) -> float:
    """Far more than the test needs, unless it hangs."""
    return 3 + 5 * trace.seconds


@cache
def _passes_without_a_mutant(bench: Bench, test: str, limit: float) -> bool:
    return in_fork(lambda: iter([bench.passes(test, limit)]))[0] == [True]


def _run(bench: Bench, mutant: Mutant, tests: list[Trace], cap: float) -> Iterator[bool]:
    bench.plant(mutant)
    elapsed = stopwatch()
    for trace in tests:
        passed = bench.passes(trace.test, _limit(trace))
        yield passed
        if not passed or elapsed() > cap:
            return
