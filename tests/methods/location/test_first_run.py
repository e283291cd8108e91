"""A solve with nothing in numba's cache."""

import json
import os

import generators
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, bldsl, close
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.analysis.patterns.location import recognise_location
from bilevel_dsl.methods.location import choice
from bilevel_dsl.methods.location.local_search import array_descent, compiled_descent
from bilevel_dsl.problem.compiled.kernel import Kernel

PRICE_RANGE = {"count:": "low(i): p(i) >= 20 * y(i); high(i): p(i) <= 30; count:"}


def model_of(name, sites, choosers, seed, **changes):
    text = (MODELS / f"{name}.bl").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    return bl.loads(text, getattr(generators, name)(sites, choosers, seed), set={"r": 3} if name == "pricing" else {})


@pytest.mark.parametrize(
    ("name", "changes"),
    [("preferences", {}), ("pricing", {}), ("pricing", PRICE_RANGE)],
)
def test_an_array_descent_ends_at_a_verified_point_as_good_as_the_kernels(name, changes, compiled_kernels):
    totals = np.zeros(2)
    for seed in range(6):
        search = search_of(model_of(name, 9, 20, seed, **changes))
        location = search.structure.fact(recognise_location)
        opened, prices = np.zeros(9, bool), np.zeros(9)
        score = array_descent(location)(opened, prices)
        assert score.violation == 0
        assert search.offer(location.point(opened, prices) if name == "pricing" else location.point(opened))
        assert search.value == close(score.cost)
        totals += score.cost, compiled_descent(location)(np.zeros(9, bool), np.zeros(9)).cost
    assert totals[0] <= totals[1] + 0.02 * abs(totals[1])


@pytest.mark.parametrize("name", ["preferences", "pricing"])
def test_a_small_model_needs_no_kernel(name, monkeypatch):
    model = model_of(name, 6, 12, 1)
    best = model.solve().objective
    monkeypatch.setattr(choice, "begins_without_kernels", lambda search, location: True)
    monkeypatch.setattr(Kernel, "compiled", None)
    assert_optimum(model.solve(threads=2), best)


def test_a_large_model_has_a_point_before_the_compiler_is_done_and_the_next_run_does_not_compile(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "data.json").write_text(json.dumps(generators.preferences(20, 30, 1)))
    words = "solve", MODELS / "preferences.bl", "--data", tmp_path / "data.json", "--threads", 2, "--verbose", "--json"
    first, second = bldsl(*words), bldsl(*words)
    assert first.stderr.index("verified point") < first.stderr.index("the compiled local search takes over")
    assert "compil" not in second.stderr
    assert [json.loads(run.stdout)["status"] for run in (first, second)] == ["optimal"] * 2
