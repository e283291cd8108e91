"""Each check of a point with one that just passes and one that just fails, and each tolerance against its formula."""

from dataclasses import replace

import numpy as np
import pytest
from conditions.witnesses import model, problem

from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.response.feasibility import ABSOLUTE, RELATIVE, Feasibility, offenders
from bilevel_dsl.response.nonlinear.follower import Answer
from bilevel_dsl.response.nonlinear.verify import NonlinearVerifier, is_as_good
from bilevel_dsl.response.optimality import Optimality
from bilevel_dsl.response.tolerances import tolerances
from bilevel_dsl.response.verify import Verifier
from bilevel_dsl.solvers.selection import Solvers


def exactly(values):
    return pytest.approx(values, rel=1e-9, abs=0)


def at(*values):
    return np.array(values, float)


def test_the_worst_offenders_come_first_and_no_value_is_an_offence():
    assert offenders(at(1, 0, 3, -1, np.nan)).tolist() == [2, 0, 4]


def test_a_columns_tolerance():
    bounds = "var a; var b >= -0.5, <= 0.25; var c >= 0, <= 0.25; var d >= 0, <= 0; var n integer;"
    found = Feasibility(problem(bounds), reach=1e4).of_columns(at(-1e9, 0, 0, 0, 7))
    assert found == exactly([ABSOLUTE + RELATIVE * 1e4, ABSOLUTE / 2, ABSOLUTE / 4, ABSOLUTE, RELATIVE * 7])


@pytest.mark.parametrize(
    ("row", "absolute", "size"),
    [
        ("2 * x + n <= 9", ABSOLUTE, 2 * 1e4 + 3),
        ("2 * n + m <= 9", 0, 0),
        ("2 * n + m <= 9.5", 1e-9, 36),
        ("2.5 <= 2 * n + m <= 9", 1e-9, 36),
        ("0.5 * n + m <= 9", 0.5e-9, 31.5),
        ("9e14 * n + 9e14 * m <= 0", 1e-9, 9e14 * 33),  # beyond the exact whole numbers
        ("n * m + m <= 9", ABSOLUTE / 8, 120),
        ("x * n <= 9", ABSOLUTE, 3e4),
        ("n * z <= 9", ABSOLUTE, 3),
    ],
)
def test_a_rows_tolerance(row, absolute, size):
    """The row counts as scaled by 1/8, which matters only if it holds integers alone and has no step."""
    found = problem(f"var x; var n integer; var m integer; var z; c: {row};")
    if row.startswith(("n *", "x *")):
        found = replace(found, row_scale=at(1 / 8))
    assert Feasibility(found, reach=1e4).of_rows(at(1e9, 3, 30, 1)) == exactly([absolute + RELATIVE * size])


@pytest.mark.parametrize(("inner", "absolute"), [("n", ABSOLUTE / 8), ("x", ABSOLUTE)])
def test_a_function_of_integers_is_no_continuous_variable(inner, absolute):
    found = replace(problem(f"var x; var n integer; c: exp({inner}) <= 9;"), row_scale=at(1 / 8))
    assert Feasibility(found).of_rows(at(0, 0, 1)) == exactly([absolute + RELATIVE])


@pytest.mark.parametrize(
    ("point", "faults"),
    [
        ((1 - 9e-7, 3 + 9e-7), []),
        ((2 + 9e-7, -9e-7), []),
        ((1 - 2e-6, 0), ["x = 0.999998 is outside its bounds"]),
        ((2 + 2e-6, 0), ["x = 2.000002 is outside its bounds"]),
        ((1, 2 - 2e-6), ["n = 1.999998 is not a whole number"]),
    ],
)
def test_bounds_and_integrality(point, faults):
    found = Feasibility(problem("var x >= 1, <= 2; var n integer >= 0, <= 3;")).column_faults(at(*point))
    assert list(found) == faults


@pytest.mark.parametrize(
    ("point", "faults"),
    [
        ((1 - 9e-7, 9e-7), []),
        ((4 + 9e-7, 0), []),
        ((2, 5), []),
        ((0.5, 0), ["c is broken by 0.5"]),
        ((6, 0), ["c is broken by 2"]),
        ((2, 2e-6), ["neither d.1 nor its complement is tight"]),
    ],
)
def test_rows_and_pairs(point, faults):
    found = Feasibility(problem("var x; var z; c: 1 <= x <= 4; d: z >= 0 complements z <= 5;")).row_faults(at(*point))
    assert list(found) == faults


def test_a_row_is_too_large_to_check_only_beyond_the_reach():
    rows = problem("var x; var z; var n integer; var m integer; c: x - z <= 1; d: n - m <= 1;")
    large = "the values in c are too large to check it"
    assert list(Feasibility(rows, reach=1e3).row_faults(at(1e10, 1e10, 1, 1))) == [large]
    assert list(Feasibility(rows, reach=1e9).row_faults(at(1e10, 1e10, 1e4, 1e4))) == []
    assert list(Feasibility(rows, reach=1e13).row_faults(at(0, 0, 1e12, 1e12))) == []


@pytest.mark.parametrize(
    ("blocks", "largest"),
    [
        ("var x >= -7, <= 2;", 7),
        ("var x >= -2, <= 7;", 7),
        ("var x; c: -7 <= x <= 2;", 7),
        ("var x; c: -2 <= x <= 7;", 7),
        ("var x >= 0, <= 0.5;", 1),
    ],
)
def test_the_reach_is_a_thousand_times_the_largest_number(blocks, largest):
    structure = Structure(problem(blocks))
    reach = 1e3 * largest * max(structure.ranges.widest, 1)
    assert tolerances(structure).of_columns(at(1e15)) - tolerances(structure).of_columns(at(0)) == pytest.approx(
        [RELATIVE * reach], rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("follower", "tolerance"),
    [
        ("var y; minimize f: 3 * y;", 0),
        ("var y; var z; minimize f: 3.14159 * y + z;", 1e-7),
        ("var y integer; var z; minimize f: 3.14159 * y + z;", 1e-9),
        ("var y; var z; minimize f: 3.14159 * y + 1e-12 * z;", 0),  # the certified solver compares these
        ("var y; minimize f: 3.14159 * y - 2 * x * y + 2.5 * y * y;", 1e-7 + 7 * ABSOLUTE),
    ],
)
def test_a_costs_tolerance(follower, tolerance):
    structure = Structure(problem(f"var x; | {follower}"), weighted=False)
    assert tolerances(structure).of_costs(np.zeros(structure.problem.width))[1] == exactly(tolerance)


def faults(blocks, *point):
    """By the problem's own verifier alone, and with no scaling."""
    return Verifier(Structure(problem(blocks), weighted=False), Solvers()).faults(at(*point))


def gains(*amounts):
    return [f"low1 could improve its 'f' by {amount}" for amount in amounts]


BOX = "var y >= 1, <= 4;"
ROWS = "var y; c: 1 <= y <= 4;"


@pytest.mark.parametrize("region", [BOX, ROWS])
@pytest.mark.parametrize(("sense", "best", "inwards"), [("minimize", 1, 1), ("maximize", 4, -1)])
def test_a_side_with_a_dual_must_be_tight(region, sense, best, inwards):
    blocks = f"| {region} {sense} f: 2 * y;"
    assert faults(blocks, best + 9e-7) == faults(blocks, best - 9e-7) == []
    assert faults(blocks, best + 0.25 * inwards) == gains(0.5)
    assert faults(blocks, 5 - best) == gains(6)


@pytest.mark.parametrize("region", [BOX, ROWS])
@pytest.mark.parametrize(("sense", "worse"), [("minimize", 4), ("maximize", 1)])
def test_a_cost_within_its_tolerance_of_zero_is_a_tie(region, sense, worse):
    """The second variable is held by a real cost at a bound, so its direction is no descent."""
    blocks = f"var x; | {region} var z >= 0, <= 1; {sense} f: (x - 1) * y + z; d: y + z <= 9;"
    z = int(sense == "maximize")
    assert faults(blocks, 1 + 5e-7, worse, z) == []
    assert faults(blocks, 1.01, worse, z) == gains(0.03)


@pytest.mark.parametrize(
    ("blocks", "point", "found"),
    [
        ("| var y <= 1; minimize f: y;", [0], ["a follower's problem is unbounded at this decision"]),
        ("| var y integer <= 1; minimize f: y;", [0], ["a follower's problem is unbounded at this decision"]),
        ("| var y; minimize f: (y - 3)^2;", [3], []),
        ("| var y; minimize f: (y - 3)^2;", [1], gains(4)),
        ("| var y >= -9, <= 9; minimize f: (y - 3)^2;", [1], gains(4)),
        ("| var y; var z; minimize f: (y - 3)^2 + (z - 1)^2;", [3, 2], gains(1)),
        ("| var y; minimize f: (y - 3)^2; | var z >= 0; minimize h: z;", [1, 0], gains(4)),
        ("| var y >= 0, <= 1; minimize f: (y - 3)^2;", [1 - 5e-7], []),
        ("| var y >= 0, <= 9; var z >= 0, <= 9; minimize f: y^2 + 2 * z;", [1, 3], gains(7)),
        ("| var y integer >= 0, <= 9; minimize f: (y - 2.75)^2;", [2], gains(0.5)),
        ("| var y integer >= 0, <= 9; minimize f: (y - 2.5)^2;", [2], []),
        ("| var y integer >= 0, <= 9; minimize f: (y - 2.5)^2;", [3], []),
        ("| var y integer >= 0, <= 9; minimize f: y;", [5e-7], []),
        ("| var y integer >= 0, <= 9; maximize f: y; c: 2 * y <= 9;", [3], gains(1)),
        ("| var n binary; var y >= 0, <= 1; minimize f: n + 2 * y;", [0, 1], gains(2)),
        ("| var n binary; var y >= 0, <= 1; minimize f: n + 2 * y;", [1, 0], gains(1)),
        ("var x; | var y binary; minimize f: (x - 1) * y;", [1 + 5e-7, 1], []),
        ("var x; | var y binary; minimize f: (x - 1) * y;", [1.001, 1], gains(0.001)),
        # Slack that the continuous test allows is not held against a tie of the integers.
        ("| var n binary; var y >= 0; minimize f: n + 1000 * y; c: n + 1000 * y >= 1;", [1, 5e-7], []),
        ("| var n binary; var y >= 0; minimize f: n + 1000 * y; c: n + 1000 * y >= 1;", [0, 0.001 + 5e-10], []),
        ("| var n binary; var y >= 0; minimize f: n + 3 * y; c: n + y >= 1;", [0, 1], gains(2)),
        ("| var n binary; var y >= 0; minimize f: n + 3 * y; c: n + y >= 1;", [1, 1], gains(3)),
        # A slack of 1e-7 beside a nearly parallel side leaves the optimum 0.1 away.
        ("| var y; var z >= 0; minimize f: (y - 1)^2; c: 1e-6 * y + z <= 1e-7;", [0, 0], gains(0.19)),
    ],
)
def test_a_better_answer(blocks, point, found):
    assert faults(blocks, *point) == found


def test_the_error_of_a_difference_counts_only_where_the_answers_differ():
    blocks = """var x; | var y; var n integer; var z; c: y + n + z >= 0;
        minimize f: 3.5 * y + 2 * x * y + y * y + 1.5 * n + 9 * z;"""
    structure = Structure(problem(blocks), weighted=False)
    optimality = Optimality(structure, Solvers(), None)
    answer, fresh = at(1, 2, 1, 5), at(1, 4, 4, 5)
    cost_sizes, distances = at(0, 3.5 + 2 + 4, 1.5, 9), at(0, 2, 3, 0)
    by_costs = (tolerances(structure).of_costs(answer) + 1e-13 * cost_sizes) @ distances
    error = optimality._difference_error(answer, answer, fresh)
    assert error == pytest.approx([by_costs + 9.5 * (ABSOLUTE + 4e-13)], rel=1e-11, abs=0)


WRONG_DUALS = ["the values of dual(...) are not optimal duals at this point"]


@pytest.mark.parametrize(("dual", "found"), [(2, []), (2 + 1.5e-6, []), (2 - 1.5e-6, []), (2.001, WRONG_DUALS)])
def test_a_dual_may_be_off_by_its_tolerance_and_its_rows(dual, found):
    blocks = "var x; minimize g: dual(c); | var y; minimize f: x * y; c: y >= 1;"
    assert faults(blocks, 2, 1, dual) == found


def test_what_sets_the_gradient_gets_no_room_in_the_test_of_the_duals():
    leader = "var x; minimize g: dual(c); e: x <= 2;"
    assert faults(f"{leader} | var y; minimize f: 100 * x * y; c: y >= 1;", 2 + 9e-7, 1, 200 + 9e-5) == []
    assert faults(f"{leader} | var y; minimize f: 100 * x * y; c: y >= 1;", 2, 1, 200 - 5e-5) == WRONG_DUALS
    assert faults(f"{leader} | var y; minimize f: 50 * y * y; c: y >= 1;", 2, 1, 100 + 5e-5) == WRONG_DUALS


def test_the_marginals_are_those_that_passed():
    twice = "| var y; maximize f: -4 * y; c: y >= 1; d: 2 * y >= 2;"
    verifier = Verifier(Structure(problem("minimize g: dual(c);" + twice)), Solvers())
    assert verifier.faults(at(1, -1)) == []
    assert verifier.marginals() == pytest.approx([-1, -1.5], abs=1e-4)


TIED = "| pessimistic var y >= 0, <= 4;"


@pytest.mark.parametrize(
    ("blocks", "y", "found"),
    [
        (f"minimize g: 2 * y; {TIED}", 4 - 9e-7, []),
        (f"minimize g: 2 * y; {TIED}", 3, ["another optimal answer is worse for the leader by 2"]),
        (f"maximize g: 2 * y; {TIED}", 1, ["another optimal answer is worse for the leader by 2"]),
        (f"c: y <= 3.9999995; {TIED}", 1, []),
        (f"c: 2 * y <= 7; {TIED}", 1, ["another optimal answer breaks c by 1"]),
        (
            "minimize g: y; | pessimistic var y >= 0;",
            1,
            ["the worst of a pessimistic follower's optimal answers is unbounded"],
        ),
    ],
)
def test_a_worse_answer(blocks, y, found):
    assert faults(blocks, y) == found


def nonlinear(blocks, *values):
    """The verifier, and the point of these values of the user's."""
    structure = NonlinearStructure(problem(blocks))
    point = np.zeros(structure.problem.width)
    point[: len(values)] = values
    return NonlinearVerifier(structure, Solvers()), structure.problem.atoms.completed(point / structure.units)


def nonlinear_faults(blocks, *values):
    verifier, point = nonlinear(blocks, *values)
    return verifier.faults(point)


@pytest.mark.parametrize(
    ("values", "found"),
    [
        ((1, 0), []),
        ((1 - 5e-7, 0), []),
        ((2, 0), ["n = 2 is outside its bounds"]),
        ((0, 0), ["c is broken by 0.5"]),
        ((1, 1), gains("0.718282")),
    ],
)
def test_the_checks_of_a_nonlinear_problem(values, found):
    blocks = "var n binary; c: n >= 0.5; | var y >= -2, <= 2; minimize f: exp(y) - y;"
    assert nonlinear_faults(blocks, *values) == found


def test_the_gains_of_a_followers_blocks_add_up_and_so_do_their_tolerances():
    blocks = "| var y >= 0, <= 2; var z >= 0, <= 2; minimize f: exp(y) + exp(z);"
    assert nonlinear_faults(blocks, np.log(2), np.log(3)) == gains(3)
    verifier, point = nonlinear(blocks + "| var u >= 0, <= 2; minimize h: exp(u);", 3e-7, 4e-7, 0)
    assert (verifier.faults(point), verifier.tolerance) == ([], pytest.approx(7e-7, rel=0.01))


def test_a_nonlinear_follower_with_no_optimum():
    assert nonlinear_faults("| var y; var z >= 0, <= 1; minimize f: y + exp(z);", 0, 0) == [
        "a follower's problem is unbounded at this decision"
    ]


@pytest.mark.parametrize(
    ("goal", "x", "y", "best", "polished", "is_good"),
    [
        ("exp(y)", 0, 9e-7, 0, True, True),
        ("exp(y)", 0, 2e-6, 0, True, False),
        ("exp(y)", 0, 1.5e-6, 0, False, True),
        ("exp(y)", 0, 3e-6, 0, False, False),
        ("exp(y)", 0, 0, 1, True, True),
        ("(x - 1) * y^3", 1 + 9e-7, 1, 0.5, True, True),  # a tie at a decision within tolerance
        ("(x - 1) * y^3", 1 + 2e-6, 1, 0.5, True, False),
        ("x * exp(y)", 1, 2e-6, 0, True, False),  # what both answers share is worth nothing
        ("sqrt(y)", 0, 4e-12, 1e-12, True, False),
        ("(n * n - 1 + 9e-7) * y^3", 0, 1, 0.5, True, False),  # an integer is exact
        ("-sqrt(y)", 0, 1e-14, 1e-11, True, True),
        ("-sqrt(y)", 0, 1e-14, 1e-7, True, False),
    ],
)
def test_a_gain_must_be_within_what_the_variables_tolerance_is_worth(goal, x, y, best, polished, is_good):
    structure = NonlinearStructure(problem(f"var x >= 0, <= 2; var n binary; | var y >= 0, <= 1; minimize f: {goal};"))
    (block,) = structure.blocks
    here, there = (
        structure.problem.atoms.completed(np.r_[x, 1, each, np.zeros(structure.problem.width - 3)] / structure.units)[
            block.columns
        ]
        for each in (y, best)
    )
    assert is_as_good(block, here, Answer(there, block.value(there), 0.0, polished, 0.0)) == is_good


@pytest.mark.parametrize(
    ("follower", "y", "optimal", "wrong"),
    [
        ("var y >= -9, <= 9; minimize f: exp(y); c: y >= 0;", 0, [1, 1 + 1.5e-6, 1 - 1.5e-6], [0.99, 1.01]),
        ("var y >= -9, <= 9; minimize f: exp(-y); c: y <= 0;", 0, [-1], [1, 0]),
        ("var y >= 1, <= 9; minimize f: y^3; c: y >= 1;", 1, [0, 3], [-0.1, 3.1]),
        ("var y >= -9, <= -1; minimize f: -y^3; c: y <= -1;", -1, [0, -3], [0.1, -3.1]),
        ("var y >= 0, <= 1; minimize f: (2 - y)^3; c: y <= 1;", 1, [0, -3], [0.1, -3.1]),
        ("var y >= 1, <= 9; minimize f: y^3; c: y >= 0.5;", 1, [0], [1]),
        ("var y >= 1, <= 9; minimize f: y^3; c: y <= 2;", 1, [0], [-1]),
        ("var y >= -9, <= 9; minimize f: y^3; c: y >= 1; d: y >= 1;", 1, [0, 2, 3], [3.1]),
    ],
)
def test_the_multipliers_of_a_nonlinear_follower(follower, y, optimal, wrong):
    blocks = f"minimize g: dual(c); | {follower}"
    assert [nonlinear_faults(blocks, y, dual) for dual in optimal + wrong] == [[]] * len(optimal) + [WRONG_DUALS] * len(
        wrong
    )


def test_a_nonlinear_followers_marginals():
    blocks = """minimize g: dual(d); | var y >= -9, <= 9; maximize f: -exp(y); c: 2 * y >= 0;
        | var z >= 1, <= 9; minimize h: z^3; d: z >= 1; |
        var n integer >= 0, <= 3; var u >= 0, <= 9; minimize k: n^3 + 2 * u; e: n + u >= 1.5;"""
    verifier, point = nonlinear(blocks, 0, 1, 1, 0.5, 2)
    assert verifier.faults(point) == []
    assert verifier.marginals(point) == pytest.approx([-0.5, 2, 0])


def test_a_whole_budget_is_exact_in_a_nonlinear_model():
    budget = model("var a binary; var b binary; maximize g: exp(a) + b; c: 5000001 * a + 5000000 * b <= 10000000;")
    assert budget.verify({"a": 1, "b": 1}).faults == ("c is broken by 1",)


@pytest.mark.parametrize(
    ("follower", "point", "gain"),
    [
        ("var y >= 1, <= 4; minimize f: y;", [1 + 5e-7], 0),
        ("var y >= 1, <= 4; minimize f: y;", [2], 1),
        ("var y >= 1, <= 4; var z >= 0, <= 9; minimize f: y^2 + (y + z - 3)^2;", [1, 2], 0),
        ("var y >= 0, <= 4; minimize f: y^2 + y;", [1e-14], 0),
    ],
)
def test_the_tangent_lp_alone_settles_a_linear_block_and_a_tight_quadratic_one(follower, point, gain):
    optimality = Optimality(Structure(problem(f"| {follower}"), weighted=False), Solvers(), followers=None)
    assert optimality.gains(at(*point)).tolist() == [gain]


def test_the_bounds_are_checked_first():
    assert faults(f"| {BOX} minimize f: y;", 0) == ["y = 0 is outside its bounds"]
