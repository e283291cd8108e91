"""Units for the columns, rows and objectives of a nonlinear problem, so that tolerances do not depend on the user's.

A fifth power of a flow in vehicles has values near 1e20, and scaling rows cannot mend that. So each variable gets a
unit u, chosen to make the terms of each expression alike in size. With the unknown size r of each expression,

    log |coefficient| + log u(left factor) + log u(right factor) = log r        for each term
    log |constant| = log r                                                      for each constant and side
    log u(power) = exponent * log r(argument),      r = 1 for the argument of exp, sin and cos

is solved by least squares (after Curtis and Reid). Bounds have little say, as they are often idle. The units of the
variables and all factors are powers of two, and a unit near one is left at one.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.scaling import balancing_factors, uncrossed
from bilevel_dsl.problem.arrays import Floats, Ints, Sparse, group_max, selector, stack
from bilevel_dsl.problem.atoms import Function
from bilevel_dsl.problem.bilevel import ATOM, Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions
from bilevel_dsl.problem.names import first_offender

# The weights of the equations, beside 1 for those above.
_BINDING = 30.0
_BOUND = 0.1
_UNIT = 0.01
_ACCURACY = 1e-6
# In powers of two: what is this near to one is left as the user wrote it.
_NEAR_UNIT = 3
_NEAR_POWER = 12
_FARTHEST_UNIT = 480  # in powers of two; the product of two units and a coefficient is still a number


@dataclass(frozen=True, eq=False)
class Scaled:
    problem: Problem  # the followers' objectives keep their units
    units: Floats  # a column's value in the user's problem is its value here times this


def scaled(problem: Problem) -> Scaled:
    with np.errstate(all="ignore"):
        units, argument_sizes = _with_atom_units(problem, _variable_units(problem))
        is_beyond = ~(np.abs(np.log2(units)) <= _FARTHEST_UNIT)
    message = "the values of {} are too far from 1 to compute with"
    if fault := first_offender(is_beyond, problem.column_names, message, "Change the units, or take logarithms."):
        raise ModelError(fault.message, fault.span, fault.mend)
    rows, objective = _in_units(problem.rows, units), _in_units(problem.objective, units)
    row_factors, objective_factor = _balancing(rows), _balancing(objective)
    atoms = replace(problem.atoms, argument=_in_units(problem.atoms.argument, units).scaled(1 / argument_sizes))
    result = replace(
        problem,
        lower=uncrossed(problem.lower, problem.upper) / units,
        upper=problem.upper / units,
        rows=rows.scaled(row_factors),
        row_lower=uncrossed(problem.row_lower, problem.row_upper) * row_factors,
        row_upper=problem.row_upper * row_factors,
        row_scale=row_factors,
        objective=objective.scaled(objective_factor),
        objective_scale=float(objective_factor[0]),
        follower_objectives=_in_units(problem.follower_objectives, units),
        atoms=atoms,
    )
    return Scaled(result, units)


def _in_units(expressions: Expressions, units: Floats) -> Expressions:
    products = expressions.products
    products = products.scaled(units[products.left] * units[products.right])
    return replace(expressions, value=expressions.value * units[expressions.column], products=products)


def _balancing(expressions: Expressions) -> Floats:
    terms = expressions.terms
    return np.nan_to_num(balancing_factors(terms.row, terms.value, len(expressions)), nan=1.0)


def _with_atom_units(problem: Problem, units: Floats) -> tuple[Floats, Floats]:
    """Return the units of all columns, and the size s that is drawn out of each argument: (s a)^p = s^p a^p."""
    atoms, units = problem.atoms, units.copy()
    sizes, degree = np.ones(len(atoms)), np.maximum(np.abs(atoms.functions.exponent), 2.0)
    for _ in range(atoms.depth):
        terms = _in_units(atoms.argument, units).terms
        largest = group_max(terms.row, np.abs(terms.value), len(atoms), 0.0)
        power = np.round(np.log2(np.where(largest > 0, largest, 1.0)))
        sizes = np.where(atoms.functions.is_power & (np.abs(power) * degree > _NEAR_POWER), 2.0**power, 1.0)
        units[atoms.columns] = sizes**atoms.functions.exponent
    return units, sizes


def _variable_units(problem: Problem) -> Floats:
    from scipy.sparse.linalg import lsqr

    matrix, sides = _equations(problem)
    lengths = np.sqrt(np.maximum(matrix.multiply(matrix).sum(axis=0), _UNIT**2))
    solution = lsqr(matrix.multiply(1 / lengths).tocsr(), sides, atol=_ACCURACY, btol=_ACCURACY)[0]
    power = (solution / lengths)[: problem.width]
    farthest = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    nearest = np.abs(np.clip(0.0, problem.lower, problem.upper))
    with np.errstate(divide="ignore"):
        power = np.round(np.clip(power, np.log2(nearest), np.log2(farthest)))
    is_scaled = (np.abs(power) > _NEAR_UNIT) & np.isfinite(power) & ~problem.integer & (problem.column_owner != ATOM)
    return np.where(is_scaled, 2.0**power, 1.0)


def _equations(problem: Problem) -> tuple[Sparse, Floats]:
    """The unknowns are log2 u of each column, and then log2 r of each argument, row and objective."""
    atoms, width = problem.atoms, problem.width
    objectives = Expressions.stacked([problem.objective, problem.follower_objectives], width)
    everything = Expressions.stacked([atoms.argument, problem.rows, objectives], width)
    unknowns = width + len(everything)
    equations: list[tuple[Sparse, Floats]] = []

    def unknown(positions: Ints, factors: Floats | float = 1.0) -> Sparse:
        return selector(positions, unknowns, factors)

    def require(left: Sparse, right: Floats | float, weight: float = 1.0) -> None:
        equations.append((weight * left, weight * (np.zeros(left.shape[0]) + right)))

    terms = everything.terms
    second_factor = unknown(np.maximum(terms.right, 0), (terms.right != NO_FACTOR).astype(float))
    require(unknown(width + terms.row) - unknown(terms.left) - second_factor, np.log2(np.abs(terms.value)))
    for start, constants in (
        (width, atoms.argument.constant),
        (width + len(atoms), problem.row_lower),
        (width + len(atoms), problem.row_upper),
    ):
        counted = np.flatnonzero(np.isfinite(constants) & (constants != 0))
        require(unknown(start + counted), np.log2(np.abs(constants[counted])))

    arguments, functions = width + np.arange(len(atoms)), atoms.functions
    require(
        unknown(atoms.columns) - unknown(arguments, np.where(functions.is_power, functions.exponent, 0.0)), 0, _BINDING
    )
    require(unknown(arguments[~functions.is_power & (functions.kind != Function.LOG)]), 0.0, _BINDING)
    require(unknown(np.flatnonzero(problem.binary)), 0.0, _BINDING)

    farthest = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    bounded = np.flatnonzero(np.isfinite(farthest) & (farthest > 0))
    require(unknown(bounded), np.log2(farthest[bounded]), _BOUND)
    require(unknown(np.flatnonzero(problem.column_owner != ATOM)), 0.0, _UNIT)
    return stack([left for left, _ in equations], unknowns), np.concatenate([right for _, right in equations])
