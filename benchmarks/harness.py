"""What the benchmarks share: timed solves, whole-process measurements and Markdown tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import bilevel_dsl as bl

ROOT = Path(__file__).resolve().parent.parent
BLDSL = (sys.executable, "-m", "bilevel_dsl")
sys.path.insert(0, str(ROOT / "examples"))

import generators  # noqa: E402


def arguments(description: str | None, sizes: Sequence[str], limit: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--sizes", nargs="*", default=sizes, metavar="AxB")
    parser.add_argument("--limit", type=float, default=limit, help="seconds for each solve")
    parser.add_argument("--solver", default="highs")
    return parser


def dimensions(size: str) -> list[int]:
    return [int(part) for part in size.split("x")]


def instance(name: str, size: str, seed: int = 1) -> bl.Model:
    """Grounded already, so that no method pays for it."""
    data = generators.GENERATORS[name](*dimensions(size), seed=seed)
    model = bl.load(ROOT / "models" / f"{name.removesuffix('_synthetic')}.bl", data)
    model.check()
    return model


def cell(result: bl.Result, best: float | None = None) -> str:
    """Seconds; without a proof also the status, or the distance from the best value seen."""
    seconds = f"{result.seconds:.2f}"
    if result.status == "optimal":
        return f"**{seconds}**"
    if result.objective is None or best is None:
        return f"{seconds} ({'no point' if result.objective is None else result.status})"
    return f"{seconds} ({abs(result.objective - best) / max(abs(best), 1e-9):.1%})"


def cells(results: Sequence[bl.Result], *, maximise: bool = False) -> list[str]:
    """Stops the benchmark if a proof is contradicted by another method's point."""
    values = [result.objective for result in results if result.objective is not None]
    best = (max if maximise else min)(values, default=None)
    for result in results:
        if result.status == "optimal" and abs(result.objective - best) > 1e-5 * max(1, abs(best)):
            sys.exit(f"{result.method} proved {result.objective}, but {best} is feasible")
    return [cell(result, best) for result in results]


def header(*titles: str) -> None:
    print()
    row(titles)
    row(["---"] * len(titles))


def row(parts: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, parts)) + " |", flush=True)


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    megabytes: float


def measure(*command: object, repeats: int = 1, environment: dict[str, str] | None = None) -> Cost:
    """The median run of a whole process."""
    costs = []
    for _ in range(repeats):
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"failed: {command}")
        costs.append(
            Cost(time.perf_counter() - started, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
        )
    return sorted(costs)[repeats // 2]


def data_file(folder: str, name: str, size: str) -> Path:
    """Made in a process of its own: a child's peak memory counts its parent's."""
    path = Path(folder, f"{name}_{size}.json")
    with path.open("w") as stream:
        script = [sys.executable, str(ROOT / "examples" / "generators.py")]
        subprocess.run([*script, name, *size.split("x"), "--seed", "1"], stdout=stream, check=True)
    return path
