"""Seeded instance generators for the bundled models.

python examples/generators.py market 25 25 --seed 1 > market_25x25.json
"""

import argparse
import json
from collections.abc import Callable
from typing import Any

import numpy as np

Data = dict[str, Any]


def _plain(data: Data) -> Data:
    return {name: np.round(value, 4).tolist() for name, value in data.items()}


def _sets(rows: int, columns: int) -> Data:
    return {"i": np.arange(1, rows + 1), "j": np.arange(1, columns + 1)}


def _distances(random: np.random.Generator, rows: int, columns: int, side: float) -> np.ndarray:
    first, second = random.uniform(0, side, (rows, 1, 2)), random.uniform(0, side, (1, columns, 2))
    return np.linalg.norm(first - second, axis=2).round().astype(int)


def market(commodities: int, firms: int, seed: int = 0) -> Data:
    """The market paper's case study (its section 5.1).

    The paper takes prices, demands and capacities from statistics that it does not print; those ranges are ours.
    """
    random, shape = np.random.default_rng(seed), (commodities, firms)
    price, demand = random.uniform(1, 200, commodities), random.uniform(50, 1500, commodities)
    state_cost, state_capacity = price * random.uniform(0.22, 0.60, commodities), random.uniform(1, 1400, commodities)
    raw_use = random.uniform(0.085, 2.111, shape)
    margin = price - state_cost
    return _plain(
        _sets(*shape)
        | {
            "price": price,
            "demand": demand,
            "state_cost": state_cost,
            "state_capacity": state_capacity,
            "raw_limit": raw_use.max(axis=1) * state_capacity,
            "min_profit": min(0.3 * margin @ demand, 0.9 * margin @ state_capacity),
            "cost": price[:, None] * random.uniform(0.784, 0.884, shape),
            "raw_use": raw_use,
            "plant_use": random.uniform(1, 95, shape),
            "plant": random.integers(4665, 20826, firms),
        }
    )


def bfndl(towns: int, sites: int, seed: int = 0) -> Data:
    """Towns and sites scattered on a square; together the sites hold about three times the demand."""
    random = np.random.default_rng(seed)
    distance, demand = _distances(random, towns, sites, 100), random.integers(10, 30, towns)
    capacity = np.ceil(random.uniform(0.5, 1.5, sites) * 3 * demand.sum() / sites).astype(int)
    return _plain(
        _sets(towns, sites)
        | {
            "demand": demand,
            "service": random.uniform(1 / 3, 1, towns),
            "setup": (random.uniform(20, 60, sites) * np.sqrt(capacity)).astype(int),
            "opposition": (demand[:, None] / (10 + distance)).sum(axis=0),
            "capacity": capacity,
            "cost": distance,
            "distance": distance,
            "radius": max(40, np.sort(distance, axis=1)[:, min(2, sites - 1)].max()),
        }
    )


def bfndl_harm(towns: int, sites: int, seed: int = 0) -> Data:
    harm = np.random.default_rng([seed, 1]).integers(0, 6, (towns, sites))
    return bfndl(towns, sites, seed) | {"harm": harm.tolist()}


GENERATORS: dict[str, Callable[..., Data]] = {make.__name__: make for make in (market, bfndl, bfndl_harm)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a generated instance as JSON.")
    parser.add_argument("model", choices=GENERATORS)
    parser.add_argument("sizes", type=int, nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data = GENERATORS[arguments.model](*arguments.sizes, seed=arguments.seed)
    print("{\n" + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in data.items()) + "\n}")


if __name__ == "__main__":
    main()
