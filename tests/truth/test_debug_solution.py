"""Seeded problems of each kind, solved under the debug solution, and planted faults that it must catch and name."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import count, islice

import numpy as np
import pytest
from debug_solution import DebugSolution, Excluded
from helpers import assert_optimum, toy
from interdiction_cases import opposed_case, restricting_case
from oracle import optima, price_optima, random_case, text_of
from price_cases import TOLL_CHANGES, basket_case, toll_case

import bilevel_dsl as bl
from bilevel_dsl.methods.branch_and_cut.disjunctions import Disjunctions
from bilevel_dsl.methods.decomposition.subproblems import Subproblems
from bilevel_dsl.methods.interdiction import joined
from bilevel_dsl.methods.interdiction.covering import Covering
from bilevel_dsl.methods.prices import answer_cuts
from bilevel_dsl.methods.single_level import reformulated
from bilevel_dsl.presolve.reduction import Reduction
from bilevel_dsl.presolve.rules import RULES, presolve
from bilevel_dsl.reformulate.nonlinear import value_cuts
from bilevel_dsl.reformulate.value_function import ValueModel
from bilevel_dsl.solve import normal_form, routes
from bilevel_dsl.solve.table import METHODS

CASES = 3  # of each kind

# Each of these gives a model's text, its optimal value and its optimal points.


def linear(case, wording=""):
    value, points = optima(case)
    return text_of(case, wording), -value if wording == "flipped" else value, points


def priced(case):
    return case.text, *price_optima(case)


def curved(case):
    return text_of(case).replace("goal:", "goal: 0 * exp(x0) +"), *optima(case)


def two_parts(seed):
    """The second case's names end in `b`, and the two share the leader's objective."""
    text, value, points = linear(random_case(seed, "binary"))
    other, other_value, other_points = linear(random_case(seed + 100, "integer", "integer"))
    other = re.sub(r"\b([xy]\d|row\d|aim|low)\b", r"\1b", other)
    declared, goal, follower = re.fullmatch(r"leader top \{(.*)minimize goal:(.*?);\s*\}(.*)", other, re.S).groups()
    text = text.replace("minimize goal:", f"{declared} minimize goal: {goal} +") + follower
    both = [first | {f"{name}b": second[name] for name in second} for first in points for second in other_points]
    return text, value + other_value, both


def shop(seed):
    """One whole price. No worth is whole, so no customer is ever indifferent."""
    worths = np.random.default_rng(seed).integers(1, 10, 4) + 0.5
    text = f"""set j = 1..4; param worth(j) = {worths.tolist()};
    leader shop {{ var price integer >= 0, <= 10; maximize revenue: sum(j, price * buy(j)); }}
    follower customer(j) {{ var buy(j) >= 0, <= 1; maximize surplus: (worth(j) - price) * buy(j); }}"""
    revenues = np.array([price * (worths > price).sum() for price in range(11)])
    points = [
        {"price": price} | {f"buy({j})": float(worth > price) for j, worth in enumerate(worths, 1)}
        for price in np.flatnonzero(revenues == revenues.max())
    ]
    return text, revenues.max(), points


def two_wells(seed):
    """The follower takes y = -1 if x > 0 and y = 1 if x < 0. The leader would like the other, which is a local optimum.

    At x = 0 both are optimal, so the leader gets y = 1 there.
    """
    wish = (1 + seed) / 10
    leader = f"var x >= -1, <= 1; minimize goal: (x - {wish})^2 - 2 * y;"
    return toy(leader, "var y >= -1, <= 1; minimize aim: x * y - y^2;"), wish**2 - 2, [{"x": 0, "y": 1}]


PRESOLVE, PROGRAM, MASTER, CUT = "a presolve reduction", "a single-level program", "a master program", "a cut"
BENDERS, CLAUSE, COVERING, PRICES = "a Benders cut", "a clause", "a covering cut", "a program of prices"
RELAXATION, VALUE_CUT, BOUND = "a nonlinear relaxation", "a value cut", "a bound"
# For each kind of problem: its case for a seed, and the steps that its solves must come to, besides bounds.
KINDS = {
    "continuous": (lambda seed: linear(random_case(seed), "idle_bound"), {PRESOLVE, PROGRAM}),
    "binary": (lambda seed: linear(random_case(seed, "binary")), {PROGRAM, MASTER, BENDERS, CUT, CLAUSE}),
    "integer": (lambda seed: linear(random_case(seed, "integer", "integer"), "bounds_as_rows"), {PRESOLVE, CLAUSE}),
    "mixed": (lambda seed: linear(random_case(seed, "binary", "mixed"), "flipped"), {CUT, CLAUSE}),
    "pessimistic": (lambda seed: linear(random_case(seed, "binary", pessimistic=True)), {PROGRAM, CUT, CLAUSE}),
    "opposed": (lambda seed: linear(opposed_case(seed)), {PROGRAM, BENDERS, COVERING}),
    "opposed integers": (lambda seed: linear(opposed_case(seed, follower="integer")), {CUT, CLAUSE, COVERING}),
    "restricting": (lambda seed: linear(restricting_case(seed)), {BENDERS, CUT}),
    "parts": (two_parts, {MASTER}),
    "tolls": (lambda seed: priced(toll_case(seed, TOLL_CHANGES[seed % len(TOLL_CHANGES)])), {PROGRAM, PRICES}),
    "baskets": (lambda seed: priced(basket_case(seed, revenue=seed % 3 == 0)), {PRICES}),
    "shop": (shop, {PROGRAM}),
    "curved": (lambda seed: curved(random_case(seed, "binary", ["integer", "continuous"][seed % 2])), {RELAXATION}),
    "two wells": (two_wells, {RELAXATION, VALUE_CUT}),
}


@cache
def cases(kind):
    """The first that have an optimum."""
    feasible = (case for case in map(KINDS[kind][0], count()) if case[2])
    return [(bl.loads(text), value, points) for text, value, points in islice(feasible, CASES)]


def exact_runs(model):
    """Each exact method, and the variants that have cuts of their own."""
    methods = [name for name in model.explain()["methods"] if METHODS[name].exact]
    runs = [(name, {}) for name in ("auto", *methods)]
    if "branch-and-cut" in methods:
        runs.append(("branch-and-cut", {"solver": "highs"}))
    if "benders" in methods:
        runs.append(("benders", {"options": {"subproblem": "strong-duality"}}))
    return runs


@pytest.mark.parametrize("kind", KINDS)
def test_no_step_excludes_every_optimum(kind):
    checked = Counter()
    for model, value, points in cases(kind):
        debug = DebugSolution(value, points)
        for method, flags in exact_runs(model):
            assert_optimum(debug.solve(model, method, **flags), value)
        checked += debug.checked
    assert set(checked) >= {BOUND, *KINDS[kind][1]}


def assert_caught(kind, method, step, where, **flags):
    """A fault may spare the optimum of some cases. The first that it does not must be blamed on this step."""
    with pytest.raises(Excluded, match=f"^{step} \\({where}"):
        for model, value, points in cases(kind):
            DebugSolution(value, points).solve(model, method, **flags)


def spoil(monkeypatch, owner, name, change):
    """Apply `change` to whatever the function returns."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: change(original(*arguments)))


def with_a_lower_cap(problem):
    return replace(problem, upper=np.maximum(problem.upper - 1, problem.lower))


def with_a_contrary_follower(problem):
    """Every row holds as before, so only the follower's optimality shows this."""
    return replace(problem, follower_objectives=problem.follower_objectives.negated())


@pytest.mark.fallback
@pytest.mark.parametrize("change", [with_a_lower_cap, with_a_contrary_follower])
def test_a_wrong_reduction_is_named(change, monkeypatch):
    def with_a_last_rule(problem):
        found = presolve(problem, RULES)
        wrong = Reduction(change(found.problem), "spoiled", ["x0"], 1)
        return replace(found, problem=wrong.problem, reductions=(*found.reductions, wrong))

    monkeypatch.setattr(normal_form, "presolve", with_a_last_rule)
    assert_caught("continuous", "auto", PRESOLVE, "x0: spoiled")


def smaller_duals(big_m):
    return replace(big_m, duals=replace(big_m.duals, lower=big_m.duals.lower / 10, upper=big_m.duals.upper / 10))


def smaller_slacks(big_m):
    return replace(big_m, slack=big_m.slack / 2)


@pytest.mark.parametrize(
    ("method", "owner", "name", "change"),
    [
        ("kkt", reformulated, "prove_big_m", smaller_duals),
        ("kkt", reformulated, "prove_big_m", smaller_slacks),
        ("strong-duality", reformulated, "prove_big_m", smaller_duals),
        ("joined-dual", joined, "prove_dual_bounds", smaller_duals),
    ],
)
def test_a_wrong_big_m_is_named(method, owner, name, change, monkeypatch):
    spoil(monkeypatch, owner, name, change)
    assert_caught("opposed", method, PROGRAM, method)


@pytest.mark.parametrize(
    ("kind", "method", "owner", "name", "step"),
    [
        ("binary", "benders", Subproblems, "cuts", BENDERS),
        ("restricting", "branch-and-cut", ValueModel, "value_cuts", CUT),
        ("restricting", "benders", ValueModel, "no_good", CUT),
        ("opposed", "covering", Covering, "cut", COVERING),
        ("baskets", "answer-cuts", answer_cuts._Cuts, "new", PRICES),
    ],
)
def test_a_cut_that_is_too_deep_is_named(kind, method, owner, name, step, monkeypatch):
    spoil(monkeypatch, owner, name, lambda cuts: replace(cuts, lower=cuts.lower + 2, upper=cuts.upper - 2))
    assert_caught(kind, method, step, method, solver="highs")


def test_a_clause_that_lacks_its_escapes_is_named(monkeypatch):
    spoil(monkeypatch, Disjunctions, "_some_row_breaks", lambda limits: np.full_like(limits, -np.inf))
    assert_caught("opposed integers", "branch-and-cut", CLAUSE, "branch-and-cut")


def test_a_value_cut_that_is_too_deep_is_named(monkeypatch):
    monkeypatch.setattr(value_cuts, "_ROUNDING", -0.01)
    assert_caught("two wells", "bounding", VALUE_CUT, "bounding")


def test_a_wrong_bound_is_named(monkeypatch):
    spoil(monkeypatch, routes, "interval_bound", lambda bound: bound / 10)
    assert_caught("opposed integers", "auto", BOUND, "")


def test_a_part_is_held_to_its_own_optimum():
    """The whole's value is the same here, so only a bound on a part can be at fault."""
    model = bl.loads(
        toy(
            "var u binary; var v binary; minimize g: a - b;",
            "var a >= 0, <= 2; var b >= 0, <= 2; maximize f: a + b; first: a <= 1 + u; second: b <= 1 + v;",
        )
    )
    assert_optimum(DebugSolution(-1, [{"u": 0, "a": 1, "v": 1, "b": 2}]).solve(model, "parts"), -1)
    with pytest.raises(Excluded):
        DebugSolution(-1, [{"u": 0, "a": 0, "v": 0, "b": 1}]).solve(model, "parts")
