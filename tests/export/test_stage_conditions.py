"""A stage must state all that its proof rests on. Each file is solved on its own, and must have the model's optimum."""

import cProfile
import pstats

import pytest
from file_readers import read_with
from helpers import assert_optimum, close, toy

import bilevel_dsl as bl

pytestmark = pytest.mark.filterwarnings("ignore:.*holds none of the variables")

DEPOT = "var x binary; maximize gain: trucks - 0.5 * x;"
FRACTIONAL = {
    # trucks = min(2, 1 + 2 x)
    "upper": (toy(DEPOT, "var trucks integer >= 0, <= 2.5; maximize load: trucks; permit: trucks <= 1 + 2 * x;"), 1.5),
    # trucks = max(0, 4 x - 2)
    "lower": (toy(DEPOT, "var trucks integer >= -0.5; minimize load: trucks; need: trucks >= 4 * x - 2;"), 1.5),
    "lower, where it decides": (
        toy("var x binary; minimize g: y + x;", "var y integer >= 0.5; minimize f: y; need: y >= 3 * x;"),
        1,
    ),
    "binary": (toy("var x binary; minimize g: y - x;", "var y binary <= 0.5; maximize f: y; c: y <= x;"), -1),
    # At x = 1 the trucks are 2, 3 and 4, and the last depot has none.
    "family": (
        """set i = 1..4; param room(i) = [0.25, 0.3, inf, 0.15];
        leader top { var x binary; maximize gain: sum(i, trucks(i)) - x; }
        follower low(i where ord(i) < 4) { var trucks(i) integer >= 0, <= room(i) / 0.1; maximize load: trucks(i);
          permit(i): trucks(i) <= 1 + 3 * x; }""",
        8,
    ),
}


@pytest.mark.parametrize("stage", ["kkt", "strong-duality", "milp"])
@pytest.mark.parametrize("name", FRACTIONAL)
def test_an_integers_bound_is_rounded_before_it_is_dualised(name, stage):
    text, optimum = FRACTIONAL[name]
    assert_optimum(bl.loads(bl.loads(text).emit("bl", stage=stage)).solve(), optimum)


def test_the_dual_has_the_rounded_bound_too():
    assert_optimum(bl.loads(bl.loads(FRACTIONAL["upper"][0]).emit("bl", stage="dual")).solve(), 2)


def test_a_whole_bound_stays_as_it_is_written():
    text = "param cap = 2;" + toy(DEPOT, "var trucks integer >= 0, <= cap; maximize load: trucks; c: trucks <= 3 * x;")
    assert "trucks <= cap complements" in bl.loads(text).emit("bl", stage="kkt")


@pytest.mark.parametrize("stage", ["kkt", "strong-duality"])
@pytest.mark.parametrize("row", ["y(i) <= 2 * (x + cap(i))", "y(i) - (2 * x + 2 * cap(i)) <= 0"])
def test_an_infinite_side_is_found_inside_brackets(row, stage):
    """At x = 1, y is 4 and 3."""
    follower = f"var y(i) >= 0, <= 4; maximize f: sum(i, y(i)); c(i): {row};"
    text = "set i = 1..2; param cap(i) = [inf, 0.5];" + toy("var x binary; maximize g: sum(i, y(i));", follower)
    assert_optimum(bl.loads(bl.loads(text).emit("bl", stage=stage)).solve(), 7)


OPPOSED = {
    # Cutting the bridge u leaves no answer, so it is not allowed.
    "a bound that follows from the follower's rows": (
        toy(
            "var a binary; var b binary; maximize damage: cost; one: a + b <= 1;",
            """var u >= 0; var v >= 0; var w >= 0; minimize cost: u + v + 3 * w;
            source: u = 1; middle: v + w = u; cut_u: u <= 1 - a; cut_v: v <= 1 - b;""",
        ),
        4,
    ),
    # v holds b at 1 or less, and counts for nothing else.
    "a bound that follows from a block outside the objective": (
        toy(
            "var a binary; var b integer >= 0, <= 5; maximize g: u + b;",
            "var u >= 0; var v >= 0; minimize f: u + v; need: u >= a; room: v + b <= 1;",
        ),
        2,
    ),
    "a follower's row on the leader alone": (
        toy(
            "var a binary; var b binary; maximize g: f;",
            "var u >= 0; minimize f: u; need: u >= 1 + a + b; only: a + b <= 1;",
        ),
        2,
    ),
    "an integer's fractional bound": (
        toy("var a binary; maximize g: f - a / 2;", "var u integer >= 1.5; minimize f: u; need: u >= 2 * a;"),
        2,
    ),
}


@pytest.mark.parametrize("name", OPPOSED)
def test_the_joined_dual_keeps_what_rules_out_a_decision(name, tmp_path):
    text, optimum = OPPOSED[name]
    model = bl.loads(text)
    assert_optimum(bl.loads(model.emit("bl", stage="joined-dual")).solve(), optimum)
    model.emit("lp", tmp_path / "m.lp", stage="joined-dual")
    assert read_with("scip", tmp_path / "m.lp") == close(optimum)


def test_a_block_that_may_be_unbounded_has_its_joined_dual_only_row_by_row(tmp_path):
    """Below p = 3 the follower has no optimum."""
    follower = "var u >= 0; var v >= 0; minimize f: u + (p - 3) * v; need: u >= 1;"
    model = bl.loads(toy("var p >= 0, <= 5; maximize g: u - p;", follower))
    with pytest.raises(bl.ModelError, match="without limit from v"):
        model.emit("bl", stage="joined-dual")
    model.emit("lp", tmp_path / "m.lp", stage="joined-dual")
    assert read_with("highs", tmp_path / "m.lp") == close(-2)
    bounded = bl.loads(toy("var p >= 3, <= 5; maximize g: u - p;", follower))
    assert_optimum(bl.loads(bounded.emit("bl", stage="joined-dual")).solve(), -2)


@pytest.mark.parametrize(
    ("leader", "follower", "words"),
    [
        ("", "low { var y(i) >= 0; minimize f: sum(i, y(i)^2); c(i): y(i) >= x; }", "quadratic"),
        (
            "d(i): x >= 0 complements y(i) >= 1;",
            "low { var y(i) >= 0; minimize f: sum(i, y(i)); c(i): y(i) >= x; }",
            "constraint d holds",
        ),
        ("", "low(i) { var y(i) >= 0; minimize f: sum(k, y(k)); c(i): sum(k, y(k)) >= x; }", "another follower's"),
    ],
)
def test_without_data_the_text_must_show_that_there_is_a_joined_dual(leader, follower, words):
    goal = follower.partition("f: ")[2].partition(";")[0]
    text = f"set i; alias k = i; leader top {{ var x binary; maximize g: {goal}; {leader} }} follower {follower}"
    with pytest.raises(bl.ModelError, match=words):
        bl.loads(text).emit("bl", stage="joined-dual")


@pytest.mark.parametrize("reader", ["scip", "gurobi"])
@pytest.mark.parametrize(("to", "optimum"), [("lp", 3), ("mps", 3), ("mps-min", -3)])
@pytest.mark.parametrize("kind", ["binary", "integer >= 0, <= 1"])
def test_a_file_with_indicators_is_read(kind, to, optimum, reader, tmp_path):
    path = tmp_path / f"m.{to.removesuffix('-min')}"
    text = toy(f"var x {kind}; maximize gain: x * y - x;", "var y >= 0; minimize miss: (y - 3 - x)^2;")
    assert "indicator constraints" in bl.loads(text).emit(to, path)
    assert read_with(reader, path) == close(optimum)


def calls_to_emit(count, stage):
    rows = "".join(f"var y{k} >= 0, <= 5; c{k}: y{k} + y{(k + 1) % count} >= x;" for k in range(count))
    total = " + ".join(f"y{k}" for k in range(count))
    model = bl.loads(toy(f"var x >= 0, <= 1; minimize g: x + {total};", f"{rows} minimize f: {total};"))
    model.check()
    profile = cProfile.Profile()
    profile.runcall(model.emit, "bl", stage=stage)
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("stage", ["kkt", "milp"])
def test_the_work_of_a_stage_is_linear_in_the_number_of_declarations(stage):
    calls_to_emit(3, stage)  # for the imports
    assert calls_to_emit(160, stage) < 4.2 * calls_to_emit(40, stage)
