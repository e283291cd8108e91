"""The parts of the page, before they become HTML."""

import base64
import zlib

import numpy as np
import pytest

import bilevel_dsl as bl
from bilevel_dsl.problem.names import Family
from bilevel_dsl.problem.result import Progress, Values
from bilevel_dsl.report.course import course_of
from bilevel_dsl.report.heat import SHADES
from bilevel_dsl.report.listings import scalars, side_by_side
from bilevel_dsl.report.matrices import grid_of
from bilevel_dsl.report.numbers import aligned


def table(values, name="y"):
    """A declaration over i, j, k with the labels i0, i1 and so on. NaN marks a member that is left out."""
    values = np.array(values, float)
    indices = tuple("ijk"[: values.ndim])
    exists = ~np.isnan(values)
    family = Family(
        name=name,
        start=0,
        size=int(exists.sum()),
        indices=indices,
        sets=tuple([f"{index}{place}" for place in range(size)] for index, size in zip(indices, values.shape)),
        positions=np.nonzero(exists) if indices else (),
    )
    return Values("variable", family, values[exists])


def texts(matrix):
    return [[cell.text for cell in row] for row in matrix.cells]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 0, 12], ["1", "0", "12"]),
        ([0.5, 12.25, -3], ["0.50", "12.25", "−3.00"]),
        ([1 / 3, 200 / 3], ["0.333", "66.667"]),
        ([1234567.891, 2e6], ["1,234,568", "2,000,000"]),
        ([0.9999999997, 1e-12, -1e-10], ["1", "0", "0"]),
        ([3.1e-5, 9.4e-5], ["0.000031", "0.000094"]),
        ([52000, 48000, 41000, 3.7, 0.000123456], ["52,000", "48,000", "41,000", "3.7", "1.23e−4"]),
        ([1e6, 0.25, 0.125], ["1,000,000.000", "0.250", "0.125"]),
        ([2.5e-8, 3e15, np.inf, np.nan], ["2.5e−8", "3e15", "∞", "no value"]),
    ],
)
def test_a_column_has_common_decimals_and_hides_no_value(values, expected):
    assert aligned(np.array(values, float)) == expected


def test_declarations_over_one_index_stand_side_by_side():
    listing = side_by_side([table([1, np.nan, 0], "x"), table([0.5, 2, np.nan], "z")])
    assert listing.header == ("i", "x(i)", "z(i)")
    assert listing.labels == [["i0"], ["i1"], ["i2"]]
    assert listing.numbers == [("1", "0.5"), ("", "2.0"), ("0", "")]


def test_a_long_list_keeps_its_largest_rows_in_order_and_accounts_for_the_rest():
    listing = side_by_side([table(np.r_[np.zeros(700), -np.arange(1, 301)])])
    assert listing.labels == [[f"i{place}"] for place in range(800, 1000)]
    assert listing.caption.startswith("1,000 rows. Left out: 700 with only zeros. Shown: the 200 with the largest")


def test_many_scalars_are_one_list_without_the_zeros():
    listing = scalars([table(float(place == 17), f"x{place}") for place in range(40)])
    assert (listing.labels, listing.numbers) == ([["x17"]], [["1"]])


def test_scalars_keep_their_own_digits_and_line_up():
    listing = scalars([table(value) for value in (2e6, 12.375, 0.5)])
    assert listing.numbers == [["2,000,000\u2008\u2007\u2007\u2007"], ["12.375"], ["0.5\u2007\u2007"]]


def test_a_small_matrix_is_whole_and_tells_a_zero_from_no_member():
    matrix = grid_of(table([[1.5, 0, np.nan], [0, -3, 0]])).matrix
    assert (matrix.row_labels, matrix.column_labels) == ([["i0"], ["i1"]], ["j0", "j1", "j2"])
    assert texts(matrix) == [["1.5", "0", ""], ["0", "−3.0", "0"]]
    assert [cell.shade for cell in matrix.cells[1]] == [0, -SHADES, 0]


def test_a_large_matrix_loses_its_empty_lines_and_says_so():
    values = np.zeros((300, 400))
    values[[7, 250], [399, 3]] = 1, 2
    grid = grid_of(table(values))
    assert (grid.matrix.row_labels, grid.matrix.column_labels) == ([["i7"], ["i250"]], ["j3", "j399"])
    assert texts(grid.matrix) == [["0", "1"], ["2", "0"]]
    assert grid.caption == "300 × 400: 120,000 values, 2 not zero. Left out: 298 rows and 398 columns with only zeros."


def test_the_index_that_fits_runs_across():
    values = np.arange(2 * 3 * 48).reshape(2, 3, 48) + 1
    matrix = grid_of(table(values)).matrix
    assert (matrix.down, matrix.across) == (("i", "k"), "j")
    assert (matrix.row_labels[50], texts(matrix)[50]) == (["i1", "k2"], list(map(str, values[1, :, 2])))


def test_a_heat_map_averages_no_entry_away():
    values = np.full((500, 1000), 1.0)
    values[:4, :5] = 0
    values[123, 456], values[499, 999] = 600, -300
    heat_map = grid_of(table(values)).heat_map
    png = base64.b64decode(heat_map.picture.address.partition(",")[2])
    lines = zlib.decompressobj().decompress(png.partition(b"IDAT")[2])
    dots = np.frombuffer(lines, np.uint8).reshape(125, 201)[:, 1:].astype(int) - SHADES
    expected = np.ones((125, 200))
    expected[0, 0], expected[123 // 4, 456 // 5], expected[-1, -1] = 0, SHADES, -SHADES // 2
    assert np.array_equal(dots, expected)
    assert heat_map.picture.key == [(-SHADES // 2, "−300"), (1, "1"), (SHADES, "600")]
    assert heat_map.entries.labels[:2] == [["i123", "j456"], ["i499", "j999"]]
    assert heat_map.entries.caption == "100 of the 499,980 that are not zero."


def search_through(objectives, bounds, status="feasible"):
    history = tuple(Progress(place, "kkt", None, *pair, None) for place, pair in enumerate(zip(objectives, bounds)))
    return bl.Result(status, objectives[-1], bounds[-1], None, "kkt", "highs", len(history), history=history)


def final_heights(course):
    return [float(dot.split('"')[0]) for dot in course.svg.split('cy="')[1:]]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(("first_point", "first_bound"), [(2442, 0), (1e9, -1e9), (14, 5)])
def test_no_early_value_flattens_the_final_gap(first_point, first_bound, sense):
    objectives, bounds = sense * np.array([[first_point, 13, 10.3], [first_bound, 6, 6.1]])
    course = course_of(search_through(objectives.tolist(), bounds.tolist()))
    point, bound = final_heights(course)
    assert sense * (bound - point) > 50  # of about 200 pixels
    assert any("The best point started at" in remark for remark in course.remarks) == (first_point > 14)


def test_a_long_search_makes_a_small_chart():
    course = course_of(search_through([10.0] * 20_000, np.linspace(0, 10, 20_000).tolist(), "optimal"))
    assert len(course.svg) < 15_000
    assert len(set(final_heights(course))) == 1
