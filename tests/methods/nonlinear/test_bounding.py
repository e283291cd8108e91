"""Each value here follows from the algebra in its comment."""

import math

import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, error_of, toy
from scipy.optimize import minimize_scalar

import bilevel_dsl as bl
from bilevel_dsl.report.terminal import show_result


def least(function, low, high):
    return minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-10}).fun


CASES = {
    # The follower goes to the end of its range that x favours, and to either at x = 0.
    "concave": (toy("var x >= 0, <= 1; minimize F: x + y;", "var y >= -1, <= 1; minimize f: x * y - y^2;"), -1),
    # y = 0 has no multiplier unless x = 0, where KKT alone would give 1.
    "no multiplier": (
        toy("var x >= -9, <= 9; minimize F: (x - 1)^2 + y^2;", "var y >= -9, <= 9; minimize f: x^2 * y; c: y^2 <= 0;"),
        0,
    ),
    # y = (15 - x) / 2. A tolerance of 1e-5 on the fourth power would give 227.7.
    "flat optimum": (
        toy(
            "var x >= 0, <= 15; minimize F: (10 - x)^3 + (10 - y)^3; c: y <= x;",
            "var y >= 0, <= 20; minimize f: (x + 2 * y - 15)^4;",
        ),
        least(lambda x: (10 - x) ** 3 + (2.5 + x / 2) ** 3, 5, 15),
    ),
    # For x > 0 the stationary point y = 0 is a maximum, and the minima at y^2 = x cost the leader 9 x or more.
    "optimum splits": (
        toy("var x >= -1, <= 1; minimize F: 10 * y^2 - x;", "var y >= -1, <= 1; minimize f: y^4 / 2 - x * y^2;"),
        0,
    ),
    # Every y is optimal at x = 1/3, and only an end elsewhere.
    "isolated tie": (
        toy("var x >= 0, <= 1; minimize F: (y - 0.3)^4 + x;", "var y >= -2, <= 2; minimize f: (3 * x - 1) * y^3;"),
        1 / 3,
    ),
    # q = (taste / 2 p)^2, so the gain is 10,000 (p - 30) / p^2 at p = 60. Neither q has an upper bound.
    "root of zero": (
        """set c = 1..2; param taste(c) = [120, 160];
        leader shop { var p >= 5, <= 400; maximize gain: sum(c, (p - 30) * q(c)); }
        follower buyer(c) { var q(c) >= 0; maximize surplus: taste(c) * sqrt(q(c)) - p * q(c); }""",
        10_000 / 120,
    ),
    # The shares are spent whatever the prices are, so a tax of 0.2 on both goods raises 400 at the least loss.
    "product over a set": (
        """set g = {bread, rent}; param share(g) = [0.4, 0.6]; param base(g) = [2, 800];
        leader state { var t(g) >= 0, <= 0.8; maximize u: utility; need: sum(g, t(g) * base(g) * q(g)) >= 400; }
        follower home { var q(g) >= 0.01, <= 5000; maximize utility: prod(g, q(g)^share(g));
          purse: sum(g, (1 + t(g)) * base(g) * q(g)) <= 2400; }""",
        (0.4 * 2000 / 2) ** 0.4 * (0.6 * 2000 / 800) ** 0.6,
    ),
    # The price is the marginal cost, 10 + 0.06 (60 - sell)^2.
    "dual": (
        toy(
            "var sell >= 0, <= 40; maximize F: (dual(load) - 8) * sell; cap: 0 <= dual(load) <= 500;",
            "var p >= 0, <= 100; minimize f: 10 * p + 0.02 * p^3; load: p = 60 - sell;",
        ),
        -least(lambda sell: -(2 + 0.06 * (60 - sell) ** 2) * sell, 0, 40),
    ),
    # y = log(x). Only the objective bounds x, and only its optimality bounds y.
    "boxes are derived": (
        toy("var x >= 1; minimize F: (x - 3)^4 + y^2;", "var y; minimize f: exp(y) - x * y; c: y <= 5;"),
        least(lambda x: (x - 3) ** 4 + math.log(x) ** 2, 1, 3),
    ),
    # t only carries the cost y^4 - 2 y^2 + x y, whose left minimum is the lower one for x > 0. At x = 0 they tie.
    "defining equality": (
        toy(
            "var x >= 0, <= 1; minimize F: x / 10 - y;",
            "var y >= -2, <= 2; var t >= -9, <= 30; minimize f: t; d: t = y^4 - 2 * y^2 + x * y;",
        ),
        -1,
    ),
    # y = x, and the rows alone keep the argument of the logarithm positive.
    "domain by a row": (
        toy(
            "var x >= 0, <= 2; minimize F: (y - 1.5)^2 + x;",
            "var y >= -5, <= 5; minimize f: log(y - x + 1); c: y >= x;",
        ),
        1.25,
    ),
    # y = x.
    "nonsmooth around smooth": (
        toy(
            "var x >= -2, <= 2; minimize F: exp(max(x, -1)) + abs(y^3 + 8) / 100;",
            "var y >= -3, <= 3; minimize f: abs(y - x)^3;",
        ),
        math.exp(-1),
    ),
    # Either u = 0, or x = 0.1.
    "complements": (
        toy(
            "var x >= 0, <= 3; var u >= 0, <= 3; minimize F: (x - 1)^2 + (u - 1)^2 + exp(y);"
            "p: u >= 0 complements x^3 >= 0.001;",
            "var y >= -1, <= 1; minimize f: (y - x)^2;",
        ),
        0.81 + math.exp(0.1),
    ),
    # At p = 5 the buyer is indifferent between four pieces and one; dearer, it takes at most three.
    "integer under a price": (
        toy(
            "var p >= 1, <= 10; maximize F: (p - 2) * n;",
            "var n integer >= 0, <= 20; var m integer >= 0, <= 20; maximize u: 5 * n + 3 * m; b: p * n + 3 * m <= 20;",
        ),
        12,
    ),
    # y = 1 is feasible up to x = 3, and y = 2 from there. So x = 3 is no limit of points with y = 0.
    "a limit of nothing": (
        toy(
            "var x >= 0, <= 6; minimize F: y + x / 100;",
            "var y integer >= 0, <= 2; var a binary; var b binary; maximize f: y; d: y = a + 2 * b;"
            "left: x <= 3 + 9 * (1 - a); right: x >= 3 * b; one: a + b <= 1;",
        ),
        1,
    ),
    "no follower": (
        "leader top { var n integer >= 0, <= 5; var x >= 1, <= 2; minimize F: (n - 2.4)^4 + x^x; }",
        1.0256,
    ),
    "coupling": (
        toy("var x >= 0, <= 1; minimize F: x; c: y <= 0.2;", "var y >= 0, <= 2; minimize f: (y - 1 - x)^4;"),
        math.inf,
    ),
}
# The infimum, -38/3, is approached as x falls to 10/3.
OPEN = toy(
    "var x >= 0; minimize F: x - 4 * y;",
    "var y integer >= 0; minimize f: y; a: x + y >= 3; b: y <= 2 * x; c: 2 * x + y <= 12; d: 3 * x - 2 * y <= 4;",
)


@pytest.mark.parametrize("name", CASES)
def test_known_optima(name):
    text, optimum = CASES[name]
    model = bl.loads(text)
    result = model.solve()
    assert_optimum(result, optimum)
    if result.verified:
        verdict = model.verify(result)
        assert (verdict.feasible, verdict.decision_value) == (True, close(optimum))
    else:
        assert result.cause == "coupling"


@pytest.mark.parametrize("name", ["optimum splits", "defining equality", "integer under a price"])
def test_gurobi_solves_the_relaxations(name):
    pytest.importorskip("gurobipy")
    result = bl.loads(CASES[name][0]).solve(solver="gurobi")
    assert_optimum(result, CASES[name][1])
    assert result.solver == "gurobi"


def test_an_optimum_that_is_not_attained_is_said_to_be_so():
    model = bl.loads(OPEN)
    result = model.solve()
    assert result.status == "optimal" and result.bound <= -38 / 3 < result.objective < -38 / 3 + 1e-5
    assert "may not be attained: the best value is approached" in result.notes[0]
    assert model.verify(result).feasible
    assert not model.verify({"x": 10 / 3, "y": 4}).feasible


def test_the_result_states_the_followers_tolerance_and_its_marginals(capsys):
    result = bl.loads(CASES["dual"][0]).solve()
    assert 0 < result.to_dict()["follower_tolerance"] < 1e-5
    assert result.marginals == {"load": close(10 + 0.06 * result["p"] ** 2)}
    degenerate = bl.loads(CASES["no multiplier"][0]).solve()
    assert '"marginals": {"c": null}' in degenerate.to_json()
    show_result(degenerate)
    assert "marginal of c = no value" in capsys.readouterr().out
    assert "follower_tolerance" not in bl.load(MODELS / "tuy.bl").solve().to_dict()


def test_verification_is_global_and_not_fooled_by_a_flat_objective():
    two_wells = bl.loads(CASES["defining equality"][0])
    right = np.roots([4, 0, -4, 0.5]).max()
    verdict = two_wells.verify({"x": 0.5, "y": right, "t": right**4 - 2 * right**2 + 0.5 * right})
    assert "could improve" in verdict.faults[0]
    assert verdict.decision_value == close(0.05 - np.roots([4, 0, -4, 0.5]).min())
    assert two_wells.verify({"x": 0}).decision_value == close(-1)
    assert bl.loads(CASES["defining equality"][0].replace("10 - y", "10 + y")).verify({"x": 0}).decision_value == close(
        -1
    )
    flat = bl.loads(CASES["flat optimum"][0])
    assert [flat.verify({"x": 7, "y": y}).feasible for y in (4, 4.001)] == [True, False]
    assert flat.verify({"x": 7}).objective == close(243)


def test_kkt_needs_convexity_and_a_qualification():
    assert "'f' is not proved convex" in error_of(CASES["concave"][0], method="kkt")
    assert "no constraint qualification" in error_of(CASES["no multiplier"][0], method="kkt")
    disc = bl.loads(toy("var x >= 1, <= 4; minimize F: (y + 1.5)^2 + x / 100;", "var y; minimize f: y; c: y^2 <= x;"))
    assert (
        "low: no decision leaves its rows without an interior point, so it has multipliers"
        in disc.explain()["structure"]
    )
    assert_optimum(disc.solve("kkt"), least(lambda x: (1.5 - math.sqrt(x)) ** 2 + x / 100, 1, 4))


def test_a_variable_without_a_box_is_named_and_nothing_is_claimed():
    result = bl.loads(toy("var x >= 0; maximize F: x * y;", "var y >= 0, <= 5; minimize f: (y - exp(-x))^2;")).solve()
    assert (result.status, result.objective, result.bound) == ("feasible", close(1 / math.e), None)
    assert "there is none for x" in result.notes[0]


def test_extreme_ranges_get_no_proof():
    text = toy(
        "var x >= 0, <= 1; minimize F: (y - 0.5)^2;", "var y >= 0, <= 1; minimize f: 1e-12 * exp(y) + exp(x - y);"
    )
    assert bl.loads(text).solve().status == "feasible"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"stance": "pessimistic"}, "no method here bounds the worst answer"),
        ({"method": "benders"}, "Methods that fit: kkt, bounding"),
        ({"big_m": 100}, "--big-m has no use in a nonlinear model"),
        ({"solver": "highs"}, "--solver highs does not have"),
    ],
)
def test_what_does_not_fit_is_refused(keywords, words):
    assert words in error_of(CASES["flat optimum"][0], **keywords)


def test_a_leaders_row_does_not_secure_a_followers_domain():
    text = toy("var x >= 0, <= 1; minimize F: x; c: y >= 1;", "var y >= 0, <= 3; maximize f: log(y);")
    assert "log(y) takes the logarithm of what may be zero" in error_of(text)


def test_a_start_is_taken_and_the_relaxation_is_a_bound():
    model = bl.loads(CASES["flat optimum"][0])
    assert next(step.objective for step in model.solve(start={"x": 7}).history if step.objective) == close(243)
    assert model.relaxation() == close(-250)


def test_the_bundled_contract_beats_a_grid_of_wages_and_shirking_does_not_pay():
    result = bl.load(MODELS / "contract.bl").solve()
    effort, high = np.linspace(0, 4, 4001), np.linspace(0.25, 30, 2000)[:, None]
    chance = 1 / (1 + np.exp(4 - 3 * effort))

    def utility(low, high):
        return (1 - chance) * np.sqrt(low) + chance * np.sqrt(high) - 0.6 * effort

    chosen = chance[utility(0.25, high).argmax(axis=1)]
    profits = ((1 - chosen) * 1.75 + chosen * (30 - high[:, 0]))[utility(0.25, high).max(axis=1) >= 1]
    assert result.status == "optimal" and result.objective == pytest.approx(profits.max(), rel=1e-3)
    assert utility(*result["wage"].values()).max() <= result.followers["manager"] + 1e-7
