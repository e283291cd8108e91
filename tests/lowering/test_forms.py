"""What each form becomes, and that it reaches every stage and format. Each optimum is worked out in its comment."""

import re

import highspy
import pytest
from helpers import assert_optimum, close, error_of, problem_of, run_script, toy

import bilevel_dsl as bl

TARIFF = "set k = 1..4; param at(k) = [0, 0.1, 0.3, 1]; param fee(k) = [0, 0.07, 0.21, 2];"
MODELS = {
    # The follower levels its use round the clock, at 2 + x/3 each. The leader gains 6 + x less x/2.
    "circular": (
        """set t = 1..3; param need(t) = [1, 4, 1];
        leader top { var x >= 0, <= 3; maximize g: 3 * peak - x / 2; }
        follower low { var buy(t) >= 0, <= 9; var stock(t) >= 0, <= 9; minimize peak: smax(t, buy(t));
          kept(t): stock(t) = stock(t--1) + buy(t) - need(t) - x$(t = last(t)); }""",
        7.5,
    ),
    # The north makes 50 + 20 at the cost 10, and the south's price is 50. Withholding g2 changes neither.
    "maps": (
        """set n = {north, south}; set g = {g1*g3}; param bus(g) in n = [north, north, south];
        param cost(g) = [10, 30, 50]; param load(n) = [20, 100]; set own(g) = {g2};
        leader top { var x(own) >= 0, <= 9; minimize g: dispatch + sum(own, x(own)); }
        follower low { var p(g) >= 0, <= 100; var flow >= -50, <= 50; minimize dispatch: sum(g, cost(g) * p(g));
          offered(own): p(own) <= x(own);
          balance(n): sum(g where bus(g) = n, p(g)) + (if n = first(n) then -flow else flow) = load(n); }""",
        3200,
    ),
    # y = x. The leader wants it far from 1, within [-2, 3].
    "concave leader": (
        toy("var x >= -2, <= 3; maximize g: abs(y - 1);", "var y >= -5, <= 5; minimize f: abs(y - x);"),
        3,
    ),
    # The follower buys while the slope 0.7 is below x, so 0.3 at x = 1, and all at x = 1.79 / 0.7.
    "tariff": (
        TARIFF
        + toy("var x >= 0, <= 4; minimize g: x - 2 * y;", "var y; minimize f: piecewise(y, k, at(k), fee(k)) - x * y;"),
        0.0,
    ),
    # Each of x lines carries 2 * 1.5, so x = 3 serves the 8, at the cost 3 against 5 + 2 for two lines.
    "parallel lines": (
        toy(
            "var x integer >= 0, <= 5; minimize g: x + 2.5 * short;",
            "var angle >= 0, <= 1.5; var short >= 0, <= 8; minimize f: short; c: 2 * x * angle + short = 8;",
        ),
        3,
    ),
    # y = x1 x2, and the leader wants it large with x1 + x2 <= 5.
    "given product": (
        toy(
            "var a integer >= 0, <= 5; var b integer >= 0, <= 5; maximize g: y; c: a + b <= 5;",
            "var y >= 0; maximize f: y; d: y <= a * b;",
        ),
        6,
    ),
    # y = min(6, 2 x), so x = 3 gives 18 - 6.
    "coefficient": (
        toy(
            "var x >= 1, <= 4; maximize g: 3 * y - 2 * x;",
            "var y >= 0, <= 6; var w >= 0, <= 2; maximize f: y - w / 2; c: y <= x * w;",
        ),
        12,
    ),
    # y = x, so the leader splits the distance from 3 to 1.
    "objective variable": (
        toy(
            "var x; minimize g: (x - 3)^2 + (y - 1)^2;",
            "var y; var u; var z; minimize f: 2 * z; d: z = u + 1; e: 4 * u >= (y - x)^2;",
        ),
        2,
    ),
}
LINEAR = ["circular", "maps", "concave leader", "parallel lines", "given product"]


@pytest.mark.parametrize("name", MODELS)
def test_solve_and_the_indexed_stages(name):
    text, best = MODELS[name]
    model = bl.loads(text)
    result = model.solve()
    assert_optimum(result, best)
    assert model.verify(result).feasible
    assert_optimum(model.solve(start=result), best)
    assert model.explain()["route"]
    for stage in ("original", "kkt", "milp"):
        assert_optimum(bl.loads(model.emit("bl", stage=stage)).solve(), best)
    for stage in ("original", "dual", "kkt", "strong-duality"):
        assert "\\text{s.t.}" in model.emit("latex", stage=stage)
    assert model.to_pyomo("original").nvariables()


@pytest.mark.parametrize("name", LINEAR)
def test_solver_files_and_pyomo(name, tmp_path):
    text, best = MODELS[name]
    model = bl.loads(text)
    for suffix in ("lp", "mps"):
        model.emit(suffix, tmp_path / f"m.{suffix}")
        highs = highspy.Highs()
        highs.silent()
        assert highs.readModel(str(tmp_path / f"m.{suffix}")) != highspy.HighsStatus.kError
        highs.run()
        assert highs.getObjectiveValue() == close(best)
    model.emit("pyomo", tmp_path / "m.py")
    assert float(run_script(tmp_path / "m.py").split()[-1]) == close(best)


@pytest.mark.parametrize(
    ("leader", "follower", "binaries"),
    [
        ("minimize g: abs(y - 1); c: max(x, y) <= 3;", "minimize f: max(y, x - y); d: min(y, 2) >= x;", 0),
        ("maximize g: f;", "minimize f: x * abs(y - 1);", 0),  # the price x is not negative
        ("minimize g: y;", "minimize f: abs(y - x)^2 + piecewise(y, k, at(k), fee(k));", 0),
        ("maximize g: abs(y + 5);", "minimize f: -max(y, -6);", 0),  # one piece is always the greatest
        ("minimize g: y; c: -1 <= abs(y) <= 2;", "minimize f: y;", 0),  # the lower side cannot break
        ("maximize g: abs(y);", "minimize f: y;", 2),
        ("minimize g: y;", "minimize f: (x - 1) * abs(y);", 2),
        ("minimize g: y;", "minimize f: y; d: y >= abs(x - 1);", 2),
    ],
)
def test_binaries_only_where_the_direction_is_not_convex(leader, follower, binaries):
    problem = problem_of(TARIFF + toy(f"var x >= 0, <= 2; {leader}", f"var y >= -5, <= 5; {follower}"))
    assert problem.integer.sum() == binaries


def test_a_slack_helper_does_not_leak():
    """The follower's row leaves its helper anywhere up to 5, but |y| is 1."""
    text = "expr size = abs(y);" + toy("maximize g: size;", "var y >= -1, <= 9; minimize f: y; c: size <= 5;")
    assert_optimum(bl.loads(text).solve(), 1)


def test_a_leaders_row_gives_no_constant_to_the_follower():
    """The follower wants y = 9, which the leader forbids. With y <= 2 taken for its bound, it would seem content."""
    text = toy("var x binary; minimize g: y; c: y <= 2;", "var y >= -1, <= 9; maximize f: abs(y); d: x * y <= 9;")
    assert bl.loads(text).solve().status == "infeasible"


def test_without_bounds_the_leader_gets_complements_and_a_follower_an_error():
    text = toy("var x; minimize g: x^2 + x; far: abs(y) >= 2;", "var y; minimize f: y; c: y >= x;")
    assert len(problem_of(text).complements)
    assert_optimum(bl.loads(text).solve(), 2)
    assert "Give those variables bounds" in error_of(toy("minimize g: y;", "var y; minimize f: y^2; c: abs(y) >= 1;"))


@pytest.mark.parametrize(("target", "worst"), [(3, 10), (7, 0)])
def test_a_worst_value_needs_no_binary_and_is_attained(target, worst):
    """Every y in [x, 10] is optimal, and the end that is further from the target is 7 away."""
    leader = f"var x >= 0, <= 9; minimize g: 2 * x + abs(y - {target});"
    result = bl.loads(toy(leader, "var y <= 10; minimize f: 0 * y; c: y >= x;", "pessimistic")).solve()
    assert_optimum(result, 7)
    assert result["y"] == close(worst)


def test_followers_of_a_family_each_get_their_own_worst_case():
    text = """set j = 1..2; leader top { var x binary; maximize g: x + sum(j, min(y(j), 5 - y(j))); }
        pessimistic follower low(j) { var y(j) >= 1, <= 3 + ord(j); minimize f: 0 * y(j); c(j): y(j) >= 2 * x; }"""
    assert_optimum(bl.loads(text).solve(), 1 + 1 + 0)
    assert "one follower alone" in error_of(text.replace("sum(j, min(y(j), 5 - y(j)))", "abs(y(1) - y(2))"))


GRID = """set n = 1..4; set l = 1..4; param a(l) in n = [1, 2, 3, 1]; param b(l) in n = [2, 3, 4, 3];
param B(l) = [1, 0.02, 7, 3]; param F(l) = [5, 4, 6, 3]; param load(n) = [0, 2, 1, 5]; param make(n) = [9, 0, 0, 2];
leader top {{ var x(l) binary; maximize g: lost - 100 * sum(l, if cut(l) then 1 - x(l) else x(l)); }}
follower low {{ var shed(n) >= 0, <= load(n); var p(n) >= 0, <= make(n); var th(n); var f(l) >= -F(l), <= F(l);
  minimize lost: sum(n, shed(n)); {}
  kept(n): p(n) + shed(n) + sum(l where b(l) = n, f(l)) - sum(l where a(l) = n, f(l)) = load(n);
  ohm(l): f(l) = (1 - {}(l)) * B(l) * (th(a(l)) - th(b(l))); }} param cut(l);"""


@pytest.mark.parametrize("reference", ["", "zero: th(2) = 0;"])
@pytest.mark.parametrize("cut", [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]])
def test_free_angles_get_a_bound_that_changes_nothing(cut, reference):
    switched = bl.loads(GRID.format(reference, "x"), {"cut": cut})
    assert switched._problem.conditions is None
    assert_optimum(switched.solve(), bl.loads(GRID.format(reference, "cut"), {"cut": cut}).solve().objective)


def test_an_angle_that_counts_otherwise_gets_no_such_bound():
    text = GRID.format("far: th(4) - 2 * th(1) >= 1000;", "x")
    assert problem_of(text, {"cut": [0, 0, 1, 0]}).conditions is not None
    expected = bl.loads(GRID.format("", "cut"), {"cut": [0, 0, 1, 0]}).solve().objective
    assert_optimum(bl.loads(text, {"cut": [0, 0, 1, 0]}).solve(), expected)


def test_a_coefficient_is_verified_on_the_followers_own_problem():
    model = bl.loads(MODELS["coefficient"][0])
    verdict = model.verify({"x": 2, "y": 2, "w": 1})
    assert (verdict.feasible, verdict.decision_value) == (False, close(8))
    assert "only its KKT conditions" in error_of(MODELS["coefficient"][0], method="benders")
    whole = MODELS["coefficient"][0].replace("var w", "var w integer")
    assert bl.loads(whole).explain()["route"] == ["bounding"]
    assert "a follower is integer" in error_of(whole, stance="pessimistic")


def test_an_objective_variable_is_reported_and_checked():
    model = bl.loads(MODELS["objective variable"][0])
    result = model.solve()
    assert (result["z"], result["u"], result.marginals) == (close(1), close(0), {"d": 2, "e": 0.5})
    assert re.match("z = 3, but", model.verify({**result.variables, "z": 3}).faults[0])


def test_a_stage_that_needs_data_says_so():
    with pytest.raises(bl.ModelError, match="Give --data"):
        bl.loads("param w;" + toy("minimize g: y;", "var y; minimize f: w * abs(y);")).emit("latex", stage="kkt")
