"""What the methods for nonlinear problems need, in the words of `analysis/requirements.py`."""

from collections.abc import Callable

import numpy as np

from bilevel_dsl.analysis.bounds.linking import WIDEST_RANGE
from bilevel_dsl.analysis.nonlinear.blocks import Block
from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
from bilevel_dsl.analysis.requirements import needing
from bilevel_dsl.problem.arrays import mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import first_offender

Requirement = Callable[[NonlinearStructure], Diagnostic | None]


def why_not_convex(problem: Problem, block: Block) -> Diagnostic | None:
    integer = mask_of(block.columns[block.own], problem.width) & problem.integer
    if integer.any():
        return first_offender(integer, problem.column_names, "{} is integer")
    if not block.shape.convex_objective:
        shape = "convex" if problem.follower_sense[block.owner] > 0 else "concave"
        names = problem.objective_names
        message = f"'{names.name(block.owner)}' is not proved {shape} in the follower's own variables"
        return Diagnostic(message, names.span(block.owner))
    rows = mask_of(block.rows[~block.shape.convex_rows], problem.height)
    return first_offender(rows, problem.row_names, "{} is not proved to be a convex constraint")


def convex_followers(structure: NonlinearStructure) -> Diagnostic | None:
    obstacles = (why_not_convex(structure.problem, block) for block in structure.blocks)
    return needing("convex followers", next(filter(None, obstacles), None))


def integer_links(structure: NonlinearStructure) -> Diagnostic | None:
    program, names = structure.program, structure.problem.column_names
    shared = first_offender(
        structure.linking & structure.follower_columns, names, "one follower depends on another's {}"
    )
    continuous = first_offender(structure.linking & ~program.integer, names, "{} is continuous")
    too_wide = first_offender(
        structure.linking & ~(program.upper - program.lower <= WIDEST_RANGE), names, "{} has none"
    )
    return (
        needing("independent followers", shared)
        or needing("integer linking variables", continuous)
        or needing("bounds on the linking variables", too_wide)
    )


def box(structure: NonlinearStructure) -> Diagnostic | None:
    unboxed = structure.unboxed(structure.program)
    return needing("a box", first_offender(unboxed, structure.problem.column_names, "{} has none", "Give it bounds."))


def no_duals(structure: NonlinearStructure) -> Diagnostic | None:
    problem = structure.problem
    read = first_offender(mask_of(problem.dual_rows, problem.height), problem.row_names, "the leader uses dual({})")
    return needing("a model without dual(...)", read)


def decision_count(structure: NonlinearStructure) -> float:
    """The number of integer points in the box of the linking variables."""
    program = structure.program
    with np.errstate(over="ignore"):
        return float(np.prod((program.upper - program.lower + 1)[structure.linking]))
