import math

import networks
import pytest
from helpers import MODELS, assert_optimum, close, toy
from price_cases import TOLL_CHANGES, basket_case, toll_case
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.prices import answer_cuts
from bilevel_dsl.subroutines.prices import revenue_bound

BUYER = "var a {0}; var b {0}; minimize f: p * a + q * b; c: 2 * a + 3 * b >= 3;"
KINDS = [">= 0, <= 2", "integer >= 0, <= 2"]


@pytest.mark.parametrize(
    "case", [*map(toll_case, range(7), TOLL_CHANGES), *(basket_case(k, True, False) for k in range(4))]
)
def test_the_bound_is_finite_and_valid_and_the_walk_finds_the_optimum(case):
    model, best = bl.loads(case.text), case.optimum
    assert best - 1e-6 <= model.solve("revenue-bound").bound <= 3 * abs(best) + 20
    assert model.solve("primal-search", options={"work": 400}, threads=1).objective == close(best)


def test_nobody_pays_more_than_the_free_path_exceeds_the_shortest():
    """The cars could save 14 - 5 and the vans, who have no free path, pay at most 10 + 3 - 3."""
    assert bl.load(MODELS / "tolls.bl").solve("revenue-bound").bound == close(30 * 9 + 10 * 10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("row", ["", "near: p - q <= 1; far: q - p <= 1;"])
def test_revenue_without_an_alternative_is_proved_unbounded(kind, row):
    result = bl.loads(toy(f"var p >= 0; var q >= 0; maximize g: p * a + q * b; {row}", BUYER.format(kind))).solve()
    assert result.status == "unbounded"
    assert any("p" in note and "q" in note for note in result.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cost_of_high_prices_keeps_it_bounded(kind):
    text = toy("var p >= 1; var q >= 1; maximize g: p * a + q * b - p - 2 * q;", BUYER.format(kind))
    assert_optimum(bl.loads(text).solve(), -2)


def test_tolls_on_every_path_are_unbounded():
    data = networks.network_tolls(3, 3, 2, seed=1)
    assert bl.load(MODELS / "network_tolls.bl", data | {"tolled": data["arc"]}).solve().status == "unbounded"


CAPTIVE = "var y binary; var z binary; maximize s: (5 - p) * y + 2 * z; room: 2 * y + 3 * z <= 4;"


@pytest.mark.parametrize("method", ["revenue-bound", "answer-cuts"])
@pytest.mark.parametrize(
    "leader",
    [
        "var p >= 0; maximize g: p * y + p;",
        "var p integer >= 0; maximize g: p * y + p;",
        "var p >= 0, <= 4; var w >= 0; maximize g: p * y + w; c: w >= p;",
        "var p integer >= 0; var q integer >= 0; maximize g: p * y + q; c: 3 * q = 2 * p + 1;",
    ],
)
def test_a_ray_of_the_leaders_own_terms_is_found_although_the_payments_are_bounded(leader, method):
    assert bl.loads(toy(leader, CAPTIVE)).solve(method).status == "unbounded"


def test_a_missed_ray_leaves_no_bound(monkeypatch):
    monkeypatch.setattr(revenue_bound, "_prove_ray", lambda *_: None)
    search = search_of(bl.loads(toy("var p >= 0; maximize g: p * y + p;", CAPTIVE)))
    answer_cuts.run(search)
    assert search.bound == -math.inf
