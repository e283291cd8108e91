"""The Fritz John conditions of a block, which hold at every optimal answer: a relaxation that needs no qualification.

Write each side of a row or a bound as s_k >= 0. A side is *plain* if it is linear in the follower's continuous
variables y, with numbers as coefficients. At a local minimum, with the integers held, some multipliers satisfy

    u_0 df/dy = sum_k u_k ds_k/dy,        u_0, u_k >= 0,        u_k s_k = 0,        u_0 + (sum of u_k not plain) = 1

(Bertsekas and Ozdaglar, 2002, with the plain sides as the abstract set). A plain equality has one free multiplier, and
any other is two sides, of which only one has a multiplier. So every multiplier in a product lies in [0, 1]. The
variables under a root of zero are held like the integers.

If all sides are plain, or wherever a constraint qualification holds, u_0 > 0 and these are the KKT conditions. For a
convex block they are then sufficient too. A small nonconvex block also gets a condition of second order, which rules
out its maxima:

    d2f/dy_j2 >= 0        or        a side that holds y_j is tight
"""

from typing import NamedTuple

import numpy as np

from bilevel_dsl.analysis.intervals import Range, expression_range
from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.programs import box_of, nonlinear_variables, rows_with
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, mask_of
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder, slacks_of
from bilevel_dsl.reformulate.nonlinear.gradient import Gradient

SHARPNESS = 64.0  # a row is multiplied by this, which narrows what a solver's tolerance lets pass
_NEVER_TIGHT = 1e-6  # a side with this much slack on the whole box needs no multiplier
_SECOND_ORDER = 4  # variables; in a larger block, a saddle seldom shows in a single one


class _Sides(NamedTuple):
    slacks: Expressions  # in the problem's columns
    row: Ints  # among the block's rows, and then the bounds of its continuous variables
    sign: Floats
    is_equality: Mask
    is_plain: Mask


def add_fritz_john(builder: NonlinearBuilder, structure: NonlinearStructure, block: Block) -> int:
    """Add the conditions to a program whose first columns are the problem's. Return the column of u_0."""
    sides = _sides(block, builder.width)
    weight = builder.add_columns(1, 1.0 if sides.is_plain.all() else 0.0, 1.0, "objective_weight")
    lower = np.where(sides.is_equality & sides.is_plain, -np.inf, 0.0)
    multipliers = builder.add_columns(len(lower), lower, np.where(sides.is_plain, np.inf, 1.0), "multiplier")
    inequalities = np.flatnonzero(~sides.is_equality)
    builder.add_pairs(multipliers[inequalities], builder.add_slacks(sides.slacks.at(inequalities)))
    builder.add_pairs(*multipliers[sides.is_equality & ~sides.is_plain].reshape(-1, 2).T)
    shared = np.r_[weight, multipliers[~sides.is_plain]]
    builder.add_sides(builder.columns(shared).gathered(np.zeros(len(shared), np.int64), 1), 1.0, 1.0)

    objective = block.program.objective.renumbered(block.columns, builder.width)
    lagrangian = Expressions.stacked([objective, sides.slacks.negated()], builder.width)
    derivatives = Gradient(builder, lagrangian, block.columns[block.continuous]).add(np.r_[weight, multipliers])
    builder.add_sides(derivatives.scaled(np.full(len(derivatives), SHARPNESS)), 0.0, 0.0)
    _add_duals(builder, structure, block, sides, multipliers)
    return int(weight[0])


def _sides(block: Block, width: int) -> _Sides:
    """Return the sides that hold a continuous variable and can be tight. A plain equality is there once."""
    program, variables = block.program, np.flatnonzero(block.continuous)
    bodies = Expressions.stacked([program.bodies, Expressions.of_columns(variables, program.width)], program.width)
    ends = Range(np.r_[program.row_lower, program.lower[variables]], np.r_[program.row_upper, program.upper[variables]])
    slacks, row, sign = slacks_of(bodies, ends)
    is_equality = (ends.low == ends.high)[row]
    is_plain = ~np.r_[block.curved_rows, np.zeros(len(variables), bool)][row]
    matters = np.r_[rows_with(program, block.continuous), np.ones(len(variables), bool)][row]
    can_be_tight = ~(expression_range(slacks, box_of(block.boxed)).low > _NEVER_TIGHT)
    kept = np.flatnonzero(matters & (is_equality | can_be_tight) & ~(is_equality & is_plain & (sign < 0)))
    return _Sides(
        slacks.at(kept).renumbered(block.columns, width), row[kept], sign[kept], is_equality[kept], is_plain[kept]
    )


def _add_duals(
    builder: NonlinearBuilder, structure: NonlinearStructure, block: Block, sides: _Sides, multipliers: Ints
) -> None:
    """Tie each `dual(...)` to its row's multipliers. Such a block has plain sides only, so u_0 is 1."""
    problem = structure.problem
    priced = np.flatnonzero(np.isin(problem.dual_rows, block.rows))
    if len(priced):
        in_rows, duals = sides.row < len(block.rows), problem.dual_columns[priced]
        signed = builder.columns(multipliers[in_rows]).scaled(sides.sign[in_rows])
        marginals = signed.gathered(sides.row[in_rows], len(block.rows)).scaled(structure.to_marginal(block))
        marginals = marginals.at(np.searchsorted(block.rows, problem.dual_rows[priced]))
        builder.add_sides(marginals.scaled(1 / structure.units[duals]).plus(builder.columns(duals).negated()), 0.0, 0.0)


def add_second_order(builder: NonlinearBuilder, block: Block) -> None:
    """Add the last condition of the heading, for the variables that have a second derivative and are in no equality."""
    program = block.program
    if block.shape.convex_objective or block.continuous.sum() > _SECOND_ORDER:
        return
    sides, continuous = _sides(block, builder.width), np.flatnonzero(block.continuous)
    one = builder.add_columns(1, 1.0, 1.0, "one")
    for variable in np.flatnonzero(block.continuous & nonlinear_variables(program)):
        holds_it = np.r_[rows_with(program, mask_of(np.array([variable]), program.width)), continuous == variable][
            sides.row
        ]
        if (holds_it & sides.is_equality).any():
            continue
        first = Gradient(builder, program.objective.renumbered(block.columns, builder.width), block.columns[[variable]])
        if first.is_smooth and (second := Gradient(builder, first.add(one), block.columns[[variable]])).is_smooth:
            bend = second.add(one).scaled(np.array([SHARPNESS]))
            builder.add_either(
                Expressions.stacked([bend, sides.slacks.at(np.flatnonzero(holds_it)).negated()], builder.width)
            )
