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


def market_synthetic(commodities: int, firms: int, seed: int = 0) -> Data:
    """The market paper's second set, in which the state alone could meet the demand. The ranges are ours."""
    random, shape = np.random.default_rng(seed), (commodities, firms)
    price, demand = random.uniform(50, 150, commodities), random.uniform(100, 1000, commodities)
    state_cost = price * random.uniform(0.2, 0.8, commodities)
    return _plain(
        _sets(*shape)
        | {
            "price": price,
            "demand": demand,
            "state_cost": state_cost,
            "state_capacity": demand * random.uniform(1, 1.5, commodities),
            "raw_limit": demand * random.uniform(1, 3, commodities),
            "min_profit": 0.3 * (price - state_cost) @ demand,
            "max_profit": 0.7 * (price - state_cost) @ demand,
            "cost": price[:, None] * random.uniform(0.5, 0.9, shape),
            "raw_use": random.uniform(0.5, 2, shape),
            "plant_use": random.uniform(1, 10, shape),
            "plant": random.uniform(2000, 8000, firms) * commodities / firms,
        }
    )


def triangular_ranks(cost: np.ndarray, seed: int = 0) -> np.ndarray:
    """Each customer (a column) ranks the sites by a draw from its range of costs that peaks at the true cost."""
    low, high = cost.min(axis=0), cost.max(axis=0)
    return np.random.default_rng(seed).triangular(low, cost, high + 1e-9).argsort(axis=0).argsort(axis=0) + 1


def preferences(sites: int, customers: int, seed: int = 0) -> Data:
    """Costs grow with demand and distance, as in the OR-Library files that the preferences paper starts from."""
    random = np.random.default_rng(seed)
    cost = _distances(random, sites, customers, 50) * random.integers(1, 100, customers)
    setup = random.integers(30, 60, sites) * customers
    return _plain(_sets(sites, customers) | {"setup": setup, "cost": cost, "rank": triangular_ranks(cost, seed)})


def pricing(sites: int, clients: int, r: int = 5, seed: int = 0) -> Data:
    """Like the Sobolev Institute's instances: points on a 100 x 100 square, and budgets below 100."""
    random = np.random.default_rng(seed)
    travel = _distances(random, sites, clients, 100)
    return _plain(_sets(sites, clients) | {"budget": random.integers(0, 100, clients), "travel": travel, "r": r})


def quantile(sites: int, customers: int, scenarios: int, seed: int = 0) -> Data:
    """The competitive location paper's instances (its section 4.2)."""
    random, shape = np.random.default_rng(seed), (sites, customers)
    income = random.integers(6, 15, shape)
    return _plain(
        _sets(*shape)
        | {
            "s": np.arange(1, scenarios + 1),
            "lives": np.column_stack([np.arange(1, customers + 1), random.integers(1, scenarios + 1, customers)]),
            "setup": 50 + 5 * random.integers(-3, 4, sites),
            "rival_setup": 50 + 5 * random.integers(-3, 4, sites),
            "income": income,
            "rival_income": income + random.integers(-3, 4, shape),
            "rank": random.random(shape).argsort(axis=0) + 1,
            "reliability": 0.6,
        }
    ) | {"chance": [1 / scenarios] * scenarios}


GENERATORS: dict[str, Callable[..., Data]] = {
    make.__name__: make for make in (market, market_synthetic, bfndl, bfndl_harm, preferences, pricing, quantile)
}


def as_json(data: Data) -> str:
    return "{\n" + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in data.items()) + "\n}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a generated instance as JSON.")
    parser.add_argument("model", choices=GENERATORS)
    parser.add_argument("sizes", type=int, nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(as_json(GENERATORS[arguments.model](*arguments.sizes, seed=arguments.seed)))


if __name__ == "__main__":
    main()
