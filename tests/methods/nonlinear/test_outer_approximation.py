"""Parallel roads, whose equilibrium is one number: the common travel time."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_optimum
from scipy.optimize import brentq

import bilevel_dsl as bl
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.response.nonlinear.tangents import Tangents
from bilevel_dsl.solvers.selection import Solvers

ROADS = """set r; param free(r); param capacity(r); param price(r); param demand;
leader city { var open(r where price(r) > 0) binary;
  minimize total: sum(r, free(r) * v(r) * (1 + 0.15 * (v(r) / capacity(r))^4) + price(r) * open(r)); }
follower cars { var v(r) >= 0;
  minimize beckmann: sum(r, free(r) * (v(r) + 0.03 * v(r)^5 / capacity(r)^4));
  all: sum(r, v(r)) = demand; built(r where price(r) > 0): v(r) <= demand * open(r); }"""


def roads(seed, unit, count=60, proposed=6):
    random = np.random.default_rng(seed)
    capacity = unit * random.uniform(1, 5, count)
    price = unit * np.r_[random.uniform(5, 60, proposed), np.zeros(count - proposed)]
    free = np.r_[random.uniform(2, 8, proposed), random.uniform(5, 30, count - proposed)]
    return {"r": list(range(count)), "free": free, "capacity": capacity, "price": price, "demand": capacity.sum()}


def by_enumeration(data):
    free, capacity, price, demand = (data[name] for name in ("free", "capacity", "price", "demand"))
    totals = []
    for built in product((False, True), repeat=np.count_nonzero(price)):
        is_open = np.r_[built, price[len(built) :] == 0]

        def surplus(time, is_open=is_open):
            return (is_open * capacity * (np.maximum(time / free - 1, 0) / 0.15) ** 0.25).sum() - demand

        totals.append(demand * brentq(surplus, 0, 1e4, xtol=1e-13) + price[is_open].sum())
    return min(totals)


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 2000), (2, 1e-3)])
def test_the_best_design_in_any_units(seed, unit):
    data = roads(seed, unit)
    result = bl.loads(ROADS, data).solve()
    assert (result.method, result.solver) == ("outer-approximation", "highs")
    assert_optimum(result, by_enumeration(data))


def test_both_methods_agree():
    data = roads(3, 1, count=5, proposed=3)
    for method in ("outer-approximation", "bounding"):
        assert_optimum(bl.loads(ROADS, data).solve(method), by_enumeration(data))


def test_tangents_bound_the_system_optimum_and_close_in_on_it():
    model = bl.loads(ROADS, roads(3, 1, count=5, proposed=3))
    structure = NonlinearStructure(model._problem)
    tangents = Tangents(structure.program, structure.shape.curvature, Solvers().open())
    none = np.zeros(0, int)
    rough, fine = (structure.problem.user_value(tangents.solve(none, none, none, error).bound) for error in (0.3, 1e-7))
    assert rough < fine == pytest.approx(model.relaxation(), rel=1e-5)


def test_the_leader_picks_among_a_convex_followers_ties():
    # Only the sum of the two is fixed, at 1 + x.
    text = """leader top { var x integer >= 0, <= 3; minimize F: (a - 3)^2 + x / 2; }
    follower low { var a >= 0, <= 9; var b >= 0, <= 9; minimize f: exp(a + b - x - 1) - a - b; }"""
    assert_optimum(bl.loads(text).solve("outer-approximation"), 1)
