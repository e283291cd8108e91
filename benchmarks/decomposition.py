"""Each general method beside the thesis's single MILP: strong duality with a guessed constant."""

import numpy as np
from harness import ROOT, arguments, cells, dimensions, header, instance, row

import bilevel_dsl as bl

METHODS = ("auto", "benders", "lagrangian", "strong-duality", "kkt")
GUESSED_M = 1e6


def licensing(size: str) -> bl.Model:
    random, (resources, products) = np.random.default_rng(1), dimensions(size)
    data = {name: random.integers(10, 60, resources) for name in ("base", "extra")}
    data |= {"fee": random.integers(1, 8, resources), "use": random.integers(1, 10, (resources, products))}
    data |= {"profit": random.integers(5, 20, products), "benefit": random.integers(-10, 25, products)}
    return bl.load(ROOT / "benchmarks" / "licensing.bl", data)


SIZES = ["bfndl:90x30", "bfndl:300x50", "bfndl_harm:30x10", "licensing:30x40"]
parser = arguments(__doc__, SIZES, 10)
parser.add_argument("--methods", nargs="+", default=METHODS)
given = parser.parse_args()
header("model", *given.methods, "single MILP")
for entry in given.sizes:
    name, size = entry.split(":")
    model = licensing(size) if name == "licensing" else instance(name, size)
    results = [model.solve(method, solver=given.solver, time_limit=given.limit) for method in given.methods]
    results.append(model.solve("strong-duality", solver=given.solver, big_m=GUESSED_M, time_limit=given.limit))
    row([f"{name} {size}", *cells(results, maximise=name == "licensing")])
