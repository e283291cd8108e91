"""How near a program's functions come to their poles, and how large they get.

A global solver has a number that it takes for infinity, and one that it takes for zero. It cuts off the points at which
a term is beyond them, so its bound says nothing of those.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import argument_range
from bilevel_dsl.analysis.nonlinear.programs import box_of, variables_of
from bilevel_dsl.problem.arrays import Floats, Mask, group_max, mask_of
from bilevel_dsl.problem.program import Program

_LARGEST = 1e20  # SCIP's infinity
_NEAREST = 1e-19  # ten times the least that SCIP can be set to tell from zero
TOO_EXTREME = f"can exceed {_LARGEST:g}, or come within {_NEAREST:g} of a pole"


def pole_distances(program: Program) -> Floats:
    """Return each atom's distance from its pole, or inf: that of its argument, or if less, that of a variable in it."""
    atoms = program.atoms
    if not atoms.functions.has_pole.any():
        return np.full(len(atoms), np.inf)
    low, high = argument_range(atoms, box_of(program))
    terms = atoms.argument.terms
    distance = np.maximum(low, -high) / group_max(terms.row, np.abs(terms.value), len(atoms), 1.0)
    return np.where(atoms.functions.has_pole & (distance > 0), distance, np.inf)


def extreme_atoms(program: Program, chosen: Mask | bool = True) -> Mask:
    """Return the columns of the atoms that are beyond a solver's numbers somewhere, and move with a chosen variable."""
    atoms = program.atoms
    moving = chosen & variables_of(program) & (program.lower < program.upper)
    size = np.abs(box_of(program).at(atoms.columns)).max(axis=0)
    is_extreme = (size >= _LARGEST) | (pole_distances(program) < _NEAREST)
    return mask_of(atoms.columns[is_extreme], program.width) & atoms.depending_on(moving)
