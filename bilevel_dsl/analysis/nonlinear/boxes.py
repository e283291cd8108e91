"""Bounds that a program's rows imply, nonlinear rows included. A global solver needs them to bound any term."""

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import greatest_values, propagate
from bilevel_dsl.analysis.intervals import Range, function_range
from bilevel_dsl.analysis.nonlinear.programs import box_of, curved_rows, variables_of, with_box
from bilevel_dsl.problem.arrays import Ints, Mask, group_max, group_min, selector, sparse, widen
from bilevel_dsl.problem.atoms import Function, Functions
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.solvers.selection import Solvers

_ROUNDS = 8  # the bounds of any round are valid
_ROUNDING = 1e-12  # relative; what the inverse of a function may be off by


def linear_part(program: Program) -> Program:
    """Return the program's linear rows and its bounds, with no objective."""
    linear = np.flatnonzero(~curved_rows(program, variables_of(program)))
    rows = Rows(program.matrix[linear], program.row_lower[linear], program.row_upper[linear])
    return plain_program(np.zeros(program.width), program.lower, program.upper, rows, program.integer)


def by_linear_rows(program: Program, wanted: tuple[Mask, Mask], solvers: Solvers) -> Program:
    """Return the program with the bounds that its linear rows imply.

    `wanted` holds two masks: the columns that need a lower bound, and those that need an upper one. Each that
    propagation leaves infinite gets an LP.
    """
    linear = linear_part(program)
    rows = Rows(linear.matrix, linear.row_lower, linear.row_upper)
    box = Range(*propagate(rows, program.lower, program.upper, program.integer)).copy()
    for sign, end, needs_end in zip((-1.0, 1.0), box, wanted):
        missing = np.flatnonzero(needs_end & np.isinf(end) & (abs(linear.matrix).sum(axis=0) > 0))
        if len(missing):
            end[missing] = sign * greatest_values(linear.within(*box), selector(missing, program.width, sign), solvers)
    return with_box(program, Range(*propagate(rows, *box, program.integer)))


def by_all_rows(program: Program, cutoff: float = np.inf) -> Program:
    """Return the program with the bounds that follow from all rows, and from an objective of at most `cutoff`.

    Each product and each argument gets a column, which makes the rows linear. Ranges then pass up through the
    products and functions, along the rows, and down again through the inverses.
    """
    atoms, width = program.atoms, program.width
    expressions = Expressions.stacked([program.bodies, program.objective, atoms.argument], width)
    products = expressions.products
    product_columns = width + np.arange(len(products))
    argument_columns = width + len(products) + np.arange(len(atoms))
    size = width + len(products) + len(atoms)
    argument_rows = program.height + 1 + np.arange(len(atoms))
    shape = len(expressions), size
    matrix = (
        widen(expressions.matrix, size)
        + sparse(products.row, product_columns, products.value, shape)
        - sparse(argument_rows, argument_columns, np.ones(len(atoms)), shape)
    )
    lower = np.r_[program.row_lower, -np.inf, np.zeros(len(atoms))] - expressions.constant
    upper = np.r_[program.row_upper, cutoff, np.zeros(len(atoms))] - expressions.constant
    integer = np.r_[program.integer, np.zeros(size - width, bool)]

    start, unknown = box_of(program), np.full(len(products), np.inf)
    box = Range(np.r_[start.low, -unknown, atoms.least], np.r_[start.high, unknown, atoms.greatest])
    for _ in range(_ROUNDS + atoms.depth):
        is_square = products.left == products.right
        new = _narrowed(box, product_columns, box.at(products.left).times(box.at(products.right), is_square))
        new = Range(*propagate(Rows(matrix, lower, upper), *new, integer))
        new = _narrowed(new, atoms.columns, function_range(atoms.functions, new.at(argument_columns)))
        new = _narrowed(
            new, argument_columns, _preimage(atoms.functions, new.at(atoms.columns), new.at(argument_columns))
        )
        new = _narrowed(new, products.factors, _factor_ranges(products, new, new.at(product_columns)))
        if (new.low > new.high).any() or (np.array_equal(new.low, box.low) and np.array_equal(new.high, box.high)):
            break  # after a conflict, a solver proves the infeasibility
        box = new
    return with_box(program, _tidy(box.at(np.arange(width)), program))


def _tidy(box: Range, program: Program) -> Range:
    """Return the box, with the program's own bound wherever that is hardly weaker. Integers get whole bounds."""
    rows = Rows(program.matrix[:0], np.zeros(0), np.zeros(0))
    low = np.where(np.isclose(box.low, program.lower), program.lower, box.low)
    high = np.where(np.isclose(box.high, program.upper), program.upper, box.high)
    return Range(*propagate(rows, low, high, program.integer))


def _narrowed(box: Range, columns: Ints, known: Range) -> Range:
    """Return the box within the known ranges of some columns, which may repeat. NaN says nothing."""
    low = np.nan_to_num(known.low - _ROUNDING * np.abs(known.low), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    high = np.nan_to_num(known.high + _ROUNDING * np.abs(known.high), nan=np.inf, posinf=np.inf, neginf=np.inf)
    size = len(box.low)
    return box.within(Range(group_max(columns, low, size), group_min(columns, high, size)))


def _preimage(functions: Functions, value: Range, argument: Range) -> Range:
    """Return a range of the arguments at which the functions have these values."""
    kind, exponent = functions.kind, functions.exponent
    with np.errstate(all="ignore"):
        inverse = Functions(
            np.select([kind == Function.EXP, kind == Function.LOG], [Function.LOG, Function.EXP], kind), 1 / exponent
        )
    is_log = kind == Function.LOG
    positive_part = function_range(inverse, value.clipped(np.where(is_log, -np.inf, 0.0), np.full(len(kind), np.inf)))
    is_monotone = is_log | (kind == Function.EXP) | (functions.is_power & (argument.low >= 0))
    # A whole power of a number of either sign bounds its size.
    is_whole = functions.is_power & (exponent > 0) & ~functions.needs_sign
    below = -inverse(np.where(exponent % 2 == 0, value.high, np.maximum(-value.low, 0.0)))
    return Range(
        np.select([is_monotone, is_whole], [positive_part.low, below], -np.inf),
        np.where(is_monotone | is_whole, positive_part.high, np.inf),
    )


def _factor_ranges(products: Products, box: Range, value: Range) -> Range:
    """Return a range for each left factor and then each right one: the product over the other factor, or its root."""
    other = box.at(np.r_[products.right, products.left])
    value = Range(np.tile(value.low, 2), np.tile(value.high, 2))
    with np.errstate(all="ignore"):
        quotient = value.times(Range(1 / other.high, 1 / other.low))
        root = np.sqrt(value.high)
    is_square, has_sign = np.tile(products.left == products.right, 2), (other.low > 0) | (other.high < 0)
    return Range(
        np.select([is_square, has_sign], [-root, quotient.low], -np.inf),
        np.select([is_square, has_sign], [root, quotient.high], np.inf),
    )
