"""Short texts that ask for much work, or for numbers and sets that are too large."""

import pytest

import bilevel_dsl as bl
from bilevel_dsl.ground.parameters import Parameters
from bilevel_dsl.language import build
from bilevel_dsl.problem.clock import RUNNING_CLOCK, Clock, OutOfTime

LENGTH = 30
ON_LAST = f"leader top {{ var x(i); minimize goal: sum(i, x(i)); least(i): x(i) >= p{LENGTH}(i); }}"


def chain(link):
    links = (link.format(f"p{k}", f"p{k - 1}", f"p{k - 2}") for k in range(2, LENGTH + 1))
    return f"set i = 1..5; param p0(i) = ord(i); param p1(i) = 1; {' '.join(links)} {ON_LAST}"


@pytest.fixture
def little_work(monkeypatch):
    """Fails once formulas have been evaluated more than a quadratic number of times."""
    computed, allowed = Parameters._computed, iter(range(10 * LENGTH**2))

    def counted(*arguments, **keywords):
        assert next(allowed, None) is not None
        return computed(*arguments, **keywords)

    monkeypatch.setattr(Parameters, "_computed", counted)


@pytest.mark.parametrize(
    ("link", "entry"),
    [
        ("param {}(i) = ({}(i) + {}(i)) / 2;", lambda one, two, i: (one[i] + two[i]) / 2),
        ("param {}(i) default ({}(i) + {}(i--1)) / 2;", lambda one, two, i: (one[i] + two[i - 1]) / 2),
        ("param {0}(i) >= -{2}(i) = {1}(i--1) + 1;", lambda one, two, i: one[i - 1] + 1),
        (
            "param {}(i) = ({}(i) + if ord(i) > 1 then {}(i-1) else 3) / 2;",
            lambda one, two, i: (one[i] + (two[i - 1] if i else 3)) / 2,
        ),
    ],
)
def test_a_chain_of_parameters_that_each_use_the_two_before(link, entry, little_work):
    two, one = [1, 2, 3, 4, 5], [1] * 5
    for _ in range(2, LENGTH + 1):
        two, one = one, [entry(one, two, i) for i in range(5)]
    assert list(bl.loads(chain(link))._problem.row_lower) == pytest.approx(one)


def test_a_chain_of_computed_sets(little_work):
    link = "set s{0}(i) = {1}(i) > 0 and {2}(i) > 0; param {0}(i) = if s{0}(i) then 1 else 0;"
    assert list(bl.loads(chain(link))._problem.row_lower) == [1] * 5


def test_grounding_ends_when_the_clock_does():
    token = RUNNING_CLOCK.set(Clock(seconds=0))
    try:
        with pytest.raises(OutOfTime):
            _ = bl.loads("leader top { var x >= 0; minimize goal: x; }")._problem
    finally:
        RUNNING_CLOCK.reset(token)


@pytest.mark.parametrize(
    "declaration", ["set i = {a1*a9000000, b1*b9000000};", "set i; param p(i) = {a1*a9000000: 1, b1*b9000000: 2};"]
)
def test_the_ranges_of_a_list_are_counted_together_and_before_any_is_written_out(declaration, monkeypatch):
    monkeypatch.setattr(build, "label_range", None)
    with pytest.raises(bl.ModelError, match="18,000,000, above the limit"):
        bl.loads(f"{declaration} leader top {{ var x >= 0; minimize goal: x; }}")


def with_term(term):
    return bl.loads(f"set i = 1..120;\nleader top {{ var y(i) binary; var z binary; minimize goal: {term}; }}")._problem


@pytest.mark.parametrize(
    "term", ["prod(i, 1000 * y(i))", "(1000 * z) ^ 120", "((1e9 * z + 1) ^ 6) ^ 6", "(1e9 * z) ^ 20 * (1e9 * z) ^ 21"]
)
def test_a_coefficient_that_overflows_once_multiplied_out_is_refused_at_its_place(term):
    with pytest.raises(bl.ModelError, match=r"<model>:2:.*above 1e308"):
        with_term(term)


@pytest.mark.parametrize(
    "term", ["prod(i, 2 * y(i))", "(z - 1000) ^ 120", "sin(1000 * z) ^ 120", "(1 + z / 1e9) ^ -40"]
)
def test_other_long_products_are_not(term):
    with_term(term)
