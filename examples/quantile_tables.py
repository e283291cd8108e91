"""Tables 3 and 4 of the competitive location paper for generated instances, with the true optimum beside them.

python examples/quantile_tables.py --sizes 10x160x4 --instances 3
A value marked * was not proved within the time limit: for B and B' it is a bound, for OPT the best point.
"""

import argparse
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from generators import Data, quantile

import bilevel_dsl as bl

MODELS = Path(__file__).resolve().parent.parent / "models"
SHARED = (MODELS / "quantile_b.bl").read_text().partition("leader ")[0].replace('data "quantile.json";', "")

# The dual of B's relaxation over the reliable sets r of scenarios. Unlike the paper's, it prices x <= 1.
RESTRICTED_DUAL = """
set r; set chosen(s,r);
leader dual {
  var alpha(s) >= 0; var beta(j) >= 0; var gamma(i,j where safe(i,j)) >= 0; var v(i) >= 0;
  var w(s); var best;
  minimize bound: best + ceiling * sum(s, alpha(s)) + sum(i, v(i));
  site(i): sum(j, gamma(i,j)) - v(i) <= setup(i);
  service(i,j,s where lives(j,s) and safe(i,j)): beta(j) + gamma(i,j) >= estimate(i,j) * alpha(s);
  mix: sum(s, alpha(s)) = 1;
  worth(s): w(s) = sum(j where lives(j,s), beta(j)) - ceiling * alpha(s);
  subset(r): best >= sum(s where chosen(s,r), w(s));
}"""
SEPARATION = """
set s; param w(s); param chance(s); param reliability;
leader knapsack {
  var active(s) binary;
  maximize worth: sum(s, w(s) * active(s));
  reliable: sum(s, chance(s) * active(s)) >= reliability;
}"""


def cutting_plane_bound(data: Data) -> float:
    subsets = [data["s"]]
    while True:
        chosen = [(s, r) for r, subset in enumerate(subsets) for s in subset]
        dual = bl.loads(SHARED + RESTRICTED_DUAL, data | {"r": range(len(subsets)), "chosen": chosen}).solve()
        cut = bl.loads(
            SEPARATION, {key: data[key] for key in ("s", "chance", "reliability")} | {"w": dual["w"]}
        ).solve()
        if cut.objective <= dual["best"] + 1e-6:
            return dual.objective
        subsets.append([s for s, active in cut["active"].items() if active])


def local_search_bound(data: Data, seed: int) -> float:
    """From a random decision, take the first better flip or swap until there is none."""
    model, random, sites = bl.load(MODELS / "quantile.bl", data), np.random.default_rng(seed), data["i"]

    @cache
    def worth(opened: frozenset[int]) -> float:
        return model.verify({"x": {site: int(site in opened) for site in sites}}).decision_value

    opened = frozenset(random.choice(sites, len(sites) // 3, replace=False).tolist())
    while True:
        moves = [{site} for site in sites] + [{a, b} for a in opened for b in sites if b not in opened]
        neighbours = (opened ^ moves[k] for k in random.permutation(len(moves)))
        better = next((other for other in neighbours if worth(other) > worth(opened) + 1e-9), None)
        if better is None:
            return worth(opened)
        opened = better


def row(data: Data, seed: int, seconds: float) -> list[str]:
    plain, prime = (bl.load(MODELS / f"{name}.bl", data) for name in ("quantile_b", "quantile_b_prime"))

    def solved(model: bl.Model, method: str, figure: str) -> str:
        result = model.solve(method, time_limit=seconds)
        value = getattr(result, figure)
        return "-" if value is None else f"{value:.0f}{'' if result.status == 'optimal' else '*'}"

    steps: list[Callable[[], str]] = [
        lambda: f"{local_search_bound(data, seed):.0f}",
        lambda: solved(bl.load(MODELS / "quantile.bl", data), "auto", "objective"),
        lambda: solved(plain, "auto", "bound"),
        lambda: solved(prime, "kkt", "bound"),
        lambda: f"{plain.relaxation():.0f}",
        lambda: f"{prime.relaxation('milp'):.0f}",
        lambda: f"{cutting_plane_bound(data):.0f}",
    ]
    values, times = [], []
    for step in steps:
        started = time.monotonic()
        values.append(step())
        times.append(f"{time.monotonic() - started:.1f}")
    return values + times[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["6x90x3"], help="sites x customers x scenarios")
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--levels", type=float, nargs="+", default=[0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
    parser.add_argument("--time-limit", type=float, default=600)
    arguments = parser.parse_args()
    names = ["LB", "OPT", "B", "B'", "B_LR", "B'_LR", "CP"]

    def show(first: str, cells: list[str]) -> None:
        print(f"{first:<12}" + "".join(f"{cell:>9}" for cell in cells), flush=True)

    header = names + [f"T({name})" for name in names[1:]]
    print("Table 3: instances, times in seconds")
    show("size", header)
    for size in arguments.sizes:
        for seed in range(arguments.instances):
            show(size, row(quantile(*map(int, size.split("x")), seed=seed), seed, arguments.time_limit))
    print(f"\nTable 4: the reliability level, at {arguments.sizes[-1]}")
    show("p0", header)
    data = quantile(*map(int, arguments.sizes[-1].split("x")))
    for level in arguments.levels:
        show(str(level), row(data | {"reliability": level}, 0, arguments.time_limit))


if __name__ == "__main__":
    main()
