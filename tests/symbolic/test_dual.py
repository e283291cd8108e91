import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, toy
from indexed_models import random_indexed_model

import bilevel_dsl as bl
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure


def assert_same_dual(model):
    """Entry by entry. The ground dual gives a zero bound a dual of its own, which is the symbolic row's slack."""
    primal, dual = model._problem, bl.loads(model.emit("bl", stage="dual"))._problem
    structure = Structure(primal, weighted=False)
    sides, sign = follower_sides(structure), primal.follower_sense[0]
    decision = np.where(structure.leader_columns, np.nan_to_num(primal.upper, posinf=0), 0)
    columns = {member: k for k, member in enumerate(dual.column_names.members())}
    rows = {member: k for k, member in enumerate(dual.row_names.members())}
    own, variables = np.flatnonzero(structure.follower_columns), primal.column_names.members()
    order = [rows[f"{variables[k][0]}_stationarity", variables[k][1]] for k in own]
    assert len(order) == dual.height
    matrix, ground = sign * dual.matrix.toarray()[order], sides.own.toarray()[:, own]
    lower, upper = np.sort(sign * np.array([dual.row_lower, dual.row_upper])[:, order], axis=0)
    cost = structure.costs_at(decision)[own]
    wanted_lower, wanted_upper, matched = cost.copy(), cost.copy(), []
    for side, (name, labels) in enumerate(sides.members(primal, "_dual")):
        # A range with an infinite end is one-sided in the ground problem.
        column = columns.get(
            (name.replace(".", "_"), labels), columns.get((name.replace("_dual", "_lower_dual"), labels))
        )
        if column is None:
            assert sides.rhs[side] == 0
            (wanted_lower if sides.sign[side] > 0 else wanted_upper)[own == sides.column[side]] = (
                -sides.sign[side] * np.inf
            )
            continue
        flip = sign if sides.equality[side] else 1
        assert matrix[:, column] * flip == close(ground[side])
        assert -dual.cost[column] * flip == close(-sides.slack(decision)[side])
        assert dual.lower[column] == (-np.inf if sides.equality[side] else 0)
        matched.append(column)
    assert (lower, upper) == (close(wanted_lower), close(wanted_upper))
    assert not np.delete(matrix * (dual.upper > 0), matched, axis=1).any()


@pytest.mark.parametrize("name", [path.stem for path in sorted(MODELS.glob("*.bl")) if "follower" in path.read_text()])
def test_bundled_models(name):
    model = bl.load(MODELS / f"{name}.bl")
    if model._problem.atoms:
        with pytest.raises(bl.ModelError, match="no stage 'dual', since it is nonlinear"):
            model.emit("bl", stage="dual")
    elif Structure(model._problem).hessian.nnz:
        dual = bl.loads(model.emit("bl", stage="dual"))._problem  # Wolfe's, which keeps the follower's variables
        assert dual.objective.products.is_convex and len(dual.objective.products)
    elif "kkt" in model.explain(stance="optimistic")["methods"]:
        assert_same_dual(model)
    else:
        with pytest.raises(bl.ModelError, match="is integer"):
            model.emit("bl", stage="dual")


@pytest.mark.parametrize("seed", range(40))
def test_random_indexed_models(seed):
    assert_same_dual(bl.loads(random_indexed_model(seed)))


def test_the_dual_takes_a_decision_as_data_and_has_the_followers_value():
    model = bl.load(MODELS / "market.bl")
    result = model.solve()
    assert_optimum(bl.loads(model.emit("bl", stage="dual"), {"z": result["z"]}).solve(), result.followers["firms"])


def test_quadratic_follower_has_a_wolfe_dual():
    model = bl.loads(toy("var x >= 0, <= 3; minimize g: y;", "var y >= 0; minimize f: (y - 5)^2; c: y <= x;"))
    assert_optimum(bl.loads(model.emit("bl", stage="dual")).solve(), 4)
