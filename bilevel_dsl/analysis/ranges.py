"""Numbers so far apart, so close or so large that a solver's absolute tolerances can decide its answer.

Each measure is a ratio that scaling a row or an objective leaves alone, so it can be taken before or after scaling.
The thresholds lie below the smallest ratios at which a solver went wrong on random models with known optima.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import ROUNDING, Floats, Ints, Mask, entries, group_max, group_min, group_sum, mask_of
from bilevel_dsl.problem.bilevel import DUAL, Expressions, Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import Catalog

WIDE = 1e4  # largest over smallest coefficient of a row, or of a follower's objective
WIDE_FOR_LEADER = 1e6  # its objective is only ever judged to the relative gap
PENALTY = 200.0  # a follower's cost over its next smaller one
MOST_STEPS = 1e5  # a whole coefficient over the common divisor of its row or objective
CLOSE = 1e6  # a follower's cost over its distance from the next one
LARGE, SMALL = 1e5, 1e-3  # the size of a variable
FAR = 1e3  # the distance of a variable's range from zero
EXTREME = 1e9  # from here on even a solver's tightest tolerance is too coarse, so a second solve confirms nothing
_LISTED = 3  # findings of one kind

_UNITS = "Change the units, so that the numbers are nearer 1."
_PENALTY = "If the large one is a penalty or a big-M, use the smallest value that does its job."


@dataclass(frozen=True, eq=False)
class Ranges:
    findings: tuple[Diagnostic, ...]  # the worst first
    widest: float
    followers: Mask  # those whose own problem is concerned

    @property
    def wide(self) -> bool:
        return bool(self.findings)

    @property
    def extreme(self) -> bool:
        return self.widest >= EXTREME


@dataclass(frozen=True, eq=False)
class _Kind:
    """One measure, for each row, objective or column."""

    ratio: Floats  # zero where it is harmless
    owner: Ints
    names: Catalog
    describe: Callable[[int], str]
    mend: str
    first: int = 0  # the position in `names` of the first ratio


@dataclass(frozen=True, eq=False)
class _Terms:
    """The sizes of some expressions' coefficients, in the user's units."""

    line: Ints
    column: Ints
    size: Floats
    reach: Floats  # the size; for a product, times the largest value of its other factor
    in_product: Mask
    count: int

    @staticmethod
    def of(problem: Problem, expressions: Expressions, factors: Floats, *, merged: bool) -> "_Terms":
        """A product counts as a term of its later factor, which is a follower's where one of the two is."""
        products = expressions.products
        row, column, value = (
            entries(expressions.matrix) if merged else (expressions.row, expressions.column, expressions.value)
        )
        owner = problem.column_owner
        in_left = owner[products.left] > owner[products.right]
        holder, other = (
            np.where(in_left, *pair) for pair in ((products.left, products.right), (products.right, products.left))
        )
        extent = np.maximum(np.abs(problem.lower[other]), np.abs(problem.upper[other]))
        in_product = np.arange(len(row) + len(products)) >= len(row)
        adapts = np.r_[np.zeros(len(row), bool), np.isinf(extent) & (owner[holder] != owner[other])]
        extent = np.r_[np.ones(len(row)), np.where(np.isfinite(extent) & (extent > 0), extent, 1.0)]
        row, column, value = np.r_[row, products.row], np.r_[column, holder], np.r_[value, products.value]
        size = np.abs(value) / factors[row]
        if adapts.any():
            # Another player's variable with no bound, such as a price, takes the size at which its term matters.
            others = group_max(row[~adapts], (size * extent)[~adapts], len(factors), 0.0)[row]
            adapts &= (others > 0) & (size > 0)
            extent[adapts] = np.clip(others[adapts] / size[adapts], 1 / FAR, FAR)
        return _Terms(row, column, size, size * extent, in_product, len(factors)).select(value != 0)

    def select(self, keep: Mask) -> "_Terms":
        if keep.all():
            return self
        line, column, size, reach, in_product = (
            part[keep] for part in (self.line, self.column, self.size, self.reach, self.in_product)
        )
        return _Terms(line, column, size, reach, in_product, self.count)

    @property
    def largest(self) -> Floats:
        return group_max(self.line, self.size, self.count, 0.0)

    @cached_property
    def spread(self) -> Floats:
        return group_max(self.line, self.reach, self.count, 0.0) / group_min(self.line, self.reach, self.count)

    @property
    def whole(self) -> Mask:
        return ~mask_of(self.line[(self.size != np.round(self.size))], self.count)


def find_ranges(problem: Problem, *, merged: bool = True) -> Ranges:
    """With `merged`, repeated terms are added up first."""
    found: list[tuple[float, Diagnostic]] = []
    followers = np.zeros(problem.follower_count, bool)
    for kind in _kinds(problem, merged):
        at = np.flatnonzero(kind.ratio)
        followers[kind.owner[at][kind.owner[at] >= 0]] = True
        for place in at[np.argsort(-kind.ratio[at], kind="stable")[:_LISTED]].tolist():
            message = f"{kind.names.name(kind.first + place)} {kind.describe(place)}"
            found.append((kind.ratio[place], Diagnostic(message, kind.names.span(kind.first + place), kind.mend)))
    found.sort(key=lambda finding: -finding[0])
    by_place = {finding.span or finding.message: finding for _, finding in found[::-1]}
    findings = tuple(finding for _, finding in found if by_place[finding.span or finding.message] is finding)
    return Ranges(findings, found[0][0] if found else 0.0, followers)


def range_warnings(problem: Problem) -> list[Diagnostic]:
    """What `check` says. It takes repeated terms as they stand, which spares it the sparse matrices."""
    findings = find_ranges(problem, merged=False).findings
    return [
        replace(finding, message=f"{finding.message}; a proof will be audited, and may fail") for finding in findings
    ]


def whole_cost_followers(problem: Problem) -> Mask:
    return _follower_costs(problem, merged=True).whole


def _follower_costs(problem: Problem, *, merged: bool) -> _Terms:
    """The terms that hold a variable of the follower's own. The others are constants to it."""
    terms = _Terms.of(problem, problem.follower_objectives, np.ones(problem.follower_count), merged=merged)
    owner = problem.column_owner[terms.column]
    return terms.select((owner == terms.line) | (terms.in_product & (owner >= 0)))


def _kinds(problem: Problem, merged: bool) -> Iterator[_Kind]:
    rows = _Terms.of(problem, problem.rows, problem.row_factors, merged=merged)
    costs, followers = _follower_costs(problem, merged=merged), np.arange(problem.follower_count)
    goal = _Terms.of(problem, problem.objective, np.array([problem.objective_scale]), merged=merged)

    def ends(terms: _Terms) -> Callable[[int], str]:
        def describe(line: int) -> str:
            own = terms.select(terms.line == line)
            small, large = (_term(problem, own, int(pick(own.reach))) for pick in (np.argmin, np.argmax))
            return f"has coefficients from {small} to {large}"

        return describe

    def steps(terms: _Terms) -> Callable[[int], str]:
        return lambda line: (
            f"has whole coefficients up to {terms.largest[line]:.15g}, in which a difference of 1 counts"
        )

    in_integer_rows = rows.select(mask_of(rows.line[problem.integer[rows.column]], rows.count)[rows.line])
    yield _Kind(_above(rows.spread, WIDE), problem.row_owner, problem.row_names, ends(rows), _PENALTY)
    yield _Kind(_steps(in_integer_rows), problem.row_owner, problem.row_names, steps(rows), _UNITS)
    spread = np.where(_jumps(costs) >= PENALTY, costs.spread, _above(costs.spread, WIDE))
    yield _Kind(spread, followers, problem.objective_names, ends(costs), _PENALTY)
    yield _Kind(_steps(costs), followers, problem.objective_names, steps(costs), _UNITS)
    closeness, mend = _closeness(costs), "Round the costs to the digits that matter."
    yield _Kind(closeness, followers, problem.objective_names, lambda k: _close(closeness[k]), mend)
    leader = np.array([-1])
    yield _Kind(_above(goal.spread, WIDE_FOR_LEADER), leader, problem.objective_names, ends(goal), _PENALTY, first=-1)
    yield _sides(problem, rows)
    yield _bounds(problem)


def _close(ratio: float) -> str:
    return f"has two costs that differ by only one part in {ratio:.0e}"


def _term(problem: Problem, terms: _Terms, at: int) -> str:
    column = int(terms.column[at])
    name = problem.column_names.name(column)
    return f"{terms.reach[at]:.11g} on {f'dual({name})' if problem.column_owner[column] == DUAL else name}"


def _above(ratio: Floats, threshold: float) -> Floats:
    return np.where(ratio >= threshold, ratio, 0.0)


def _steps(terms: _Terms) -> Floats:
    """For lines of whole numbers, the largest over their greatest common divisor."""
    if terms.size.max(initial=0.0) < MOST_STEPS:
        return np.zeros(terms.count)
    terms, divisor = terms.select(terms.whole[terms.line]), np.zeros(terms.count, np.int64)
    np.gcd.at(divisor, terms.line, terms.size.astype(np.int64))
    return _above(terms.largest / np.maximum(divisor, 1), MOST_STEPS)


def _neighbours(line: Ints, size: Floats) -> tuple[Ints, Floats, Floats]:
    """Each line's distinct sizes as pairs of neighbours: the line, the smaller and the larger."""
    order = np.lexsort((size, line))
    line, size = line[order], size[order]
    apart = (np.diff(line) == 0) & (np.diff(size) > ROUNDING * size[1:])
    return line[1:][apart], size[:-1][apart], size[1:][apart]


def _jumps(terms: _Terms) -> Floats:
    """The largest ratio between neighbouring sizes. A penalty stands apart, where measured costs spread evenly."""
    spread_out = terms.select((terms.spread >= PENALTY)[terms.line])
    line, smaller, larger = _neighbours(spread_out.line, spread_out.reach)
    return group_max(line, larger / smaller, terms.count, 0.0)


def _closeness(terms: _Terms) -> Floats:
    """Of costs that are not whole. Among n measured numbers, two are within about 1 / n^2 by chance."""
    fractional = terms.select(~terms.whole[terms.line])
    line, smaller, larger = _neighbours(fractional.line, fractional.size)
    ratio = group_max(line, larger / (larger - smaller), terms.count, 0.0)
    return np.where(ratio >= np.maximum(CLOSE, 100.0 * np.bincount(line, minlength=terms.count) ** 2), ratio, 0.0)


def _sides(problem: Problem, rows: _Terms) -> _Kind:
    """A side over the sum of its row's coefficients is the size that the row expects of its variables."""
    sides = np.abs([problem.row_lower, problem.row_upper]) / problem.row_factors
    side = np.where(np.isfinite(sides), sides, 0.0).max(axis=0)
    total = group_sum(rows.line, rows.size, rows.count)
    with np.errstate(all="ignore"):
        large, small = side / total, rows.largest / side
    ratio = np.where((total > 0) & (side > 0), np.maximum(_above(large, LARGE), _above(small, LARGE)), 0.0)

    def describe(row: int) -> str:
        return f"has a side of {side[row]:.15g}, and coefficients up to {rows.largest[row]:.15g}"

    return _Kind(ratio, problem.row_owner, problem.row_names, describe, _UNITS)


def _bounds(problem: Problem) -> _Kind:
    lower, upper = problem.lower, problem.upper
    size = np.maximum(np.where(np.isinf(lower), 0.0, np.abs(lower)), np.where(np.isinf(upper), 0.0, np.abs(upper)))
    ratio = np.maximum(_above(size, LARGE), _above(np.maximum(lower, -upper), FAR))
    tiny = (size > 0) & (size <= SMALL) & np.isfinite(upper - lower)
    ratio[tiny] = 1 / size[tiny]
    # A bound that is merely generous is seldom reached, so it is never extreme.
    generous = (lower < FAR) & (upper > -FAR)
    ratio = np.where(generous, np.minimum(ratio, EXTREME / 10), ratio)

    def describe(column: int) -> str:
        return f"lies between {lower[column]:.15g} and {upper[column]:.15g}"

    return _Kind(ratio, problem.column_owner, problem.column_names, describe, f"{_UNITS} Leave out an idle bound.")
