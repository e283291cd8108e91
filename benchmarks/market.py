"""The market paper's Tables 4, 6 and 9 for our methods. Ref.1 is strong-duality and Ref.2 is kkt."""

from collections.abc import Iterable
from statistics import geometric_mean, mean

from harness import arguments, cells, header, instance, row

import bilevel_dsl as bl

HEURISTICS = ("epia", "fgpa", "hyba", "padm")
STARTED = "kkt from hyba"

parser = arguments(__doc__, ["10x10", "25x25", "25x75"], 15)
parser.add_argument("--instances", type=int, default=3)
parser.add_argument("--synthetic", action="store_true", help="the paper's second generator")
parser.add_argument("--exact", nargs="*", default=["strong-duality", "kkt", STARTED], help="beside auto")
given = parser.parse_args()
exact = ["auto", *given.exact]


def solve_all(size: str, seed: int) -> dict[str, bl.Result]:
    model, results = instance("market_synthetic" if given.synthetic else "market", size, seed), {}
    for name in (*HEURISTICS, *exact):
        solver = "scip" if name == "strong-duality" and given.solver == "highs" else given.solver  # it has products
        start = results["hyba"] if name == STARTED else None
        results[name] = model.solve(name.split()[0], solver=solver, time_limit=given.limit, start=start)
    cells(list(results.values()))
    return results


def average(values: Iterable[float | None], form: str) -> str:
    known = [value for value in values if value is not None]
    return format(mean(known), form) if known else "-"


def shortfall(run: dict[str, bl.Result], name: str) -> float:
    """The paper's GAP, which is relative to the value obtained."""
    best, found = min(r.objective for r in run.values() if r.objective is not None), run[name].objective
    return 1.0 if found is None else (found - best) / found if found > 1e-6 else 0.0


instance("market", "15x15").solve(time_limit=30)  # loads the compiled code
runs = {size: [solve_all(size, seed) for seed in range(1, given.instances + 1)] for size in given.sizes}

print("Table 4: mean objective, mean seconds, and instances proved or mean iterations")
header("size", *exact, *HEURISTICS)
for size, own in runs.items():
    counts = {name: f"{sum(run[name].status == 'optimal' for run in own)}/{len(own)}" for name in exact}
    counts |= {name: average((len(run[name].iterations) for run in own), ".1f") for name in HEURISTICS}
    means = {
        name: [
            average((getattr(run[name], key) for run in own), form)
            for key, form in (("objective", ".3f"), ("seconds", ".2f"))
        ]
        for name in counts
    }
    row([size, *(f"{means[name][0]}, {means[name][1]} s, {counts[name]}" for name in counts)])

print("\nTable 6: mean gap to the best value found")
header("size", *HEURISTICS)
for size, own in runs.items():
    row([size, *(average((shortfall(run, name) for run in own), ".1%") for name in HEURISTICS)])

if {"kkt", STARTED} <= set(exact):
    print("\nTable 9: mean seconds. A run that hits the limit counts as the limit, which understates the speed-up.")
    header("size", "kkt", "hyba", STARTED, "auto", "kkt / auto, geometric mean")
    for size, own in runs.items():
        seconds = [average((run[name].seconds for run in own), ".2f") for name in ("kkt", "hyba", STARTED, "auto")]
        row([size, *seconds, f"{geometric_mean(run['kkt'].seconds / run['auto'].seconds for run in own):.1f}"])
