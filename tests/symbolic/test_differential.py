"""The emitted KKT conditions of nonlinear followers, against differences of the follower's own objective."""

import numpy as np
import pytest
from helpers import MODELS, close, run_script, toy

import bilevel_dsl as bl

HEAD = "set i = 1..3; alias k = i; param w(i) = [2, 3, 0.5]; param p = 2.5;"


@pytest.mark.parametrize(
    "objective",
    [
        "sum(i, w(i) * (y(i) + 0.03 * w(i) * (y(i) / w(i))^5)) - x * y(1)",
        "exp(sum(i, w(i) * y(i)) - x) + sum(i, y(i)^p)",
        "sum(i, y(i) * log(y(i))) - sum(i, sqrt(y(i) + sum(k, y(k))))",
        "-prod(i, y(i)^(w(i) / 10)) + x^y(2)",
        "sum(i where ord(i) > 1, (y(i) - y(i-1))^4) + sum(i, x / y(i) + y(i) / (9 - y(i)))",
        "-sin(y(1)) - cos(y(2) / 2) + (if p > 2 then y(3)^3 else 0) + sum(i, (y(i++1) - y(i))^2)",
    ],
)
def test_stationarity_rows_are_the_gradient(objective):
    bounds = ">= 0.5, <= 2"
    model = bl.loads(HEAD + toy("var x >= 1, <= 2; minimize F: x;", f"var y(i) {bounds}; minimize f: {objective};"))
    bilevel, conditions = model._problem, bl.loads(model.emit("bl", stage="kkt"))._problem
    values = np.array([1.3, 0.7, 1.1, 1.9])

    def at(problem, values):
        return problem.atoms.completed(np.pad(values, (0, problem.width - len(values))))

    def cost(values):
        return bilevel.follower_objectives.evaluate(at(bilevel, values))[0]

    gradient = [(cost(values + step) - cost(values - step)) / 2e-6 for step in 1e-6 * np.eye(4)[1:]]
    (rows,) = [family.slice for family in conditions.row_names if family.name == "y_stationarity"]
    # With no duals, the row is 0 = df/dy.
    residual = (conditions.row_lower - conditions.rows.evaluate(at(conditions, values)))[rows]
    assert residual == pytest.approx(gradient, rel=1e-6)


def test_the_conditions_of_a_family_have_the_models_optimum_in_each_format(tmp_path):
    text = (MODELS / "cournot.bl").read_text().replace("var q(f) >= 0", "var q(f) >= 0, <= 150")
    model = bl.loads(text)
    optimum = model.solve().objective
    assert bl.loads(model.emit("bl", stage="kkt")).solve().objective == close(optimum)
    assert r"\mathit{power}_{f} - 1" in model.emit("latex", stage="kkt")
    if "scip_direct" in pytest.importorskip("pyomo.environ").SolverFactory:
        model.emit("pyomo", tmp_path / "kkt.py")
        assert float(run_script(tmp_path / "kkt.py").split()[-1]) == close(optimum)


def test_conditions_that_may_miss_answers_say_so_and_those_of_a_nonconvex_follower_are_refused():
    text = toy("var x >= -9, <= 9; minimize F: (x - 1)^2;", "var y >= -9, <= 9; minimize f: x * y; c: y^2 <= 0;")
    assert bl.loads(text).emit("bl", stage="kkt").startswith("# These conditions may miss optimal answers")
    assert not bl.loads(text.replace("<= 0", "<= 1")).emit("bl", stage="kkt").startswith("#")
    with pytest.raises(bl.ModelError, match="c is not proved to be a convex constraint"):
        bl.loads(text.replace("<= 0", ">= 1")).emit("bl", stage="kkt")


@pytest.mark.parametrize("to", ["lp", "mps", "mibs"])
def test_a_format_without_functions_is_refused(to, tmp_path):
    with pytest.raises(bl.ModelError, match="cannot hold a nonlinear model"):
        bl.load(MODELS / "cournot.bl").emit(to, tmp_path / "out.mps")


def test_a_member_that_is_left_out_counts_as_zero_in_pyomo_too():
    text = """set i = 1..3; leader top { var x(i where ord(i) > 1) >= 1, <= 2;
      minimize F: sum(i, exp(x(i)) + (x(i) + 1)^-1 + 2^x(i)) + prod(i, 1 + x(i)); }"""
    model, expected = bl.loads(text), 3 + 2 * (np.e + 0.5 + 2) + 4
    assert model.solve().objective == close(expected)
    written = model.to_pyomo("original")
    written.x.set_values(dict.fromkeys(written.x, 1))
    assert written.F() == close(expected)
