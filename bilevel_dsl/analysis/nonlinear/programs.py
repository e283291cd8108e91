"""Programs with atoms: the whole problem as one, a part of it, and what is left once some columns are fixed."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range, with_atoms
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, mask_of, touches
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions
from bilevel_dsl.problem.program import Program

_TRIAL_RANGE = 1e3  # in scaled units


def program_of(
    objective: Expressions, rows: Expressions, sides: Range, box: Range, integer: Mask, atoms: Atoms
) -> Program:
    return Program(
        cost=objective.matrix.toarray()[0],
        lower=box.low,
        upper=box.high,
        integer=integer,
        matrix=rows.matrix,
        row_lower=sides.low - rows.constant,
        row_upper=sides.high - rows.constant,
        constant=float(objective.constant[0]),
        cost_products=objective.products,
        row_products=rows.products,
        atoms=atoms,
    )


def high_point(problem: Problem) -> Program:
    """Return the leader's objective over all rows and bounds. A `complements` counts as two inequalities."""
    sides, box = Range(problem.row_lower, problem.row_upper), Range(problem.lower, problem.upper)
    atoms = Atoms.join([problem.atoms], problem.width)
    return program_of(problem.objective, problem.rows, sides, box, problem.integer, atoms)


def part_of(program: Program, objective: Expressions, rows: Ints, columns: Mask) -> tuple[Program, Ints]:
    """Return the program with this objective and these rows, on the columns that they need and the masked ones.

    The second value says where its columns are in the whole program.
    """
    bodies, atoms = program.bodies.at(rows), program.atoms
    needed = atoms.needed_for(columns | columns_in(objective) | columns_in(bodies))
    kept, new_column = np.flatnonzero(needed), np.cumsum(needed) - 1
    part = program_of(
        objective.renumbered(new_column, len(kept)),
        bodies.renumbered(new_column, len(kept)),
        Range(program.row_lower[rows], program.row_upper[rows]),
        Range(program.lower[kept], program.upper[kept]),
        program.integer[kept],
        atoms.at(np.flatnonzero(needed[atoms.columns])).renumbered(new_column, len(kept)),
    )
    return part, kept


def columns_in(expressions: Expressions) -> Mask:
    terms = expressions.terms
    return mask_of(np.r_[terms.left, terms.right[terms.right != NO_FACTOR]], expressions.width)


def variables_of(program: Program) -> Mask:
    """Return which columns are no atoms."""
    return ~mask_of(program.atoms.columns, program.width)


def nonlinear_variables(program: Program) -> Mask:
    """Return the variables that are in a product or under an atom."""
    is_variable = variables_of(program)
    return program.atoms.needed_for(~is_variable | mask_of(program.factors, program.width)) & is_variable


def rows_with(program: Program, columns: Mask) -> Mask:
    """Return the rows that depend on one of the masked columns, directly or through atoms."""
    reached = program.atoms.depending_on(columns)
    return touches(program.matrix, reached) | _rows_with_factor(program, reached)


def curved_rows(program: Program, variables: Mask) -> Mask:
    """Return the rows in which one of these variables is a factor or under an atom."""
    reached = program.atoms.depending_on(variables)
    return touches(program.matrix, reached & ~variables) | _rows_with_factor(program, reached)


def _rows_with_factor(program: Program, columns: Mask) -> Mask:
    products = program.row_products
    return mask_of(products.row[columns[products.left] | columns[products.right]], program.height)


def box_of(program: Program) -> Range:
    """Return the variables' bounds, and the atoms' ranges that follow from them."""
    return with_atoms(program.atoms, Range(program.lower, program.upper))


def with_box(program: Program, box: Range) -> Program:
    """Return the program with the variables' bounds replaced. Atoms keep none of their own."""
    is_variable = variables_of(program)
    return program.within(np.where(is_variable, box.low, -np.inf), np.where(is_variable, box.high, np.inf))


def held(program: Program, columns: Mask, point: Floats) -> Program:
    """Return the program with the masked variables fixed at the point's values, whatever their bounds."""
    return program.within(np.where(columns, point, program.lower), np.where(columns, point, program.upper))


def violations(program: Program, point: Floats) -> Floats:
    """Return how far the point is outside each row. The amount is zero or negative where the row holds."""
    activity = program.bodies.evaluate(point)
    return np.maximum(program.row_lower - activity, activity - program.row_upper)


def snapped(program: Program, point: Floats) -> Floats:
    """Return the point within its bounds, with whole integers, and with the atoms' own values."""
    rounded = np.where(program.integer, np.round(point), point)
    return program.atoms.completed(np.clip(rounded, program.lower, program.upper))


def folded(program: Program) -> Program:
    """Return the program with its fixed variables put in. Fixing enough of them leaves an LP.

    It has the same columns. An atom that has become a number is fixed at it, and one that nothing uses at zero.
    """
    atoms, is_variable = program.atoms, variables_of(program)
    varying = atoms.depending_on(is_variable & (program.lower < program.upper))
    values = atoms.completed(np.where(varying | ~is_variable, 0.0, program.lower))
    constants = np.flatnonzero(~varying & ~is_variable)
    # An atom has no value only where the rows that secure its domain are broken.
    program = program.with_fixed(constants, np.nan_to_num(values[constants], nan=0.0, posinf=0.0, neginf=0.0))
    needed = atoms.needed_for(columns_in(program.objective) | columns_in(program.bodies))
    program = replace(program, atoms=atoms.at(np.flatnonzero((varying & needed)[atoms.columns])))
    return held(program, varying & ~needed & ~is_variable, np.zeros(program.width))


def in_trial_box(program: Program, columns: Mask) -> Program:
    """Return the program with finite bounds on these variables. It serves to find points, and proves nothing."""
    centre = np.clip(0.0, program.lower, program.upper)
    lower = np.where(columns & np.isinf(program.lower), centre - _TRIAL_RANGE, program.lower)
    upper = np.where(columns & np.isinf(program.upper), centre + _TRIAL_RANGE, program.upper)
    return program.within(lower, upper)
