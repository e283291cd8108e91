"""An answer y* to one decision, extended to a *rule* y(x) that has a value at every decision.

Any rule gives a valid cut. But a row that is tight at y* and moves with x would make the fixed y* infeasible right
beside its own decision, and an equality everywhere else. So the rule keeps such rows as they are:

- A row with a variable that is linear in it, and is in no other such row, *defines* that variable. The row is then
  set aside, and the others are looked at again. In reverse order these rows can be solved one by one, at any x.
- For the linear rows that remain, B (y - y*) + A (x - x*) = 0 is solved by least squares, if it has a solution.
  Curved rows can join them with their derivatives for A and B.

All other variables stay at y*. For a vertex of a polyhedron this is the answer of parametric programming.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.derivatives import Derivatives
from bilevel_dsl.analysis.nonlinear.programs import columns_in, curved_rows, rows_with, variables_of, violations
from bilevel_dsl.problem.arrays import NO_INTS, Floats, Ints, Mask, mask_of, sparse
from bilevel_dsl.problem.expressions import Expressions

TIGHT = 1e-6  # a row or a bound with less slack
_EXACT = 1e-12  # what the least squares may leave
_LARGEST_SYSTEM = 1_000_000  # in entries; it is solved as a dense one


@dataclass(frozen=True, eq=False)
class Rule:
    """The variables that are not `moving` stay at `answer`. The moving ones are determined by `equations` = 0."""

    answer: Floats
    moving: Mask
    equations: Expressions
    kept: Mask  # the rows that therefore hold at every decision


def fixed_rule(block: Block, answer: Floats) -> Rule:
    program = block.program
    nothing = Expressions.of_columns(NO_INTS, program.width)
    return Rule(answer, np.zeros(program.width, bool), nothing, np.zeros(program.height, bool))


def tight_rows(block: Block, answer: Floats) -> Mask:
    return violations(block.program, answer) > -TIGHT


def inside_bounds(block: Block, answer: Floats) -> Mask:
    """Return the continuous variables that are at none of their bounds."""
    return block.continuous & (np.minimum(answer - block.program.lower, block.program.upper - answer) > TIGHT)


def following_rule(block: Block, answer: Floats, rows: Mask, movable: Mask, *, to_first_order: bool = False) -> Rule:
    """Return a rule that moves these variables so as to keep these rows and the equalities as they are, if it can.

    With `to_first_order` it also follows the curved inequalities that are left, by their tangents. Those need slack.
    """
    program = block.program
    is_equality = program.row_lower == program.row_upper
    rows = (rows | is_equality) & rows_with(program, movable)
    if not (rows & rows_with(program, block.given)).any():
        return fixed_rule(block, answer)

    defining, defined = _defining_rows(block, rows, movable, inside_bounds(block, answer))
    kept, moving = mask_of(defining, program.height), mask_of(defined, program.width)
    is_linear = ~curved_rows(program, variables_of(program))
    followed = rows & ~kept & (is_linear | (to_first_order & ~is_equality))
    # A variable of any other row that is left would break it by moving.
    stuck = program.atoms.needed_for(columns_in(program.bodies.at(np.flatnonzero(rows & ~kept & ~followed))))
    columns, slopes = _affine_part(block, answer, np.flatnonzero(followed), movable & ~moving & ~stuck)
    if slopes is not None:
        kept |= followed & is_linear
        moving[columns] = True
    changes = Expressions.stacked([program.bodies.at(defining), *([] if slopes is None else [slopes])], program.width)
    return Rule(answer, moving, changes.plus(-changes.evaluate(answer)), kept)


def _defining_rows(block: Block, tight: Mask, movable: Mask, preferred: Mask) -> tuple[Ints, Ints]:
    """Return the rows that define a variable, and those variables."""
    program = block.program
    held_by: dict[int, Mask] = {}  # the variables that each row depends on
    linear_in: dict[int, Mask] = {}  # and those that it holds only as a linear term
    for row in np.flatnonzero(tight).tolist():
        body = program.bodies.at(np.array([row]))
        direct = columns_in(body)
        in_curve = (direct & ~variables_of(program)) | mask_of(body.products.factors, program.width)
        held_by[row] = program.atoms.needed_for(direct)
        linear_in[row] = direct & movable & ~program.atoms.needed_for(in_curve)
    counts = np.sum(list(held_by.values()), axis=0)
    found: dict[int, int] = {}
    while row_and_column := next(
        ((row, each) for row in held_by if (each := linear_in[row] & (counts == 1)).any()), None
    ):
        row, candidates = row_and_column
        found[row] = int(np.argmax(candidates * (1 + preferred)))
        counts = counts - held_by.pop(row)
    return np.array(list(found), np.int64), np.array(list(found.values()), np.int64)


def _affine_part(block: Block, answer: Floats, rows: Ints, movable: Mask) -> tuple[Ints, Expressions | None]:
    """Return the variables y that move, and `y - D x` for each, where B D + A = 0. None if there is no such D."""
    program = block.program
    with np.errstate(all="ignore"):
        matrix = Derivatives(program.atoms, answer, variables_of(program)).jacobian(program.bodies)[rows]
    is_used = abs(matrix).sum(axis=0) > 0
    own, given = np.flatnonzero(movable & is_used), np.flatnonzero(block.given & is_used)
    if len(rows) * (len(own) + len(given)) > _LARGEST_SYSTEM or not np.isfinite(matrix.data).all():
        return NO_INTS, None
    by_own, by_given = matrix[:, own].toarray(), matrix[:, given].toarray()
    slopes = (
        np.linalg.lstsq(by_own, -by_given)[0] if by_own.size and by_given.size else np.zeros((len(own), len(given)))
    )
    slopes[np.abs(slopes) <= _EXACT] = 0.0
    if np.abs(by_own @ slopes + by_given).max(initial=0.0) > _EXACT * max(1.0, np.abs(by_given).max(initial=0.0)):
        return NO_INTS, None
    moves = slopes.any(axis=1)
    row, column = np.nonzero(slopes[moves])
    followed = sparse(row, given[column], -slopes[moves][row, column], (int(moves.sum()), program.width))
    return own[moves], Expressions.of_columns(own[moves], program.width).plus(Expressions.of_matrix(followed))
