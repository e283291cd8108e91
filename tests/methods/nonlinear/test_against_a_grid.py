import numpy as np
import pytest
from nonlinear_cases import best_answers, grid_optimum, random_case, value

import bilevel_dsl as bl

# On 5, 9 and 104 SCIP cuts off the optimum if it may aggregate variables.
# On 435 a stationary point sits at a root of zero.
SEEDS = (*range(12), 104, 435)
UNITS = {3: (1e-4, 300, 1e5), 6: (1e5, 1e-2, 1e-4), 9: (300, 1e5, 1)}


@pytest.mark.parametrize("seed", SEEDS)
def test_random_problems_with_one_variable_a_level(seed):
    case = random_case(seed)
    x_unit, y_unit, cost_unit = UNITS.get(seed, (1, 1, 1))
    x_unit, y_unit = (1 if case.whole_x else x_unit), (1 if case.whole_y else y_unit)
    result, on_grid = bl.loads(case.text(x_unit, y_unit, cost_unit)).solve(), grid_optimum(case)
    if result.status == "infeasible":
        assert on_grid == np.inf
        return
    # No decision of the grid is better, and the point is truly feasible, so it is not too good either.
    assert result.status == "optimal"
    assert result.objective <= on_grid + 1e-5 * max(1, abs(on_grid))
    x, y = result["x"] / x_unit, result["y"] / y_unit
    assert value(case.leader, x, y) == pytest.approx(result.objective, abs=1e-9)
    assert all(value(row, x, y) <= 1e-5 for row in case.rows + case.coupling)
    assert value(case.follower, x, y) <= best_answers(case, [x])[1][0] + 1e-5
