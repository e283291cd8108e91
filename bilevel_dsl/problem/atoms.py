"""What a nonlinear model has beyond degree two: columns that stand for a function of earlier columns.

    z[column] = function(argument(z))        where the argument is a polynomial of degree two

Such a column is an *atom*. Rows and objectives stay polynomials of degree two, in variables and atoms:

    x * y^3 + exp(x) / y     is     x a + b c     with     a = y^3,  b = exp(x),  c = y^-1

A product of more factors takes some of them as an atom with the exponent 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, group_max, looked_up, mask_of
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions


class Function(IntEnum):
    POWER = 0
    EXP = 1
    LOG = 2
    SIN = 3
    COS = 4


# By function: that of its derivative, and the sign in front of it.
_DERIVED = np.array([Function.POWER, Function.EXP, Function.POWER, Function.COS, Function.SIN])
_DERIVED_SIGN = np.array([1.0, 1.0, 1.0, 1.0, -1.0])


@dataclass(frozen=True, eq=False)
class Functions:
    """A list of functions of one number. `exponent` counts only for a power."""

    kind: Ints
    exponent: Floats

    @staticmethod
    def all(kind: Function, exponent: Floats | float, count: int) -> "Functions":
        return Functions(np.full(count, int(kind)), np.zeros(count) + exponent)

    def at(self, positions: Ints | Mask) -> "Functions":
        return Functions(self.kind[positions], self.exponent[positions])

    @cached_property
    def is_power(self) -> Mask:
        return self.kind == Function.POWER

    @cached_property
    def needs_sign(self) -> Mask:
        """Which have no value at a negative number."""
        return (self.kind == Function.LOG) | (self.is_power & (self.exponent != np.round(self.exponent)))

    @property
    def has_pole(self) -> Mask:
        """Which have no value at zero."""
        return (self.kind == Function.LOG) | (self.is_power & (self.exponent < 0))

    @property
    def is_root(self) -> Mask:
        """Which have a value at zero, but an infinite slope."""
        return self.is_power & (self.exponent > 0) & (self.exponent < 1)

    def __call__(self, argument: Floats) -> Floats:
        """Return the values. A negative argument that needs a sign counts as zero, as rounding may have made it so."""
        argument = np.where(self.needs_sign, np.maximum(argument, 0.0), argument)
        with np.errstate(all="ignore"):
            values = argument**self.exponent
            for kind in np.unique(self.kind[~self.is_power]).tolist():
                chosen = self.kind == kind
                values[chosen] = getattr(np, Function(kind).name.lower())(argument[chosen])
        return values

    def derivative(self) -> "tuple[Floats, Functions]":
        """Return the factors c and the functions h for which the derivatives are c h. If c is zero, h is 1."""
        factor = np.where(self.is_power, self.exponent, _DERIVED_SIGN[self.kind])
        exponent = np.where(self.is_power, self.exponent - 1, -1.0)
        return factor, Functions(_DERIVED[self.kind], np.where(factor == 0, 0.0, exponent))


@dataclass(frozen=True, eq=False)
class Atoms:
    """One item for each atom. An argument holds only columns before the atom's own.

    Attributes:
        columns: The atoms' columns, in rising order.
        functions: The function of each.
        argument: The argument of each.
        least: A proved lower bound on each argument at feasible points, which secures its function's domain; or -inf.
        greatest: The upper bound that goes with it, or inf.
    """

    columns: Ints
    functions: Functions
    argument: Expressions
    least: Floats
    greatest: Floats

    def __len__(self) -> int:
        return len(self.columns)

    @staticmethod
    def of(columns: Ints, functions: Functions, argument: Expressions) -> "Atoms":
        """Return atoms of whose arguments nothing is known."""
        infinite = np.full(len(columns), np.inf)
        return Atoms(columns, functions, argument, -infinite, infinite)

    @staticmethod
    def join(parts: Sequence["Atoms"], width: int) -> "Atoms":
        """Return the atoms of all the parts, over `width` columns."""
        parts = [NO_ATOMS, *parts]
        return Atoms(
            columns=np.concatenate([part.columns for part in parts]),
            functions=Functions(
                np.concatenate([part.functions.kind for part in parts]),
                np.concatenate([part.functions.exponent for part in parts]),
            ),
            argument=Expressions.stacked([part.argument for part in parts], width),
            least=np.concatenate([part.least for part in parts]),
            greatest=np.concatenate([part.greatest for part in parts]),
        )

    def at(self, positions: Ints) -> "Atoms":
        return Atoms(
            columns=self.columns[positions],
            functions=self.functions.at(positions),
            argument=self.argument.at(positions),
            least=self.least[positions],
            greatest=self.greatest[positions],
        )

    def renumbered(self, new_column: Ints, width: int) -> "Atoms":
        return replace(self, columns=new_column[self.columns], argument=self.argument.renumbered(new_column, width))

    @cached_property
    def _uses(self) -> tuple[Ints, Ints]:
        """The pairs of an atom and a column in its argument."""
        terms = self.argument.terms
        is_product = terms.right != NO_FACTOR
        return np.r_[terms.row, terms.row[is_product]], np.r_[terms.left, terms.right[is_product]]

    @cached_property
    def level(self) -> Ints:
        """1 for an atom of variables alone, and otherwise one more than the highest level in its argument."""
        atom, column = self._uses
        position = np.full(self.argument.width, -1)
        position[self.columns] = np.arange(len(self))
        level = np.ones(len(self))
        while True:
            deeper = 1 + group_max(atom, looked_up(level, position[column], 0.0), len(self), 0.0)
            if (deeper == level).all():
                return level.astype(np.int64)
            level = deeper

    @property
    def depth(self) -> int:
        """After this many passes over all atoms, what started at the variables has reached each of them."""
        return int(self.level.max(initial=0))

    def completed(self, point: Floats) -> Floats:
        """Return the point with the values that its variables give the atoms."""
        point = point.copy()
        for _ in range(self.depth):
            with np.errstate(all="ignore"):
                point[self.columns] = self.functions(self.argument.evaluate(point))
        return point

    def depending_on(self, columns: Mask) -> Mask:
        """Return the masked columns, and the atoms that depend on one of them."""
        atom, column = self._uses
        reached = columns.copy()
        for _ in range(self.depth):
            reached[self.columns[atom[reached[column]]]] = True
        return reached

    def needed_for(self, columns: Mask) -> Mask:
        """Return the masked columns, and all the columns that these depend on."""
        atom, column = self._uses
        reached = columns.copy()
        for _ in range(self.depth):
            reached |= mask_of(column[reached[self.columns[atom]]], len(columns))
        return reached


NO_ATOMS = Atoms.of(NO_INTS, Functions(NO_INTS, NO_FLOATS), Expressions.of_columns(NO_INTS, 0))
