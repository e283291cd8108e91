"""Every reader takes an emitted file for the same program, or refuses it."""

import math
import random
import string
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from file_readers import CBC, GLPK, INFEASIBLE, READERS, REFUSED, read_with
from helpers import UNPROVED, assert_optimum, close, toy
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel_dsl as bl
from bilevel_dsl.data.mps_file import NEGATED

SEEDS = range(30)
FORMATS = ("lp", "mps", "mps-min")
# Words that mean something to a reader, or that start as numbers do.
TRAPS = "RHS BOUND RANGE MARKER FREE free st end infinity e1 E nan bounds S1 MAX obj constant Ωμ год"
FARM = toy(
    "var quota >= 0, <= 500; maximize welfare: 3 * wheat - 0.5 * quota + 7;",
    """var wheat >= 0; var cotton >= 0; maximize income: 2 * wheat + 5 * cotton;
    field: wheat + cotton <= 100; water: wheat + 4 * cotton <= quota;""",
)


class Case(NamedTuple):
    texts: dict[str, str]  # by format
    maximises: bool
    optimum: float | str


def random_names(draw, count):
    """Mostly as long as the fields of fixed MPS, and sometimes longer than any reader takes."""
    names = {}
    while len(names) < count:
        length = draw.choice([*range(14), 90, 170, 400])
        name = draw.choice("qQzZ") + "".join(draw.choices(string.ascii_letters + "0123456789_", k=length))
        names[draw.choice(TRAPS.split()) if draw.random() < 0.2 else name] = None
    return list(names)


def random_sides(draw, centre):
    below, above = centre - draw.choice([0, 1, 2.5, 0.1]), centre + draw.choice([0, 1, 3.5, 0.7])
    sides = [(below, above), (below, math.inf), (-math.inf, above), (centre, centre), (-math.inf, math.inf)]
    return (above + 1, below) if draw.random() < 0.02 else draw.choice(sides)


def sum_text(coefficients, names):
    return " + ".join(f"({value}) * {name}" for value, name in zip(coefficients, names))


def random_program(draw):
    """Arrays around a feasible point. A column has a cost only towards a finite bound, or in a boxed row."""
    width, height = draw.randint(1, 6), draw.randint(0, 4)
    point = [draw.randint(-6, 6) for _ in range(width)]
    bounds = [random_sides(draw, value) for value in point]
    matrix = [[draw.choice([0, 0, 1, -1, 2, -0.25, 12.5]) for _ in point] for _ in range(height)]
    sides = [random_sides(draw, float(np.dot(row, point))) for row in matrix]
    cost = [draw.choice([0, 1, -1, 3, -0.125, 1e3, -1e-2]) for _ in point]
    for column, (lower, upper) in enumerate(bounds):
        if cost[column] and math.isinf(lower if cost[column] > 0 else upper):
            matrix.append([int(other == column) for other in range(width)])
            sides.append((point[column] - 9, point[column] + 9))
    return cost, bounds, [draw.random() < 0.4 for _ in point], matrix, sides


def least_cost(cost, bounds, integer, matrix, sides):
    if any(lower > upper for lower, upper in bounds + sides):
        return math.inf
    whole = [(np.ceil(low), np.floor(high)) if kind else (low, high) for (low, high), kind in zip(bounds, integer)]
    rows = [LinearConstraint(matrix, *zip(*sides))] if matrix else []
    return milp(
        cost, constraints=rows, integrality=integer, bounds=Bounds(*zip(*whole)), options={"mip_rel_gap": 0}
    ).fun


@cache
def random_case(seed):
    draw = random.Random(seed)
    cost, bounds, integer, matrix, sides = program = random_program(draw)
    goal, *names = random_names(draw, 1 + len(cost) + len(matrix))
    columns, rows = names[: len(cost)], names[len(cost) :]
    sign, constant = draw.choice([1, -1]), draw.choice([0, 0, 7, -2.5])
    lines = [
        f"var {name} {'integer' * kind} >= {lower}, <= {upper};"
        for name, kind, (lower, upper) in zip(columns, integer, bounds)
    ]
    objective = sum_text([sign * value for value in cost], columns)
    lines.append(f"{'minimize' if sign > 0 else 'maximize'} {goal}: {objective} + {constant};")
    for name, row, (lower, upper) in zip(rows, matrix, sides):
        lines.append(f"{name}: {lower} <= {sum_text(row, columns)} <= {upper};")
    model = bl.loads("leader top {" + "\n".join(lines) + "}")
    least = least_cost(*program)
    optimum = INFEASIBLE if least == math.inf else sign * least + constant
    return Case({to: model.emit(to) for to in FORMATS}, sign < 0, optimum)


def expected(case, to, reader):
    if to == "mps" and case.maximises and reader in ("cbc", "glpk"):
        return REFUSED
    if case.optimum == INFEASIBLE:
        return INFEASIBLE
    return close(-case.optimum if to == "mps-min" and case.maximises else case.optimum)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("to", FORMATS)
def test_random_names_bounds_ranges_constants_and_senses(to, reader, tmp_path):
    path = tmp_path / f"m.{to.removesuffix('-min')}"
    for seed in SEEDS:
        case = random_case(seed)
        path.write_text(case.texts[to])
        assert read_with(reader, path) == expected(case, to, reader), seed


def test_a_file_says_so_if_and_only_if_it_is_negated():
    cases = [random_case(seed) for seed in SEEDS]
    assert {case.maximises for case in cases} == {True, False}
    for case in cases:
        assert [to for to in FORMATS if NEGATED in case.texts[to]] == ["mps-min"] * case.maximises
        assert ("mps-min" in case.texts["mps"]) == case.maximises


@pytest.mark.parametrize("reader", READERS)
def test_the_file_for_mibs_minimises(reader, tmp_path):
    bl.loads(FARM).emit("mibs", tmp_path / "farm.mps")
    assert read_with(reader, tmp_path / "farm.mps") == close(-257)


def test_the_file_for_mibs_is_read_back_with_its_sense_and_constant(tmp_path):
    bl.loads(FARM).emit("mibs", tmp_path / "plan M 2.mps")
    again = bl.load(tmp_path / "plan M 2.mps")
    assert_optimum(again.solve(), 257)
    assert "M" not in (tmp_path / "plan M 2.aux").read_text().split()
    again.emit("mibs", tmp_path / "twice.mps")
    assert_optimum(bl.load(tmp_path / "twice.mps").solve(), 257)


def test_crossed_bounds_stay_the_followers(tmp_path):
    model = bl.loads(toy("var x binary; minimize g: x;", "var y integer >= 0.2, <= 0.8; minimize f: y; c: y >= x;"))
    model.emit("mibs", tmp_path / "m.mps")
    assert "y_upper" in (tmp_path / "m.aux").read_text().split()
    assert bl.load(tmp_path / "m.mps").solve().status == "infeasible"


@pytest.mark.parametrize("reader", [CBC, GLPK])
@pytest.mark.parametrize("to", ["lp", "mps-min"])
@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("leader t { var a >= 0, <= 2; var b >= 0, <= 3; maximize g: a * b - a; }", 4),
        ("leader t { var a >= 0, <= 2; var b >= 0, <= 3; maximize g: a + b; c: a * b <= 1; }", 10 / 3),
        ("leader t { var a >= 0, <= 2; maximize g: 2 * a - a^2; }", 1),
    ],
)
def test_what_a_reader_lacks_is_never_dropped_in_silence(text, best, to, reader, tmp_path):
    path = tmp_path / f"m.{to.removesuffix('-min')}"
    bl.loads(text).emit(to, path)
    assert read_with(reader, path) in (REFUSED, close(best if to == "lp" else -best))


@pytest.mark.parametrize("reader", ["highs", GLPK])
@pytest.mark.parametrize("to", ["lp", "mps-min"])
def test_sos1_sets_are_refused_by_readers_without_them(to, reader, tmp_path):
    path = tmp_path / f"m.{to.removesuffix('-min')}"
    assert "CBC reads them, but" in bl.loads(UNPROVED).emit(to, path)
    assert read_with(reader, path) == REFUSED


def test_a_long_name_keeps_its_labels():
    text = bl.loads(f"set i = {{north, south}}; leader t {{ var {'x' * 300}(i) >= 1; minimize g: 0; }}").emit("lp")
    assert "x(north)" in text
    assert "x(south)" in text
