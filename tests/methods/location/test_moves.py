import generators
import numpy as np
import pytest
from helpers import MODELS, close
from location_cases import location_of, preference_case, preference_cost, pricing_case, satisfies_rows, site_sets
from searching import objective_of, search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.location.kernels import preferences, pricing
from bilevel_dsl.methods.location.leader_rows import limits_of
from bilevel_dsl.methods.location.local_search import Walk
from bilevel_dsl.methods.location.record import recording
from bilevel_dsl.subroutines.population import Limits

pytestmark = pytest.mark.usefixtures("compiled_kernels")


def neighbours(sites, opened):
    """The sets that the rows allow, one add, drop or swap away."""
    for other in site_sets(len(opened)):
        if max((other & ~opened).sum(), (opened & ~other).sum()) == 1 and satisfies_rows(sites, other):
            yield other


def profit_of(location, opened, prices):
    saving = np.vstack([location.worth[opened] - prices[opened, None], np.zeros(len(location.weight))])
    gain = np.vstack([location.weight * prices[opened, None] + location.extra[opened], np.zeros(len(location.weight))])
    picked = np.where(saving >= saving.max(axis=0) - 1e-9, gain, -np.inf).max(axis=0)
    return picked.sum() - location.sites.setup @ opened


@pytest.mark.parametrize("seed", range(6))
def test_a_population_is_evaluated_as_by_hand(seed):
    location, population, values = location_of(preference_case(seed)[0]), site_sets(6), np.empty(64)
    preferences.evaluate(preferences.PreferenceTable.of(location), population, values)
    assert values == close([preference_cost(location, opened) for opened in population])


@pytest.mark.parametrize("seed", range(6))
def test_the_descent_under_ranks_repairs_any_start_and_ends_at_a_local_optimum(seed):
    location = location_of(preference_case(seed)[0])
    table, limits = preferences.PreferenceTable.of(location), limits_of(location.sites)
    for opened in site_sets(6)[::3].copy():
        violation, cost = preferences.descend(table, limits, opened)
        assert (violation, satisfies_rows(location.sites, opened)) == (0, True)
        assert cost == close(preference_cost(location, opened))
        assert all(preference_cost(location, other) >= cost - 1e-9 for other in neighbours(location.sites, opened))


@pytest.mark.parametrize("seed", range(8))
def test_the_best_move_under_prices_agrees_with_enumeration(seed):
    location, random = location_of(pricing_case(seed, 3)[0]), np.random.default_rng(seed)
    table, work = pricing.PricingTable.of(location), pricing.PricingWork.of(location)
    levels = np.linspace(0, location.highest[0], 5)
    for opened in site_sets(3):
        prices = random.choice(levels, 3)
        move = pricing.best_move(table, limits_of(location.sites), opened, prices, np.ones(3, bool), work)
        profits = [
            profit_of(location, other, np.where(opened, prices, level))
            for other in neighbours(location.sites, opened)
            for level in levels
        ]
        if profits:
            assert (move.violation, move.profit) == (0, close(max(profits)))
        else:
            assert move.violation > 0


def test_prices_that_hold_each_other_down_are_raised_together():
    """Both clients are indifferent, and each is dear to serve at one site. Any single change sends one there."""
    table = pricing.PricingTable(
        setup=np.zeros(2),
        worth=np.full((2, 2), 10.0),
        weight=np.ones(2),
        extra=np.array([[0.0, -1], [-1, 0]]),
        lowest=np.zeros(2),
        highest=np.full(2, 12.0),
    )
    both_open, prices = Limits(np.ones((1, 2)), np.array([2.0]), np.array([2.0])), np.full(2, 2.0)
    work = pricing.PricingWork(np.empty(2), np.empty(2), np.empty(2), np.empty(2, np.int64))
    assert pricing.descend(table, both_open, np.ones(2, bool), prices, 0.0, work) == (0, 20)
    assert prices.tolist() == [10, 10]


@pytest.mark.parametrize("search", [pricing.genetic_prices, pricing.vnd_prices, pricing.shaken_prices])
def test_each_search_over_prices_ends_at_a_flip_optimum_and_gains_by_its_iterations(search):
    location = location_of(bl.load(MODELS / "pricing.bl", generators.pricing(8, 80, 8)))
    table, work, opened = pricing.PricingTable.of(location), pricing.PricingWork.of(location), np.ones(8, bool)
    gains = []
    for seed in range(8):
        prices = location.highest.copy()
        before = search(table, opened, prices.copy(), 4, 0, seed, work)
        profit = search(table, opened, prices, 4, 30, seed, work)
        assert profit == close(profit_of(location, opened, prices))
        gains.append(profit - before)
    for site in range(8):
        flips = (np.where(np.arange(8) == site, price, prices) for price in range(int(location.highest[site]) + 1))
        assert max(profit_of(location, opened, flipped) for flipped in flips) <= profit + 1e-6
    assert min(gains) >= 0
    assert max(gains) > 0


@pytest.mark.parametrize(("name", "sizes"), [("preferences", (30, 40, 7)), ("pricing", (14, 40, 4, 1))])
def test_the_walk_reaches_the_optimum_that_its_first_descent_misses(name, sizes):
    model = bl.load(MODELS / f"{name}.bl", generators.GENERATORS[name](*sizes))
    location, search = location_of(model), search_of(model)
    with recording(search, location.sites.ceiling) as record:
        walk = Walk(location, record, np.random.default_rng(0), 0)
        walk.step()
        first = record.value
        walk.until_stalled(200, search.clock)
    assert record.value < first
    assert objective_of(search) == close(model.solve().objective)
