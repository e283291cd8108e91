"""Every function must have a value wherever the bounds and the linear rows allow its argument to be.

    log(a), a^p with p < 0 and not whole      a > 0
    sqrt(a), a^p with p > 0 and not whole     a >= 0
    1 / a, a^p with p < 0 and whole           a > 0, or a < 0

Intervals are tried first, and then, for a linear argument, an LP. A nonlinear row secures nothing, since it might hold
the very function that is in question.
"""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.bounds.propagation import greatest_values
from bilevel_dsl.analysis.intervals import Range, argument_range
from bilevel_dsl.analysis.nonlinear.programs import box_of, variables_of
from bilevel_dsl.problem.arrays import Ints, Mask, mask_of, touches
from bilevel_dsl.problem.atoms import Function, Functions
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.selection import Solvers

_ROUNDING = 1e-12  # an end of a range that is this near zero counts as zero
_LP_PADDING = 2e-9


def secured(program: Program, columns: Ints, polyhedron: Program, problem: Problem, solvers: Solvers) -> Program:
    """Return the program with the ranges that LPs over `polyhedron` prove of its arguments, where intervals fail.

    The polyhedron has the problem's columns, and `columns` are the program's among them.

    Raises:
        ModelError: A domain is not secured.
    """
    atoms = program.atoms
    arguments = atoms.argument
    is_curved = touches(arguments.matrix, ~variables_of(program)) | mask_of(arguments.products.row, len(atoms))
    doubtful = np.flatnonzero(_at_risk(atoms.functions, argument_range(atoms, box_of(program))) & ~is_curved)
    if len(doubtful):
        linear = arguments.at(doubtful).renumbered(columns, problem.width)
        least, greatest = atoms.least.copy(), atoms.greatest.copy()
        least[doubtful] = linear.constant - greatest_values(polyhedron, -linear.matrix, solvers)
        greatest[doubtful] = linear.constant + greatest_values(polyhedron, linear.matrix, solvers)
        # An LP's value is padded, in proportion to its size.
        is_zero = np.abs(least) <= _LP_PADDING * np.abs(arguments.constant) + _ROUNDING
        atoms = replace(atoms, least=np.where(is_zero, 0.0, least), greatest=greatest)
        program = replace(program, atoms=atoms)
    at_risk = _at_risk(atoms.functions, argument_range(atoms, box_of(program)))
    if at_risk.any():
        first = int(np.argmax(at_risk))
        raise _insecure(problem, int(columns[atoms.columns[first]]), atoms.functions.at(np.array([first])))
    return program


def _at_risk(functions: Functions, argument: Range) -> Mask:
    may_be_zero = ~((argument.low > 0) | (argument.high < 0))
    return (functions.needs_sign & ~(argument.low >= -_ROUNDING)) | (functions.has_pole & may_be_zero)


def _insecure(problem: Problem, column: int, function: Functions) -> ModelError:
    family = problem.column_names.family_of(column)
    labels = ", ".join(
        f"{index} = {label}" for index, label in zip(family.indices, family.labels(column - family.start))
    )
    if function.kind[0] == Function.LOG:
        risk = "takes the logarithm of what may be zero or negative"
    elif not function.needs_sign[0]:
        risk = "divides by what may be zero"
    elif function.has_pole[0]:
        risk = "takes a negative power of what may be zero or negative"
    else:
        risk = "takes a root or a fractional power of what may be negative"
    example = ">= 1e-6" if function.has_pole[0] else ">= 0"
    mend = f"Rule that out by bounds or by linear rows that this player obeys, as in {example}."
    return ModelError(f"{family.name} {risk}{f' for {labels}' if labels else ''}", family.span, mend)
