"""Each rule of composition with a function that it proves, and one that is not convex without its condition."""

import numpy as np
import pytest
from conditions.witnesses import names, problem
from scipy.sparse import csr_array

from bilevel_dsl.analysis.nonlinear.curvature import Curvature
from bilevel_dsl.analysis.nonlinear.monotone import by_monotony
from bilevel_dsl.analysis.nonlinear.programs import box_of, high_point
from bilevel_dsl.problem.curvature import first_indefinite_column

INF = np.inf
# a, b and c vary. The others are given: p is positive, n is negative, and s has either sign.
VARIABLES = """var a >= -2, <= 3; var b >= 1, <= 4; var c >= 1, <= 2;
    var p >= 1, <= 2; var n >= -2, <= -1; var s >= -1, <= 1;"""
CONVEX, CONCAVE, AFFINE, NEITHER = (True, False), (False, True), (True, True), (False, False)


def pieces_of(text, cut, variables=VARIABLES):
    found = problem(f"{variables} minimize g: {text}; beyond: p^3 <= 9;")
    program = high_point(found)
    varies = np.isin(names(found.column_names), ["a", "b", "c"])
    return Curvature(program.atoms, box_of(program), varies, cut=cut).pieces(program.objective)


def shape_of(text, cut=False, **variables):
    return tuple(bool(shape[0]) for shape in pieces_of(text, cut, **variables).shapes())


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("exp(a - b)", CONVEX),
        ("(a - b)^4", CONVEX),  # neither rising nor falling, of something affine
        ("cos((a - b) / 6)", CONCAVE),
        ("exp(a^2 + b)", CONVEX),  # rising, of something convex
        ("exp(b - a^2)", NEITHER),
        ("(log(b) + c)^-1", CONVEX),  # falling, of something concave
        ("(a^2 + c)^-1", NEITHER),
        ("(a^2 - b)^4", NEITHER),
        ("(b - a^2)^4", NEITHER),
        ("log(9 + b - a^2)", CONCAVE),
        ("log(b + a^2)", NEITHER),
        ("cos((a^2 + b) / 10)", CONCAVE),  # falling, of something convex
        ("cos((9 + b - a^2) / 10)", NEITHER),
        ("cos((a^2 - b) / 10)", NEITHER),
        ("cos((b - a^2) / 10)", NEITHER),
        ("sin(a + b)", NEITHER),
        ("exp(exp(exp(a / 9 - b)))", CONVEX),
        ("p * exp(a - b)", CONVEX),
        ("n * exp(a - b)", CONCAVE),
        ("s * exp(a - b)", NEITHER),
        ("p * log(b + c)", CONCAVE),
        ("n * log(b + c)", CONVEX),
        ("s * log(b + c)", NEITHER),
        ("p * sin(a + b)", NEITHER),
        ("n * sin(a + b)", NEITHER),
        ("c * exp(a - b)", NEITHER),
        ("a * sin(9 * s) + sin(9 * s) + s * p", AFFINE),
        ("sin(9 * s) * (a + b)^1", AFFINE),
        ("a * a + 2 * a * b + b * b", CONVEX),
        ("a * a + 3 * a * b + b * b", NEITHER),
        ("a * a + a * b + b * b - c * c", NEITHER),
        ("a * a + a * b + b * b + s * a", CONVEX),
        ("a * a + a * b + b * b + exp(a)", CONVEX),
        ("2 * exp(b) - b * b", CONVEX),  # only together
        ("2 * exp(b) - b * b + exp(a + b)", CONVEX),
        ("s * (p * a + n * b) * p * n", AFFINE),
        ("exp(b) - c * c", NEITHER),
        ("exp(b + c) - exp(2 * b - c)", NEITHER),
    ],
)
def test_a_shape_and_its_mirror_image(text, shape):
    assert shape_of(text) == shape
    assert shape_of(f"-({text})") == shape[::-1]


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("exp(a) + exp(-a) - 0.9 * a * a", CONVEX),
        ("exp(a) + exp(-a) - 1.1 * a * a", NEITHER),
        ("b^4 - 0.4 * b^5 + 0.04 * b^6", NEITHER),
        ("b^3 - 2.9 * b^2", CONVEX),
        ("b^3 - 3.1 * b^2", NEITHER),
        ("b^3 - 11.9 * b^2", NEITHER),
        ("b^3 - 12.1 * b^2", CONCAVE),
        ("b^3 - 2.9 * p * b^2", NEITHER),
    ],
)
def test_cutting_the_range_looks_at_all_of_it(text, shape):
    assert shape_of(text, cut=True) == shape
    assert shape_of(f"-({text})", cut=True) == shape[::-1]


def test_an_unbounded_range_is_not_cut():
    variables = "var a >= 1; var b; var c; var p >= 0, <= 1;"
    assert shape_of("a^3 - 2 * a^2", cut=True, variables=variables) == CONVEX
    assert shape_of("a^3 - 4 * a^2", cut=True, variables=variables) == NEITHER


def test_the_pieces_are_by_variable_by_form_and_by_term():
    pieces = pieces_of("2 * b + p + exp(c) + c * c + s * c + a * b + a * a + exp(a + b) + exp(p)", cut=False)
    assert pieces.linear.matrix.toarray()[0, :6].tolist() == [0, 2, 0, 1, 0, 0]
    assert sorted(zip(pieces.variable.tolist(), pieces.convex.tolist(), pieces.concave.tolist())) == [
        (-1, False, False),
        (-1, True, False),
        (-1, True, True),
        (2, True, False),
    ]


@pytest.mark.parametrize(
    ("hessian", "column"),
    [
        ([[0, 0], [0, 0]], None),
        ([[1, 2], [2, 4]], None),
        ([[0.1, 0.3, 0.7], [0.3, 0.9, 2.1], [0.7, 2.1, 4.9]], None),
        ([[1, 2], [2, 3.999]], 0),
        ([[1, 1], [1, 0]], 0),
        ([[1, 2, 2], [2, 9, 2], [2, 2, -1]], 0),
        ([[1, 0, 0], [0, 1, -2], [0, -2, 1]], 1),
        ([[1, 0], [0, -1e-30]], 1),
    ],
)
def test_semidefiniteness(hessian, column):
    assert first_indefinite_column(csr_array(np.array(hessian, float))) == column


@pytest.mark.parametrize(
    ("bounds", "goal", "rows", "box"),
    [
        ("", "(y - x)^4", "", [-1, 7]),
        (">= 10", "(y - 10 - x)^4", "", [10, 14]),
        ("<= -10", "(y + 10 + x)^4", "", [-14, -10]),
        (">= -7, <= 9", "(y - x)^4", "", [-7, 9]),
        ("", "(y - x)^2", "", [-1, 7]),
        ("", "exp(y)", "", [-INF, 1]),
        ("", "x^3", "", [-INF, INF]),  # a tie is not a rise
        ("", "(y - x)^4", "c: y >= 3 * x;", [-1, 15]),
        ("", "(y - x)^4", "c: -y <= -3 * x;", [-1, 15]),
        ("", "(y - x)^4", "c: y <= -3 * x; d: x <= 3;", [-16, 16]),
        ("", "(y - x)^4", "c: -y >= 3 * x;", [-16, 16]),
        ("", "(y - x)^4", "c: sin(y) >= x - 3;", [-INF, INF]),
        ("", "(y - x)^4", "c: sin(y) <= x;", [-INF, INF]),
    ],
)
def test_an_answer_is_bounded_where_moving_back_gains_and_keeps_the_rows(bounds, goal, rows, box):
    """The bounds tried lie 1, 2, 4 and so on from the other end, or from 0. The lower one is found first."""
    program = high_point(problem(f"var y {bounds}; var x >= 0, <= 3; var z; minimize g: {goal}; {rows}"))
    bounded = by_monotony(program, np.arange(program.width) == 0)
    assert [bounded.lower[0], bounded.upper[0]] == box


def test_only_the_followers_own_variables_are_bounded():
    program = high_point(problem("var y; var x; minimize g: y^4 + x^4;"))
    assert by_monotony(program, np.arange(program.width) == 0).upper[:2].tolist() == [1, INF]


@pytest.mark.parametrize(
    ("variable", "goal", "box"),
    [
        (">= 0, <= 1000", "exp(y) - 3 * y", [1000 / 2**10, 1000 / 2**10 + 1]),
        (">= -1000, <= 0", "exp(-y) + 3 * y", [-2, -1]),
        ("integer >= 0, <= 1000", "exp(y) - 3 * y", [1, 2]),
    ],
)
def test_a_finite_bound_is_tightened_where_a_term_is_too_large_for_a_solver(variable, goal, box):
    """The optimum is at log(3) or its negative."""
    program = high_point(problem(f"var y {variable}; minimize g: {goal};"))
    bounded = by_monotony(program, np.arange(program.width) == 0)
    assert [bounded.lower[0], bounded.upper[0]] == box


def test_a_given_factor_is_no_part_of_a_form_wherever_it_is_declared():
    variables = "var p >= -1, <= 1; var a; var b;"
    assert shape_of("a * a + a * b + b * b + p * a", variables=variables) == CONVEX


def test_the_pieces_of_different_rows_stay_apart():
    rows = ["a * a + b * b + a * b", "-c * c", "a * a", "b * c", "-a * a - c * c + a * c", "b * b", "c * c + a * b"]
    program = high_point(problem("var a; var b; var c;" + "".join(f"r{k}: {row} <= 1;" for k, row in enumerate(rows))))
    pieces = Curvature(program.atoms, box_of(program), np.ones(3, bool), cut=False).pieces(program.bodies)
    assert list(zip(*pieces.shapes())) == [CONVEX, CONCAVE, CONVEX, NEITHER, CONCAVE, CONVEX, NEITHER]
    assert sorted(pieces.row) == [0, 1, 2, 3, 4, 5, 6, 6]
