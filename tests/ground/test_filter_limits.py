"""The limits on what a filter scans and on what it keeps, made small so that every way to reach them is cheap."""

import numpy as np
import pytest
from helpers import error_of, problem_of, value_of

from bilevel_dsl.problem.clock import RUNNING_CLOCK, Clock, OutOfTime

SETS = """set i = 1..30; alias j = i; alias k = i;
set near(i,j) = abs(ord(i) - ord(j)) <= 1; set late(i) = ord(i) > 10; set all(i) = ord(i) > 0;
"""
FILTERED = (
    SETS
    + """set step(i,j,k) = ord(i) + ord(j) = ord(k) and mod(ord(k), 9) = 0;
leader top {
  var x(i,j where ord(i) = 2 * ord(j)) >= 0; var z(i) >= 0; var w(step) >= 0;
  minimize g: sum((i,j,k) where ord(i) * ord(j) = ord(k), ord(j) * z(k)) + sum(step, w(step));
  crossed(i,j where ord(i) + ord(j) = 20): x(i,j) + z(j) >= ord(i);
  joined(i): sum((j,k) where late(j) and all(k) and ord(j) - ord(k) = ord(i) + 15, z(k)) <= 9;
}"""
)
NUMBERS = np.arange(1, 31)


@pytest.fixture
def small_limits(monkeypatch):
    def lower(scanned=30**3):
        monkeypatch.setattr("bilevel_dsl.problem.limits.GROUND_ENTRIES", 200)
        monkeypatch.setattr("bilevel_dsl.problem.limits.SCANNED_ENTRIES", scanned)
        monkeypatch.setattr("bilevel_dsl.ground.scan.PIECE_SIZE", 70)
        monkeypatch.setattr("bilevel_dsl.ground.evaluate.PIECE_SIZE", 70)

    return lower


def test_filters_scan_more_than_can_be_held_and_give_the_same_problem(small_limits):
    whole = problem_of(FILTERED)
    small_limits()
    in_pieces = problem_of(FILTERED)
    assert in_pieces.column_names.members() == whole.column_names.members()
    assert in_pieces.row_names.members() == whole.row_names.members()
    assert np.array_equal(in_pieces.matrix.toarray(), whole.matrix.toarray())
    assert np.array_equal(in_pieces.cost, whole.cost)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("sum((i,j,k), ord(i) * ord(k))", 30 * NUMBERS.sum() ** 2),
        ("sum((i,j) where late(i) and all(j), ord(j))", 20 * NUMBERS.sum()),
        ("sum(i, sum((j,k) where near(i,j), 1))", 88 * 30),
        ("smin((i,j), abs(ord(i) - 17) + ord(j))", 1),
        ("smax((i,j) where ord(i) = 14, ord(i) - ord(j))", 13),
        ("prod((i,j) where ord(i) = ord(j), if mod(ord(i), 10) = 0 then 2 else 1)", 8),
        ("exists((i,j), ord(i) = 15 and ord(j) = 2)", 1),
        ("forall((i,j), ord(i) != 15 or ord(j) != 2)", 0),
    ],
)
def test_constant_aggregates_run_over_more_than_can_be_held(expression, value, small_limits):
    small_limits()
    assert value_of(expression, SETS) == value


@pytest.mark.parametrize(
    "text",
    [
        "leader top { minimize g: sum((i,j,k), 1); }",
        "leader top { minimize g: sum(i, sum(j, sum(k, 1))); }",
        "leader top { minimize g: sum(i, sum(j, sum(k where all(k), 1))); }",
        "param p(i,j) = sum(k, 1); leader top { minimize g: sum(i, sum(j, p(i,j))); }",
        "set none(i,j) = exists(k, ord(k) > 30); leader top { minimize g: 1; }",
        "leader top { var x(i,j,k where ord(k) > 30); minimize g: 1; }",
    ],
)
def test_every_wording_counts_towards_the_limit(text, small_limits):
    small_limits(scanned=30**3)
    problem_of(SETS + text)
    small_limits(scanned=30**3 - 1)
    assert "combinations of indices to scan: 27,000, above the limit of 26,999" in error_of(SETS + text)


@pytest.mark.parametrize(
    ("domain", "words"),
    [
        ("i,j", "combinations of indices: 900, above the limit of 200"),
        ("i,j where late(i) and all(j)", "combinations of indices: 600, above the limit of 200"),
        ("i,j where ord(i) > ord(j)", "combinations of indices kept so far"),
    ],
)
def test_what_is_kept_has_the_smaller_limit(domain, words, small_limits):
    small_limits()
    assert words in error_of(f"{SETS} leader top {{ var x({domain}); minimize g: 1; }}")


@pytest.mark.parametrize("expression", ["sum((i,j,k), 1)", "sum(i, sum(j, sum(k, 1)))"])
def test_a_long_scan_ends_with_the_clock(expression, small_limits):
    small_limits()
    token = RUNNING_CLOCK.set(Clock(seconds=0))
    try:
        with pytest.raises(OutOfTime):
            problem_of(f"{SETS} leader top {{ minimize g: {expression}; }}")
    finally:
        RUNNING_CLOCK.reset(token)
