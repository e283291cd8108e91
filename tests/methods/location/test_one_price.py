import numpy as np
import pytest
from helpers import assert_optimum, toy
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.analysis.patterns.location import recognise_location

SHOP = """set j = 1..{count}; param worth(j) = {worths};
leader shop {{ var price integer >= 0, <= 10; maximize revenue: sum(j, price * buy(j)); }}
follower customer(j) {{ var buy(j) >= 0, <= 1; maximize surplus: (worth(j) - {rate} * price) * buy(j); }}"""


def assert_best_whole_price(tenths, rate_in_tenths):
    best = max(price * sum(worth >= rate_in_tenths * price for worth in tenths) for price in range(11))
    text = SHOP.format(count=len(tenths), worths=[worth / 10 for worth in tenths], rate=rate_in_tenths / 10)
    assert_optimum(bl.loads(text).solve(method="choice"), best)


def test_a_whole_price_between_fractional_worths():
    assert_best_whole_price([85, 85, 55], 10)


def test_a_worth_that_rounding_puts_just_below_a_whole_price_is_still_paid():
    assert_best_whole_price([1, 2, 3, 3, 3, 7], 1)


@pytest.mark.parametrize("seed", range(8))
def test_whole_prices_against_their_list(seed):
    assert_best_whole_price(np.random.default_rng(seed).integers(5, 110, 5).tolist(), 10)


def test_the_refusal_of_a_site_without_a_binary_names_its_price():
    leader = "var x binary; var p >= 0, <= 9; maximize g: p * y + x * z;"
    buyer = "var y binary; var z binary; maximize s: (5 - p) * y + (8 - x) * z; gate: y <= x;"
    assert recognise_location(search_of(bl.loads(toy(leader, buyer))).structure).message.startswith("x ")
