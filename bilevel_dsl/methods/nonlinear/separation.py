"""From a follower's answer to a cut that the relaxation's point breaks.

The rule that follows all tight rows exactly comes first. If a row that it cannot follow is tight, its own decision
would escape the cut. Then a good answer with slack is taken in its place (Mitsos, Lemonidis and Barton, 2008):

    maximise m    subject to    f(y) <= ceiling,    slack of each such inequality >= m,    the block's other rows

Any feasible point of this will do. Its cut holds within a distance of about m. With a rule that follows the tight rows
to first order it holds within the root of m, so the ceiling can be nearer the optimum.
"""

import numpy as np

from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.programs import held, in_trial_box, nonlinear_variables, rows_with
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder, slacks_of
from bilevel_dsl.reformulate.nonlinear.fritz_john import SHARPNESS
from bilevel_dsl.reformulate.nonlinear.rules import Rule, following_rule, inside_bounds, tight_rows
from bilevel_dsl.reformulate.nonlinear.value_cuts import ValueCut
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.response.nonlinear.polish import is_feasible, polished
from bilevel_dsl.solvers.protocol import Request
from bilevel_dsl.solvers.selection import Solvers

_LEAST_CUT = 5e-7 / SHARPNESS  # a solver's tolerance would let the point through a cut that it breaks by less
# Of what the follower gains over the point: how much of it the answer with slack may give up.
_NEAR_SHARE = 0.05
_FAR_SHARE = 0.5
_REQUEST = Request(gap=0.05, absolute_gap=1e-7, node_limit=500)


def cut_for(block: Block, point: Floats, answer: Floats, decisions: Range, solvers: Solvers) -> ValueCut | None:
    """Return a cut that the point breaks, or else one from which it only just escapes. None if it gains too little."""
    program, least = block.program, _LEAST_CUT * block.size(point)
    gain = block.value(point) - block.value(answer)
    if gain <= least:
        return None
    tight, inside = tight_rows(block, answer), inside_bounds(block, answer)
    exact = None
    if is_feasible(program, answer):
        exact = ValueCut(block, following_rule(block, answer, tight, inside), decisions)
        if not exact.is_tight:
            return exact
    attempts = (tight, inside, _NEAR_SHARE), (np.zeros_like(tight), block.continuous, _FAR_SHARE)
    for rows, movable, share in attempts if block.continuous.any() else ():
        rule = following_rule(block, answer, rows, movable, to_first_order=True)
        if share == _NEAR_SHARE and not rule.moving.any():
            continue
        inner = _interior_answer(block, rule, block.value(answer) + share * gain, solvers)
        if inner is not None and block.value(inner) < block.value(point) - least:
            cut = ValueCut(block, following_rule(block, inner, rows, movable, to_first_order=True), decisions)
            if not cut.is_tight:
                return cut
    return exact


def _interior_answer(block: Block, rule: Rule, ceiling: float, solvers: Solvers) -> Floats | None:
    """The rows that the rule keeps need no slack. The bounds of the variables that it moves do."""
    program, width = held(block.program, block.given, rule.answer), block.program.width
    rows = np.flatnonzero(
        rows_with(program, block.given | rule.moving) & (program.row_lower < program.row_upper) & ~rule.kept
    )
    moving = np.flatnonzero(rule.moving)
    bodies = Expressions.stacked([program.bodies.at(rows), Expressions.of_columns(moving, width)], width)
    sides = Range(
        np.r_[program.row_lower[rows], program.lower[moving]], np.r_[program.row_upper[rows], program.upper[moving]]
    )
    slacks, _, _ = slacks_of(bodies, sides)

    builder = NonlinearBuilder(program.with_cost(0.0))
    margin = builder.add_columns(1, 0.0, 1.0, "margin", cost=-1.0)
    builder.add_sides(slacks.plus(builder.columns(np.repeat(margin, len(slacks))).negated()), 0.0, np.inf)
    builder.add_sides(program.objective, -np.inf, ceiling)
    widest = builder.build()
    boxed = widest.with_bounds(np.flatnonzero(block.own), *block.box.at(block.own))
    point = solve_globally(solvers.free.open, in_trial_box(boxed, nonlinear_variables(boxed)), _REQUEST).point
    solvers.clock.check()
    if point is not None and not is_feasible(program, point[:width]):
        point = polished(widest, point, solvers.clock)
    return None if point is None else point[:width]
