"""Derivatives as expressions of the program under construction, by reverse differentiation.

The *weight* of an atom w = g(a) is the derivative of the whole by w. Its argument then gets that weight times g'(a),
which is an atom again. So the derivatives by all variables take about as many atoms as the expression itself.

A root has no derivative at zero. Where its argument is at most `_KINK`, the derivative by each variable under it is
left free, so that an equation on it says nothing.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.programs import columns_in
from bilevel_dsl.problem.arrays import Ints, mask_of
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions
from bilevel_dsl.problem.products import Products
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder

_KINK = 1e-6


class Gradient:
    """Of a weighted sum of expressions, by some variables. Nothing is added to the program before `add`."""

    def __init__(self, builder: NonlinearBuilder, expressions: Expressions, variables: Ints) -> None:
        self._builder = builder
        self._expressions = expressions
        self._variables = variables
        self._width = width = builder.width
        atoms = builder.atoms
        varies = atoms.depending_on(mask_of(variables, width))
        needed = atoms.needed_for(np.pad(columns_in(expressions), (0, width - expressions.width)))
        self._varies = np.r_[varies, False]
        self._atoms = atoms.at(np.flatnonzero((varies & needed)[atoms.columns]))
        self._arguments = builder.range_of(self._atoms.argument).clipped(self._atoms.least, self._atoms.greatest)
        self._kinks = self._atoms.functions.is_root & (self._arguments.low <= 0)

    @property
    def is_smooth(self) -> bool:
        return not self._kinks.any()

    def add(self, weights: Ints) -> Expressions:
        """Return the derivative by each variable. `weights` holds a column for each expression."""
        builder, atoms = self._builder, self._atoms
        slopes, releases = self._slopes()
        terms = self._passed_down(self._expressions, weights)
        for level in range(atoms.depth, 0, -1):
            chosen = np.flatnonzero(atoms.level == level)
            weight = builder.add_values(self._collected(terms, atoms.columns[chosen]))
            factor, _ = atoms.functions.at(chosen).derivative()
            times_slope = Products(np.arange(len(chosen)), weight, slopes[chosen], factor)
            weight = builder.add_values(Expressions.of_terms(times_slope, len(chosen), builder.width))
            terms = Products.join([terms, self._passed_down(atoms.argument.at(chosen), weight)])
        return self._collected(Products.join([terms, releases]), self._variables)

    def _passed_down(self, expressions: Expressions, weights: Ints) -> Products:
        """The term c p q with the weight w adds c w q to the derivative by p. That column is the new term's row."""
        terms = expressions.terms
        column, other = np.r_[terms.left, terms.right], np.r_[terms.right, terms.left]
        return Products(column, np.tile(weights[terms.row], 2), other, np.tile(terms.value, 2)).select(
            self._varies[column]
        )

    def _collected(self, terms: Products, columns: Ints) -> Expressions:
        return Expressions.of_terms(terms, self._width, self._builder.width).at(columns)

    def _slopes(self) -> tuple[Ints, Products]:
        """Return the column of each atom's g'(a) without its factor, and the free terms at kinks."""
        builder, atoms = self._builder, self._atoms
        _, derived = atoms.functions.derivative()
        slopes = np.full(len(atoms), NO_FACTOR)
        is_one = derived.is_power & (derived.exponent == 0)
        smooth = np.flatnonzero(~is_one & ~self._kinks)
        known = Range(atoms.least, atoms.greatest).at(smooth)
        slopes[smooth] = builder.add_atoms(derived.at(smooth), atoms.argument.at(smooth), known)
        if self.is_smooth:
            return slopes, Products()
        kinks = np.flatnonzero(self._kinks)
        beyond_kink = Range(np.full(len(kinks), _KINK), np.maximum(self._arguments.high[kinks], _KINK))
        clipped, excess = builder.add_clipped(atoms.argument.at(kinks), beyond_kink)
        slopes[kinks] = builder.add_atoms(derived.at(kinks), builder.columns(clipped))
        return slopes, Products.join(list(map(self._release, atoms.columns[kinks].tolist(), excess.tolist())))

    def _release(self, root: int, excess: int) -> Products:
        """Return a free term for each variable under the root, which is zero unless the argument's excess is."""
        under = self._variables[self._atoms.needed_for(mask_of(np.array([root]), self._width))[self._variables]]
        free = self._builder.add_columns(2 * len(under), 0.0, np.inf, "release")
        self._builder.add_pairs(free, np.full(len(free), excess))
        return Products(np.tile(under, 2), free, np.full(len(free), NO_FACTOR), np.repeat([1.0, -1.0], len(under)))
