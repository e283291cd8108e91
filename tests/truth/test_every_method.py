"""Every method that `explain` lists for a bundled model, against that model's optimum.

The optima of moore_bard, tuy and wen_yang are published. Each of the others is one on which all exact methods agree.
"""

from functools import cache

import generators
import networks
import pytest
from helpers import MODELS, assert_optimum, close
from truth.claims import assert_nothing_false

import bilevel_dsl as bl
from bilevel_dsl.solve.table import METHODS

OPTIMA = {
    "appliances": 308,
    "attack": 3.78,
    "bfndl": 555.7848,
    "bfndl_harm": 951.2972,
    "bidding": 20000,
    "contract": 21.471382,
    "cournot": 4215.3679,
    "grid_bidding": 11988,
    "knockouts": 6.1610372,
    "market": 0.81877875,
    "moore_bard": 22,
    "network_tolls": 1458.4,
    "paths": 11,
    "preferences": 13770,
    "pricing": 233,
    "quantile": 166,
    "quantile_b": 249,
    "quantile_b_prime": 249,
    "retail": 488.44112,
    "roads": 1750.66328,
    "tolls": 360,
    "traffic": 1718.3689,
    "tuy": -3.25,
    "wen_yang": -3035 / 3,
}
# The methods that take long on a model's own data, then smaller data for them, and its optimum.
SMALLER = {
    "market": (["strong-duality"], generators.market(3, 2, 1), 0.91025898),
    "paths": (["branch-and-cut", "enumeration"], networks.paths(2, 3, 3, 1), 4),
    "preferences": (["branch-and-cut"], generators.preferences(4, 6, 1), 2355),
    "roads": (["kkt"], networks.roads(2, 2, 1), 270.58184),
    "traffic": (["kkt", "bounding"], networks.roads(2, 2, 1), 259.94362),
}
BRIEF = {
    "evolutionary": {"runs": 1, "population": 10, "generations": 5},
    "lagrangian": {"iterations": 3},
    "ls-gen": {"runs": 1, "iterations": 10},
    "ls-vnd": {"runs": 1, "iterations": 10},
    "padm": {"iterations": 10},
    "primal-search": {"work": 50},
    "vns": {"runs": 1, "iterations": 10},
}


@cache
def bundled(name):
    return bl.load(MODELS / f"{name}.bl")


PAIRS = [
    (path.stem, method) for path in sorted(MODELS.glob("*.bl")) for method in bundled(path.stem).explain()["methods"]
]


@pytest.mark.parametrize(("name", "method"), [pair for pair in PAIRS if METHODS[pair[1]].exact])
def test_an_exact_method_proves_the_optimum(name, method):
    model, optimum = bundled(name), OPTIMA[name]
    if name in SMALLER and method in SMALLER[name][0]:
        _, data, optimum = SMALLER[name]
        model = bl.load(MODELS / f"{name}.bl", data)
        assert_optimum(model.solve(threads=1), optimum)
    result = model.solve(method, threads=1)
    assert_optimum(result, optimum)
    assert (result.method, result.bound) == (method, close(optimum))


@pytest.mark.parametrize(("name", "method"), [pair for pair in PAIRS if not METHODS[pair[1]].exact])
def test_a_heuristic_claims_no_more_than_is_true(name, method):
    model = bundled(name)
    assert_nothing_false(model, model.solve(method, threads=1, options=BRIEF.get(method)), OPTIMA[name])
