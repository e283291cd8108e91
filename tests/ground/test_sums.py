"""Constants that cancel leave nothing, wherever they are added up."""

import pytest
from helpers import assert_optimum, value_of

import bilevel_dsl as bl


@pytest.mark.parametrize(
    "row",
    [
        "x + 0.1 + 0.2 <= 0.3",
        "x <= 0.3 - 0.1 - 0.2",
        "-1 <= x + 0.1 + 0.2 <= 0.3",
        "sum(i, x + d(i)) <= 0",
        "x <= -sum(i, d(i))",
    ],
)
def test_a_side_that_cancels_admits_zero(row):
    text = f"set i = 1..3; param d(i) = [0.1, 0.2, -0.3]; leader L {{ var x binary; minimize g: x; row: {row}; }}"
    model = bl.loads(text)
    assert model._problem.row_upper.tolist() == [0]
    assert_optimum(model.solve(), 0)


def test_a_small_difference_that_is_meant_stays():
    assert value_of("2e15 + 1 - 2e15") == 1
    assert value_of("(1 + 1e-12 - 1) * 1e12") == pytest.approx(1, rel=1e-3)
