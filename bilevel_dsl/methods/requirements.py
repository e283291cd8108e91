"""What methods need of a model. Each check returns what stands in the way, or None."""

from collections.abc import Callable

import numpy as np

from bilevel_dsl.analysis.convexity import nonconvex_block
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Mask
from bilevel_dsl.problem.errors import Diagnostic, raise_all
from bilevel_dsl.problem.names import Catalog

Requirement = Callable[[Structure], Diagnostic | None]


def first(where: Mask, names: Catalog, message: str, mend: str = "") -> Diagnostic | None:
    """`message` with the first offender's name in place of {}."""
    if not where.any():
        return None
    position = int(np.argmax(where))
    return Diagnostic(message.format(names.name(position)), names.span(position), mend)


def refuse_unsolvable(structure: Structure) -> None:
    """Faults that no method gets round."""
    problem, faults = structure.problem, []
    if (block := structure.fact(nonconvex_block)) is not None:
        owner = int(structure.block_owner[block])
        shape = "convex" if problem.follower_sense[owner] > 0 else "concave"
        message = f"the follower is not convex: '{structure.objective_name(block)}' is not {shape} in its own variables"
        mend = "A follower minimises a convex objective or maximises a concave one; check the signs of its squares."
        faults.append(Diagnostic(message, problem.objective_names.span(owner), mend))
    curved = np.isin(np.arange(problem.height), problem.rows.products.row) & structure.follower_rows
    mend = "Write it linearly; a product with a binary factor can be replaced by bounds such as y <= cap * x."
    priced = np.isin(np.arange(problem.height), problem.dual_rows) & structure.rows_in(structure.integer_blocks)
    found = (
        first(curved, problem.row_names, "the follower's constraint {} multiplies variables", mend),
        first(priced, problem.row_names, "dual({}) does not exist: its follower is integer", "Make it continuous."),
    )
    raise_all([*faults, *filter(None, found)])


def continuous_followers(structure: Structure) -> Diagnostic | None:
    integer = structure.problem.integer & structure.follower_columns
    return first(integer, structure.problem.column_names, "the follower's variable {} is integer")


def optimistic(structure: Structure) -> Diagnostic | None:
    return first(structure.problem.pessimistic, structure.problem.follower_names, "the follower {} is pessimistic")
