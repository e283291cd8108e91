"""A single-level program, as solvers and file formats take it.

    minimise    cost @ z + cost_products(z) + constant
    subject to  row_lower <= matrix @ z + row_products(z) <= row_upper
                lower <= z <= upper, some z integer
                SOS1 pairs and indicators
                some columns are atoms: functions of earlier columns

A program is immutable. Each `with_...` method returns a new one, which shares the arrays that it leaves unchanged.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import NO_INTS, ROUNDING, Floats, Ints, Mask, Sparse, as_row, mask_of, selector, stack
from bilevel_dsl.problem.atoms import NO_ATOMS, Atoms
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.names import Member, Namer, renamed
from bilevel_dsl.problem.products import Products

# A row counts as broken only by this share of its terms' sizes. It is wider than `ROUNDING`, since the point that is
# checked carries rounding of its own.
_ROW_ROUNDING = 10 * ROUNDING


@dataclass(frozen=True, eq=False)
class Rows:
    """The linear rows `lower <= matrix @ z <= upper`. An absent side is infinite."""

    matrix: Sparse
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    @staticmethod
    def join(parts: "list[Rows]", width: int) -> "Rows":
        """Return the parts one below the other, each widened to `width` columns."""
        lower = np.concatenate([[], *(part.lower for part in parts)])
        upper = np.concatenate([[], *(part.upper for part in parts)])
        return Rows(stack([part.matrix for part in parts], width), lower, upper)

    def violation(self, point: Floats) -> Floats:
        """Return how far the point is outside each row. The amount is zero or negative where the row holds."""
        activity = self.matrix @ point
        return np.maximum(self.lower - activity, activity - self.upper)


@dataclass(frozen=True, eq=False)
class Program:
    """A program in the form above.

    Attributes:
        cost: The linear cost of each column.
        lower: The lower bound of each column, or -inf.
        upper: The upper bound of each column, or inf.
        integer: Which columns are integer.
        matrix: The linear coefficients of the rows.
        row_lower: The lower side of each row, or -inf.
        row_upper: The upper side of each row, or inf. An equality has equal sides.
        constant: The objective's constant term.
        cost_products: The objective's terms of degree two.
        row_products: The rows' terms of degree two.
        sos1: Pairs of non-negative columns, of which at most one may be non-zero.
        indicators: Triples (binary, value, column): the non-negative column is zero if the binary takes the value.
        column_namers: Functions that each name a run of columns, in order. Names are made only when asked for.
        row_namers: The same for the rows.
        extends: The very matrix that `with_rows` appended to, if any. A solver that has that matrix loaded adds
            only the new rows, and keeps its basis.
        cost_noise: How far each cost may be from what is meant, where it was computed from larger terms. One
            number stands for all columns.
        side_noise: The same for the sides of each row.
        atoms: The columns that stand for functions. Their bounds follow from the variables', and restrict nothing.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    constant: float = 0.0
    cost_products: Products = field(default_factory=Products)
    row_products: Products = field(default_factory=Products)
    sos1: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    indicators: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    column_namers: tuple[Namer, ...] = ()
    row_namers: tuple[Namer, ...] = ()
    extends: Sparse | None = None
    cost_noise: Floats | float = 0.0
    side_noise: Floats | float = 0.0
    atoms: Atoms = NO_ATOMS

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.cost)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.row_lower)

    @property
    def binary(self) -> Mask:
        """Which columns are integer, with bounds within [0, 1]."""
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def has_products(self) -> bool:
        """Whether the objective or some row has a term of degree two."""
        return bool(len(self.cost_products) or len(self.row_products))

    @property
    def is_nonlinear(self) -> bool:
        """Whether there are products or atoms."""
        return self.has_products or bool(self.atoms)

    @cached_property
    def objective(self) -> Expressions:
        """The objective as one expression."""
        return Expressions.of_matrix(as_row(self.cost), self.constant, self.cost_products)

    @cached_property
    def bodies(self) -> Expressions:
        """What stands between the sides of each row."""
        return Expressions.of_matrix(self.matrix, 0.0, self.row_products)

    @property
    def factors(self) -> Ints:
        """The columns that are in some product, each once."""
        return np.unique(np.r_[self.cost_products.factors, self.row_products.factors])

    @property
    def has_crossed_bounds(self) -> bool:
        """Whether some lower bound or side is above its upper one, which makes the program infeasible."""
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    @property
    def is_continuous(self) -> bool:
        """Whether there are no integer columns, SOS1 pairs or indicators."""
        return not (self.integer.any() or len(self.sos1) or len(self.indicators))

    @property
    def is_lp(self) -> bool:
        """Whether this is a linear program."""
        return self.is_continuous and not self.is_nonlinear

    @property
    def is_convex(self) -> bool:
        """Whether this is an LP, or has a convex quadratic objective over linear rows."""
        if not self.is_continuous or self.row_products or self.atoms:
            return False
        return not self.cost_products or self.cost_products.is_convex

    def column_members(self) -> list[Member]:
        """Return the name and the labels of each column."""
        return [member for namer in self.column_namers for member in namer()]

    def row_members(self) -> list[Member]:
        """Return the name and the labels of each row."""
        return [member for namer in self.row_namers for member in namer()]

    def value(self, point: Floats) -> float:
        """Return the objective's value at the point."""
        return float(self.cost @ point + self.cost_products.evaluate(point)[0] + self.constant)

    def broken_rows(self, point: Floats) -> Mask:
        """Return which rows miss a side by more than rounding and `side_noise` explain. Products are ignored."""
        rounding = _ROW_ROUNDING * (abs(self.matrix) @ np.abs(point))
        return self._linear_rows().violation(point) > rounding + self.side_noise

    def _linear_rows(self) -> Rows:
        return Rows(self.matrix, self.row_lower, self.row_upper)

    def relaxed(self) -> "Program":
        """Return the continuous relaxation: without integrality, SOS1 pairs and indicators."""
        return replace(self, integer=np.zeros(self.width, bool), sos1=self.sos1[:0], indicators=self.indicators[:0])

    def with_cost(self, cost: Floats | float) -> "Program":
        """Return the program with `cost @ z` as its whole objective. One number stands for every column."""
        return replace(self, cost=np.zeros(self.width) + cost, constant=0.0, cost_products=Products(), cost_noise=0.0)

    def without_products(self) -> "Program":
        """Return the program with only the objective's linear part, and with each row that has a product made free."""
        curved = mask_of(self.row_products.row, self.height)
        lower = np.where(curved, -np.inf, self.row_lower)
        upper = np.where(curved, np.inf, self.row_upper)
        return replace(self, row_lower=lower, row_upper=upper, cost_products=Products(), row_products=Products())

    def selected(self, columns: Mask, rows: Mask) -> "Program":
        """Return the program with only these columns and rows, as if the other columns were zero.

        None of those may be in an SOS1 pair, an indicator or a kept row's product.
        """
        kept_columns, kept_rows = np.flatnonzero(columns), np.flatnonzero(rows)
        new_column, new_row = np.cumsum(columns) - 1, np.cumsum(rows) - 1

        def renumbered(products: Products, new_rows: Ints) -> Products:
            return Products(
                new_rows[products.row], new_column[products.left], new_column[products.right], products.value
            )

        switch, value, target = self.indicators.T
        return Program(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=self.matrix[kept_rows][:, kept_columns],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            constant=self.constant,
            cost_products=renumbered(self.cost_products, np.zeros(1, np.int64)),
            row_products=renumbered(self.row_products.select(rows[self.row_products.row]), new_row),
            sos1=new_column[self.sos1],
            indicators=np.column_stack([new_column[switch], value, new_column[target]]),
            column_namers=(renamed(self.column_members, kept_columns, ""),),
            row_namers=(renamed(self.row_members, kept_rows, ""),),
        )

    def with_rows(self, rows: Rows) -> "Program":
        """Return the program with linear rows, such as cuts, appended."""
        if not len(rows):
            return self
        joined = Rows.join([self._linear_rows(), rows], self.width)
        return replace(
            self,
            matrix=joined.matrix,
            row_lower=joined.lower,
            row_upper=joined.upper,
            row_namers=(*self.row_namers, numbered("cut", self.height, len(rows))),
            extends=self.matrix,
            side_noise=padded_noise(self.side_noise, len(joined)),
        )

    def with_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> "Program":
        """Return the program with the columns' bounds narrowed to `lower` and `upper`. No bound is widened.

        Whatever the new bounds settle is taken out, so that fixing enough columns leaves an LP: integrality, SOS1
        pairs, indicators and products.
        """
        low, high = self.lower.copy(), self.upper.copy()
        low[columns] = np.maximum(low[columns], lower)
        high[columns] = np.minimum(high[columns], upper)
        fixed = low == high

        switch, value, target = self.indicators.T
        triggered = fixed[switch] & (low[switch] == value)
        high[target[triggered]] = 0.0
        open_pairs = (high[self.sos1] > 0).all(axis=1)
        # An integer column that is fixed at a fraction stays integer, so that the program stays infeasible.
        fixed_whole = fixed & (low == np.round(low))
        narrowed = replace(
            self,
            lower=low,
            upper=high,
            integer=self.integer & ~fixed_whole,
            sos1=self.sos1[open_pairs],
            indicators=self.indicators[~fixed[switch]],
        )
        return narrowed._with_products_substituted(fixed)

    def _with_products_substituted(self, fixed: Mask) -> "Program":
        """Return the program in which each product with a fixed factor has become a linear term."""
        program = self
        if len(self.cost_products):
            linear, products = self.cost_products.substitute(fixed, self.lower, 1)
            sizes, _ = self.cost_products.sizes().substitute(fixed, np.abs(self.lower), 1)
            noise = self.cost_noise + ROUNDING * sizes.toarray()[0]
            program = replace(program, cost=self.cost + linear.toarray()[0], cost_products=products, cost_noise=noise)
        if len(self.row_products):
            linear, products = self.row_products.substitute(fixed, self.lower, self.height)
            program = replace(program, matrix=self.matrix + linear, row_products=products, extends=None)
        return program

    def within(self, lower: Floats, upper: Floats) -> "Program":
        """Return the program with all bounds replaced. Unlike `with_bounds`, it may widen them and settles nothing."""
        return replace(self, lower=lower, upper=upper)

    def with_fixed(self, columns: Ints, values: Floats | float) -> "Program":
        """Return the program with the columns fixed. A value outside its bounds leaves those bounds crossed."""
        return self.with_bounds(columns, values, values)

    def with_choices_of(self, point: Floats) -> "Program":
        """Return the program with the point's integers fixed, and the smaller column of each SOS1 pair at zero."""
        integers = np.flatnonzero(self.integer)
        first, second = self.sos1.T
        smaller = np.where(point[first] <= point[second], first, second)
        values = np.r_[np.round(point[integers]), np.zeros(len(smaller))]
        return self.with_fixed(np.r_[integers, smaller], values)

    @property
    def box_bound(self) -> float:
        """The least value of `cost @ z + constant` that the columns' bounds alone allow."""
        cheapest = np.where(self.cost > 0, self.lower, self.upper)
        used = self.cost != 0  # a zero cost times an infinite bound would be NaN
        return float(self.cost[used] @ cheapest[used]) + self.constant


def padded_noise(noise: Floats | float, size: int) -> Floats | float:
    """Return the noise for `size` rows or columns. An array is extended with zeros; one number holds for all."""
    return np.pad(noise, (0, size - len(noise))) if isinstance(noise, np.ndarray) else noise


def finite_sides(kept: Mask, lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats, Mask]:
    """Write the finite sides of the kept ranges `lower <= value <= upper` as `sign * value >= rhs`.

    The lower sides come first, with sign 1, and then the upper sides, with sign -1. An equality appears once, among
    the lower sides.

    Returns:
        For each side: the position of its range, its sign, its right-hand side, and whether it is an equality.
    """
    equal = lower == upper
    with_lower = np.flatnonzero(kept & np.isfinite(lower))
    with_upper = np.flatnonzero(kept & np.isfinite(upper) & ~equal)
    position = np.r_[with_lower, with_upper]
    sign = np.r_[np.ones(len(with_lower)), -np.ones(len(with_upper))]
    rhs = np.r_[lower[with_lower], -upper[with_upper]]
    return position, sign, rhs, equal[position]


def numbered(name: str, start: int, count: int) -> Namer:
    """Return a namer for `name(start + 1)`, ..., `name(start + count)`."""
    return lambda: [(name, (str(start + k + 1),)) for k in range(count)]


def empty_program() -> Program:
    """Return the program with no columns and no rows."""
    nothing = np.zeros(0)
    no_rows = Rows(selector(NO_INTS, 0), nothing, nothing)
    return plain_program(cost=nothing, lower=nothing, upper=nothing, rows=no_rows)


def plain_program(cost: Floats, lower: Floats, upper: Floats, rows: Rows, integer: Mask | None = None) -> Program:
    """Return the LP, or with `integer` the MILP, that minimises `cost @ z` over the rows and bounds."""
    integer = np.zeros(len(cost), bool) if integer is None else integer
    return Program(
        cost=cost,
        lower=lower,
        upper=upper,
        integer=integer,
        matrix=rows.matrix.tocsr(),
        row_lower=rows.lower,
        row_upper=rows.upper,
    )
