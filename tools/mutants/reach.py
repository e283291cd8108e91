"""Which tests reach which lines, and how long they take. Each test file is recorded again when it changes."""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import coverage

from tools.mutants.bench import Bench, in_fork, stopwatch
from tools.mutants.changes import Mutant, Source, digest
from tools.mutants.scope import PACKAGE, ROOT

CACHE = ROOT / ".mutants_cache"
# Seconds. A slower test is not used.
SLOW = 4.0
# A test outside the mutant's own folder and the witnesses counts as this many times slower.
FAR = 5


class Trace(NamedTuple):
    test: str
    seconds: float
    reached: dict[str, dict[str, list[str]]]  # the text of the lines, by file and function
    digests: dict[str, str]  # of those files, at that time


def traces(bench: Bench, sources: dict[str, Source], afresh: bool) -> list[Trace]:
    """Of the tests that pass, and are not slow."""
    by_file = defaultdict(list)
    for test in bench.tests:
        by_file[test.partition("::")[0]].append(test)
    CACHE.mkdir(exist_ok=True)
    (CACHE / ".gitignore").write_text("*\n")
    found = []
    for file, tests in by_file.items():
        version = digest((ROOT / file).read_text() + "".join(tests))
        path = CACHE / f"{Path(file).stem}-{version}.json"
        if afresh or not path.exists():
            recorded = _record(bench, sources, tests)
            path.write_text(json.dumps(recorded))
            seconds = sum(trace.seconds for trace in recorded)
            print(f"recorded {file}: {len(recorded)} of {len(tests)} tests pass in time, {seconds:.1f} s", flush=True)
        found += [Trace(*fields) for fields in json.loads(path.read_text())]
    return found


def tests_for(mutant: Mutant, traces: list[Trace]) -> list[Trace]:
    """Those that reach the mutant's line. Then, where the file has changed since, those that came near it."""
    file = mutant.source.file
    function, line = mutant.source.place(mutant.old.lineno)
    in_file = [trace for trace in traces if file in trace.reached]
    in_function = [trace for trace in in_file if function in trace.reached[file]]
    on_line = [trace for trace in in_function if line in trace.reached[file][function]]
    known = {trace.test for trace in on_line}
    stale = [trace for trace in in_function or in_file if trace.digests[file] != mutant.source.digest]
    return _in_order(on_line, file) + _in_order([trace for trace in stale if trace.test not in known], file)


def _in_order(traces: list[Trace], file: str) -> list[Trace]:
    """The nearest and quickest first. Test functions share the time, so that one with many seeds does not take it."""
    near = ("tests/conditions/", f"tests/{Path(file).parent.as_posix()}/")
    spent: dict[str, float] = defaultdict(float)
    turn = {}
    for trace in sorted(traces, key=lambda trace: trace.seconds):
        function = trace.test.partition("[")[0]
        spent[function] += trace.seconds * (1 if function.startswith(near) else FAR)
        turn[trace.test] = spent[function]
    return sorted(traces, key=lambda trace: turn[trace.test])


def _record(bench: Bench, sources: dict[str, Source], tests: list[str]) -> list[Trace]:
    found = []
    while tests:
        results, _ = in_fork(partial(_trace, bench, sources, tests))
        found += [Trace(*fields) for fields in results if fields]
        tests = tests[len(results) + 1 :]  # the one after the last result was slow, and ended the fork
    return found


def _trace(bench: Bench, sources: dict[str, Source], tests: list[str]) -> Iterator[Trace | None]:
    paths = {str(PACKAGE / file): source for file, source in sources.items()}
    tracer = coverage.Coverage(data_file=None, config_file=False, include=list(paths))
    tracer.start()
    for test in tests:
        tracer.switch_context(test)
        elapsed = stopwatch()
        passed, seconds = bench.passes(test, SLOW), elapsed()
        data = tracer.get_data()
        data.set_query_context(test)
        reached: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for path in data.measured_files():
            for line in data.lines(path) or ():
                function, text = paths[path].place(line)
                reached[paths[path].file][function].append(text)
        yield Trace(test, seconds, reached, {file: sources[file].digest for file in reached}) if passed else None
