"""Try a seeded sample of mutants, and print the survivors and the share killed."""

import argparse
import os
import sys
import time
from collections import Counter, defaultdict

import pytest

from tools.mutants import scope
from tools.mutants.bench import Bench
from tools.mutants.changes import Mutant, Source, digest
from tools.mutants.reach import tests_for, traces
from tools.mutants.trial import HUNG, KILLED, fate


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m tools.mutants", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=150, help="the size of the sample")
    parser.add_argument("--files", nargs="*", default=[], help="only files whose path holds one of these words")
    parser.add_argument("--only", nargs="*", default=[], help="these mutants, by the names that a run printed")
    parser.add_argument("--cap", type=float, default=8, help="seconds of passing tests after which a mutant survives")
    parser.add_argument("--afresh", action="store_true", help="record again which lines each test reaches")
    parser.add_argument("--tests", nargs="*", default=[], help="only test files whose path holds one of these words")
    return parser.parse_args()


def selected(paths: list[str], words: list[str]) -> list[str]:
    chosen = [path for path in paths if not words or any(word in path for word in words)]
    return chosen or sys.exit(f"No file in tools/mutants/scope.py matches {' or '.join(words)}.")


class Run:
    """A plugin that takes over once pytest has collected the tests."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.sources = {file: Source(file, (scope.PACKAGE / file).read_text()) for file in scope.source_files()}
        files = selected(list(self.sources), options.files)
        self.population = [mutant for file in files for mutant in self.sources[file].mutants()]
        if unknown := set(options.only) - {mutant.name for mutant in self.population}:
            sys.exit(f"No mutant is named {', '.join(sorted(unknown))}. A name changes with the code that it mutates.")

    def sample(self) -> list[Mutant]:
        """Each mutant draws its own lot, so a seed keeps most of its sample when the source changes."""
        by_lot = sorted(self.population, key=lambda mutant: digest(f"{self.options.seed} {mutant.name}"))
        names = set(self.options.only) or {mutant.name for mutant in by_lot[: self.options.count]}
        return [mutant for mutant in self.population if mutant.name in names]

    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        if session.testsfailed:
            return None  # pytest reports what it could not collect
        bench = Bench(session.items)
        recorded = traces(bench, self.sources, self.options.afresh)
        start, fates = time.monotonic(), Counter[str]()
        killers: dict[str, set[str]] = defaultdict(set)  # by source file
        for mutant in self.sample():
            found = fate(bench, mutant, tests_for(mutant, recorded), self.options.cap, killers[mutant.source.file])
            fates[found] += 1
            if found != KILLED:
                print(f"{found:11} {mutant}", flush=True)
        if tried := fates.total():
            dead = fates[KILLED] + fates[HUNG]
            print(f"Killed {dead} of {tried} ({dead / tried:.1%}), drawn from {len(self.population)} mutants,", end=" ")
            print(f"in {time.monotonic() - start:.0f} s: {', '.join(f'{n} {name}' for name, n in fates.items())}.")
        return True


if __name__ == "__main__":
    os.chdir(scope.ROOT)
    run = Run(arguments())
    flags = ["-qq", "--capture=sys", "--timeout=0", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    sys.exit(pytest.main([*flags, *selected(scope.test_files(), run.options.tests)], plugins=[run]))
