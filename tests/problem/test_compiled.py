"""A kernel's two forms give the same answers, and a broken-off call leaves no trace."""

import numpy as np
import pytest
from helpers import assert_optimum
from location_cases import preference_case, pricing_case

from bilevel_dsl.problem.compiled.interpreter import interpret
from bilevel_dsl.problem.compiled.kernel import Kernel


@pytest.mark.parametrize("case", [preference_case, pricing_case])
@pytest.mark.parametrize("seed", range(2))
def test_interpreted_kernels_reach_the_same_point_as_compiled_ones(case, seed, compiled_kernels, monkeypatch):
    model, best = case(seed)
    compiled = model.solve(threads=1)
    monkeypatch.setattr(
        Kernel, "__call__", lambda kernel, *arguments: interpret(kernel.interpreted, arguments, lambda: None)
    )
    interpreted = model.solve(threads=1)
    assert_optimum(interpreted, best)
    assert interpreted.variables == compiled.variables


def test_only_a_call_that_ends_changes_its_arrays():
    def fill(array, fails):
        array[0] = 1
        if fails:
            raise InterruptedError

    array = np.zeros(2)
    with pytest.raises(InterruptedError):
        interpret(fill, (array, True), lambda: None)
    assert array.tolist() == [0, 0]
    interpret(fill, (array, False), lambda: None)
    assert array.tolist() == [1, 0]
