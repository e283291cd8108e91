"""Values at a point, and how far they move when each variable moves within its tolerance."""

import math

import numpy as np
import pytest

import bilevel_dsl as bl
from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.written.variables import Variables

TOLERANCE = 1e-6


def measured(expression, a=2.0, b=-3.0):
    """x(1) is a, x(2) is b, and x(3) is left out. Only c(3) has no value."""
    model = bl.loads(f"""set i = 1..3; alias k = i; param c(i) = {{1: 10, 2: 20}};
        leader L {{ var x(i where ord(i) < 3); minimize g: {expression}; }}""")
    variables = Variables(model._instance.store)
    with np.errstate(all="ignore"):
        at_point = variables.at(np.array([a, b]), np.full(2, TOLERANCE))
        return at_point.measured(variables.store.model.leader.objective.expression, Frame.unit())


@pytest.mark.parametrize(
    ("expression", "value", "slope"),
    [
        ("x(1) - 2 * x(2) + 1", 9, 3),
        ("x(1) * x(2)", -6, 5),
        ("x(2)^2", 9, 6),
        ("x(2)^1", -3, 1),
        ("x(1)^x(2)", 1 / 8, 3 / 16 + math.log(2) / 8),
        ("x(2) / x(1)", -1.5, 1 / 2 + 3 / 4),
        ("abs(2 * x(2))", 6, 2),
        ("max(x(1), 3 * x(2))", 2, 3),
        ("min(x(1), x(2), 0)", -3, 1),
        ("smax(i, x(i))", 2, 1),
        ("smin(i, val(i) * x(i))", -6, 2),
        ("prod(i, x(i) + 1)", -6, 5),
        ("exp(x(1))", math.exp(2), math.exp(2)),
        ("log(x(1)) + sqrt(2 * x(1))", math.log(2) + 2, 1),
        ("piecewise(x(1) + 0.5, k, val(k), val(k)^2)", 6.5, 5),
        ("sum(i, c(i) * x(i))", -40, 30),
        ("c(3) * x(3)^2 + c(3) * x(3) * x(1) + x(3) / (c(3) + x(1))", 0, 0),
    ],
)
def test_value_and_spread(expression, value, slope):
    found = measured(expression)
    assert found.value[0] == pytest.approx(value)
    assert found.spread[0] == pytest.approx(slope * TOLERANCE, rel=1e-4)


def test_rounding_grows_with_the_terms_and_not_with_their_sum():
    assert measured("x(1) - x(2)", 1e9, 1e9).rounding[0] == pytest.approx(2e-4)


def test_a_root_has_a_value_just_below_zero_and_none_further_down():
    assert measured("sqrt(x(1))", -1e-9).value[0] == 0
    assert np.isnan(measured("sqrt(x(1))", -1e-3).value[0])
