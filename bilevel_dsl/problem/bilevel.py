"""The ground bilevel problem: immutable sparse matrices, every player minimising, every row ranged.

One vector z holds the variables of all players. Each column and each row has an owner: the leader or a follower.

    minimise    objective(z)
    subject to  row_lower <= rows(z) <= row_upper        on the leader's rows
                lower <= z <= upper, some z integer
                for each follower k, its own columns minimise follower_objectives[k](z)
                    subject to its own rows, bounds and integrality, with all other columns fixed

Every function is a polynomial of degree two at most in the columns. In a nonlinear model, the last columns are no
variables but `atoms`: powers, exponentials and the like of earlier columns. A side or a bound that is absent is
infinite.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bilevel_dsl.problem.arrays import NO_INTS, Floats, Ints, Mask, Sparse
from bilevel_dsl.problem.atoms import NO_ATOMS, Atoms
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.names import Catalog, Family

LEADER = -1  # the owner of the leader's rows and columns; followers count from 0
DUAL = -2  # the owner of a column that stands for `dual(row)`
ATOM = -3  # and of one that stands for a function of other columns


@dataclass(frozen=True, eq=False)
class Problem:
    """A bilevel problem in the form above. Followers are numbered from 0, one number for each member of a family.

    Attributes:
        lower: The lower bound of each column, or -inf.
        upper: The upper bound of each column, or inf.
        integer: Which columns are integer. Their finite bounds are whole numbers.
        column_owner: For each column, the follower that chooses it, or `LEADER`, `DUAL` or `ATOM`.
        rows: The body of each row. Its constant term has been moved into the sides.
        row_lower: The lower side of each row, or -inf.
        row_upper: The upper side of each row, or inf. An equality has equal sides.
        row_owner: For each row, the follower whose problem it is in, or `LEADER`.
        objective: The leader's objective, as one expression to minimise.
        sense: 1 if the user minimises, and -1 if the user maximises and `objective` is the negative.
        follower_objectives: One expression to minimise for each follower.
        follower_sense: Each follower's sense as the user wrote it, 1 or -1 like `sense`.
        pessimistic: Which followers break their ties against the leader.
        column_names: The names of the columns.
        row_names: The names of the rows.
        follower_names: The names of the followers.
        objective_names: The names of the objectives: the leader's at position `LEADER`, then the followers'.
        complements: The leader's `complements`, as pairs of one-sided rows of which at least one must be tight.
        dual_rows: For each `DUAL` column in order, the follower's row whose dual value it stands for.
        dual_families: How many of the last families in `column_names`, before those of the atoms, are `DUAL` columns.
        row_scale: What scaling multiplied each of the user's rows by, or None if the rows are unscaled.
        objective_scale: The positive number that scaling multiplied the leader's objective by.
        conditions: What is solved in this problem's place, if variables are coefficients in the followers' rows.
        atoms: What the `ATOM` columns stand for.
    """

    lower: Floats
    upper: Floats
    integer: Mask
    column_owner: Ints
    rows: Expressions
    row_lower: Floats
    row_upper: Floats
    row_owner: Ints
    objective: Expressions
    sense: int
    follower_objectives: Expressions
    follower_sense: Ints
    pessimistic: Mask
    column_names: Catalog
    row_names: Catalog
    follower_names: Catalog
    objective_names: Catalog
    complements: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    dual_rows: Ints = field(default_factory=NO_INTS.copy)
    dual_families: int = 0
    row_scale: Floats | None = None
    objective_scale: float = 1.0
    conditions: "Conditions | None" = None
    atoms: Atoms = NO_ATOMS

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lower)

    @property
    def height(self) -> int:
        """The number of rows."""
        return len(self.row_lower)

    @property
    def binary(self) -> Mask:
        """Which columns are integer, with bounds within [0, 1]."""
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def follower_count(self) -> int:
        """The number of followers, counting each member of a family."""
        return len(self.follower_sense)

    @property
    def matrix(self) -> Sparse:
        """The linear coefficients of the rows."""
        return self.rows.matrix

    @property
    def row_factors(self) -> Floats:
        """What each of the user's rows was multiplied by: `row_scale`, or ones."""
        return np.ones(self.height) if self.row_scale is None else self.row_scale

    @cached_property
    def cost(self) -> Floats:
        """The linear coefficients of the leader's objective, as a dense vector."""
        return self.objective.matrix.toarray()[0]

    @property
    def dual_columns(self) -> Ints:
        """The positions of the `DUAL` columns, in the order of `dual_rows`."""
        return np.flatnonzero(self.column_owner == DUAL)

    def column_families(self, *, duals: bool) -> list[Family]:
        """Return the user's families of variables, or with `duals` the rows whose `dual(...)` the leader uses."""
        first_atom = self.width - len(self.atoms)
        families = [each for each in self.column_names if not (each.size and each.start >= first_atom)]
        first_dual = len(families) - self.dual_families
        return [each for each in (families[first_dual:] if duals else families[:first_dual]) if not each.is_helper]

    def marginal_families(self) -> list[Family]:
        """Return the user's families of rows that belong to followers with no integer variable."""
        integer = {family.player for family in self.column_names if self.integer[family.slice].any()}
        continuous = {family.name for family in self.follower_names} - integer
        return [family for family in self.row_names if family.player in continuous and not family.is_helper]

    def value(self, point: Floats) -> float:
        """Return the leader's objective at the point, as this problem minimises it."""
        return self.objective.accurate_value(point)

    def user_value(self, value: float) -> float:
        """Return a value of `objective` in the user's own sense and units."""
        return self.sense * value / self.objective_scale + 0.0  # adding 0.0 turns -0.0 into 0.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """A bilevel problem's KKT reformulation as a problem with no follower, and the place in it of each column."""

    problem: Problem
    columns: Ints
