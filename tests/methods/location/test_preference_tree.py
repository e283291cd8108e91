import generators
import numpy as np
import pytest
from helpers import MODELS, close
from location_cases import location_of, preference_case, preference_cost, satisfies_rows, site_sets
from scipy.optimize import linprog
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.location.kernels.preference_tree import (
    CLOSED,
    FREE,
    OPEN,
    NodeWork,
    RankedLists,
    SiteTree,
    explore,
    lagrangian_bound,
    load_node,
    rows_can_hold,
)
from bilevel_dsl.methods.location.leader_rows import limits_of
from bilevel_dsl.methods.location.record import SharedIncumbent
from bilevel_dsl.methods.location.site_tree import search_sites
from bilevel_dsl.subroutines.population import Limits

pytestmark = pytest.mark.usefixtures("compiled_kernels")


def parts(location):
    lists, limits = RankedLists.of(location), limits_of(location.sites)
    return lists, limits, SiteTree.root(lists, limits), NodeWork.of(lists, limits)


def feasible_points(location):
    """Every set of sites that the rows allow, and its cost."""
    sets = np.array([opened for opened in site_sets(len(location.sites)) if satisfies_rows(location.sites, opened)])
    return sets, np.array([preference_cost(location, opened) for opened in sets])


def generated(sites, customers, seed, min_sites=1):
    data = generators.preferences(sites, customers, seed) | {"min_sites": min_sites}
    return location_of(bl.load(MODELS / "preferences.bl", data))


@pytest.mark.parametrize("seed", range(12))
def test_a_nodes_bound_and_its_reduced_costs_hold_for_every_point_in_it(seed):
    location, random = location_of(preference_case(seed)[0]), np.random.default_rng(seed)
    lists, limits, tree, work = parts(location)
    sets, costs = feasible_points(location)
    for member in random.integers(len(sets), size=20):
        state = np.where(random.random(6) < 0.6, FREE, sets[member]).astype(np.int8)
        inside = ((state == FREE) | (state == sets)).all(axis=1)
        assert rows_can_hold(limits, state)
        assert load_node(lists, state, work) == close(preference_cost(location, state == OPEN))
        saved = tree.multipliers[0]
        saved[: lists.site.size] = random.normal(0, lists.cost.std(), lists.site.size)
        for steps in (1, 200):
            bound = lagrangian_bound(lists, limits, state, work, saved, costs[inside].min() + 1, steps)
            forced = (state == FREE) & (sets[inside] != (work.best_reduced_cost < 0))
            assert (bound + forced @ np.abs(work.best_reduced_cost) <= costs[inside] + 1e-9).all()


def lp_bound(location):
    """The LP over y and x, where an open site makes each chooser pick it or one that it likes more."""
    sites, choosers = location.rank.shape
    gate = np.kron(np.eye(sites), np.ones((choosers, 1)))
    same_chooser = np.kron(np.ones((sites, sites)), np.eye(choosers))
    as_good = same_chooser * (location.rank.ravel() <= location.rank.ravel()[:, None])
    count = np.hstack([-location.sites.rows, np.zeros((1, sites * choosers))])
    return linprog(
        np.r_[location.sites.setup, location.cost.ravel()],
        A_ub=np.vstack([np.hstack([-gate, np.eye(sites * choosers)]), np.hstack([gate, -as_good]), count]),
        b_ub=np.r_[np.zeros(2 * sites * choosers), -location.sites.row_lower],
        A_eq=np.hstack([np.zeros((choosers, sites)), same_chooser[:choosers]]),
        b_eq=np.ones(choosers),
        bounds=(0, 1),
    ).fun


@pytest.mark.parametrize("min_sites", [1, 6])
@pytest.mark.parametrize("seed", range(3))
def test_the_roots_bound_reaches_the_lp_bound(seed, min_sites):
    location = generated(8, 12, seed, min_sites)
    lists, limits, tree, work = parts(location)
    load_node(lists, tree.states[0], work)
    cutoff = feasible_points(location)[1].min()
    bound = lagrangian_bound(lists, limits, tree.states[0], work, tree.multipliers[0], cutoff, 600)
    assert bound == pytest.approx(lp_bound(location), rel=0.01)


def test_huge_multipliers_give_no_bound_out_of_rounding():
    """The row opens every site, so its terms cancel exactly, and all that is left of them is noise."""
    location, random = generated(8, 12, 0), np.random.default_rng(0)
    lists, _, _, _ = parts(location)
    every_site = np.ones(8, bool)
    for _ in range(30):
        row = random.integers(1, 50, (1, 8)).astype(float)
        limits = Limits(row, row.sum(axis=1), row.sum(axis=1))
        state, work = np.full(8, FREE, np.int8), NodeWork.of(lists, limits)
        load_node(lists, state, work)
        saved = np.r_[np.zeros(lists.site.size), -random.uniform(1e20, 1e21)]
        assert lagrangian_bound(lists, limits, state, work, saved, np.inf, 1) <= preference_cost(location, every_site)


def test_rows_discard_a_node_that_cannot_meet_them():
    exactly_two = Limits(np.ones((1, 4)), np.array([2.0]), np.array([2.0]))
    assert not rows_can_hold(exactly_two, np.array([OPEN, OPEN, OPEN, FREE], np.int8))
    assert not rows_can_hold(exactly_two, np.array([CLOSED, CLOSED, CLOSED, FREE], np.int8))


def test_the_root_fixes_a_site_that_is_too_dear_by_its_reduced_cost():
    data = generators.preferences(10, 15)
    data["setup"][3] *= 1000
    location = location_of(bl.load(MODELS / "preferences.bl", data))
    lists, limits, tree, work = parts(location)
    cutoff = 1.2 * feasible_points(location)[1].min()
    pruned_bound, _ = explore(lists, limits, tree, work, cutoff, 1.0, 30)
    assert (tree.size[0], tree.states[0, 3]) == (2, CLOSED)
    assert cutoff <= pruned_bound < np.inf


def test_thirty_sites_take_few_nodes():
    """There are a billion sets."""
    location = generated(30, 40, 0)
    lists, limits, tree, work = parts(location)
    cutoff = location.sites.ceiling
    for _ in range(2000):
        _, value = explore(lists, limits, tree, work, cutoff, 1.0, 30)  # this effort pays for one node
        cutoff = min(cutoff, value - 1e-6)
    assert tree.size[0] == 0


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_along_the_way_is_valid(seed, monkeypatch):
    model, _ = preference_case(seed)
    location, search, bounds = location_of(model), search_of(model), []
    best = feasible_points(location)[1].min() + location.sites.constant
    record = SharedIncumbent(search, location.sites.ceiling)
    monkeypatch.setattr("bilevel_dsl.methods.location.site_tree._EFFORT", 1.0)
    monkeypatch.setattr(record, "raise_bound", bounds.append)
    search_sites(search, location, record, np.inf)
    assert max(bounds) <= best + 1e-9
    assert (record.value, bounds[-1]) == (close(best), close(best))
