"""A nonlinear problem as its methods see it: scaled, with secured domains, a box, and its followers in blocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_dsl.analysis.coefficients import variable_name
from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.blocks import Block, Shape, shape_of, split
from bilevel_dsl.analysis.nonlinear.boxes import by_all_rows, by_linear_rows, linear_part
from bilevel_dsl.analysis.nonlinear.domains import secured
from bilevel_dsl.analysis.nonlinear.extremes import TOO_EXTREME, extreme_atoms
from bilevel_dsl.analysis.nonlinear.monotone import by_monotony
from bilevel_dsl.analysis.nonlinear.programs import (
    high_point,
    nonlinear_variables,
    rows_with,
    variables_of,
    with_box,
)
from bilevel_dsl.analysis.nonlinear.scaling import scaled
from bilevel_dsl.analysis.ranges import EXTREME, Ranges
from bilevel_dsl.analysis.structure import Fact
from bilevel_dsl.problem.arrays import Floats, Mask, group_max, group_min, mask_of
from bilevel_dsl.problem.bilevel import LEADER, Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError, raise_all
from bilevel_dsl.problem.names import first_offender
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.selection import Solvers

_NAMED = 6  # variables in one message
_PASSES = 2  # a follower's box can give the leader one, and that another follower


class NonlinearStructure:
    """Making one raises a `ModelError` for a problem that no method can solve.

    Attributes:
        original: The problem in the user's units.
        problem: The scaled problem.
        units: The user's value of a column is its value in the scaled problem times this.
        declared: The high-point relaxation, with the bounds that were declared.
        program: The same, with bounds that hold at every bilevel feasible point.
        blocks: Those of all followers.
    """

    def __init__(self, problem: Problem, solvers: Solvers | None = None) -> None:
        _refuse_pessimism(problem)
        self._solvers = solvers or Solvers()
        self._facts: dict[Any, Any] = {}
        self.original = problem
        found = scaled(problem)
        self.problem, self.units = found.problem, found.units
        self.declared = high_point(self.problem)
        self.blocks = list(split(self.problem, self.declared))
        self.program = self.declared
        for _ in range(_PASSES):
            self._tighten()
            if not self.unboxed(self.program).any():
                break
        raise_all(filter(None, (self._follower_without_box() or self._extreme_follower(), self._missing_dual())))

    def fact(self, derive: "Callable[[NonlinearStructure], Fact]") -> Fact:
        """Return `derive(self)`, which is worked out only once."""
        if derive not in self._facts:
            self._facts[derive] = derive(self)
        return self._facts[derive]

    def _tighten(self) -> None:
        """Domains are secured by linear rows alone, before the nonlinear ones tighten anything."""
        program = by_linear_rows(self.program, _needed_ends(self.program), self._solvers)
        if self.program is self.declared:
            polyhedron = linear_part(program)
            program = secured(program, np.arange(program.width), polyhedron, self.problem, self._solvers)
            self.blocks = [self._secured(block, program) for block in self.blocks]
        program = by_all_rows(program)
        box = Range(program.lower, program.upper).copy()
        needed = np.logical_or(*_needed_ends(program))
        for number, block in enumerate(self.blocks):
            boxed = by_all_rows(self._by_linear_rows(block, box))
            boxed = by_monotony(boxed, block.own & needed[block.columns])
            self.blocks[number] = replace(block, box=Range(boxed.lower, boxed.upper))
            narrower = box.at(block.columns).clipped(boxed.lower, boxed.upper)
            box.put(block.columns[block.own], narrower.at(block.own))
        self.program = with_box(program, box)

    def _by_linear_rows(self, block: Block, box: Range) -> Program:
        """The leader's rows, and other followers', must not restrict what a follower could do."""
        start = block.box.copy()
        start.put(block.given, box.at(block.columns[block.given]))
        wanted = block.own & nonlinear_variables(block.program)
        return by_linear_rows(with_box(block.program, start), (wanted, wanted), self._solvers)

    def _secured(self, block: Block, whole: Program) -> Block:
        """A follower's domains rest on its own rows, and on those that do not hold its variables."""
        functions = block.program.atoms.functions
        if not (functions.needs_sign | functions.has_pole).any():
            return block
        own = mask_of(block.columns[block.own], whole.width)
        foreign = rows_with(whole, own) & ~mask_of(block.rows, whole.height)
        open_to_it = replace(
            whole,
            lower=np.where(own, self.declared.lower, whole.lower),
            upper=np.where(own, self.declared.upper, whole.upper),
            row_lower=np.where(foreign, -np.inf, whole.row_lower),
            row_upper=np.where(foreign, np.inf, whole.row_upper),
        )
        boxed = self._by_linear_rows(block, Range(whole.lower, whole.upper))
        atoms = secured(boxed, block.columns, linear_part(open_to_it), self.problem, self._solvers).atoms
        return replace(block, program=replace(block.program, atoms=atoms))

    @staticmethod
    def unboxed(program: Program) -> Mask:
        """The variables that lack a bound which a proof needs."""
        needs_lower, needs_upper = _needed_ends(program)
        return (needs_lower & np.isinf(program.lower)) | (needs_upper & np.isinf(program.upper))

    def names(self, columns: Mask) -> str:
        """List the first such member of each declaration."""
        firsts = [
            family.start + int(np.argmax(columns[family.slice]))
            for family in self.problem.column_names
            if columns[family.slice].any()
        ]
        listed = ", ".join(variable_name(self.problem, column) for column in firsts[:_NAMED])
        more = int(columns.sum()) - min(len(firsts), _NAMED)
        return f"{listed} and {more:,} more" if more else listed

    def _follower_without_box(self) -> Diagnostic | None:
        """A follower's answer can be verified only on a box, unless the follower is convex."""
        lacking = np.zeros(self.problem.width, bool)
        for block in self.blocks:
            is_open = block.own & nonlinear_variables(block.program) & ~block.box.is_finite
            if is_open.any() and not block.is_convex:
                lacking[block.columns[is_open]] = True
        if not lacking.any():
            return None
        message = f"a follower that is not convex is solved on a box, and there is none for {self.names(lacking)}"
        span = self.problem.column_names.span(int(np.argmax(lacking)))
        return Diagnostic(message, span, "Give each a lower and an upper bound, as tight as you know them to hold.")

    def _extreme_follower(self) -> Diagnostic | None:
        """Likewise, only where a global solver can tell the values of its terms."""
        extreme = np.zeros(self.problem.width, bool)
        for block in self.blocks:
            terms = extreme_atoms(block.boxed, block.own)
            if terms.any() and not block.is_convex:
                extreme[block.columns[terms]] = True
        return first_offender(
            extreme,
            self.problem.column_names,
            f"a follower that is not convex is solved globally, which fails since {{}} {TOO_EXTREME}",
            "Tighten the bounds of its variables.",
        )

    def _missing_dual(self) -> Diagnostic | None:
        has_dual = np.zeros(self.problem.height, bool)
        for block in self.blocks if len(self.problem.dual_rows) else ():
            has_dual[block.rows] = block.is_convex and not block.curved_rows.any() and block.is_smooth
        return first_offender(
            mask_of(self.problem.dual_rows, self.problem.height) & ~has_dual,
            self.problem.row_names,
            "dual({}) may not exist: in a nonlinear model it needs a smooth convex follower with linear rows",
            "Write the price as a variable of the leader's, with the conditions that define it.",
        )

    def to_marginal(self, block: Block) -> Floats:
        """What turns the multiplier of each of a block's rows into the user's `dual(...)`."""
        return self.problem.follower_sense[block.owner] * self.problem.row_factors[block.rows] / block.weight

    @cached_property
    def ranges(self) -> Ranges:
        """Each proof here is audited by a second run, so only a range that is extreme after scaling is a finding."""
        problem = self.problem
        goals = [
            (problem.objective, np.array([LEADER])),
            *((each.program.objective, np.array([each.owner])) for each in self.blocks),
        ]
        named = [
            (problem.rows, np.arange(problem.height), problem.row_names),
            *((*goal, problem.objective_names) for goal in goals),
        ]
        findings = []
        for expressions, positions, names in named:
            row, sizes = expressions.terms.row, np.abs(expressions.terms.value)
            ratios = group_max(row, sizes, len(expressions), 0.0) / group_min(row, sizes, len(expressions))
            for position in positions[ratios >= EXTREME][:1].tolist():
                message = f"{names.name(position)} has terms that differ in size by {EXTREME:g} or more, in any units"
                findings.append(Diagnostic(message, names.span(position), "Leave out what is too small to matter."))
        return Ranges(tuple(findings), EXTREME if findings else 1.0, np.zeros(problem.follower_count, bool))

    @cached_property
    def linking(self) -> Mask:
        """The variables that some follower takes as given."""
        linking = np.zeros(self.problem.width, bool)
        for block in self.blocks:
            linking[block.columns[block.given]] = True
        return linking

    @property
    def follower_columns(self) -> Mask:
        return self.problem.column_owner >= 0

    @property
    def interacting(self) -> bool:
        return bool((self.linking & self.follower_columns).any())

    @cached_property
    def coupling_rows(self) -> Mask:
        """The leader's rows that hold followers' variables."""
        return (self.problem.row_owner == LEADER) & rows_with(self.program, self.follower_columns)

    @cached_property
    def shape(self) -> Shape:
        """That of the high-point relaxation, in all variables together."""
        return shape_of(self.program, variables_of(self.program))

    @property
    def may_be_open(self) -> bool:
        """Whether the bilevel feasible set may lack its limit points, since an answer can cease to be feasible."""
        moving = (block for block in self.blocks if block.rows_move and not block.is_convex)
        return any(block.is_integer or block.curved_rows.any() for block in moving)


def _needed_ends(program: Program) -> tuple[Mask, Mask]:
    """A variable in a nonlinear term needs both bounds, and one in the objective the bound that holds it."""
    nonlinear, is_variable = nonlinear_variables(program), variables_of(program)
    return nonlinear | (is_variable & (program.cost > 0)), nonlinear | (is_variable & (program.cost < 0))


def _refuse_pessimism(problem: Problem) -> None:
    message = "the pessimistic stance cannot be used: no method here bounds the worst answer of {} in a nonlinear model"
    if obstacle := first_offender(problem.pessimistic, problem.follower_names, message, "Use --stance optimistic."):
        raise ModelError(obstacle.message, obstacle.span, obstacle.mend)
