import os

import pytest

from bilevel_dsl.problem.compiled.kernel import Kernel

# An unforeseen exception must fail a test, not end as a note in its result.
os.environ["BLDSL_DEBUG"] = "1"

# These tests, and all in these modules, are about a compiled search.
_OF_COMPILED_SEARCHES = {
    "methods/interdiction/test_knapsack.py",
    "methods/location/test_location.py",
    "methods/location/test_moves.py",
    "methods/location/test_near_misses.py",
    "methods/location/test_preference_tree.py",
    "methods/location/test_price_boxes.py",
    "search/test_audit.py::test_a_direct_search_out_of_budget_hands_over",
    "truth/test_traps.py::test_sites_tied_by_equalities_are_not_pruned_by_noise",
}


def pytest_itemcollected(item):
    if any(name in item.nodeid for name in _OF_COMPILED_SEARCHES) and "compiled_kernels" not in item.fixturenames:
        item.fixturenames.insert(0, "compiled_kernels")


@pytest.fixture
def compiled_kernels(monkeypatch):
    """For a test of a compiled search. Without this a small model is interpreted, or takes another route."""
    monkeypatch.setattr("bilevel_dsl.methods.location.choice.begins_without_kernels", lambda search, location: False)
    monkeypatch.setattr(Kernel, "__call__", lambda kernel, *arguments: kernel.compiled(*arguments))
