"""Whether every optimal answer of a block has KKT multipliers, at every decision.

That is so if the rows are linear in the follower's own variables. Otherwise it is so if no feasible point satisfies the
Fritz John conditions with u_0 = 0, which is the qualification of Mangasarian and Fromovitz. For convex rows it is the
same as Slater's. One global solve decides it for all decisions at once.
"""

from dataclasses import replace
from enum import Enum

import numpy as np

from bilevel_dsl.analysis.nonlinear.blocks import Block, shape_of
from bilevel_dsl.analysis.nonlinear.programs import folded, nonlinear_variables
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.analysis.requirements import needing
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.reformulate.nonlinear.builder import NonlinearBuilder
from bilevel_dsl.reformulate.nonlinear.fritz_john import add_fritz_john
from bilevel_dsl.solvers.protocol import Caution, Request, Status
from bilevel_dsl.solvers.selection import Solvers

_CHECKS = Caution(tight=True, quadratic_rules=True), Caution(presolve=False, tight=True)  # both have to agree
_NODES = 2000  # a count and not a time, so that results repeat


class Qualification(Enum):
    LINEAR = "its rows are linear in its own variables, so it has multipliers"
    SLATER = "no decision leaves its rows without an interior point, so it has multipliers"
    KINK = "a root of what may be zero has no derivative there"
    UNPROVED = "no constraint qualification is proved for its nonlinear rows"

    @property
    def holds(self) -> bool:
        return self in (Qualification.LINEAR, Qualification.SLATER)


def qualifications(structure: NonlinearStructure) -> list[Qualification]:
    """One for each block."""
    return [_qualification(structure, block) for block in structure.blocks]


def _qualification(structure: NonlinearStructure, block: Block) -> Qualification:
    if not block.is_smooth:
        return Qualification.KINK
    # On the declared bounds: y^4 <= 0 is linear on the one point that it leaves, and has no multiplier.
    declared = np.where(block.own, (block.program.lower, block.program.upper), block.box)
    if shape_of(block.program.within(*declared), block.own).affine_rows.all():
        return Qualification.LINEAR
    # Only the block's own rows count, so that the proof holds for the follower alone.
    whole, is_own = structure.program, np.isin(np.arange(structure.program.height), block.rows)
    lower, upper = np.where(is_own, whole.row_lower, -np.inf), np.where(is_own, whole.row_upper, np.inf)
    builder = NonlinearBuilder(replace(whole.with_cost(0.0), row_lower=lower, row_upper=upper))
    weight = add_fritz_john(builder, structure, block)
    degenerate = folded(builder.build().with_fixed(np.array([weight]), 0.0))
    if not block.box.is_finite[nonlinear_variables(block.program)].all():
        return Qualification.UNPROVED
    outcomes = (Solvers(caution=caution).solve(degenerate, Request(node_limit=_NODES)) for caution in _CHECKS)
    return (
        Qualification.SLATER if all(each.status is Status.INFEASIBLE for each in outcomes) else Qualification.UNPROVED
    )


def qualified(structure: NonlinearStructure) -> Diagnostic | None:
    names = structure.problem.follower_names
    for block, found in zip(structure.blocks, structure.fact(qualifications)):
        if not found.holds:
            obstacle = Diagnostic(f"in {names.name(block.owner)}, {found.value}", names.span(block.owner))
            return needing("multipliers at every decision", obstacle)
    return None
