"""Build a program with atoms, from expressions."""

from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range, expression_range, with_atoms
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, widen
from bilevel_dsl.problem.atoms import Atoms, Function, Functions
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.program import Program

_LARGEST_BOUND = 1e6  # a wider range of a slack helps no solver


class NonlinearBuilder(Builder):
    def __init__(self, base: Program) -> None:
        super().__init__(base)
        self._atoms = base.atoms

    @property
    def atoms(self) -> Atoms:
        return Atoms.join([self._atoms], self.width)

    def columns(self, columns: Ints) -> Expressions:
        return Expressions.of_columns(columns, self.width)

    def range_of(self, expressions: Expressions) -> Range:
        return expression_range(
            replace(expressions, width=self.width), with_atoms(self.atoms, Range(self.lower, self.upper))
        )

    def add_atoms(self, functions: Functions, argument: Expressions, known: Range | None = None) -> Ints:
        """`known` is a range in which each argument is sure to lie."""
        columns = self.add_columns(len(argument), -np.inf, np.inf, "atom")
        atoms = Atoms.of(columns, functions, argument)
        if known is not None:
            atoms = replace(atoms, least=known.low, greatest=known.high)
        self._atoms = Atoms.join([self._atoms, atoms], self.width)
        return columns

    def add_values(self, expressions: Expressions) -> Ints:
        """Return a column for each expression, which stands for it."""
        return self.add_atoms(Functions.all(Function.POWER, 1.0, len(expressions)), expressions)

    def add_sides(self, expressions: Expressions, lower: Floats | float, upper: Floats | float) -> Ints:
        constant, matrix = expressions.constant, widen(expressions.matrix, self.width)
        return self.add_rows(matrix, lower - constant, upper - constant, "row", expressions.products)

    def add_slacks(self, expressions: Expressions) -> Ints:
        """Return a variable for each expression, which equals it and is not negative."""
        most = self.range_of(expressions).high
        slacks = self.add_columns(
            len(expressions), 0.0, np.where(most <= _LARGEST_BOUND, np.maximum(most, 0.0), np.inf), "slack"
        )
        self.add_sides(expressions.plus(self.columns(slacks).negated()), 0.0, 0.0)
        return slacks

    def _add_sos1(self, first: Ints, second: Ints) -> None:
        self.sos1 = np.vstack([self.sos1, np.column_stack([first, second])])

    def add_pairs(self, first: Ints, second: Ints) -> None:
        """In each pair of variables that are not negative, at most one is positive.

        Each pair is an SOS1 set. It has a binary too, since a solver's local search holds integers but knows no sets.
        """
        self._add_sos1(first, second)
        switches = self.add_columns(len(first), 0.0, 1.0, "switch", integer=True)
        on = self.columns(switches)
        for columns, allowed in ((first, on.negated().plus(1.0)), (second, on)):
            is_bounded = np.isfinite(self.upper[columns])
            bounded = np.flatnonzero(is_bounded)
            most = allowed.at(bounded).scaled(self.upper[columns[bounded]])
            self.add_sides(most.plus(self.columns(columns[bounded]).negated()), 0.0, np.inf)
            self._add_sos1(
                columns[~is_bounded], self.add_slacks(allowed.at(np.flatnonzero(~is_bounded)).negated().plus(1.0))
            )

    def add_complements(self, problem: Problem) -> None:
        """Add the leader's own `complements`. The problem's columns are the first here."""
        if len(problem.complements):
            first, second = (
                self.add_slacks(
                    slacks_of(problem.rows.at(rows), Range(problem.row_lower, problem.row_upper).at(rows))[0]
                )
                for rows in problem.complements.T
            )
            self.add_pairs(first, second)

    def add_clipped(self, expressions: Expressions, within: Range) -> tuple[Ints, Ints]:
        """Return variables for each expression's nearest value within the range, and for its excess over the low end.

        expression = clipped + over - under,      over > 0 only at the high end,  under > 0 only at the low end
        """
        count = len(expressions)
        clipped = self.add_columns(count, *within, "clipped")
        over = self.add_columns(count, 0.0, np.where(np.isinf(within.high), 0.0, np.inf), "over")
        under = self.add_columns(count, 0.0, np.where(np.isinf(within.low), 0.0, np.inf), "under")
        outside = self.columns(under).plus(self.columns(over).negated())
        self.add_sides(expressions.plus(outside).plus(self.columns(clipped).negated()), 0.0, 0.0)
        has_low, has_high = np.isfinite(within.low), np.isfinite(within.high)
        above_low = self.add_slacks(self.columns(clipped[has_low]).plus(-within.low[has_low]))
        self.add_pairs(under[has_low], above_low)
        self.add_pairs(
            over[has_high], self.add_slacks(self.columns(clipped[has_high]).negated().plus(within.high[has_high]))
        )
        return clipped, above_low

    def add_either(self, expressions: Expressions) -> tuple[Ints, Ints]:
        """Require one of the expressions not to be negative. Return the binary that picks each, and its row.

        expression + t >= 0,      t >= 0 and zero if picked,      t <= M (1 - pick) if the expression is at least -M
        """
        count, deepest = len(expressions), np.maximum(-self.range_of(expressions).low, 0.0)
        is_bounded = deepest <= _LARGEST_BOUND
        picks = self.add_columns(count, 0.0, 1.0, "pick", integer=True)
        relief = self.add_columns(count, 0.0, np.where(is_bounded, deepest, np.inf), "relief")
        rows = self.add_sides(expressions.plus(self.columns(relief)), 0.0, np.inf)
        self._add_sos1(picks, relief)
        capped = self.columns(relief[is_bounded]).plus(self.columns(picks[is_bounded]).scaled(deepest[is_bounded]))
        self.add_sides(capped, -np.inf, deepest[is_bounded])
        self.add_sides(self.columns(picks).gathered(np.zeros(count, np.int64), 1), 1.0, 1.0)
        return picks, rows

    def add_copy(self, program: Program, shared: Mask) -> None:
        """Add the rows, pairs and atoms of a program once more, on new columns but for the `shared` ones."""
        place = np.arange(program.width)
        place[~shared] = self.add_columns(int((~shared).sum()), program.lower[~shared], program.upper[~shared], "copy")
        self._atoms = Atoms.join([self._atoms, program.atoms.renumbered(place, self.width)], self.width)
        self.add_sides(program.bodies.renumbered(place, self.width), program.row_lower, program.row_upper)
        self._add_sos1(*place[program.sos1].T)

    def build(self) -> Program:
        return replace(super().build(), atoms=self.atoms)


def slacks_of(bodies: Expressions, sides: Range) -> tuple[Expressions, Ints, Floats]:
    """Return the slack of each finite side, the row that it is of, and its sign: 1 for a lower side, -1 for an upper.

    They are in the order of the rows. An equality has two.
    """
    row, is_upper = np.nonzero(np.isfinite(np.column_stack(sides)))
    sign = np.where(is_upper, -1.0, 1.0)
    return bodies.at(row).plus(-np.where(is_upper, sides.high[row], sides.low[row])).scaled(sign), row, sign
