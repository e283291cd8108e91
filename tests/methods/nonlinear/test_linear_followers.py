"""The bounding loop on random linear problems, where enumeration gives the answer."""

from itertools import product

import numpy as np
import pytest
from helpers import assert_optimum
from oracle import optimum, random_case, text_of

import bilevel_dsl as bl

KINDS = [("continuous", "continuous"), ("integer", "mixed"), ("binary", "integer")]


@pytest.mark.parametrize("seed", range(9))
def test_an_idle_function_leaves_the_optimum_as_it_is(seed):
    case = random_case(seed, *KINDS[seed % 3])
    result = bl.loads(text_of(case).replace("goal:", "goal: 0 * exp(x0) +")).solve()
    assert result.method == "bounding"
    assert_optimum(result, optimum(case))


def worth(case, decision, tolerance=1e-9):
    """The leader's value of a decision, where rows may be missed by the tolerance, and the follower's least cost."""
    answers = np.array(list(product(*map(np.arange, case.lower[case.leaders :], case.upper[case.leaders :] + 1))))
    points = np.column_stack([np.tile(decision, (len(answers), 1)), answers])
    activity = points @ case.matrix.T
    holds = (activity >= case.row_lower - tolerance) & (activity <= case.row_upper + tolerance)
    costs = np.where(holds[:, case.coupling :].all(axis=1), answers @ case.follower_cost, np.inf)
    chosen = (costs == costs.min()) & holds.all(axis=1)
    return (points @ case.leader_cost)[chosen].min(initial=np.inf), costs.min()


@pytest.mark.parametrize("seed", range(10))
def test_integer_followers_under_continuous_decisions(seed):
    case = random_case(seed, "continuous", "integer")
    model = bl.loads(text_of(case))
    result = model.solve()
    on_grid = min(worth(case, decision)[0] for decision in product(np.linspace(0, 4, 49), repeat=2))
    if result.status == "infeasible":
        assert on_grid == np.inf
        return
    assert result.status == "optimal" and result.bound <= on_grid + 1e-6
    point = np.array(list(result.variables.values()))
    assert point[case.leaders :] @ case.follower_cost <= worth(case, point[: case.leaders])[1]
    assert np.clip(case.matrix @ point, case.row_lower, case.row_upper) == pytest.approx(case.matrix @ point, abs=1e-6)
    assert model.verify(result).feasible
