"""Each model is answered wrongly if one condition of a nonlinear proof is left out. Values are by hand."""

import math

import numpy as np
import pytest
from helpers import assert_optimum, close, error_of, problem_of, toy

import bilevel_dsl as bl
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.reformulate.nonlinear.qualification import Qualification, qualifications
from bilevel_dsl.response.nonlinear.follower import Follower
from bilevel_dsl.response.nonlinear.tangents import Tangents
from bilevel_dsl.solvers.protocol import Status
from bilevel_dsl.solvers.selection import Solvers


def alone(leader):
    return bl.loads(f"leader top {{ {leader} }}").solve()


def structure_of(leader, follower):
    return NonlinearStructure(problem_of(toy(leader, follower)))


# Poles and large values


@pytest.mark.parametrize(("low", "high"), [(1e-6, 1e4), (1e-6, 1e9), (1e-12, 10)])
def test_an_optimum_beside_a_pole_is_found(low, high):
    """Each cost rises in y. In scaled units the lower bound is below 1e-9."""
    y = f"var y >= {low}, <= {high};"
    assert_optimum(alone(f"{y} minimize F: log(y) + y / {high};"), math.log(low))
    assert_optimum(alone(f"{y} minimize F: -y^(-0.1) + y / {high};"), -(low**-0.1))
    leader = f"var x integer >= 1, <= 3; minimize F: x + y / {high};"
    assert_optimum(bl.loads(toy(leader, f"{y} minimize f: log(y) + x * y / {high};")).solve(), 1)


@pytest.mark.parametrize(
    ("leader", "optimum"),
    [
        ("var y >= 1e-30, <= 1; minimize F: log(y) + y;", math.log(1e-30)),
        ("var x >= 0, <= 60; minimize F: log(exp(-x) + exp(-2 * x)) + x / 2;", -30),
        ("var x >= 0, <= 60; var z >= 0, <= 1; minimize F: -x - z; c: exp(x) * z >= 5; d: z * x <= 1;", -60 - 1 / 60),
    ],
)
def test_no_bound_rests_on_terms_beyond_a_solvers_numbers(leader, optimum):
    result = alone(leader)
    assert result.bound <= optimum + 1e-9
    assert result.objective == close(optimum) or any("beyond a global solver" in note for note in result.notes)


def test_a_nonconvex_follower_with_such_terms_is_refused():
    text = toy("var x >= 1, <= 2; minimize F: x + y;", "var y >= 1e-30, <= 9; minimize f: log(y) - x * y;")
    assert "log(y) can exceed 1e+20, or come within 1e-19 of a pole" in error_of(text)


@pytest.mark.parametrize(
    "follower",
    ["var y >= 0, <= 100; minimize f: exp(y) - x * y;", "var y >= 1e-6, <= 1000; minimize f: y^(-4) + x * y;"],
)
def test_such_terms_do_no_harm_where_no_answer_reaches_them(follower):
    """The answer is 1 at x = e, and at x = 4."""
    assert_optimum(bl.loads(toy("var x >= 1, <= 4; minimize F: (y - 1)^2;", follower)).solve(), 0)


def test_nor_where_no_good_point_does():
    assert_optimum(alone("var x >= -100, <= 100; minimize F: exp(x) - 2 * x;"), 2 - 2 * math.log(2))


# Boxes


def test_a_cost_that_only_rises_gives_no_bound_that_a_row_forbids():
    text = toy("var x >= 1, <= 5; maximize F: x + y;", "var y >= 0; minimize f: y^3 + y; need: y >= x^2;")
    assert_optimum(bl.loads(text).solve(), 30)


def test_a_follower_with_no_point_in_its_trial_box_is_not_called_infeasible():
    structure = structure_of(
        "var x integer >= 0, <= 5000; minimize F: x;",
        "var a; var b; minimize f: (a - b - 1)^4; r: a + b >= x; s: -2 <= a - b <= 2;",
    )
    (block,) = structure.blocks
    decision = block.program.atoms.completed(np.where(block.given, 5000.0, 0.0))
    assert Follower(block, Solvers()).answer(decision) is not Status.INFEASIBLE


# Convex followers

BOX = "var a >= -1, <= 1; var b >= -1, <= 1;"


@pytest.mark.parametrize(
    ("goal", "follower"),
    [
        # An infinite entry. The answers are a = -b = c.
        ("x - c", f"{BOX} var c >= -1, <= 1; minimize f: (a + b)^1.5 + (a - c)^2 + x * (a + b); r: a + b >= 0;"),
        # Small entries. In each of the two, b is free.
        ("x^3 - b", f"{BOX} minimize f: (a + 2e-5 * b)^2 + x * (a + 2e-5 * b); r: a + b <= 3; s: -3 <= a - b <= 3;"),
        (
            "x + b",
            f"{BOX} minimize f: (a + b / 5)^4 + x * (a + b / 5); r: a + b / 5 >= 4e-5; s: a + b <= 2; t: a - b <= 2;",
        ),
    ],
)
def test_a_row_of_the_hessian_is_kept_whole_among_equally_good_answers(goal, follower):
    model = bl.loads(toy(f"var x integer >= 1, <= 2; minimize F: {goal};", follower))
    assert model.solve(method="outer-approximation").bound <= 1e-6
    assert_optimum(model.solve(), 0)


def test_no_tangent_is_taken_beyond_a_pole():
    """With a = z + v - w, the least of a^-2 + a / 4 is 3/4, at a = 2. The box alone allows a < 0."""
    structure = structure_of(
        """var w >= 1, <= 4; var z >= 0, <= 4; var v >= 0, <= 4; r: z + v - w >= 1e-4;
        minimize F: (z + v - w)^(-2) + (z + v - w) / 4;""",
        "var y >= 0, <= 1; minimize f: y;",
    )
    tangents = Tangents(structure.program, structure.shape.curvature, Solvers().open())
    outcome = tangents.solve(np.zeros(0, int), np.zeros(0), np.zeros(0), 1e-6)
    assert structure.problem.user_value(outcome.bound) <= 0.75 + 1e-6


@pytest.mark.parametrize("row", ["y^4 <= 0", "-y^3 >= 0"])
def test_a_row_that_is_linear_only_on_the_point_that_it_leaves_has_no_multiplier(row):
    structure = structure_of("var x >= 1, <= 2; minimize F: x + y;", f"var y >= 0, <= 1; maximize f: x * y; c: {row};")
    assert qualifications(structure) == [Qualification.UNPROVED]
