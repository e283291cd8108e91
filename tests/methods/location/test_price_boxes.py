import itertools

import generators
import numpy as np
import pytest
from helpers import MODELS, close
from location_cases import PRICING, location_of, pricing_case, satisfies_rows, site_sets
from searching import objective_of, search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.location.kernels.price_boxes import (
    BOXES_LEFT,
    CLOSED,
    STOPPED,
    BoxWork,
    GridTable,
    OrderedRows,
    best_revenue,
    new_control,
    search_sets,
    small_sets,
    split_bound,
)
from bilevel_dsl.methods.location.price_grid import price_grid
from bilevel_dsl.methods.location.price_sets import best_additions, most_sites, search_price_sets
from bilevel_dsl.methods.location.record import SharedIncumbent

pytestmark = pytest.mark.usefixtures("compiled_kernels")

BOXES = 10**6


def table_of(worth, lowest=0, highest=None, weight=1.0):
    worth = np.array(worth, np.int32)
    sites, choosers = worth.shape
    return GridTable(
        worth=worth,
        weight=np.full(choosers, weight, float),
        lowest=np.full(sites, lowest, np.int32),
        highest=np.full(sites, worth.max() + 1 if highest is None else highest, np.int32),
        setup=np.zeros(sites),
    )


def revenues(table, members, prices):
    """For each line of prices. A chooser who is indifferent pays the higher price."""
    saving = table.worth[members] - prices[:, :, None]
    picks = saving >= np.maximum(saving.max(axis=1, keepdims=True), 0)
    return (picks * prices[:, :, None]).max(axis=1) @ table.weight


def enumerated(table, members):
    members = list(members)
    prices = itertools.product(*(range(table.lowest[k], table.highest[k] + 1) for k in members))
    return revenues(table, members, np.array(list(prices))).max()


def searched(table, members, to_beat):
    """The revenue, its prices, and the number of boxes that it took."""
    work, control = BoxWork.of(table, len(members)), new_control(BOXES)
    revenue = best_revenue(table, np.array(members), len(members), float(to_beat), work, control)
    return revenue, work.prices[: len(members)], BOXES - control[BOXES_LEFT]


def small_revenues(table, triples):
    sites = len(table.setup)
    revenue = np.zeros((sites, sites, sites if triples else 1))
    for first in range(sites):
        small_sets(table, first, revenue, triples, BoxWork.of(table, 3), new_control(BOXES))
    return revenue


@pytest.mark.parametrize("seed", range(30))
def test_no_box_that_holds_the_best_prices_is_discarded(seed):
    random = np.random.default_rng(seed)
    lowest = random.integers(0, 6, 3)
    table = table_of(
        random.integers(-1, 13, (3, 9)), lowest, lowest + random.integers(0, 9, 3), random.integers(1, 4, 9)
    )
    best = enumerated(table, range(3))
    revenue, prices, _ = searched(table, [0, 1, 2], best - 0.5)
    assert revenue == best == revenues(table, [0, 1, 2], prices[None])[0]


def test_a_sure_saving_discards_a_box_at_once():
    """At a price of at most 4 the chooser saves 6 at the first site, so it pays at most 2 at the second."""
    revenue, _, boxes = searched(table_of([[10], [8]], highest=[4, 9]), [0, 1], 4)
    assert (revenue, boxes) == (4, 1)


def test_a_chooser_who_cannot_afford_a_box_adds_nothing_to_its_bound():
    revenue, _, boxes = searched(table_of([[9, 4]], lowest=5, highest=9), [0], 9)
    assert (revenue, boxes) == (9, 1)


def test_a_billion_prices_take_few_boxes():
    table = table_of(np.random.default_rng(0).integers(0, 1000, (3, 20)))
    assert searched(table, [0, 1, 2], 0)[2] < 10_000


def test_the_search_stops_when_its_boxes_are_used_up():
    table, control = table_of(np.random.default_rng(0).integers(0, 1000, (3, 20))), new_control(10)
    best_revenue(table, np.arange(3), 3, 0.0, BoxWork.of(table, 3), control)
    assert (control[STOPPED], control[BOXES_LEFT]) == (1, -1)


@pytest.mark.parametrize("triples", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_from_parts_hold_for_every_set(seed, triples):
    random = np.random.default_rng(seed)
    worth = np.where(random.random((7, 12)) < 0.4, random.integers(0, 4, (7, 12)), -1)
    table = table_of(worth, lowest=random.integers(0, 2, 7), highest=3, weight=random.integers(1, 9, 12))
    revenue, setup = small_revenues(table, triples), random.integers(0, 15, 7)
    exact = {(): 0.0}
    for size in range(1, 8):
        exact |= {members: enumerated(table, members) for members in itertools.combinations(range(7), size)}
    additions = best_additions(np.array([exact[(site,)] for site in range(7)]) - setup, 7)
    for members in list(exact)[1:]:
        size = len(members)
        prefix = np.array([exact[members[:k]] for k in range(size)])
        assert split_bound(revenue, np.array(members), size, prefix) >= exact[members]
        for k in range(size):
            added = exact[members] - prefix[k] - setup[list(members[k:])].sum()
            assert additions[members[k], size - k] >= added


def markets(market_of_site):
    """Each market has one chooser, to whom all its sites are worth 5."""
    return table_of(np.where(np.array(market_of_site)[:, None] == np.arange(max(market_of_site) + 1), 5, -1))


@pytest.mark.parametrize(
    ("market_of_site", "triples"),
    [
        ([0, 0, 1], False),
        ([0, 1, 1], False),
        ([0, 0, 0, 0, 1, 1, 1], True),
        ([0, 0, 1, 0], True),
        ([0, 1, 0, 1, 0], True),
        ([0, 1, 0, 1, 0, 1], True),
    ],
)
def test_the_split_between_two_markets_is_found(market_of_site, triples):
    """Every other split counts one of the two choosers twice."""
    size = len(market_of_site)
    prefix = np.array([5.0 * len(set(market_of_site[:k])) for k in range(size)])
    assert split_bound(small_revenues(markets(market_of_site), triples), np.arange(size), size, prefix) == 10


def test_later_sites_add_only_the_best_of_their_own_profits():
    assert best_additions(np.array([5.0, -2, 7, 1]), 3).tolist() == [
        [0, 7, 12, 13],
        [0, 7, 8, 8],
        [0, 7, 8, 8],
        [0, 1, 1, 1],
        [0, 0, 0, 0],
    ]


def sets_from_first_site(table, additions, to_beat):
    sites, control = len(table.setup), new_control(BOXES)
    found, no_rows = np.zeros(sites, np.int64), OrderedRows.of(np.zeros((0, sites)), np.zeros(0), np.zeros(0))
    head, revenue, work = np.array([0]), small_revenues(table, True), BoxWork.of(table, sites)
    profit = search_sets(table, no_rows, revenue, additions, head, np.array([to_beat]), found, work, control)
    return profit, found.tolist(), BOXES - control[BOXES_LEFT]


def test_sets_that_the_bounds_discard_are_never_priced():
    table, additions = markets([0, 0, 1, 1]), best_additions(np.full(4, 5.0), 3)
    profit, _, boxes = sets_from_first_site(table, additions, 10.0)
    assert (profit, boxes) == (-np.inf, 0)
    assert sets_from_first_site(table, additions, 9.0)[0] == 10
    # Told that later sites add nothing, it looks at none of them.
    assert sets_from_first_site(table, 0 * additions, 0.0)[:2] == (5, [5, CLOSED, CLOSED, CLOSED])


@pytest.mark.parametrize("seed", range(6))
def test_most_sites_is_a_bound_and_exact_for_these_rows(seed):
    sites = location_of(pricing_case(seed, 3)[0]).sites
    assert most_sites(sites) == max(opened.sum() for opened in site_sets(3) if satisfies_rows(sites, opened))


def grid_of(worth, unit=(0, 0), top=1e6):
    data = {"setup": [0, 0], "worth": worth, "size": [1, 1], "unit": list(unit), "allowed": np.ones((2, 2))}
    return price_grid(location_of(bl.loads(PRICING.format(rows="", pick="<=", top=top), data)))


@pytest.mark.parametrize("step", [0.01, 1, 250])
def test_the_grid_is_the_coarsest_that_holds_the_margins(step):
    grid = grid_of(np.array([[3, 8], [1, 7]]) * step, unit=(step, 2 * step))
    assert (grid.worth.tolist(), grid.lowest.tolist(), grid.highest.tolist()) == ([[2, 7], [-1, 5]], [0, 0], [8, 6])
    assert grid.steps == close(1 / step)


def test_there_is_no_grid_for_endless_decimals_or_forced_losses():
    assert grid_of([[np.pi, 1], [2, 3]]) is None
    assert grid_of([[9, 8], [7, 9]], unit=(5, 0), top=4) is None


@pytest.mark.parametrize("r", [1, 2, 4])
def test_the_bounds_along_the_way_are_valid(r, monkeypatch):
    model = bl.load(MODELS / "pricing.bl", generators.pricing(7, 8, r))
    location, search, bounds = location_of(model), search_of(model), []
    record = SharedIncumbent(search, location.sites.ceiling)
    monkeypatch.setattr(record, "raise_bound", bounds.append)
    search_price_sets(search, location, price_grid(location), record, 1, np.inf)
    record.flush()
    assert objective_of(search) == close(model.solve("choice", options={"milp": 1}).objective)
    assert max(bounds) <= record.value
    assert bounds[-1] == close(record.value)
