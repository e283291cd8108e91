"""What a result may say of a model whose optimum is known, if it need not prove anything."""

import math

from helpers import assert_optimum, close


def assert_nothing_false(model, result, optimum):
    """`optimum` is inf for an infeasible model. No point is better than it, and no bound is beyond it."""
    if result.status not in ("feasible", "unknown"):
        assert_optimum(result, optimum)
    if optimum == math.inf:
        assert result.objective is None, result
        return
    sense = model._problem.sense
    if result.objective is not None:
        assert sense * result.objective >= sense * optimum or result.objective == close(optimum), result
        assert model.verify(result).feasible
    if result.bound is not None:
        assert sense * result.bound <= sense * optimum or result.bound == close(optimum), result
