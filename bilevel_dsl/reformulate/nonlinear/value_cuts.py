"""The cut of an answer: where the rule y(x) is feasible, the follower does at least as well as it.

    f(x, y) <= f(x, y(x))        or        some row or bound is broken at (x, y(x))

Every bilevel feasible point satisfies this (Mitsos, Lemonidis and Barton, 2008; with rules, Djelassi, Glass and Mitsos,
2019). The alternatives on the right are the *escapes*. A solver knows no strict inequality, so an escape is written as
"tight or broken". One that depends on integers alone must be broken by `MARGIN`, which is verification's tolerance.

Where y(x) is infeasible, a function of it may have no value. Its argument is then clipped to the range that it has at
feasible points, which changes nothing at those.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.intervals import Range, argument_range, expression_range, with_atoms
from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.programs import box_of, rows_with
from bilevel_dsl.problem.arrays import Floats, Ints
from bilevel_dsl.problem.atoms import Atoms
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder, slacks_of
from bilevel_dsl.reformulate.nonlinear.fritz_john import SHARPNESS
from bilevel_dsl.reformulate.nonlinear.rules import TIGHT, Rule

MARGIN = 1e-6  # of a side's size; ten times the tolerance within which the follower's solver takes a row as met
_ROUNDING = 1e-11  # what the rule's own rounding may be worth


@dataclass(frozen=True, eq=False)
class Cut:
    """Where a cut with escapes is in the program."""

    picks: Ints  # the binaries of the alternatives
    rows: Ints  # their rows
    sizes: Floats  # what a margin on each is relative to; zero where "tight" is enough


class ValueCut:
    """A cut before it is added. Expressions are in the block's columns, at the rule's values."""

    def __init__(self, block: Block, rule: Rule, decisions: Range) -> None:
        """`decisions` is the box of the relaxation, in the block's columns."""
        self._block = block
        self._rule = rule
        program = block.program
        self._box = self._ranges(decisions)
        moving = np.flatnonzero(rule.moving)
        rows = np.flatnonzero(rows_with(program, block.given | rule.moving) & ~rule.kept)
        bodies = Expressions.stacked(
            [program.bodies.at(rows), Expressions.of_columns(moving, program.width)], program.width
        )
        sides = Range(
            np.r_[program.row_lower[rows], block.box.low[moving]],
            np.r_[program.row_upper[rows], block.box.high[moving]],
        )
        slacks, row, sign = slacks_of(bodies, sides)
        sizes = np.maximum(np.abs(np.where(sign > 0, sides.low[row], sides.high[row])), 1.0)
        can_break = np.flatnonzero(~(expression_range(slacks, self._box).low > -MARGIN * sizes))
        is_continuous = np.r_[
            rows_with(program, (block.given & ~program.integer) | rule.moving)[rows], np.ones(len(moving), bool)
        ]
        self._is_open = is_continuous[row][can_break]
        self._sizes = sizes[can_break]
        self._escapes = slacks.at(can_break).negated().plus(np.where(self._is_open, 0.0, -MARGIN * self._sizes))

    @property
    def is_tight(self) -> bool:
        """Whether the answer's own decision escapes the cut."""
        return bool((self._escapes.evaluate(self._rule.answer)[self._is_open] > -TIGHT).any())

    def key(self, digits: int) -> bytes:
        """Return what two cuts share if they are the same to these digits."""
        block, rule = self._block, self._rule
        constants = np.r_[rule.answer[block.own & ~rule.moving], rule.equations.constant]
        return b"".join(
            part.tobytes() for part in (block.columns, rule.moving, rule.kept, np.round(constants, digits) + 0.0)
        )

    def _ranges(self, decisions: Range) -> Range:
        """Return the ranges of the columns at (x, y(x)). Each pass solves the equations of one more level."""
        block, rule, program = self._block, self._rule, self._block.program
        box = Range(*(np.where(block.own, rule.answer, end) for end in decisions))
        box.put(rule.moving, Range(np.array(-np.inf), np.array(np.inf)))
        atoms = self._secured_atoms()
        terms = rule.equations.terms
        pivots = terms.select((terms.right < 0) & rule.moving[terms.left])
        others = rule.equations.at(pivots.row).plus(
            Expressions.of_columns(pivots.left, program.width).scaled(-pivots.value)
        )
        for _ in range(len(rule.equations)):
            box = with_atoms(atoms, box)
            solved = expression_range(others, box).scaled(-1 / pivots.value)
            is_new = solved.is_finite & ~box.at(pivots.left).is_finite
            if not is_new.any():
                break
            box.put(pivots.left[is_new], solved.at(is_new))
        return with_atoms(atoms, box)

    def _secured_atoms(self) -> Atoms:
        """The block's atoms, in which each function with a domain has the range of its argument at feasible points."""
        atoms = self._block.program.atoms
        low, high = argument_range(atoms, box_of(self._block.boxed))
        has_domain = atoms.functions.needs_sign | atoms.functions.has_pole
        return replace(atoms, least=np.where(has_domain, low, -np.inf), greatest=np.where(has_domain, high, np.inf))

    def add_to(self, builder: NonlinearBuilder) -> Cut | None:
        """Add the cut to a program whose first columns are the problem's. Without escapes it is one row."""
        block, objective = self._block, self._block.program.objective
        place = self._add_copy(builder)
        builder.add_sides(self._rule.equations.renumbered(place, builder.width), 0.0, 0.0)
        lead = objective.renumbered(place, builder.width).plus(
            objective.renumbered(block.columns, builder.width).negated()
        )
        lead = lead.plus(_ROUNDING * block.size(self._rule.answer)).scaled(np.array([SHARPNESS]))
        if not len(self._escapes):
            builder.add_sides(lead, 0.0, np.inf)
            return None
        escapes = self._escapes.renumbered(place, builder.width)
        picks, rows = builder.add_either(Expressions.stacked([lead, escapes], builder.width))
        return Cut(picks, rows, np.r_[0.0, np.where(self._is_open, self._sizes, 0.0)])

    def _add_copy(self, builder: NonlinearBuilder) -> Ints:
        """Add columns for y(x) and for the atoms that depend on it. Return the places of the block's columns."""
        block, atoms = self._block, self._secured_atoms()
        place = block.columns.copy()
        place[block.own] = builder.add_columns(int(block.own.sum()), *self._box.at(block.own), "rule")
        is_copied = atoms.depending_on(block.own)[atoms.columns]
        low, high = expression_range(atoms.argument, self._box)
        is_clipped = (low < atoms.least) | (high > atoms.greatest)
        for level in range(1, atoms.depth + 1):
            for clipped in (False, True):
                chosen = np.flatnonzero(is_copied & (atoms.level == level) & (is_clipped == clipped))
                if len(chosen):
                    argument = atoms.argument.at(chosen).renumbered(place, builder.width)
                    if clipped:
                        argument = builder.columns(
                            builder.add_clipped(argument, Range(atoms.least, atoms.greatest).at(chosen))[0]
                        )
                    place[atoms.columns[chosen]] = builder.add_atoms(atoms.functions.at(chosen), argument)
        return place
