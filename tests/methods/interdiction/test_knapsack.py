import itertools

import numpy as np
import pytest
from helpers import assert_optimum, error_of

import bilevel_dsl as bl
from bilevel_dsl.methods.interdiction.knapsack_bound import Items, alternating_game, game_with_fees
from bilevel_dsl.methods.interdiction.knapsack_kernel import REMOVED, KnapsackTree, OtherRows, explore

pytestmark = pytest.mark.usefixtures("compiled_kernels")

MODEL = """set i; param profit(i); param weight(i); param price(i); param budget; param capacity;
leader attacker {{ var x(i) binary; minimize loss: 7 + sum(i, profit(i) * y(i));
  spend: sum(i, price(i) * ({removed})) <= budget; }}
follower packer {{ var y(i) binary; maximize gain: sum(i, profit(i) * y(i));
  room: sum(i, weight(i) * y(i)) <= capacity; blocked(i): y(i) <= 1 - ({removed}); }}"""
FINE, COARSE = 100_000, 200  # entries of the game's table


def random_items(seed, count):
    """Prices have a decimal, and some items weigh nothing or cost nothing."""
    random = np.random.default_rng(seed)
    items = Items(
        profit=random.integers(1, 40, count),
        weight=random.integers(0, 12, count),
        price=random.integers(0, 30, count) / 10,
    )
    return items, round(items.price.sum() / 3, 1), int(items.weight.sum() // 2)


def subsets(count):
    return np.array(list(itertools.product([0, 1], repeat=count)))


def followers_profit(items, removals, capacity):
    packings = subsets(len(items.profit))
    packings = packings[packings @ items.weight <= capacity]
    return np.where(removals @ packings.T == 0, packings @ items.profit, 0).max(axis=1)


def enumerated(items, budget, capacity):
    removals = subsets(len(items.profit))
    return followers_profit(items, removals[removals @ items.price <= budget + 1e-9], capacity).min()


@pytest.mark.parametrize("entries", [COARSE, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_every_entry_of_the_game_is_a_lower_bound(seed, entries):
    items, budget, capacity = random_items(seed, 5)
    game = alternating_game(items, budget, capacity, 0.0, entries)
    for k, b, c in np.ndindex(game.value[:-1].shape):
        rest = Items(*(part[k:] for part in items))
        # The search reads line b for every budget below b + 1 units.
        exact = enumerated(rest, (b + 0.999) * game.budget_unit, c * game.capacity_unit)
        assert game.profit_unit * game.value[k, b, c] <= exact


@pytest.mark.parametrize("seed", range(5))
def test_the_game_with_fees_is_a_lower_bound_for_every_budget(seed):
    items, budget, capacity = random_items(seed, 5)
    fees = game_with_fees(items, budget, capacity)
    for k, c, left in itertools.product(range(5), range(capacity + 1), [0, budget / 2, budget]):
        assert (fees.value[k, :, c] - fees.fee * left).max() <= enumerated(Items(*(p[k:] for p in items)), left, c)
    assert (fees.value[0, :, -1] - fees.fee * budget).max() >= enumerated(items, budget, capacity) / 3


def test_the_game_is_exact_where_the_follower_has_room_for_everything():
    items = Items(profit=np.array([9, 7, 4]), weight=np.array([1, 1, 1]), price=np.array([2.0, 1, 1]))
    assert alternating_game(items, 2.0, 3, 1.0, 400).value[0, -1, -1] == 9 == enumerated(items, 2, 3)


def test_the_game_favours_the_leader_who_sees_the_followers_first_move():
    """If the follower packs the first item, the leader removes the third; if it does not, the second."""
    items = Items(profit=np.array([1, 5, 4]), weight=np.array([1, 2, 1]), price=np.array([9.0, 1, 1]))
    assert (alternating_game(items, 1.0, 2, 1.0, 400).value[0, -1, -1], enumerated(items, 1, 2)) == (4, 5)


def leaves(items, budget, capacity, entries, cutoff, window=100, others=None, effort=np.inf):
    """The decisions that the tree does not prune."""
    others = others or OtherRows.of(np.zeros((len(items.profit), 0)), np.zeros(0))
    game, fees = alternating_game(items, budget, capacity, 0.1, entries), game_with_fees(items, budget, capacity)
    tree, found = KnapsackTree.root(others, budget, capacity, window), set()
    while explore(items, others, game, fees, tree, float(cutoff), effort):
        found.add(tuple(tree.branch[:-1] == REMOVED))
    assert tree.depth[0] == -1
    return found


@pytest.mark.parametrize("entries", [COARSE, FINE])
@pytest.mark.parametrize("seed", range(15))
def test_no_node_with_a_decision_below_the_cutoff_is_pruned(seed, entries):
    items, budget, capacity = random_items(seed, 7)
    use = np.random.default_rng(seed).integers(-1, 3, (7, 1)).astype(float)
    removals, others = subsets(7), OtherRows.of(use, np.array([2.0]))
    removals = removals[(removals @ items.price <= budget + 1e-9) & (removals @ use[:, 0] <= 2)]
    values = followers_profit(items, removals, capacity)
    for cutoff in (values.min(), values.min() + 0.5, np.median(values)):
        below = {tuple(removal) for removal in removals[values < cutoff]}
        assert leaves(items, budget, capacity, entries, cutoff, others=others) == below
        assert leaves(items, budget, capacity, entries, cutoff, window=3, others=others) >= below


def test_forty_items_take_little_effort():
    items, budget, capacity = random_items(0, 40)
    order = np.argsort(-items.profit / np.maximum(items.weight, 0.1))
    items = Items(*(part[order] for part in items))
    data = items._asdict() | {"budget": budget, "capacity": capacity}
    best = bl.loads(MODEL.format(removed="x(i)"), data).solve("knapsack-interdiction").objective - 7
    assert not leaves(items, budget, capacity, 2e6, best, effort=1e6)
    assert leaves(items, budget, capacity, 2e6, best + 1, effort=1e6)


@pytest.mark.parametrize("removed", ["x(i)", "1 - x(i)"])
@pytest.mark.parametrize("seed", range(5))
def test_the_method_alone_proves_the_optimum(seed, removed):
    items, budget, capacity = random_items(seed, 8)
    budget = budget if seed else 0.0
    data = items._asdict() | {"budget": budget, "capacity": capacity}
    result = bl.loads(MODEL.format(removed=removed), data).solve("knapsack-interdiction")
    assert_optimum(result, 7 + enumerated(items, budget, capacity))
    assert (result.method, result.verified) == ("knapsack-interdiction", True)


def test_the_method_refuses_a_leader_with_aims_of_its_own():
    items, budget, capacity = random_items(0, 8)
    text = MODEL.format(removed="x(i)")
    data = items._asdict() | {"budget": budget, "capacity": capacity}
    assert bl.loads(text, data).solve("knapsack-interdiction").status == "optimal"
    text = text.replace("7 + ", "x(1) + ")
    assert "does not fit" in error_of(text, data, method="knapsack-interdiction")
