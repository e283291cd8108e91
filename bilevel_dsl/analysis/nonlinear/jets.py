"""Ranges of the first two derivatives along one direction, by the chain rule on intervals.

(u v)'  = u' v + u v'          (u v)''  = u'' v + 2 u' v' + u v''
g(a)'   = g'(a) a'             g(a)''   = g''(a) a'^2 + g'(a) a''
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.intervals import Range, function_range, with_atoms
from bilevel_dsl.problem.arrays import Ints, Mask
from bilevel_dsl.problem.atoms import Atoms, Functions
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.products import Products


class Jet(NamedTuple):
    value: Range
    slope: Range
    bend: Range  # the second derivative

    def at(self, positions: Ints) -> "Jet":
        return Jet(*(part.at(positions) for part in self))

    def summed(self, group: Ints, count: int) -> "Jet":
        return Jet(*(part.summed(group, count) for part in self))


def derivative_ranges(functions: Functions, argument: Range) -> tuple[Range, Range]:
    """Return the ranges of g' and of g''."""
    factor, first = functions.derivative()
    next_factor, second = first.derivative()
    return function_range(first, argument).scaled(factor), function_range(second, argument).scaled(factor * next_factor)


def column_jets(atoms: Atoms, box: Range, moving: Mask) -> Jet:
    """Return the jets of all columns, as the `moving` variables rise at the rate one. The box's ends are matrices."""
    rate = np.zeros_like(box.low) + moving[:, None]
    jets = Jet(with_atoms(atoms, box), Range(rate, rate.copy()), Range(np.zeros_like(rate), np.zeros_like(rate)))
    for _ in range(atoms.depth):
        argument = expression_jets(atoms.argument, jets)
        first, second = derivative_ranges(atoms.functions, argument.value.clipped(atoms.least, atoms.greatest))
        squared_slope = argument.slope.times(argument.slope, is_square=True)
        jets.slope.put(atoms.columns, first.times(argument.slope))
        jets.bend.put(atoms.columns, second.times(squared_slope).plus(first.times(argument.bend)))
    return jets


def term_jets(terms: Products, columns: Jet) -> Jet:
    factors = Jet(columns.value.with_constant(1.0), columns.slope.with_constant(0.0), columns.bend.with_constant(0.0))
    left, right, is_square = factors.at(terms.left), factors.at(terms.right), terms.left == terms.right
    value = left.value.times(right.value, is_square)
    slope = left.slope.times(right.value).plus(left.value.times(right.slope))
    both_slopes = left.slope.times(right.slope, is_square)
    bend = left.bend.times(right.value).plus(both_slopes).plus(both_slopes).plus(left.value.times(right.bend))
    return Jet(*(part.scaled(terms.value) for part in (value, slope, bend)))


def expression_jets(expressions: Expressions, columns: Jet) -> Jet:
    terms = expressions.terms
    value, slope, bend = term_jets(terms, columns).summed(terms.row, len(expressions))
    constant = expressions.constant[:, None]
    return Jet(value.plus(Range(constant, constant)), slope, bend)
