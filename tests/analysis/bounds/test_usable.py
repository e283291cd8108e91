import numpy as np
import pytest
from helpers import assert_optimum, toy
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.analysis.bounds.big_m import prove_big_m
from bilevel_dsl.analysis.bounds.usable import usable_bounds, usable_dual_bounds
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.high_point import HighPoint, relaxation
from bilevel_dsl.reformulate.interface import SingleLevel
from bilevel_dsl.reformulate.kkt import Kkt
from bilevel_dsl.reformulate.products import linearise_products
from bilevel_dsl.reformulate.strong_duality import StrongDuality
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.subroutines.factor_bounds import with_bounded_factors


def pinned(goal, cost, first):
    """The dual rows leave each dual one value."""
    return toy(
        f"var a integer >= 0; var b integer >= 0; minimize F: {goal}; budget: a + b <= 2;",
        f"var y >= 0; var z >= 0; minimize f: z - {cost} * y; {first}",
    )


# The optima are by listing the six decisions and the follower's vertices.
PINNED = [
    (pinned("-2*a + b + 0.5*y", 4, "r: 2*a - y + z >= 2.5; s: a - 3*b + z <= 2;"), -3.25),
    (pinned("-3*a + b + y - z", 7, "r: 2*a + b - y + 3*z >= 2.5; s: 4*b - a - z >= -2;"), -4.5),
    (pinned("-3*a + 2*y - z", 7, "r: 2*a - b - 3*y + 2*z >= 3.5; s: 4*b - a - z >= -2;"), -17 / 3),
]


def assert_clear_of_tolerances(program):
    numbers = np.r_[program.upper - program.lower, program.lower, program.upper, program.matrix.data]
    assert not ((numbers != 0) & (np.abs(numbers) < 1e-5)).any()


@pytest.mark.parametrize(("text", "optimum"), PINNED)
def test_pinned_duals_lose_no_optimum(text, optimum):
    assert_optimum(bl.loads(text).solve(method="strong-duality"), optimum)


@pytest.mark.parametrize("reformulation", [Kkt, StrongDuality])
@pytest.mark.parametrize("text", [text for text, _ in PINNED])
def test_pinned_duals_leave_no_range_or_coefficient_of_the_size_of_rounding(text, reformulation):
    structure = search_of(bl.loads(text)).structure
    big_m = prove_big_m(structure, Solvers())
    assert_clear_of_tolerances(reformulation(big_m, Encoding()).apply(structure).program)


@pytest.mark.parametrize("total", [0, 0.7])
def test_nor_does_a_factor_that_the_rows_pin(total):
    leader = f"var x binary; var v; var w; minimize F: x * v; a: v + w = {total} + 0.3; b: w = 0.3;"
    structure = search_of(bl.loads(f"leader top {{ {leader} }}")).structure
    assert_clear_of_tolerances(HighPoint().apply(structure).program)


def test_a_usable_range_holds_the_proved_one():
    ends = [-np.inf, -4 - 1e-15, -4, -1e-7, -1e-16, 0, 1e-16, 1e-7, 4, 4 + 1e-15, np.inf]
    lower, upper = np.array([(a, b) for a in ends[:-1] for b in ends[1:] if a <= b]).T
    free = relaxation(search_of(bl.loads("leader top { var v; minimize F: v; }")).structure)
    for low, high in usable_dual_bounds(lower, upper), usable_bounds(free, np.zeros(len(lower), int), lower, upper):
        assert (low <= lower).all() and (high >= upper).all()
        assert ((high == low) | (high - low > 1e-5)).all()
    low, high = usable_dual_bounds(lower, upper)
    assert (low[lower >= 0] >= 0).all() and (high[upper <= 0] <= 0).all()


def test_an_integer_factor_keeps_its_values_within_fractional_bounds():
    text = "leader top { var n integer >= 0, <= 10; var v >= 0, <= 2; maximize F: n * v; }"
    search = search_of(bl.loads(text))
    program = linearise_products(relaxation(search.structure), np.array([5.5]), np.array([8.5]), indicators=False)
    assert search.problem.user_value(Solvers().solve(program).bound) == pytest.approx(16)


def test_an_integer_factor_gets_whole_bounds_from_an_lp():
    leader = "var n integer; var v; maximize F: n * v; a: n + v <= 6; b: n - v <= 5; c: v <= n + 5; d: n + v >= -6;"
    search = search_of(bl.loads(f"leader top {{ {leader} }}"))
    whole = SingleLevel(structure=search.structure, program=relaxation(search.structure))
    program = with_bounded_factors(search, whole).program
    assert (program.lower[0], program.upper[0]) == (-5, 5)
