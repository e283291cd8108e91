"""Seeded models of each kind that has drawn a wrong answer, against values that no solver had a part in."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from helpers import assert_optimum, toy
from oracle import optimum, random_case, text_of

import bilevel_dsl as bl

SEEDS = range(8)
# 120 followers that see the leader's first variable and change nothing.
CROWD = """set z = 1..120;
follower crowd(z) { var q(z); minimize effort: (1 + mod(ord(z), 7)) * q(z); least(z): q(z) >= ord(z) + 0.1 * x0; }"""


def in_other_units(case, seed):
    """Each continuous variable is measured in another unit, and from another origin."""
    draw = np.random.default_rng(seed)
    unit = np.where(case.integer, 1.0, 2.0 ** draw.integers(-12, 22, len(case.lower)))
    origin = np.where(draw.random(len(unit)) < 0.3, 2.0**20, 0.0)
    shift = case.matrix @ origin
    moved = replace(
        case,
        lower=(case.lower + origin) * unit,
        upper=(case.upper + origin) * unit,
        matrix=case.matrix / unit,
        row_lower=case.row_lower + shift,
        row_upper=case.row_upper + shift,
        leader_cost=case.leader_cost / unit,
        follower_cost=case.follower_cost / unit[case.leaders :],
    )
    return text_of(moved).replace("minimize goal:", f"minimize goal: {float(-case.leader_cost @ origin)!r} +")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("leader", ["continuous", "integer"])
@pytest.mark.fallback
def test_units_and_origins_change_nothing(leader, seed):
    case = random_case(seed, leader)
    assert_optimum(bl.loads(in_other_units(case, seed)).solve(threads=1), optimum(case))


def shortage_model(seed, penalty, integer, stance):
    """A demand met from two sources or left short, and its optimum. Every vertex is whole, so listing is exact."""
    draw = random.Random(seed)
    demand, caps = draw.randint(4, 9), [draw.randint(1, 3) for _ in range(2)]
    shared = penalty * draw.choice([0, 0, 1])  # the sources' costs may differ only in their last digit
    costs = [shared + draw.randint(1, 3), shared + draw.randint(1, 3), shared + penalty]
    fee, *goal = (draw.randint(-9, 9) for _ in range(4))
    values = []
    for x in range(4):
        answers = [(a, b, demand - a - b) for a in range(caps[0] + x + 1) for b in range(caps[1] + x + 1)]
        answers = [answer for answer in answers if answer[2] >= 0]
        least = min(np.dot(costs, answer) for answer in answers)
        worths = [np.dot(goal, answer) for answer in answers if np.dot(costs, answer) == least]
        values.append(fee * x + (max if stance else min)(worths))
    kind = "integer" * integer
    text = toy(
        f"var x0 integer >= 0, <= 3; minimize g: {fee} * x0 + {goal[0]} * a + {goal[1]} * b + {goal[2]} * s;",
        f"""var a {kind} >= 0; var b {kind} >= 0; var s {kind} >= 0, <= 9;
        minimize f: {costs[0]} * a + {costs[1]} * b + {costs[2]} * s;
        need: a + b + s = {demand}; first: a <= {caps[0]} + x0; second: b <= {caps[1]} + x0;""",
        stance,
    )
    return text, min(values)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("integer", "stance"), list(itertools.product([False, True], ["", "pessimistic"])))
@pytest.mark.fallback
def test_a_penalty_hides_no_cost(integer, stance, seed):
    text, best = shortage_model(seed, 10 ** (4 + seed % 6), integer, stance)
    assert_optimum(bl.loads(text).solve(threads=1), best)


@pytest.mark.parametrize("seed", range(3))
def test_a_penalty_hides_no_cost_in_a_crowd(seed):
    text, best = shortage_model(seed, 10 ** (5 + seed), False, "")
    assert_optimum(bl.loads(text + CROWD).solve(threads=1), best)


@pytest.mark.parametrize("seed", range(3))
def test_a_crowd_of_integer_followers_does_not_stall_the_search(seed):
    text, best = shortage_model(seed, 10 ** (5 + seed), True, "")
    crowd = """set z = 1..40; follower crowd(z) { var u(z) integer >= 0, <= 9; var v(z) integer >= 0, <= 9;
        minimize effort: 3 * u(z) + (2 + mod(ord(z), 5)) * v(z); least(z): 2 * u(z) + 3 * v(z) >= 8 + x0; }"""
    assert_optimum(bl.loads(text + crowd).solve(threads=1), best)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_budget_is_not_overspent_by_one(seed):
    draw, size = random.Random(seed), 10 ** (5 + seed % 5)
    prices, gains = [size + draw.randint(0, 3) for _ in range(5)], [draw.randint(1, 9) for _ in range(5)]
    budget = sum(draw.sample(prices, 3)) - 1
    plans = [plan for plan in itertools.product([0, 1], repeat=5) if np.dot(prices, plan) <= budget]
    text = f"set i = 1..5; param price(i) = {prices}; param gain(i) = {gains};" + toy(
        f"var x(i) binary; maximize g: sum(i, gain(i) * y(i)); budget: sum(i, price(i) * x(i)) <= {budget};",
        "var y(i) integer >= 0; maximize f: sum(i, y(i)); room(i): 2 * y(i) <= 3 * x(i);",
    )
    assert_optimum(bl.loads(text).solve(threads=1), max(np.dot(gains, plan) for plan in plans))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_quadratic_follower_far_from_zero_is_not_moved(seed):
    draw = random.Random(seed)
    far, lag, pull = 10 ** draw.randint(2, 6), draw.randint(1, 5), draw.randint(1, 4)
    text = toy(
        f"var x >= {far}, <= {far + 10}; maximize g: {pull + 1} * (y - x) - (x - {far}); near: y <= x - {lag - 1};",
        f"var y >= 0; minimize f: {pull} * (y - x + {lag})^2;",
    )
    assert_optimum(bl.loads(text).solve(threads=1), -lag * (pull + 1))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["auto", "strong-duality"])
def test_a_price_with_no_cap_is_bounded_or_shown_to_run_away(method, seed):
    """The buyer takes `least` units at any price, and up to `most` at a price up to its worth."""
    draw = random.Random(seed)
    least, most, worth = draw.randint(0, 3), draw.randint(4, 8), draw.randint(2, 9)
    share, tax = draw.randint(2, 3), draw.randint(0, 6)
    text = toy(
        f"var p >= 0; var w >= 0, <= 1; maximize g: {share} * p * y - {tax} * p + w * y;",
        f"var y >= {least}, <= {most}; maximize f: ({worth} - p) * y;",
    )
    result = bl.loads(text).solve(method, threads=1)
    if share * least > tax:
        assert result.status == "unbounded"
        assert any("p rises" in note for note in result.notes)
    else:
        assert_optimum(result, worth * (share * most - tax) + most)


@pytest.mark.parametrize("seed", range(3))
def test_a_fare_with_no_cap_is_cut_past_every_threshold(seed):
    """The ferry also pays for crowding, which no duality makes linear."""
    draw = np.random.default_rng(seed)
    size, detour = draw.integers(5, 60, 12), draw.integers(3, 90, 12)
    text = f"""set g = 1..12; param size(g) = {size.tolist()}; param detour(g) = {detour.tolist()};
    leader ferry {{ var fare >= 0; maximize kept: sum(g, fare * boat(g) - 0.01 * boat(g)^2); }}
    follower group(g) {{ var boat(g) >= 0, <= size(g); maximize saving: (detour(g) - fare) * boat(g); }}"""
    result = bl.loads(text).solve("kkt", threads=1)
    assert_optimum(result, max((fare * size - 0.01 * size**2)[detour >= fare].sum() for fare in detour))
    assert not result.notes


def test_a_price_runs_away_in_a_crowd():
    text = toy("var x0 >= 0; maximize g: x0 * y + y * y;", "var y >= 1, <= 4; maximize f: (5 - x0) * y;") + CROWD
    assert bl.loads(text).solve(threads=1).status == "unbounded"


def test_a_dual_that_runs_away_is_named():
    text = toy("var x >= 0, <= 1; maximize g: dual(need);", "var y >= 0, <= 1; minimize f: y; need: y >= x;")
    result = bl.loads(text).solve()
    assert result.status == "unbounded"
    assert any("dual(need) rises" in note for note in result.notes)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_ray_must_keep_the_complements(seed):
    draw = random.Random(seed)
    floor, gain = draw.randint(0, 2), draw.randint(1, 5)
    text = toy(
        f"""var x >= 0, <= 1; var a >= 0; var b >= {floor}, <= 2; maximize g: {gain} * a + b + y;
        k: a >= 0 complements b >= 0;""",
        "var y >= 0; minimize f: y; d: y >= x;",
    )
    result = bl.loads(text).solve()
    assert (result.status, result.objective) == (("optimal", 3) if floor else ("unbounded", None))


@pytest.mark.parametrize("seed", SEEDS)
def test_two_by_two_games(seed):
    """The leader's best mixture is pure, or makes the follower indifferent."""
    mine, theirs = np.random.default_rng(seed).integers(0, 7, (2, 2, 2)).tolist()
    lead = [row[0] - row[1] for row in theirs]
    shares = [0, 1, *([Fraction(-lead[1], lead[0] - lead[1])] if lead[0] * lead[1] < 0 else [])]
    best = max(
        share * mine[0][j] + (1 - share) * mine[1][j]
        for share in shares
        for j, sign in enumerate((1, -1))
        if sign * (share * lead[0] + (1 - share) * lead[1]) >= 0
    )
    text = f"set i = 1..2; set j = 1..2; param A(i,j) = {mine}; param B(i,j) = {theirs};" + toy(
        "var x(i) >= 0; maximize g: sum((i,j), A(i,j) * x(i) * q(j)); mix: sum(i, x(i)) = 1;",
        "var q(j) >= 0; maximize f: sum((i,j), B(i,j) * x(i) * q(j)); pick: sum(j, q(j)) = 1;",
    )
    assert_optimum(bl.loads(text).solve(threads=1), float(best))


@pytest.mark.parametrize("seed", range(50))
@pytest.mark.usefixtures("compiled_kernels")
def test_sites_tied_by_equalities_are_not_pruned_by_noise(seed, monkeypatch):
    draw = np.random.default_rng(seed)
    # With no first point, and only one plan that these rows allow, the multipliers chase a distant cutoff.
    rows = np.array([[1, 0, 0, 0, 0, 0, 0, 0], [9, 39, 1, 11, 12, -18, -29, -19], [6, 20, 40, 10, 23, 0, 34, 12]])
    planted, setup = np.ones(8, int), draw.integers(0, 9, 8)
    plans = [plan for plan in itertools.product([0, 1], repeat=8) if np.array_equal(rows @ plan, rows @ planted)]
    text = f"""set i = 1..8; set r = 1..3; param a(r,i) = {rows.tolist()}; param b(r) = {(rows @ planted).tolist()};
        param setup(i) = {setup.tolist()};""" + toy(
        "var y(i) binary; minimize g: sum(i, setup(i) * y(i) + 5 * x(i)); tie(r): sum(i, a(r,i) * y(i)) = b(r);",
        "var x(i) binary; maximize f: sum(i, ord(i) * x(i)); one: sum(i, x(i)) <= 1; gate(i): x(i) <= y(i);",
    )
    monkeypatch.setattr("bilevel_dsl.methods.location.local_search.Walk.step", lambda walk: False)
    result = bl.loads(text).solve(threads=1)
    assert_optimum(result, min(setup @ plan + 5 * any(plan) for plan in plans))
    assert not result.notes  # the direct search itself was right


def test_a_quantity_that_only_its_follower_holds_back_is_bounded_for_the_solver():
    text = toy("var q >= 0, <= 13; maximize g: (12 - q - a) * q;", "var a >= 0; maximize f: (12 - q - a) * a;")
    result = bl.loads(text).solve("kkt")
    assert_optimum(result, 18)
    assert not result.notes


def test_bounds_that_cross_by_rounding_alone_are_equal():
    text = "leader a { var x >= 0.1 + 0.2, <= 0.3; var y; minimize g: x + y; r: 0.1 + 0.2 <= y <= 0.3; }"
    assert_optimum(bl.loads(text).solve(), 0.6)


def test_a_coupling_row_that_only_a_tolerance_could_meet():
    text = toy("var x >= 1e4, <= 2e4; minimize g: x; ahead: y >= x + 0.01;", "var y; minimize f: (y - x)^2;")
    assert_optimum(bl.loads(text).solve(), math.inf)
