"""Expressions beyond degree two, evaluated on a whole frame at once. Each function becomes a family of atoms."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.ground.frame import Frame
from bilevel_dsl.ground.polynomials import Polynomials
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, group_max, mask_of
from bilevel_dsl.problem.atoms import Atoms, Function, Functions
from bilevel_dsl.problem.names import Family

_SQUARE_ROOT = 0.5
_MOST_DIGITS = np.log10(np.finfo(float).max)


@dataclass(frozen=True, eq=False)
class _Family:
    names: Family
    functions: Functions
    argument: Terms


class Nonlinear(Polynomials):
    """Evaluates any smooth expression, as a polynomial of degree two in variables and atoms (problem/atoms.py).

    The square of a sum is an atom too, since multiplying it out would hide that it is convex and never negative.

    Attributes:
        first_atom: The column after the variables and duals. The grounder sets it.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.first_atom = 0
        self._families: list[_Family] = []
        self._count = 0
        # log10 of the largest coefficient that a column hides: first for any variable, and then for each atom.
        self._digits = np.zeros(1)
        # An expression that is evaluated again on the same frame gets the same atoms. Lowering relies on that.
        self._starts: dict[Hashable, int] = {}

    @property
    def atom_names(self) -> list[Family]:
        return [family.names for family in self._families]

    def atoms(self) -> Atoms:
        width = self.first_atom + self._count
        parts = [
            Atoms.of(each.names.start + np.arange(each.names.size), each.functions, each.argument.expressions(width))
            for each in self._families
        ]
        return Atoms.join(parts, width)

    def terms(self, node: ast.Expr, frame: Frame) -> Terms:
        if frame.size and self._varies(node):
            match node:
                case ast.Call(function="sqrt"):
                    return self._applied(Function.POWER, self.terms(node.args[0], frame), node, frame, _SQUARE_ROOT)
                case ast.Call():
                    return self._applied(Function[node.function.upper()], self.terms(node.args[0], frame), node, frame)
                case ast.Binary(op="^"):
                    return self._power(node, frame)
                case ast.Binary(op="/") if self._varies(node.right):
                    return self._quotient(node, frame)
                case ast.Aggregate(op="prod"):
                    return self._product_over(node, frame)
        return super().terms(node, frame)

    def _power(self, node: ast.Binary, frame: Frame) -> Terms:
        """A variable exponent is written as a^b = exp(b log a)."""
        base = self.terms(node.left, frame)
        if self._varies(node.right):
            logarithm = self._applied(Function.LOG, base, node, frame)
            exponent = self._times(self.terms(node.right, frame), logarithm, node, frame)
            return self._applied(Function.EXP, exponent, node, frame)
        if node.right == ast.Number(1.0):
            return base
        return self._applied(Function.POWER, base, node, frame, self._store.number(node.right, frame))

    def _quotient(self, node: ast.Binary, frame: Frame) -> Terms:
        """a / b = a b^-1. As with any coefficient, b is evaluated only where a is not plainly zero."""
        numerator = self.terms(node.left, frame)
        rows = np.flatnonzero(numerator.used_rows())
        used = frame.take(rows)
        inverse = self._applied(Function.POWER, self.terms(node.right, used), node, used, -1.0)
        return self._times(numerator, inverse.gathered(rows, frame.size), node, frame)

    def _product_over(self, node: ast.Aggregate, frame: Frame) -> Terms:
        """The factors of each row are multiplied in pairs, round after round, which keeps the atoms shallow."""
        inner = self._store.expand(frame, node.domain)
        factors = self.terms(node.body, inner)
        while True:
            place = _places(inner.parent)
            if not place.any():
                break
            is_first = place % 2 == 0
            pair = _pair_numbers(inner.parent, place)
            inner = inner.take(np.flatnonzero(is_first))
            second = factors.in_rows(~is_first).gathered(pair, inner.size)
            unpaired = ~mask_of(pair[~is_first], inner.size)
            second = replace(second, constant=second.constant + unpaired)
            factors = self._times(factors.in_rows(is_first).gathered(pair, inner.size), second, node, inner)
        product = factors.gathered(inner.parent, frame.size)
        return replace(product, constant=product.constant + ~mask_of(inner.parent, frame.size))

    def _times(self, left: Terms, right: Terms, node: ast.Expr, frame: Frame) -> Terms:
        product = self._as_factor(left, node, frame).times(self._as_factor(right, node, frame), node.span)
        self._refuse_overflow(self._digits_of(product), node, frame)
        return product

    def _digits_of(self, terms: Terms) -> Floats:
        """Return log10 of each polynomial's largest coefficient, with what its atoms hide multiplied in."""
        products, size = terms.products, len(terms.constant)

        def hidden(columns: Ints) -> Floats:
            return self._digits[np.maximum(columns - self.first_atom + 1, 0)]

        def digits(values: Floats) -> Floats:
            """A coefficient that is itself infinite has its own message."""
            return np.log10(np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0))

        linear = digits(terms.value) + hidden(terms.column)
        quadratic = digits(products.value) + hidden(products.left) + hidden(products.right)
        return group_max(np.r_[terms.row, products.row], np.r_[linear, quadratic], size)

    def _refuse_overflow(self, digits: Floats, node: ast.Expr, frame: Frame) -> None:
        message = "multiplied out, this has a coefficient above 1e308, which no number can hold"
        mend = "Take the constant factors out, or change the units."
        self._store.refuse(digits > _MOST_DIGITS, frame, message, node.span, mend)

    def _as_factor(self, terms: Terms, node: ast.Expr, frame: Frame) -> Terms:
        """Return the polynomials as affine ones. A nonlinear sum stays whole, as an atom with the exponent 1."""
        count = np.bincount(terms.row, minlength=frame.size) + (terms.constant != 0)
        has_atom = mask_of(terms.row[terms.column >= self.first_atom], frame.size)
        whole = mask_of(terms.products.row, frame.size) | (has_atom & (count > 1))
        if not whole.any():
            return terms
        identity = Functions.all(Function.POWER, 1.0, frame.size)
        return Terms.total([terms.in_rows(~whole), self._new_atoms(identity, terms, whole, node, frame)])

    def _applied(
        self, kind: Function, argument: Terms, node: ast.Expr, frame: Frame, exponent: Floats | float = 1.0
    ) -> Terms:
        """Return a function of the polynomials. It is a number in the rows where they hold no variable."""
        functions = Functions.all(kind, exponent, frame.size)
        varies = mask_of(np.r_[argument.row, argument.products.row], frame.size)
        if kind is Function.POWER:
            varies &= functions.exponent != 0
        value = np.where(functions.needs_sign & (argument.constant < 0), np.nan, functions(argument.constant))
        self._refuse_undefined(~varies & ~np.isfinite(value), node, frame)
        atoms = self._new_atoms(functions, argument, varies, node, frame)
        return replace(atoms, constant=np.where(varies, 0.0, value))

    def _refuse_undefined(self, undefined: Mask, node: ast.Expr, frame: Frame) -> None:
        mend = "Exclude it with 'where'. A member that a variable's own filter leaves out counts as zero."
        self._store.refuse(undefined, frame, "this has no value", node.span, mend)

    def _new_atoms(self, functions: Functions, argument: Terms, wanted: Mask, node: ast.Expr, frame: Frame) -> Terms:
        """Return an atom in each wanted row, and zero in the others."""
        rows = np.flatnonzero(wanted)
        if not len(rows):
            return Terms(np.zeros(frame.size))
        unusable = argument.unusable_rows() | np.isinf(argument.constant) | ~np.isfinite(functions.exponent)
        message = "a number in this is infinite, or beyond the solvers' limit"
        self._store.refuse(
            wanted & unusable, frame, message, node.span, "Exclude it with 'where', or change the units."
        )
        is_growing = wanted & functions.is_power & (functions.exponent > 0)
        digits = np.where(is_growing, self._digits_of(argument), 0.0) * functions.exponent
        self._refuse_overflow(digits, node, frame)
        functions = functions.at(rows)
        argument = argument.in_rows(wanted).gathered(np.maximum(np.cumsum(wanted) - 1, 0), len(rows))
        arrays = functions.kind, functions.exponent, *argument.arrays()
        key = tuple(array.tobytes() for array in arrays)
        if key not in self._starts:
            self._starts[key] = self.first_atom + self._count
            self._families.append(_Family(self._names(node, frame.take(rows), self._starts[key]), functions, argument))
            self._count += len(rows)
            self._digits = np.r_[self._digits, digits[rows]]
            limits.within_limit(self._count, limits.GROUND_ENTRIES, "nonlinear terms", node.span)
        return Terms(np.zeros(frame.size), rows, self._starts[key] + np.arange(len(rows)), np.ones(len(rows)))

    def _names(self, node: ast.Expr, frame: Frame, start: int) -> Family:
        indices = tuple(frame.positions)
        return Family(
            name=print_expression(node),
            start=start,
            size=frame.size,
            indices=indices,
            sets=tuple(self._store.labels(name).labels for name in indices),
            positions=tuple(frame.positions.values()),
            span=node.span,
            is_helper=True,
        )


def _places(group: Ints) -> Ints:
    """Return each item's place within its group, from 0."""
    order = np.argsort(group, kind="stable")
    place = np.empty(len(group), np.int64)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place


def _pair_numbers(group: Ints, place: Ints) -> Ints:
    """Number the items at even places in their order. An item at an odd place gets the number of the one before it."""
    number = np.cumsum(place % 2 == 0) - 1
    order = np.argsort(group, kind="stable")
    odd = np.flatnonzero(place[order] % 2 == 1)
    number[order[odd]] = number[order[odd - 1]]
    return number
