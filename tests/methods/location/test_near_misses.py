"""Location models with one change, against enumeration."""

import itertools

import numpy as np
import pytest
from helpers import assert_optimum, close
from location_cases import PREFERENCES, PRICING, outcome, site_sets
from searching import objective_of, search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.location import choice
from bilevel_dsl.methods.location.one_price import PriceRange, only_price
from bilevel_dsl.methods.primal.choice_evaluation import ChoiceEvaluation, can_evaluate_choices
from bilevel_dsl.methods.primal.evaluation import Evaluation
from bilevel_dsl.subroutines.own_rows import OwnRows

pytestmark = pytest.mark.usefixtures("compiled_kernels")

SHAPE = 5, 8
TWO = "count: sum(i, y(i)) = 2;"


def capacitated(seed, ties):
    random = np.random.default_rng(seed)
    rank = random.integers(0, 3, SHAPE) if ties else random.random(SHAPE).argsort(axis=0)
    data = {"setup": random.integers(1, 30, 5), "cost": random.integers(0, 15, SHAPE), "rank": rank}
    text = PREFERENCES.format(rows="full(i): sum(j, x(i,j)) <= 3;", pick="=")
    best = np.inf
    for opened in site_sets(5)[1:]:
        ranks = np.where(opened[:, None], rank, np.inf)
        for picks in itertools.product(*(np.flatnonzero(column == column.min()) for column in ranks.T)):
            if np.bincount(picks).max() <= 3:
                best = min(best, data["setup"] @ opened + data["cost"][picks, range(8)].sum())
    return bl.loads(text, data | {"allowed": np.ones(SHAPE)}), best


def priced_data(seed):
    random = np.random.default_rng(seed)
    data = {"setup": random.integers(0, 8, 5), "worth": random.integers(-2, 12, SHAPE) * 0.7}
    return data | {"size": random.integers(1, 4, 8), "unit": random.integers(0, 3, 5), "allowed": np.ones(SHAPE)}


def profit(data, opened, prices):
    gains = data["size"] * (prices - data["unit"])[:, None]
    available = np.broadcast_to(opened[:, None], SHAPE)
    return -(data["setup"] @ opened + outcome(prices[:, None] - data["worth"], -gains, available, True))


def uniformly_priced(seed):
    data = priced_data(seed)
    text = PRICING.format(rows=TWO, pick="<=", top=6).replace(" p(i)", " p").replace("(p(i)", "(p")
    pairs = [opened for opened in site_sets(5) if opened.sum() == 2]
    prices = np.unique(np.r_[data["worth"].ravel(), 6].clip(0, 6))
    return bl.loads(text, data), {p: max(profit(data, opened, np.full(5, p)) for opened in pairs) for p in prices}


@pytest.mark.parametrize("seed", range(8))
def test_the_site_tree_alone_proves_a_model_with_capacities(seed, monkeypatch):
    model, best = capacitated(seed, ties=seed % 2)
    monkeypatch.setattr(choice, "is_small", lambda location: False)
    search = search_of(model)
    choice._search_near_miss(search)
    assert search.finished
    assert objective_of(search) == close(best)


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_on_the_mean_price_keeps_the_optimum_of_the_milp(seed, monkeypatch):
    text = PRICING.format(rows=f"{TWO} fair: sum(i, p(i)) <= {[6, 30][seed % 2]};", pick="<=", top=7)
    model = bl.loads(text, priced_data(seed))
    best = model.solve("choice", options={"milp": 1}).objective
    monkeypatch.setattr(choice, "is_small", lambda location: False)
    assert_optimum(model.solve("choice"), best)


@pytest.mark.parametrize("seed", range(6))
def test_the_price_range_alone_proves_a_uniform_price(seed):
    model, profits = uniformly_priced(seed)
    search = search_of(model)
    PriceRange(search, only_price(search.structure)).run()
    assert search.finished
    assert objective_of(search) == close(max(profits.values()))


@pytest.mark.parametrize("seed", range(4))
def test_a_pieces_bound_is_valid_and_tighter_than_the_whole_ranges(seed):
    model, profits = uniformly_priced(seed)
    search = search_of(model)
    pieces = PriceRange(search, only_price(search.structure))

    def bound(low, high):
        return search.problem.user_value(search.solvers.solve(pieces.relaxed(low, high)).bound)

    for low, high in itertools.combinations(profits, 2):
        assert bound(low, high) >= max(value for price, value in profits.items() if low < price <= high) - 1e-6
    assert bound(*list(profits)[-2:]) < bound(0, 6) - 1


@pytest.mark.parametrize("seed", range(4))
def test_choosers_are_evaluated_as_by_their_lps_and_the_best_price_is_best(seed):
    data, random = priced_data(seed), np.random.default_rng(seed)
    search = search_of(bl.loads(PRICING.format(rows="", pick="<=", top=7), data))
    assert can_evaluate_choices(search.structure)
    rows = OwnRows(search.structure)
    quick, by_lp = ChoiceEvaluation(search, rows), Evaluation(search, rows)
    for _ in range(5):
        decision = np.r_[1, random.integers(0, 2, 4), random.integers(0, 10, 5) * 0.7]
        assert quick(decision).score == close(by_lp(decision).score)
        decision[5] = quick.best_price(decision, 5)
        others = [profit(data, decision[:5] > 0, np.r_[price, decision[6:]]) for price in np.arange(11) * 0.7]
        assert profit(data, decision[:5] > 0, decision[5:]) >= max(others) - 1e-9
