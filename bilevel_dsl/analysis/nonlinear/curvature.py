"""Proofs that expressions are convex or concave in some variables on a box, whatever the other variables are in it.

The nonlinear terms of an expression are gathered into *pieces*, and it is convex if each piece is. A piece is

    all terms in one and the same variable     convex if each term is, or if the range of its second derivative
                                               has no negative number on any of the parts into which the box is cut
    a connected quadratic form                 convex if its matrix is positive semidefinite
    any other single term

A term is convex if it is a convex column times a factor that does not vary and is not negative, or a concave one times
a factor that is not positive, or by the rules for monomials. An atom g(a) is convex if g is convex on the range of a,
and a is affine, or convex with g rising, or concave with g falling. Concavity is the mirror image. Nothing is sampled:
every range holds all values. What these rules do not prove counts as not convex.
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.intervals import Range, argument_range
from bilevel_dsl.analysis.nonlinear.jets import column_jets, derivative_ranges, term_jets
from bilevel_dsl.analysis.nonlinear.monomials import Monomials
from bilevel_dsl.problem.arrays import Ints, Mask, components, group_max, group_members, group_min, mask_of
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions
from bilevel_dsl.problem.products import Products

_MOST_CUTS = 128  # of each variable's range, evenly and again in even ratios
_MOST_RANGES = 500_000  # cuts times columns, for the memory


class Pieces(NamedTuple):
    """The expressions are `linear` plus the sums of their pieces."""

    linear: Expressions
    expressions: Expressions
    row: Ints  # the expression that each piece is in
    variable: Ints  # that of a piece of one variable, and -1 for the others
    convex: Mask
    concave: Mask

    def shapes(self) -> tuple[Mask, Mask]:
        """Return which of the whole expressions are convex, and which concave."""
        count = len(self.linear)
        return ~mask_of(self.row[~self.convex], count), ~mask_of(self.row[~self.concave], count)


class Curvature:
    """Arrays by column have one more item at the end, for `NO_FACTOR`. With `cut`, the box is cut into parts."""

    def __init__(self, atoms: Atoms, box: Range, variables: Mask, *, cut: bool) -> None:
        width = len(variables)
        varying = atoms.depending_on(variables)
        self._values = box.with_constant(1.0)
        self._is_atom = mask_of(atoms.columns, width + 1)
        self._is_variable = np.r_[variables, False]
        self._varies = np.r_[varying, False]
        self._monomials = Monomials(atoms, box, variables, varying)
        self._jets = column_jets(
            atoms, _parts(box, variables, min(_MOST_CUTS, _MOST_RANGES // width) if cut else 1), variables
        )
        # The first and the last variable that each column depends on.
        self._first = np.where(self._is_variable, np.arange(width + 1), np.inf)
        self._last = np.where(self._is_variable, np.arange(width + 1), -np.inf)
        terms = atoms.argument.terms
        for _ in range(atoms.depth):
            first, last = self._ends(terms)
            self._first[atoms.columns] = group_min(terms.row, first, len(atoms))
            self._last[atoms.columns] = group_max(terms.row, last, len(atoms))
        self._convex = ~(self._is_atom & self._varies)
        self._concave = self._convex.copy()
        self._judge_atoms(atoms, box)

    def _ends(self, terms: Products) -> tuple[np.ndarray, np.ndarray]:
        first = np.minimum(self._first[terms.left], self._first[terms.right])
        return first, np.maximum(self._last[terms.left], self._last[terms.right])

    def _judge_atoms(self, atoms: Atoms, box: Range) -> None:
        slope, bend = derivative_ranges(atoms.functions, argument_range(atoms, box))
        rises, falls = slope.low >= 0, slope.high <= 0
        alone = Expressions.of_columns(atoms.columns, len(box.low))
        for _ in range(atoms.depth):
            convex, concave = self.pieces(atoms.argument).shapes()
            affine = convex & concave
            self._convex[atoms.columns] |= (bend.low >= 0) & (affine | (rises & convex) | (falls & concave))
            self._concave[atoms.columns] |= (bend.high <= 0) & (affine | (rises & concave) | (falls & convex))
            self._convex[atoms.columns], self._concave[atoms.columns] = self.pieces(alone).shapes()

    def pieces(self, expressions: Expressions) -> Pieces:
        terms, width = expressions.terms, expressions.width
        is_linear = (terms.right == NO_FACTOR) & ~self._is_atom[terms.left]
        linear = Expressions.of_terms(terms.select(is_linear), len(expressions), width).plus(expressions.constant)
        terms = terms.select(~is_linear)
        piece, is_single, is_form = self._grouped(terms, width)
        count = int(piece.max(initial=-1)) + 1
        convex, concave = (~mask_of(piece[~shape], count) for shape in self._term_shapes(terms))

        singles = terms.select(is_single)
        bend = term_jets(singles, self._jets).bend.summed(piece[is_single], count)
        convex |= mask_of(piece[is_single], count) & (bend.low >= 0).all(axis=1)
        concave |= mask_of(piece[is_single], count) & (bend.high <= 0).all(axis=1)
        for members in filter(len, group_members(np.where(is_form, piece, -1), count)):
            form = terms.select(members)
            convex[piece[members[0]]], concave[piece[members[0]]] = form.is_convex, form.scaled(-1.0).is_convex

        row, variable = np.zeros(count, np.int64), np.full(count, -1)
        row[piece] = terms.row
        variable[piece[is_single]] = self._ends(singles)[0]
        return Pieces(linear, Expressions.of_terms(terms.moved(piece), count, width), row, variable, convex, concave)

    def _grouped(self, terms: Products, width: int) -> tuple[Ints, Mask, Mask]:
        """Return each term's piece, which terms are in a piece of one variable, and which in a quadratic form."""
        first, last = self._ends(terms)
        # A node is a variable within one expression. Products of two variables join nodes into forms.
        ends = np.nan_to_num(np.r_[first, last], posinf=width, neginf=width).astype(np.int64)
        nodes, node = np.unique(np.tile(terms.row, 2) * (width + 1) + ends, return_inverse=True)
        first_node, last_node = node.reshape(2, -1)
        is_quadratic = self._is_variable[terms.left] & self._is_variable[terms.right]
        is_cross = is_quadratic & (first < last)
        form = components(first_node[is_cross], last_node[is_cross], len(nodes))[first_node]
        is_form = is_quadratic & np.isin(form, form[is_cross])
        is_single = (first == last) & ~is_form
        key = np.select([is_single, is_form], [first_node, len(nodes) + form], 2 * len(nodes) + np.arange(len(terms)))
        return np.unique(key, return_inverse=True)[1], is_single, is_form

    def _term_shapes(self, terms: Products) -> tuple[Mask, Mask]:
        convex, concave = self._monomials.shapes(terms)
        for column, factor in ((terms.left, terms.right), (terms.right, terms.left)):
            weight = self._values.at(factor).scaled(terms.value)
            is_given, keeps, turns = ~self._varies[factor], weight.low >= 0, weight.high <= 0
            column_convex, column_concave = self._convex[column], self._concave[column]
            affine = column_convex & column_concave
            convex |= is_given & (affine | (keeps & column_convex) | (turns & column_concave))
            concave |= is_given & (affine | (keeps & column_concave) | (turns & column_convex))
        return convex, concave


def _parts(box: Range, variables: Mask, cuts: int) -> Range:
    """Return boxes, as columns, among which the range of each variable is shared out. Other ranges stay whole."""
    if cuts <= 1:
        return Range(box.low[:, None].copy(), box.high[:, None].copy())
    is_cut = variables & box.is_finite
    low, high = np.where(is_cut, box.low, 0.0), np.where(is_cut, box.high, 0.0)
    even = np.linspace(low, high, cuts + 1, axis=1)
    is_positive = low > 0
    by_ratio = np.geomspace(np.where(is_positive, low, 1.0), np.where(is_positive, high, 1.0), cuts + 1, axis=1)
    edges = np.sort(np.hstack([even, np.where(is_positive[:, None], by_ratio, even)]), axis=1)
    return Range(
        np.where(is_cut[:, None], edges[:, :-1], box.low[:, None]),
        np.where(is_cut[:, None], edges[:, 1:], box.high[:, None]),
    )
