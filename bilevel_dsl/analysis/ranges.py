"""Numbers so far apart, so close or so large that a solver's absolute tolerances can decide its answer.

Each measure is a ratio that scaling a row or an objective leaves alone, so it can be taken before or after scaling.
The thresholds lie below the smallest ratios at which a solver went wrong on random models with known optima.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.coefficients import Coefficients, coefficients_of, follower_costs, variable_name
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Ints, Mask, group_max, group_sum, mask_of
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.errors import Diagnostic, Span
from bilevel_dsl.problem.names import Catalog

WIDE = 1e4  # largest over smallest coefficient of a row, or of a follower's objective
WIDE_FOR_LEADER = 1e6  # its objective is only ever judged to the relative gap
PENALTY = 200.0  # a follower's cost over its next smaller one
MOST_STEPS = 1e5  # a whole coefficient over the common divisor of its row or objective
CLOSE = 1e6  # a follower's cost over its distance from the next one
BEYOND_CHANCE = 100.0  # among n measured costs two are within about 1 / n^2 by chance; this much closer is not chance
LARGE = 1e5  # the size of a variable
SMALL = 1e-3  # likewise
FAR = 1e3  # the distance of a variable's range from zero
EXTREME = 1e9  # from here on even a solver's tightest tolerance is too coarse, so a second solve confirms nothing
_LISTED = 3  # findings of one measure; more would repeat the same advice

_CHANGE_UNITS = "Change the units, so that the numbers are nearer 1."
_LOWER_PENALTY = "If the large one is a penalty or a big-M, use the smallest value that does its job."


@dataclass(frozen=True, eq=False)
class Ranges:
    findings: tuple[Diagnostic, ...]  # the worst first
    widest: float  # the largest ratio found
    followers: Mask  # those whose own problem is concerned

    @property
    def wide(self) -> bool:
        return bool(self.findings)

    @property
    def extreme(self) -> bool:
        return self.widest >= EXTREME


@dataclass(frozen=True, eq=False)
class _Measure:
    """One ratio for each row, objective or column."""

    ratio: Floats  # zero where it is harmless
    owner: Ints
    names: Catalog
    describe: Callable[[int], str]
    mend: str
    first: int = 0  # the position in `names` of the first ratio

    def finding(self, at: int) -> Diagnostic:
        position = self.first + at
        return Diagnostic(f"{self.names.name(position)} {self.describe(at)}", self.names.span(position), self.mend)


class _Finding(NamedTuple):
    ratio: float
    diagnostic: Diagnostic


def find_ranges(problem: Problem, *, merged: bool = True) -> Ranges:
    """Take every measure. With `merged`, repeated terms are added up first."""
    found: list[_Finding] = []
    followers = np.zeros(problem.follower_count, bool)
    for measure in _measures(problem, merged):
        harmful = np.flatnonzero(measure.ratio)
        owners = measure.owner[harmful]
        followers[owners[owners >= 0]] = True
        worst = harmful[np.argsort(-measure.ratio[harmful], kind="stable")[:_LISTED]]
        found += [_Finding(measure.ratio[at], measure.finding(at)) for at in worst.tolist()]
    found.sort(key=lambda finding: -finding.ratio)
    worst_by_place: dict[Span | str, Diagnostic] = {}
    for _, diagnostic in found:
        worst_by_place.setdefault(diagnostic.span or diagnostic.message, diagnostic)
    return Ranges(tuple(worst_by_place.values()), widest=found[0].ratio if found else 0.0, followers=followers)


def range_warnings(problem: Problem) -> list[Diagnostic]:
    """Return the warnings of `check`. Repeated terms are taken as they stand, which spares it the sparse matrices."""
    if problem.atoms:  # its variables get units of their own
        return []
    findings = find_ranges(problem, merged=False).findings
    return [
        replace(finding, message=f"{finding.message}; a proof will be audited, and may fail") for finding in findings
    ]


def whole_cost_followers(problem: Problem) -> Mask:
    """Return which followers have whole costs only."""
    return follower_costs(problem, merged=True).whole


def _measures(problem: Problem, merged: bool) -> Iterator[_Measure]:
    rows = coefficients_of(problem, problem.rows, problem.row_factors, merged=merged)
    of_rows = partial(_Measure, owner=problem.row_owner, names=problem.row_names)
    with_integers = mask_of(rows.expression[problem.integer[rows.column]], rows.count)
    yield of_rows(_above(rows.spread, WIDE), describe=partial(_describe_spread, problem, rows), mend=_LOWER_PENALTY)
    yield of_rows(
        _step_counts(rows.of_expressions(with_integers)), describe=partial(_describe_steps, rows), mend=_CHANGE_UNITS
    )

    costs = follower_costs(problem, merged=merged)
    of_costs = partial(_Measure, owner=np.arange(problem.follower_count), names=problem.objective_names)
    spread = np.where(_largest_jumps(costs) >= PENALTY, costs.spread, _above(costs.spread, WIDE))
    closeness = _closeness(costs)
    yield of_costs(spread, describe=partial(_describe_spread, problem, costs), mend=_LOWER_PENALTY)
    yield of_costs(_step_counts(costs), describe=partial(_describe_steps, costs), mend=_CHANGE_UNITS)
    yield of_costs(
        closeness,
        describe=lambda follower: f"has two costs that differ by only one part in {closeness[follower]:.0e}",
        mend="Round the costs to the digits that matter.",
    )

    objective = coefficients_of(problem, problem.objective, np.array([problem.objective_scale]), merged=merged)
    yield _Measure(
        _above(objective.spread, WIDE_FOR_LEADER),
        owner=np.array([LEADER]),
        names=problem.objective_names,
        describe=partial(_describe_spread, problem, objective),
        mend=_LOWER_PENALTY,
        first=LEADER,
    )
    yield _side_sizes(problem, rows)
    yield _bound_sizes(problem)


def _above(ratio: Floats, threshold: float | Floats) -> Floats:
    return np.where(ratio >= threshold, ratio, 0.0)


def _describe_spread(problem: Problem, terms: Coefficients, expression: int) -> str:
    own = terms.select(terms.expression == expression)

    def term(at: np.intp) -> str:
        return f"{own.effective_size[at]:.11g} on {variable_name(problem, int(own.column[at]))}"

    return f"has coefficients from {term(own.effective_size.argmin())} to {term(own.effective_size.argmax())}"


def _describe_steps(terms: Coefficients, expression: int) -> str:
    return f"has whole coefficients up to {terms.largest[expression]:.15g}, in which a difference of 1 counts"


def _step_counts(terms: Coefficients) -> Floats:
    """For expressions with whole coefficients, return the largest over their greatest common divisor."""
    if terms.size.max(initial=0.0) < MOST_STEPS:
        return np.zeros(terms.count)
    whole = terms.of_expressions(terms.whole)
    divisor = np.zeros(terms.count, np.int64)
    np.gcd.at(divisor, whole.expression, whole.size.astype(np.int64))
    return _above(whole.largest / np.maximum(divisor, 1), MOST_STEPS)


def _neighbours(expression: Ints, size: Floats) -> tuple[Ints, Floats, Floats]:
    """Return each expression's distinct sizes as pairs of neighbours: the expression, the smaller and the larger."""
    order = np.lexsort((size, expression))
    expression, size = expression[order], size[order]
    apart = (np.diff(expression) == 0) & (np.diff(size) > ROUNDING * size[1:])
    return expression[1:][apart], size[:-1][apart], size[1:][apart]


def _largest_jumps(terms: Coefficients) -> Floats:
    """Return the largest ratio of neighbouring sizes. A penalty stands apart, where measured costs spread evenly."""
    spread_out = terms.of_expressions(terms.spread >= PENALTY)
    expression, smaller, larger = _neighbours(spread_out.expression, spread_out.effective_size)
    return group_max(expression, larger / smaller, terms.count, 0.0)


def _closeness(terms: Coefficients) -> Floats:
    """For expressions that are not whole, return the largest ratio of a size to its distance from the next one."""
    fractional = terms.of_expressions(~terms.whole)
    expression, smaller, larger = _neighbours(fractional.expression, fractional.size)
    ratio = group_max(expression, larger / (larger - smaller), terms.count, 0.0)
    pair_counts = np.bincount(expression, minlength=terms.count)
    return _above(ratio, np.maximum(CLOSE, BEYOND_CHANCE * pair_counts**2))


def _largest_finite(lower: Floats, upper: Floats) -> Floats:
    sizes = np.abs([lower, upper])
    return np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)


def _side_sizes(problem: Problem, rows: Coefficients) -> _Measure:
    """A side over the sum of its row's coefficients is the size that the row expects of its variables."""
    side = _largest_finite(problem.row_lower, problem.row_upper) / problem.row_factors
    total = group_sum(rows.expression, rows.size, rows.count)
    with np.errstate(all="ignore"):
        expects_large = _above(side / total, LARGE)
        expects_small = _above(rows.largest / side, LARGE)
    ratio = np.where((total > 0) & (side > 0), np.maximum(expects_large, expects_small), 0.0)

    def describe(row: int) -> str:
        return f"has a side of {side[row]:.15g}, and coefficients up to {rows.largest[row]:.15g}"

    return _Measure(ratio, problem.row_owner, problem.row_names, describe, _CHANGE_UNITS)


def _bound_sizes(problem: Problem) -> _Measure:
    """A variable's bounds can be large, far from zero, or tiny."""
    lower, upper = problem.lower, problem.upper
    size = _largest_finite(lower, upper)
    distance_from_zero = np.maximum(lower, -upper)
    ratio = np.maximum(_above(size, LARGE), _above(distance_from_zero, FAR))
    tiny = (size > 0) & (size <= SMALL) & np.isfinite(upper - lower)
    ratio[tiny] = 1 / size[tiny]
    # A bound that is merely generous is seldom reached, so it is never extreme.
    ratio = np.where(distance_from_zero < FAR, np.minimum(ratio, EXTREME / 10), ratio)

    def describe(column: int) -> str:
        return f"lies between {lower[column]:.15g} and {upper[column]:.15g}"

    mend = f"{_CHANGE_UNITS} Leave out an idle bound."
    return _Measure(ratio, problem.column_owner, problem.column_names, describe, mend)
