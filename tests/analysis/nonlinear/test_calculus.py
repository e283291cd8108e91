"""Ranges, derivatives and proofs of curvature, against the functions' own values."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import problem_of

from bilevel_dsl.analysis.intervals import expression_range
from bilevel_dsl.analysis.nonlinear.boxes import by_all_rows
from bilevel_dsl.analysis.nonlinear.curvature import Curvature
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.programs import box_of, high_point, variables_of, violations

NAMES = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
BOX = {"a": (-2, 3), "b": (0.5, 4), "c": (0, 1.5)}
CONVEX = [
    "exp(a - b) + (a + 2 * c)^4",
    "b^5 / (b * 0 + 2)^4 - log(b + c) - sqrt(b)",
    "b * log(b)",
    "b * (1 + 0.15 * (b / 2)^4)",
    "c / (2 - c)",
    "c^5 / b^4",
    "-b^0.3 * c^0.7",
    "-sqrt(b * c)",
    "1 / (b * (b + 0 * c))",
    "a * a + b * b - 2 * a * b + exp(c)",
    "b^4 - b^2 / 2",
    "-sin(2 * c)",
    "exp(a^2) + 2^a",
    "1 / sqrt(b + c)",
]
NOT_CONVEX = [
    "a^3",
    "a^4 - a^2",
    "a * exp(b)",
    "-b^0.4 * c^0.7",
    "c^4 / b^4",
    "sin(b)",
    "-cos(a)",
    "sqrt(a^2 + 1e-3) - exp(c)",
    "a * a + b * b - 3 * a * b + exp(c)",
    "(a^2 - 1)^2",
    "log(b) + exp(-a^2)",
    "b^a",
    "(a - 4)^-1",
]


def program_of(objective, rows=""):
    variables = " ".join(f"var {name} >= {low}, <= {high};" for name, (low, high) in BOX.items())
    return high_point(problem_of(f"leader top {{ {variables} minimize goal: {objective}; {rows} }}"))


def points(program, count=200):
    drawn = np.random.default_rng(0).uniform(*np.array(list(BOX.values())).T, (count, len(BOX)))
    return [program.atoms.completed(np.pad(point, (0, program.width - len(BOX)))) for point in drawn]


@pytest.mark.parametrize("text", CONVEX + NOT_CONVEX)
def test_values_ranges_and_derivatives(text):
    program = program_of(text)
    (low,), (high,) = expression_range(program.objective, box_of(program))

    def gradient(point):
        return Derivatives(program.atoms, program.atoms.completed(point), variables_of(program)).gradient(
            program.objective
        )

    for point in points(program):
        value = eval(text.replace("^", "**"), {**NAMES, **dict(zip(BOX, point))})
        assert program.value(point) == pytest.approx(value, rel=1e-12, abs=1e-12)
        assert low <= value <= high
    for point in points(program, 3):
        steps = 1e-6 * np.eye(program.width)[: len(BOX)]
        values = [[program.value(program.atoms.completed(point + sign * step)) for step in steps] for sign in (1, -1)]
        assert gradient(point)[:3] == pytest.approx(np.subtract(*values) / 2e-6, rel=1e-5, abs=1e-5)
        derivatives = Derivatives(program.atoms, point, variables_of(program))
        hessian = derivatives.hessian([(program.objective, np.ones(1))]).toarray()[:3]
        differences = [(gradient(point + step) - gradient(point - step)) / 2e-6 for step in steps]
        assert hessian == pytest.approx(np.array(differences), rel=1e-5, abs=1e-5)


def shapes(program, variables):
    curvature = Curvature(program.atoms, box_of(program), variables, cut=True)
    return tuple(bool(shape[0]) for shape in curvature.pieces(program.objective).shapes())


@pytest.mark.parametrize("text", CONVEX + NOT_CONVEX)
def test_what_is_convex_is_proved_and_nothing_else(text):
    program, mirrored = program_of(text), program_of(f"-({text})")
    assert shapes(program, variables_of(program))[0] == (text in CONVEX)
    assert shapes(mirrored, variables_of(mirrored))[1] == (text in CONVEX)
    ends = points(program, 600)
    middles = [
        program.value(program.atoms.completed((p + q) / 2)) - (program.value(p) + program.value(q)) / 2
        for p, q in pairwise(ends)
    ]
    assert (max(middles) <= 1e-9) == (text in CONVEX)


@pytest.mark.parametrize(
    ("text", "is_convex"), [("b * a^4", True), ("(b - 1) * a^4", False), ("exp(a * b) + a * sin(b)", True)]
)
def test_a_given_variable_counts_with_its_range(text, is_convex):
    program = program_of(text)
    assert shapes(program, np.arange(program.width) == 0)[0] == is_convex


@pytest.mark.parametrize(
    ("row", "low", "high"),
    [
        ("(a - 1)^2 + c^4 <= 1", 0, 2),
        ("exp(a) <= 1 + 0 * b^3", -2, 0),
        ("a^3 >= 1", 1, 3),
        ("a * b^3 <= -4", -2, -1 / 16),
    ],
)
def test_a_nonlinear_row_gives_bounds_that_keep_its_points(row, low, high):
    program = program_of("a^3", f"row: {row};")
    boxed = by_all_rows(program)
    assert (boxed.lower[0], boxed.upper[0]) == pytest.approx((low, high), abs=1e-9)
    inside = [point for point in points(program) if violations(program, point).max() <= 0]
    assert inside and all(((boxed.lower <= point) & (point <= boxed.upper)).all() for point in inside)
