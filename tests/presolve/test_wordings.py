"""Equal wordings get the same optimum by the same route."""

from dataclasses import replace

import generators
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close

import bilevel_dsl as bl
from bilevel_dsl.presolve.reduction import editable_rows, expressions, linear_rows, priced_followers, with_rows
from bilevel_dsl.problem.arrays import selector, stack, widen
from bilevel_dsl.problem.bilevel import DUAL, LEADER
from bilevel_dsl.problem.names import Catalog, Family
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.products import Products
from bilevel_dsl.solve.explain import explain
from bilevel_dsl.solve.run import Job, solve


def named(catalog, start, count):
    return Catalog((*catalog.families, Family("extra", start, count)))


def plus_rows(problem, matrix, lower, upper, owner, products=None):
    height, count = problem.height, matrix.shape[0]
    products = Products.join([problem.rows.products, *([products.moved(products.row + height)] if products else [])])
    return replace(
        problem,
        rows=expressions(stack([problem.matrix, matrix], problem.width), np.zeros(height + count), products),
        row_lower=np.r_[problem.row_lower, lower],
        row_upper=np.r_[problem.row_upper, upper],
        row_owner=np.r_[problem.row_owner, owner],
        row_names=named(problem.row_names, height, count),
    )


def plus_leaders_column(problem, lower, upper):
    width = problem.width + 1
    return replace(
        problem,
        lower=np.r_[problem.lower, lower],
        upper=np.r_[problem.upper, upper],
        integer=np.r_[problem.integer, False],
        column_owner=np.r_[problem.column_owner, LEADER],
        column_names=named(problem.column_names, problem.width, 1),
        **{key: replace(getattr(problem, key), width=width) for key in ("rows", "objective", "follower_objectives")},
    )


def sides_apart(problem, random):
    two_sided = np.isfinite(problem.row_upper - problem.row_lower) & editable_rows(problem) & linear_rows(problem)
    sources = np.sort(np.r_[np.arange(problem.height), np.flatnonzero(two_sided)])
    apart, second = with_rows(problem, sources), np.diff(sources, prepend=-1) == 0
    lower, upper = np.where(second, -np.inf, apart.row_lower), np.where(np.roll(second, -1), np.inf, apart.row_upper)
    return replace(apart, row_lower=lower, row_upper=upper)


def bounds_as_rows(problem, random):
    movable = ~np.isin(problem.column_owner, [DUAL, *priced_followers(problem)])
    moved = movable & np.isfinite(problem.lower) & (random.random(problem.width) < 0.5)
    rows = selector(np.flatnonzero(moved), problem.width)
    problem = plus_rows(problem, rows, problem.lower[moved], problem.upper[moved], problem.column_owner[moved])
    return replace(problem, lower=np.where(moved, -np.inf, problem.lower), upper=np.where(moved, np.inf, problem.upper))


def other_units(problem, random):
    factors = np.where(editable_rows(problem), random.choice([-1, 1, 10, -0.5, 3], problem.height), 1.0)
    lower, upper = np.sort([problem.row_lower * factors, problem.row_upper * factors], axis=0)
    return replace(problem, rows=problem.rows.scaled(factors), row_lower=lower, row_upper=upper)


def repeated_rows(problem, random):
    twice = np.flatnonzero(editable_rows(problem) & linear_rows(problem) & (random.random(problem.height) < 0.3))
    return with_rows(problem, np.sort(np.r_[np.arange(problem.height), twice]))


def idle_column(problem, random):
    return plus_leaders_column(problem, 0, 7)


def lifted_objective(problem, random):
    if problem.pessimistic.any():  # there a row on the answer is not the same as an objective
        return problem
    goal, problem = problem.objective, plus_leaders_column(problem, -np.inf, np.inf)
    helper = selector(np.array([problem.width - 1]), problem.width)
    side, lower = -goal.constant, random.choice([-np.inf, -goal.constant[0]])
    problem = plus_rows(problem, widen(goal.matrix, problem.width) - helper, lower, side, LEADER, goal.products)
    return replace(problem, objective=expressions(helper, np.zeros(1), Products()))


REWRITES = (sides_apart, bounds_as_rows, other_units, repeated_rows, idle_column, lifted_objective)


NONLINEAR = {"contract", "cournot", "traffic"}  # presolve does not see these


@pytest.mark.parametrize("name", sorted({path.stem for path in MODELS.glob("*.bl")} - NONLINEAR))
def test_a_bundled_model_rewritten_at_random(name):
    data = {"preferences": generators.preferences(6, 9, 1), "pricing": generators.pricing(7, 9, 1)}.get(name)
    model = bl.load(MODELS / f"{name}.bl", generators.quantile(3, 12, 2, 1) if "quantile" in name else data)
    best, route = model.solve().objective, model.explain()["route"]
    random = np.random.default_rng(list(name.encode()))
    for half in random.permutation(REWRITES).reshape(2, -1):
        problem = model._problem
        for rewrite in half:
            problem = rewrite(problem, random)
        assert explain(problem)["route"] == route, half
        assert_optimum(solve(Job(lambda problem=problem: (problem, None), Options())), best)


CAP = ", <= smax(j, budget(j))"


@pytest.mark.parametrize(
    "changes",
    [
        {CAP: ""},
        {CAP: ", <= 5000"},
        {CAP: "", "count:": "top(i): p(i) <= 200 * y(i); count:"},
        {"var p(i)": "var p(i) integer"},
        {"var p(i)": "var p(i) integer", CAP: ""},
        {"count:": "low(i): p(i) >= 45 * y(i); top(i): p(i) <= 50; count:"},
        {"opened(i,j): x(i,j) <= y(i)": "opened(i,j): x(i,j) <= 40 * y(i)"},
    ],
    ids=str,
)
def test_a_wording_of_the_pricing_model_keeps_its_direct_search(changes):
    text = (MODELS / "pricing.bl").read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    data = generators.pricing(5, 7, 2)
    model = bl.loads(text, data, set={"r": 2})
    assert "vns" in model.explain()["methods"]
    result = model.solve()
    assert (result.method, result.notes) == ("choice", ())
    floor, cap = (45, 50) if "low" in str(changes) else (0, 100)
    assert_optimum(result, best_revenue(data, np.arange(floor, cap + 1)))
    assert model.solve("ls-vnd").objective == close(result.objective)


def best_revenue(data, prices):
    """Two sites, by trying all whole prices. A tie goes to the dearer site."""
    worth = np.array(data["budget"]) - np.array(data["travel"])
    pairs = np.array(np.meshgrid(prices, prices)).reshape(2, -1, 1)
    best = 0
    for first in range(len(worth)):
        for second in range(first):
            saving = worth[[first, second], None, :] - pairs
            best = max(best, np.where(saving >= saving.max(axis=0).clip(0), pairs, 0).max(axis=0).sum(axis=1).max())
    return best


def test_integer_prices_with_fractional_budgets_are_not_rounded_up():
    text = (MODELS / "pricing.bl").read_text().replace("var p(i)", "var p(i) integer")
    data = generators.pricing(4, 5, 2)
    data["budget"] = [budget + 0.5 for budget in data["budget"]]
    model = bl.loads(text, data, set={"r": 2})
    assert "not whole" in model.explain()["refused"]["vns"]
    assert_optimum(model.solve(), best_revenue(data, np.arange(101)))


def test_results_starts_and_rays_are_in_the_users_names():
    text = """leader a { var x >= 0, <= 4; var pin >= 2, <= 2; var total; maximize g: total;
      d: total = 1000 * (pin * x - y); } follower f { var y; minimize h: y; c: y >= x; floor: y >= 1; }"""
    model = bl.loads(text)
    assert model.explain()["presolve"] == [
        "1 of floor: turned into bounds",
        "1 of pin: fixed at the one value that can be optimal",
        "1 of total: replaced by the expression that defines them",
    ]
    result = model.solve("kkt", start={"x": 1})
    assert (result.variables, result.bound) == (close({"x": 4, "pin": 2, "total": 4000, "y": 4}), close(4000))
    assert result.history[0].objective == close(1000)
    unbounded = bl.loads(text.replace(", <= 4", "")).solve()
    assert unbounded.status == "unbounded"
    assert "x rises, total rises" in unbounded.notes[0]


def test_a_wide_range_that_presolve_removes_costs_no_audit(monkeypatch):
    text = (MODELS / "preferences.bl").read_text()
    data = generators.preferences(6, 9, 1)
    best = bl.loads(text, data).solve().objective
    model = bl.loads(text.replace("<= y(i)", "<= 1e6 * y(i)"), data)
    with pytest.warns(UserWarning, match="opened"):
        model.check()
    monkeypatch.setattr("bilevel_dsl.search.audit.steps.certified_search", None)
    assert_optimum(model.solve(), best)


def test_customers_with_one_or_two_sites_in_reach_stay_choice_followers():
    text = (MODELS / "preferences.bl").read_text().replace("var x(i,j)", "var x(i,j where ord(i) <= ord(j))")
    text = text.replace("minimize total:", "var t; minimize total: t; d: t =")
    model = bl.loads(text, generators.preferences(6, 9, 1))
    facts = model.explain()
    assert (facts["route"], len(facts["presolve"]) > 2) == (["choice"], True)
    assert_optimum(model.solve(), model.solve("enumeration").objective)


def test_presolve_is_given_up_where_it_would_hide_a_pattern():
    """The budget always holds and would be dropped, but the knapsack search is made for a model that has one."""
    text = """set i = 1..4; leader a { var x(i) binary; minimize g: sum(i, val(i) * y(i)); b: sum(i, x(i)) <= 4; }
    follower f { var y(i) binary; maximize h: sum(i, val(i) * y(i)); c: sum(i, val(i) * y(i)) <= 7;
      s(i): y(i) <= 1 - x(i); }"""
    facts = bl.loads(text).explain()
    assert (facts["route"], facts["presolve"]) == (["knapsack-interdiction"], [])
