"""What methods need of a model. Each check returns what stands in the way, or None."""

from collections.abc import Callable

import numpy as np

from bilevel_dsl.analysis.big_m import LARGEST_SAFE
from bilevel_dsl.analysis.convexity import nonconvex_block
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Mask, entries, mask_of
from bilevel_dsl.problem.errors import Diagnostic, raise_all
from bilevel_dsl.problem.names import Catalog
from bilevel_dsl.problem.products import Products
from bilevel_dsl.reformulate.digits import WIDEST_RANGE
from bilevel_dsl.reformulate.value_function import linking_box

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


def linear_followers(structure: Structure) -> Diagnostic | None:
    curved = np.isin(np.arange(structure.problem.follower_count), structure.block_owner[structure.quadratic_blocks])
    return first(curved, structure.problem.follower_names, "the follower {} has a quadratic objective")


def independent_followers(structure: Structure) -> Diagnostic | None:
    shared = structure.linking & structure.follower_columns
    return first(shared, structure.problem.column_names, "one follower depends on another's variable {}")


def plain_leader(structure: Structure) -> Diagnostic | None:
    """No `dual(...)` and no `complements`."""
    problem = structure.problem
    priced, paired = (mask_of(rows, problem.height) for rows in (problem.dual_rows, problem.complements.ravel()))
    names = problem.row_names
    return first(priced, names, "the leader uses dual({})") or first(paired, names, "{} is a complementarity")


def integer_links(structure: Structure) -> Diagnostic | None:
    problem, linking = structure.problem, structure.linking
    if found := first(linking & ~problem.integer, problem.column_names, "the linking variable {} is continuous"):
        return found
    lower, upper = structure.fact(linking_box)
    message = f"the linking variable {{}} has no range of at most {WIDEST_RANGE:,}"
    return first(linking & ~(upper - lower <= WIDEST_RANGE), problem.column_names, message, "Give it bounds.")


def linearisable(structure: Structure) -> Diagnostic | None:
    """Every product has a bounded integer factor of the leader's and a bounded other factor."""
    problem = structure.problem
    holder, other, slope = entries(structure.cross)
    products = Products.join(
        [problem.objective.products, problem.rows.products, Products(holder, holder, other, slope)]
    )
    if not len(products):
        return None
    lower, upper = structure.fact(linking_box)
    whole = problem.integer & structure.leader_columns & (upper - lower <= WIDEST_RANGE)
    bounded, left, right = np.maximum(-lower, upper) <= LARGEST_SAFE, products.left, products.right
    stuck = ~(bounded[left] & bounded[right] & (whole[left] | whole[right]))
    return first(mask_of(right[stuck], problem.width), problem.column_names, "a product with {} cannot be made linear")
