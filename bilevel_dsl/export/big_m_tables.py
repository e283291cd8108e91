"""The big-M values that were proved on the ground problem, as the parameter tables of an indexed `milp` stage.

Each complementary pair has two constants: a bound on its slack, and a bound on its dual. The pair is written with a
binary if both are safe, that is at most LARGEST_SAFE in scaled units. It is also if either is zero, since the pair
then holds by itself; the other constant may then be infinite. Any other pair gets infinity twice, which tells
`symbolic/milp.py` to leave it as `complements`.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import LARGEST_SAFE, BigM
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.ground.frame import encode
from bilevel_dsl.ground.inline import values_literal
from bilevel_dsl.problem.arrays import ROUNDING, Floats
from bilevel_dsl.problem.names import Family
from bilevel_dsl.symbolic.conditions import Origin
from bilevel_dsl.symbolic.milp import Constants

_ZERO = 1e-12  # in scaled units; a smaller bound is what rounding has left of zero
_DIGITS = 6  # of a constant as it is written, for the reader's sake
_LAST_DIGIT = 10.0 ** (1 - _DIGITS)  # adding this share of a number raises its last written digit by at least one


@dataclass(frozen=True, eq=False)
class _PairBounds:
    """A line for each row or column of the problem: the slack's number, and the dual's."""

    values: Floats  # in the user's units
    units: Floats  # the size, in the user's units, of one scaled unit

    @staticmethod
    def not_dualised(count: int) -> "_PairBounds":
        """A side that has no dual is one whose dual is zero, whatever its slack."""
        return _PairBounds(values=np.tile([math.inf, 0.0], (count, 1)), units=np.ones((count, 2)))


class BigMTables:
    """Answers the questions of `symbolic/milp.py`. The structure and the constants are in the user's units."""

    def __init__(self, structure: Structure, big_m: BigM) -> None:
        self._problem = structure.problem
        self._sides = structure.fact(follower_sides)
        self._big_m = big_m
        catalogs = (False, structure.problem.row_names), (True, structure.problem.column_names)
        self._families = {(is_bound, each.player, each.name): each for is_bound, names in catalogs for each in names}
        self._follower_sides = {
            (is_bound, is_upper): self._of_follower_sides(is_bound=is_bound, is_upper=is_upper)
            for is_bound in (False, True)
            for is_upper in (False, True)
        }
        self._complements = self._of_complements()

    def constants(self, player: str, origin: Origin) -> Constants:
        """The constants for each member of one side of a player's constraint or variable."""
        family = self._families[origin.is_bound, player, origin.family]
        is_leader = player == self._problem.objective_names.families[0].player
        bounds = self._complements if is_leader else self._follower_sides[origin.is_bound, origin.is_upper]
        return _as_constants(family, bounds.values[family.slice], bounds.units[family.slice])

    def _of_complements(self) -> _PairBounds:
        """For the leader's own `complements`, at the pair's first row. The second row's slack stands for the dual."""
        bounds = _PairBounds.not_dualised(self._problem.height)
        first_rows = self._problem.complements[:, 0]
        bounds.values[first_rows] = self._big_m.complement_slack
        bounds.units[first_rows] = self._big_m.complement_unit
        return bounds

    def _of_follower_sides(self, *, is_bound: bool, is_upper: bool) -> _PairBounds:
        """For all lower sides or all upper sides, of the rows or of the columns.

        Where a member's two sides coincide, the ground problem has one equality with a free dual. Its positive part is
        the lower side's dual, its negative part is the upper side's, and neither side has any slack.
        """
        problem, sides, big_m = self._problem, self._sides, self._big_m
        position = sides.column if is_bound else sides.row
        same_side = sides.sign < 0 if is_upper else sides.sign > 0
        chosen = (position >= 0) & (sides.equality | same_side)
        slacks = np.where(sides.equality, 0.0, big_m.slack)
        duals = np.where(sides.equality & is_upper, -big_m.duals.lower, big_m.duals.upper).clip(0)

        bounds = _PairBounds.not_dualised(problem.width if is_bound else problem.height)
        bounds.values[position[chosen]] = np.column_stack([slacks, duals])[chosen]
        bounds.units[position[chosen]] = np.column_stack([big_m.slack_unit, big_m.dual_unit])[chosen]
        return bounds


def _as_constants(family: Family, values: Floats, units: Floats) -> Constants:
    scaled = values / units
    is_zero = scaled <= _ZERO
    is_unsafe = scaled > LARGEST_SAFE
    unproved = is_unsafe.any(axis=1) & ~is_zero.any(axis=1)
    written = _rounded_up(np.where(is_zero, 0.0, values))
    written[is_unsafe] = math.inf
    written[unproved] = math.inf

    codes = encode(list(family.positions), [len(labels) for labels in family.sets], family.size)
    slacks, duals = written.T
    return Constants(
        slack=values_literal(family.sets, codes, slacks),
        dual=values_literal(family.sets, codes, duals),
        any_proved=not unproved.all(),
        any_unproved=bool(unproved.any()),
        any_infinite=bool(np.isinf(written).any()),
    )


def _rounded_up(values: Floats) -> Floats:
    """To _DIGITS digits, and never down by more than rounding: a larger constant is as valid, a smaller one is not."""
    nearest = _rounded(values)
    return np.where(nearest >= values * (1 - ROUNDING), nearest, _rounded(values * (1 + _LAST_DIGIT)))


def _rounded(values: Floats) -> Floats:
    return np.reshape([float(f"{value:.{_DIGITS}g}") for value in values.ravel().tolist()], values.shape)
