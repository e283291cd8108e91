"""The one check of bounds and rows, for linear and nonlinear problems and for the model as it is written.

A point z may be off by this much. docs/guarantees.md states these promises.

    column j     absolute_j + RELATIVE * min(|z_j|, reach)
    row i        absolute_i + RELATIVE * sum over j of |a_ij| * min(|z_j|, reach)

The absolute part allows for a solver's feasibility tolerance, and the relative part for rounding. Integers are rounded
before they are used, so they need no absolute part, and the rows that hold only integers hardly any. The cap `reach`
keeps a point from buying tolerance by being huge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.steps import decimal_steps
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Ints, Mask, mask_of, touches
from bilevel_dsl.problem.bilevel import ATOM, Problem
from bilevel_dsl.problem.names import Catalog

ABSOLUTE = 1e-6  # in scaled units; the feasibility tolerance within which MILP solvers return their points
RELATIVE = 10 * ROUNDING  # of the sum of the terms' sizes
_LAST_DIGIT = 1e-15  # of the same sum: no test in double precision is finer
_SIDE_ROUNDING = 1e-9  # of a row's step; its side is a sum of constants, and 0.1 + 0.2 - 0.3 is not quite zero
_LARGEST_EXACT = 2**53  # sums of whole numbers below this are exact in double precision
_LISTED = 10  # faults of one kind, so that the list stays readable


class Allowance(NamedTuple):
    """How far each column and each row may be off at a point, in the user's units."""

    columns: Floats
    rows: Floats


def offenders(excess: Floats) -> Ints:
    """The positions with the largest positive excess, the largest first. NaN counts as an excess."""
    broken = np.flatnonzero(~(excess <= 0))
    return broken[np.argsort(-excess[broken], kind="stable")[:_LISTED]]


def broken_columns(names: Catalog, values: Floats, outside: Floats, allowed: Floats, integer: Mask) -> Iterator[str]:
    """Each value may be `outside` its bounds by what is `allowed`. An integer may be off by ABSOLUTE."""
    for column in offenders(outside - np.where(integer, ABSOLUTE, allowed)):
        yield f"{names.name(column)} = {values[column]:.9g} is outside its bounds"
    fraction = np.where(integer, np.abs(values - np.round(values)), 0)
    for column in offenders(fraction - ABSOLUTE):
        yield f"{names.name(column)} = {values[column]:.9g} is not a whole number"


def broken_rows(names: Catalog, violation: Floats, allowed: Floats, pairs: Ints) -> Iterator[str]:
    """violation <= allowed in each row, and slack = -violation <= allowed in one row of each complementary pair."""
    for row in offenders(violation - allowed):
        fault = "has no value" if np.isnan(violation[row]) else f"is broken by {violation[row]:.6g}"
        yield f"{names.name(row)} {fault}"
    excess_slack = -violation - allowed
    for pair in offenders(excess_slack[pairs].min(axis=1)):
        yield f"neither {names.name(pairs[pair, 0])} nor its complement is tight"


class Feasibility:
    """For a scaled problem. A column's value times its entry in `units` is the user's."""

    def __init__(self, problem: Problem, reach: float = np.inf, units: Floats | float = 1.0) -> None:
        self._problem = problem
        self._reach = reach
        self._units = units
        self._column_part = _absolute_part_of_columns(problem)

        # The number, in the user's units, of which each row's value is always a multiple; zero if there is none.
        steps = decimal_steps(problem.matrix, problem.integer, problem.row_factors) / problem.row_factors
        has_step = (steps > 0) & ~mask_of(problem.rows.products.row, problem.height)
        sides = np.array([problem.row_lower, problem.row_upper]) / problem.row_factors
        self._whole_rows = has_step & _is_whole(steps) & _is_whole(sides).all(axis=0)  # nothing is rounded in these
        # Scaling must not widen the tolerance of a row of integers, in which a solver's tolerance has no part.
        of_integers = ABSOLUTE * np.minimum(problem.row_factors, 1.0)
        without_step = np.where(_has_continuous_variable(problem), ABSOLUTE, of_integers)
        self._row_part = np.where(has_step, _SIDE_ROUNDING * np.minimum(steps, 1.0) * problem.row_factors, without_step)

    def of_columns(self, point: Floats) -> Floats:
        return self._column_part + RELATIVE * np.minimum(np.abs(point), self._reach)

    def of_rows(self, point: Floats) -> Floats:
        problem = self._problem
        magnitude = np.nan_to_num(problem.rows.magnitude(np.minimum(np.abs(point), self._reach)), posinf=0.0)
        exact = self._whole_rows & (magnitude < _LARGEST_EXACT * problem.row_factors)
        return np.where(exact, 0.0, self._row_part + RELATIVE * magnitude)

    def allowance(self, point: Floats) -> Allowance:
        return Allowance(self.of_columns(point) * self._units, self.of_rows(point) / self._problem.row_factors)

    def column_faults(self, point: Floats) -> Iterator[str]:
        """An atom has no bounds of its own."""
        problem = self._problem
        point = np.where(problem.column_owner == ATOM, 0.0, point)
        outside = np.maximum(problem.lower - point, point - problem.upper)
        allowed = self.of_columns(point)
        return broken_columns(problem.column_names, point * self._units, outside, allowed, problem.integer)

    def row_faults(self, point: Floats) -> Iterator[str]:
        """A row whose terms are so large that rounding could hide a violation counts as broken."""
        problem = self._problem
        names, factors = problem.row_names, problem.row_factors
        with np.errstate(invalid="ignore"):
            activity = problem.rows.evaluate(point)
            violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
            allowed = self.of_rows(point)
        yield from broken_rows(names, violation / factors, allowed / factors, problem.complements)
        for row in np.flatnonzero(self._too_large(point))[:_LISTED]:
            yield f"the values in {names.name(row)} are too large to check it"

    def _too_large(self, point: Floats) -> Mask:
        """The rows in which rounding alone could hide a violation, because the point lies beyond `reach`."""
        if not (np.abs(point) > self._reach).any():
            return np.zeros(self._problem.height, bool)
        rounding = _LAST_DIGIT * self._problem.rows.magnitude(point)
        checkable = rounding <= np.maximum(self.of_rows(point), ABSOLUTE)  # false for NaN too
        return ~checkable


def _is_whole(values: Floats) -> Mask:
    return values == np.round(values)


def _absolute_part_of_columns(problem: Problem) -> Floats:
    """ABSOLUTE for a continuous variable, and proportionally less if its bounds keep it below one."""
    size = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    share = np.where(size > 0, np.minimum(size, 1.0), 1.0)
    return np.where(problem.integer, 0.0, ABSOLUTE * share)


def _has_continuous_variable(problem: Problem) -> Mask:
    """For each row: directly, in a product or under a function."""
    continuous = problem.atoms.depending_on(~problem.integer & (problem.column_owner != ATOM))
    products = problem.rows.products
    in_product = continuous[products.left] | continuous[products.right]
    return touches(problem.matrix, continuous) | mask_of(products.row[in_product], problem.height)
