import itertools

import generators
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, error_of, toy
from oracle import WORDINGS, decision_value, optimum, random_case, text_of

import bilevel_dsl as bl

TIED = toy(
    "var x >= 0, <= 4; maximize g: x + 3 * a + b;",
    "var a >= 0; var b >= 0; maximize f: a + b; share: a + b <= 10 - 2 * x;",
)


@pytest.mark.parametrize("pessimistic", [False, True])
@pytest.mark.parametrize("follower", ["integer", "mixed", "continuous"])
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_enumeration(seed, follower, pessimistic):
    case = random_case(seed, ["integer", "binary"][seed % 2], follower, pessimistic)
    model, best = bl.loads(text_of(case)), optimum(case)
    assert_optimum(model.solve(), best)
    for solver in ("scip", "highs", "gurobi"):
        assert_optimum(model.solve("branch-and-cut", solver=solver), best)
    if follower == "continuous":
        assert_optimum(model.solve("kkt"), best)


@pytest.mark.parametrize("wording", WORDINGS[1:])
@pytest.mark.parametrize("seed", range(20, 25))
def test_wording_does_not_change_the_answer(seed, wording):
    case = random_case(seed, "integer", "integer", seed % 2)
    assert_optimum(bl.loads(text_of(case, wording, seed)).solve("branch-and-cut"), optimum(case))


@pytest.mark.parametrize("seed", range(15))
def test_pessimistic_with_continuous_links_beats_a_grid_and_is_worth_what_it_says(seed):
    case = random_case(seed, pessimistic=True)
    result = bl.loads(text_of(case)).solve()
    grid = min(decision_value(case, np.array(x)) for x in itertools.product(np.linspace(0, 4, 13), repeat=2))
    if result.status == "infeasible":
        assert grid == np.inf
    else:
        assert_optimum(result, decision_value(case, np.array([result["x0"], result["x1"]])))
        assert result.objective <= grid + 1e-6


def test_stance_flag_and_pessimistic_verification():
    model = bl.loads(TIED)
    hopeful = model.solve()
    assert_optimum(hopeful, 30)
    assert_optimum(model.solve(stance="pessimistic"), 10)
    verdict = model.verify(hopeful, stance="pessimistic")
    assert (verdict.feasible, verdict.objective, verdict.decision_value) == (False, close(30), close(10))
    assert verdict.faults == ("another optimal answer is worse for the leader by 20",)


@pytest.mark.parametrize("kind", ["", "integer"])
def test_followers_of_both_stances_and_a_row_that_must_hold_for_every_answer(kind):
    text = f"""leader top {{ var x {kind} >= 0, <= 9; maximize g: x + a + c; cap: b + c <= 7; }}
    pessimistic follower p {{ var a >= 0; var b >= 0; maximize f: a + b; r: a + b <= x; }}
    follower o {{ var c >= 0; var d >= 0; maximize h: c + d; r: c + d <= 2 * x; }}"""
    assert_optimum(bl.loads(text).solve(), 7)


@pytest.mark.parametrize(
    ("kind", "stance", "value"), [("integer", "", 4), ("integer", "pessimistic", 3), ("", "pessimistic", 3.5)]
)
def test_quadratic_followers(kind, stance, value):
    text = toy(
        "var x integer >= 0, <= 3; maximize g: y;", f"var y {kind} >= 0, <= 9; minimize f: (y - x - 0.5)^2;", stance
    )
    assert bl.loads(text).solve().objective == pytest.approx(value, abs=1e-4)


def test_integer_prices_for_a_pessimistic_follower():
    text = toy(
        "var p integer >= 0, <= 9; maximize g: p * y;", "var y >= 0, <= 1; maximize f: (5 - p) * y;", "pessimistic"
    )
    assert_optimum(bl.loads(text).solve(), 4)
    assert_optimum(bl.loads(text).solve("branch-and-cut"), 4)
    assert "may not exist" in error_of(text.replace("p integer", "p"))


def test_continuous_links_to_an_integer_follower_are_left_to_the_bounding_loop():
    text = toy("var x >= 0, <= 3; minimize g: x - y;", "var y integer >= 0; minimize f: y; c: 2 * y >= x;")
    assert all(words in error_of(text, method="branch-and-cut") for words in ("x is continuous", "Make it integer"))
    assert "Give it bounds" in error_of(text.replace("var x >= 0, <= 3", "var x integer >= 0"), method="branch-and-cut")
    result = bl.loads(text).solve()  # the infimum is approached as x falls to 0
    assert (result.status, result.method, result.objective) == ("optimal", "bounding", pytest.approx(-1, abs=1e-5))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("opposed", [True, False])
def test_interdiction(seed, opposed):
    random = np.random.default_rng(seed)
    profit, weight, price, other = random.integers(1, 900, (4, 8))
    harm = profit if opposed else other
    text = f"""set i; param profit(i); param weight(i); param price(i); param harm(i);
    leader l {{ var x(i) binary; minimize g: sum(i, harm(i) * y(i));
      b: sum(i, price(i) * x(i)) <= {price.sum() // 3}; }}
    follower f {{ var y(i) binary; maximize h: sum(i, profit(i) * y(i));
      c: sum(i, 0.1 * weight(i) * y(i)) <= {weight.sum() // 2 / 10}; s(i): y(i) <= 1 - x(i); }}"""
    subsets = np.array(list(itertools.product([0, 1], repeat=8)))
    packings = subsets[subsets @ weight <= weight.sum() // 2]
    best = min(
        min(zip(-left @ profit, left @ harm))[1]
        for left in (packings[packings @ x == 0] for x in subsets[subsets @ price <= price.sum() // 3])
    )
    model = bl.loads(text, {"profit": profit, "weight": weight, "price": price, "harm": harm})
    assert ("knapsack-interdiction" in model.explain()["route"]) == opposed
    assert_optimum(model.solve(), best)
    assert_optimum(model.solve("branch-and-cut", solver=["scip", "highs", "gurobi"][seed % 3]), best)


def quantile_by_hand(data):
    d = {key: np.array(value) for key, value in data.items()}
    subsets, best = [np.array(bits, bool) for bits in itertools.product([0, 1], repeat=len(d["i"]))], 0
    for x in subsets[1:]:
        incomes = []
        for scenario in d["s"]:
            rank, income, rival = (
                d[key][:, d["lives"][:, 1] == scenario] for key in ("rank", "income", "rival_income")
            )
            ours, answers = np.where(x[:, None], rank, 99).min(axis=0), []
            for z in (z for z in subsets if not (z & x).any()):
                takes, theirs = z[:, None] & (rank < ours), np.where(z[:, None], rank, 99).min(axis=0)
                gain = (rival * takes).max(axis=0).sum() - d["rival_setup"] @ z
                answers.append((-gain, (income * (x[:, None] & (rank < theirs))).max(axis=0).sum()))
            incomes.append(min(answers)[1])
        best = max(best, sorted(incomes)[-int(np.ceil(0.6 * len(incomes)))] - d["setup"] @ x)
    return best


@pytest.mark.parametrize("seed", range(4))
def test_quantile_and_its_estimating_problems(seed):
    data = generators.quantile(4, 75, 3, seed)
    best, (plain, prime) = (
        quantile_by_hand(data),
        (bl.load(MODELS / f"quantile_{name}.bl", data) for name in ("b", "b_prime")),
    )
    assert_optimum(bl.load(MODELS / "quantile.bl", data).solve(), best)
    estimate = plain.solve().objective
    assert_optimum(prime.solve("kkt"), estimate)
    assert best - 1e-6 <= estimate <= min(plain.relaxation(), prime.relaxation("milp")) + 1e-6
    assert plain.relaxation(integer=True) == close(estimate)
