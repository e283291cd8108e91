import generators
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, error_of, toy
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.analysis.patterns.demands import recognise_demands
from bilevel_dsl.methods.prices.segments import Segments, run

RETAIL = (MODELS / "retail.bl").read_text()
DAILY_LIMIT = RETAIL.replace("^2);", "^2); day(h): sum(t, use(h,t)) <= 0.5 * card(t) * most(h);")


def margins(data, prices):
    """For each hour and each of its prices."""
    worth, satiation, most = (np.array(data[name], float) for name in ("worth", "satiation", "most"))
    use = np.clip((worth[:, :, None] - prices) / satiation[:, None, None], 0, most[:, None, None])
    return (prices - np.array(data["spot"])[:, None]) * use.sum(axis=0)


@pytest.mark.parametrize("seed", range(4))
def test_each_segments_quadratic_is_the_leaders_objective_there(seed):
    data = generators.retail(1, 6, seed) | {"mean_cap": 200}
    search = search_of(bl.loads(RETAIL, data))
    segments = Segments.of(search.structure.fact(recognise_demands), search.problem.lower, search.problem.integer)
    assert np.array_equal(segments.lower[1:], segments.upper[:-1])
    assert segments.upper[-1] == close(np.max(data["worth"]))
    for share in (0, 0.3, 1):
        prices = segments.lower + share * (segments.upper - segments.lower)
        values = (segments.square * prices + segments.linear) * prices + segments.constant
        assert search.problem.user_value(values) == close(margins(data, prices)[0])


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_two_hours_agree_with_a_fine_grid(seed, whole):
    data = generators.retail(2, 5, seed)
    prices = np.arange(0, 110.001, 1 if whole else 0.01)
    first, second = margins(data, prices)
    best = (first + np.maximum.accumulate(second)[::-1]).max()
    result = bl.loads(RETAIL.replace("price(t) >=", "price(t) integer >=") if whole else RETAIL, data).solve()
    assert (result.status, result.method) == ("optimal", "segments")
    assert best - 1e-6 <= result.objective <= best + (1e-6 if whole else 0.1)


@pytest.mark.parametrize("method", ["segments", "kkt"])
def test_an_answer_has_all_its_digits(method):
    text = toy(
        "var p >= 0, <= 200; maximize g: (p - 44) * d;", "var d >= 0, <= 100; maximize f: (112 - p) * d - d^2 / 2;"
    )
    result = bl.loads(text).solve(method)
    assert (result["p"], result["d"]) == (pytest.approx(78, abs=1e-11), pytest.approx(34, abs=1e-11))


def test_a_households_daily_limit_leaves_a_convex_kkt_program_and_a_good_first_point():
    data = generators.retail(3, 3, 1)
    assert "day(1) holds a follower's variables" in error_of(DAILY_LIMIT, data, method="segments")
    model = bl.loads(DAILY_LIMIT, data)
    best = model.solve()
    assert_optimum(best, model.solve("strong-duality").objective)
    assert model.solve("primal-search", options={"work": 300}, threads=1).objective >= 0.99 * best.objective


@pytest.mark.parametrize("worth", [0.3, 0.6, 0.7])
def test_a_whole_price_at_a_kink_that_rounding_has_moved_is_proved(worth):
    buyer = f"var y >= 0, <= 1; maximize s: ({worth} - 0.1 * p) * y - 0.05 * y * y;"
    search = search_of(bl.loads(toy("var p integer >= 0, <= 9; maximize r: p * y;", buyer)))
    run(search)
    assert search.finished
    assert search.problem.user_value(search.value) == close(10 * worth - 1)
