"""Choice followers without duals. Exact for the optimistic stance.

A chooser picks (y_a = 1) at most or exactly one of the alternatives a that the leader leaves open (open_a = 1). Its
pick is optimal if no open alternative is cheaper.

With fixed costs c, for each alternative a that is better than picking nothing:

    sum of y_b over the b with c_b <= c_a  >=  open_a

With costs `c_a + slope_a p_a` that hold a price, and `paid = sum_a (c_a + slope_a p_a) y_a`:

    paid <= c_a + slope_a p_a + M_a (1 - open_a)

where M_a is the most that the chooser can pay less the least that a can cost. A chooser who may abstain pays at most
zero. The second form is the pricing paper's single-level model, with its row made to bind for open sites only.
"""

import numpy as np

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.usable import usable_bounds
from bilevel_dsl.analysis.patterns.choices import TIE, Choices, recognise_choices, tie_levels
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, Mask, Sparse, group_max, mask_of, sparse
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.products import Products
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.reformulate.interface import Reformulation, SingleLevel
from bilevel_dsl.reformulate.products import linearise_products


class ChoiceFollowers(Reformulation[SingleLevel]):
    requirements = (needs.choice_followers, needs.optimistic)

    def apply(self, structure: Structure) -> SingleLevel:
        return self.within(structure, *structure.fact(linking_box))

    def within(self, structure: Structure, lower: Floats, upper: Floats) -> SingleLevel:
        """For the prices that lie in this box."""
        choices = structure.fact(recognise_choices)
        assert isinstance(choices, Choices)
        prices = np.unique(choices.price[choices.price >= 0])
        relaxed = structure.fact(relaxation)
        lower, upper = usable_bounds(relaxed, np.arange(relaxed.width), lower, upper)
        builder = Builder(relaxed.with_bounds(prices, lower[prices], upper[prices]))
        builder.upper[choices.column[too_dear(choices, lower, upper)]] = 0.0
        sees_a_price = mask_of(choices.chooser[choices.price >= 0], len(choices.must_pick))
        priced = sees_a_price[choices.chooser]
        _add_preferences(builder, choices, np.flatnonzero(~priced))
        _add_prices(builder, choices, np.flatnonzero(priced), lower, upper)
        program = linearise_products(builder.build(), lower, upper, indicators=False)
        # There are no pairs, so the incumbent's integers are all of its active set.
        return SingleLevel(structure=structure, program=program, active_set=lambda _: (NO_INTS, NO_FLOATS))


def too_dear(choices: Choices, lower: Floats, upper: Floats) -> Mask:
    """The alternatives that are worse than abstaining at every price in the box."""
    cheapest_price = np.where(choices.slope > 0, lower[choices.price], upper[choices.price])
    least_cost = choices.cost + choices.slope * np.where(choices.slope != 0, cheapest_price, 0.0)
    return ~choices.must_pick[choices.chooser] & (least_cost > TIE)


def _openness(builder: Builder, choices: Choices, alternatives: Ints) -> tuple[Sparse, Floats]:
    """`open_a = matrix @ z + constant`: the gate x, or `1 - x`, or 1 where there is no gate."""
    gate, open_at = choices.gate[alternatives], choices.open_at[alternatives]
    gated = gate >= 0
    matrix = builder.pick(np.maximum(gate, 0), np.where(gated, 2.0 * open_at - 1, 0.0))
    return matrix, np.where(gated, 1.0 - open_at, 1.0)


def _add_preferences(builder: Builder, choices: Choices, alternatives: Ints) -> None:
    """Running totals over a chooser's levels of equal cost keep the rows short."""
    order, level = tie_levels(choices.chooser[alternatives], choices.cost[alternatives])
    alternatives = alternatives[order]
    chooser, column, cost = choices.chooser[alternatives], choices.column[alternatives], choices.cost[alternatives]
    level_count = int(level.max(initial=-1)) + 1
    level_chooser = np.zeros(level_count, np.int64)
    level_chooser[level] = chooser

    # total(level) = total(the level before) + sum of y at this level
    totals = builder.add_columns(level_count, 0.0, 1.0, "picked_by")
    later = np.flatnonzero(np.diff(level_chooser) == 0) + 1
    rows, columns = np.r_[level, later], np.r_[column, totals[later - 1]]
    sums = sparse(rows, columns, np.ones(len(rows)), (level_count, builder.width))
    builder.add_rows(sums - builder.pick(totals), 0, 0, "picked")

    # total(level of a) >= open_a
    must_pick = choices.must_pick[chooser]
    beats_abstaining = must_pick | (cost < -TIE)
    matrix, constant = _openness(builder, choices, alternatives[beats_abstaining])
    builder.add_rows(builder.pick(totals[level[beats_abstaining]]) - matrix, constant, np.inf, "no_worse")


def _add_prices(builder: Builder, choices: Choices, alternatives: Ints, lower: Floats, upper: Floats) -> None:
    choosers, chooser = np.unique(choices.chooser[alternatives], return_inverse=True)
    column, cost, slope = choices.column[alternatives], choices.cost[alternatives], choices.slope[alternatives]
    price = np.maximum(choices.price[alternatives], 0)  # an alternative without a price has no slope
    at_lower = slope * np.where(slope != 0, lower[price], 0.0)
    at_upper = slope * np.where(slope != 0, upper[price], 0.0)
    dearest = group_max(chooser, cost + np.maximum(at_lower, at_upper), len(choosers))
    most_paid = np.where(choices.must_pick[choosers], dearest, 0.0)

    # paid = sum_a (c_a + slope_a p_a) y_a
    paid = builder.add_columns(len(choosers), -np.inf, most_paid, "paid")
    fixed_part = sparse(chooser, column, cost, (len(choosers), builder.width))
    priced_part = Products(chooser, price, column, slope).merged()
    builder.add_rows(fixed_part - builder.pick(paid), 0.0, 0.0, "payment", priced_part)

    # paid - slope_a p_a + M_a open_a <= c_a + M_a
    big_m = np.maximum(most_paid[chooser] - cost - np.minimum(at_lower, at_upper), 0.0)
    matrix, constant = _openness(builder, choices, alternatives)
    rows = builder.pick(paid[chooser]) - builder.pick(price, slope) + matrix.multiply(big_m[:, None])
    builder.add_rows(rows.tocsr(), -np.inf, cost + big_m * (1 - constant), "no_dearer")
