"""What methods need of a model.

Each requirement returns None if the model meets it. Otherwise it returns the obstacle, in the words that `explain` and
a refused `--method` show: "it needs <what the method is for>, but <what in this model stands in the way>".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import LARGEST_SAFE
from bilevel_dsl.analysis.bounds.linking import WIDEST_RANGE, linking_box
from bilevel_dsl.analysis.coefficients import variable_name
from bilevel_dsl.analysis.decisions import allowed_count
from bilevel_dsl.analysis.patterns.choices import recognise_choices, resembles_choices
from bilevel_dsl.analysis.patterns.demands import recognise_demands
from bilevel_dsl.analysis.patterns.integrality import integral_blocks
from bilevel_dsl.analysis.patterns.interdiction import recognise_knapsacks, resembles_interdiction
from bilevel_dsl.analysis.patterns.location import Preferences, Pricing, recognise_location
from bilevel_dsl.analysis.patterns.network import networks
from bilevel_dsl.analysis.patterns.opposed import recognise_opposed
from bilevel_dsl.analysis.patterns.restrictions import restrictions
from bilevel_dsl.analysis.patterns.revenue import recognise_revenue, revenue
from bilevel_dsl.analysis.patterns.tolls import recognise_tolls
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Mask, entries, mask_of
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.names import first_offender

Requirement = Callable[[Structure], Diagnostic | None]

MOST_DECISIONS = 2**20  # as many as can be listed and solved in minutes
_LONGEST_LIST = 2**26  # decisions times linking variables, for the memory


@dataclass(frozen=True)
class OtherKind(Diagnostic):
    """The obstacle of a method for a special kind of model, which this model does not come near."""

    made_for: str = ""


def first_obstacle(structure: Structure, *requirements: Requirement) -> Diagnostic | None:
    for requirement in requirements:
        if obstacle := requirement(structure):
            return obstacle
    return None


def meets(structure: Structure, *requirements: Requirement) -> bool:
    return first_obstacle(structure, *requirements) is None


def needing(need: str, obstacle: Diagnostic | None) -> Diagnostic | None:
    if obstacle is None:
        return None
    return replace(obstacle, message=f"it needs {need}, but {obstacle.message}")


def _made_for(kind: str, obstacle: Diagnostic, *, near: bool) -> Diagnostic:
    """Word the obstacle of a method for one kind of model. `near` says that this model resembles that kind."""
    message = f"it is for {kind}, but {obstacle.message}"
    if near:
        return replace(obstacle, message=message)
    return OtherKind(message, obstacle.span, obstacle.mend, made_for=kind)


def _first_variable(structure: Structure, columns: Mask, message: str, mend: str = "") -> Diagnostic | None:
    return first_offender(columns, structure.problem.column_names, message, mend)


# The followers


def continuous_followers(structure: Structure) -> Diagnostic | None:
    integer = structure.problem.integer & structure.follower_columns
    return needing("continuous followers", _first_variable(structure, integer, "{} is integer"))


def convex_followers(structure: Structure) -> Diagnostic | None:
    """The followers are continuous, or integer with a proof that relaxing them changes nothing."""
    integer = structure.problem.integer & structure.follower_columns
    if integer.any():
        integer &= ~structure.columns_in(structure.fact(integral_blocks))
    obstacle = _first_variable(structure, integer, "{} is integer")
    return needing("followers that have a dual (continuous, or provably integral)", obstacle)


def linear_followers(structure: Structure) -> Diagnostic | None:
    problem = structure.problem
    quadratic = mask_of(structure.block_owner[structure.quadratic_blocks], problem.follower_count)
    obstacle = first_offender(quadratic, problem.follower_names, "{} has a quadratic objective")
    return needing("linear followers", obstacle)


def independent_followers(structure: Structure) -> Diagnostic | None:
    shared = structure.linking & structure.follower_columns
    obstacle = _first_variable(structure, shared, "one follower depends on another's variable {}")
    return needing("independent followers", obstacle)


def optimistic(structure: Structure) -> Diagnostic | None:
    problem = structure.problem
    obstacle = first_offender(problem.pessimistic, problem.follower_names, "the follower {} is pessimistic")
    return needing("the optimistic stance", obstacle)


def attained_pessimism(structure: Structure) -> Diagnostic | None:
    """Pessimistic followers are continuous and linear with fixed costs, so that an optimum is attained."""
    pessimistic = structure.columns_in(structure.pessimistic_blocks)
    if not pessimistic.any():
        return None
    mend = "Make the linking variables integer, in units as fine as you need."
    integer = _first_variable(structure, pessimistic & structure.problem.integer, "{} is integer")
    varying = _first_variable(
        structure, structure.varying_costs, "the cost of {} is not fixed, so an optimum may not exist", mend
    )
    return (
        needing("a pessimistic follower to be continuous", integer)
        or needing("fixed follower costs under the pessimistic stance", varying)
        or needing("a linear leader under the pessimistic stance", _leader_product(structure, mend))
    )


def fixed_duals(structure: Structure) -> Diagnostic | None:
    """The followers' dual polyhedron does not depend on the leader, whose own problem is linear."""
    varying = _first_variable(structure, structure.cost_linking, "they depend on {}")
    return needing("fixed follower costs", varying) or needing("a linear leader", _leader_product(structure))


# The leader


def _leader_product(structure: Structure, mend: str = "") -> Diagnostic | None:
    products = structure.leader_products
    if not len(products):
        return None
    return _name_product(structure, int(products.left[0]), int(products.right[0]), "the leader", mend)


def _name_product(structure: Structure, left: int, right: int, who: str, mend: str = "") -> Diagnostic:
    problem = structure.problem
    message = f"{who} multiplies {variable_name(problem, left)} by {variable_name(problem, right)}"
    return Diagnostic(message, problem.column_names.span(left), mend)


def plain_leader(structure: Structure) -> Diagnostic | None:
    """The leader uses neither `dual(...)` nor `complements`."""
    problem = structure.problem
    read = mask_of(problem.dual_rows, problem.height)
    paired = mask_of(problem.complements.ravel(), problem.height)
    dual = first_offender(read, problem.row_names, "the leader uses dual({})")
    pair = first_offender(paired, problem.row_names, "{} is a complementarity")
    return needing("a model without dual(...)", dual) or needing("a model without complements", pair)


def no_integers(structure: Structure) -> Diagnostic | None:
    obstacle = _first_variable(structure, structure.problem.integer, "{} is integer")
    return needing("every variable to be continuous", obstacle)


def linearisable(structure: Structure) -> Diagnostic | None:
    """Every product has a bounded integer factor of the leader's, and its other factor is bounded too."""
    holder, price, _ = entries(structure.cross)
    left = np.r_[structure.leader_products.left, holder]
    right = np.r_[structure.leader_products.right, price]
    if not len(left):
        return None
    lower, upper = structure.fact(linking_box)
    has_digits = structure.problem.integer & structure.leader_columns & (upper - lower <= WIDEST_RANGE)
    bounded = _safely_bounded(structure)
    stuck = np.flatnonzero(~(bounded[left] & bounded[right] & (has_digits[left] | has_digits[right])))
    if not len(stuck):
        return None
    obstacle = _name_product(structure, int(left[stuck[0]]), int(right[stuck[0]]), "the model")
    return needing(f"products of a leader's integer and another variable, both within ±{LARGEST_SAFE:,.0f}", obstacle)


def _safely_bounded(structure: Structure) -> Mask:
    lower, upper = structure.fact(linking_box)
    return np.maximum(-lower, upper) <= LARGEST_SAFE


# The linking variables


def integer_links(structure: Structure) -> Diagnostic | None:
    """The linking variables are integer, each with a range that binary digits can hold."""
    continuous = structure.linking & ~structure.problem.integer
    if continuous.any():
        mend = "Make it integer, in units as fine as you need."
        return needing("integer linking variables", _first_variable(structure, continuous, "{} is continuous", mend))
    lower, upper = structure.fact(linking_box)
    too_wide = structure.linking & ~(upper - lower <= WIDEST_RANGE)
    obstacle = _first_variable(structure, too_wide, "{} has no such bounds", "Give it bounds.")
    return needing(f"linking variables with a range of at most {WIDEST_RANGE:,}", obstacle)


def binary_links(structure: Structure) -> Diagnostic | None:
    need = "binary linking variables"
    if not structure.linking.any():
        return needing(need, Diagnostic("no variable of the leader reaches a follower"))
    not_binary = structure.linking & ~structure.problem.binary
    return needing(need, _first_variable(structure, not_binary, "{} is not binary"))


def few_decisions(structure: Structure) -> Diagnostic | None:
    count = int(structure.linking.sum())
    most = min(MOST_DECISIONS, _LONGEST_LIST // max(count, 1))
    if structure.fact(allowed_count) <= most:
        return None
    obstacle = Diagnostic(f"the bounds and rows of the linking variables ({count:,} in all) allow more")
    return needing(f"at most {most:,} leader decisions to list", obstacle)


def restricting_moves(structure: Structure) -> Diagnostic | None:
    """Some move of a linear leader only restricts the followers."""
    if not structure.fact(restrictions).restricts.any():
        kind = "a leader whose moves only restrict the followers"
        return _made_for(kind, Diagnostic("each linking variable does more than that"), near=False)
    return needing("a linear leader", _leader_product(structure))


# Special kinds of models


def choice_followers(structure: Structure) -> Diagnostic | None:
    choices = structure.fact(recognise_choices)
    if isinstance(choices, Diagnostic):
        kind = "followers that each pick one of the alternatives that the leader opens"
        return _made_for(kind, choices, near=structure.fact(resembles_choices))
    if isinstance(structure.fact(recognise_location), Preferences | Pricing):
        return None
    # Without a direct search the method solves a MILP, which asks for more.
    unbounded = structure.cost_linking & ~_safely_bounded(structure)
    loose_price = _first_variable(structure, unbounded, "{} has no such bounds", "Bound it.")
    return (
        optimistic(structure) or plain_leader(structure) or needing(f"prices within ±{LARGEST_SAFE:,.0f}", loose_price)
    )


def opposed_objectives(structure: Structure) -> Diagnostic | None:
    found = structure.fact(recognise_opposed)
    if isinstance(found, Diagnostic):
        return _made_for("a leader whose objective is the opposite of the followers'", found, near=False)
    return None


def integer_row_links(structure: Structure) -> Diagnostic | None:
    """A linking variable in a follower's row is integer and bounded, so that its product with a dual can be linear."""
    lower, upper = structure.fact(linking_box)
    unfit = structure.row_linking & ~(structure.problem.integer & (upper - lower <= WIDEST_RANGE))
    obstacle = _first_variable(structure, unfit, "{} is not")
    return needing("the leader's variables in a follower's rows to be bounded integers", obstacle)


def only_links_count(structure: Structure) -> Diagnostic | None:
    """Given the followers' answer, the leader's objective is linear in the linking variables, and holds no other."""
    problem, products = structure.problem, structure.problem.objective.products
    own_products = products.select(structure.leader_columns[products.left] & structure.leader_columns[products.right])
    others = structure.leader_columns & ~structure.linking & (problem.cost != 0)
    obstacle = _first_variable(structure, others | mask_of(own_products.factors, problem.width), "{} counts otherwise")
    return needing("a leader's objective that is linear in the linking variables, and holds no others", obstacle)


def costs_only(structure: Structure) -> Diagnostic | None:
    """The leader's variables are in the followers' costs, and in none of their rows."""
    kind = "a leader who sets prices in the followers' costs"
    if not structure.cost_linking.any():
        return _made_for(kind, Diagnostic("no follower's cost depends on the leader"), near=False)
    in_rows = _first_variable(structure, structure.row_linking, "{} is in a follower's constraint")
    return in_rows and _made_for(kind, in_rows, near=True)


def earns_revenue(structure: Structure) -> Diagnostic | None:
    found = structure.fact(recognise_revenue)
    return needing("a leader who earns what the followers pay", found if isinstance(found, Diagnostic) else None)


def toll_setting(structure: Structure) -> Diagnostic | None:
    found = structure.fact(recognise_tolls)
    if isinstance(found, Diagnostic):
        near = bool(structure.fact(networks).blocks.all())
        return _made_for("tolls on the followers' shortest paths", found, near=near)
    return None


def demand_curves(structure: Structure) -> Diagnostic | None:
    found = structure.fact(recognise_demands)
    if isinstance(found, Diagnostic):
        near = bool(structure.hessian.nnz and structure.cost_linking.any())
        return _made_for("prices over followers with linear demand curves", found, near=near)
    return None


def bounded_purchases(structure: Structure) -> Diagnostic | None:
    """The followers' variables are bounded, and so are the prices unless the leader earns revenue."""
    wanted = structure.follower_columns | (structure.linking & (revenue(structure) is None))
    lower, upper = structure.fact(linking_box)
    obstacle = _first_variable(structure, wanted & np.isinf(upper - lower), "{} has none", "Bound it.")
    return needing("bounds on the prices and the followers' variables", obstacle)


def priced_location(structure: Structure) -> Diagnostic | None:
    kind = "facility location with a price at each site"
    location = structure.fact(recognise_location)
    if isinstance(location, Pricing):
        return None
    if isinstance(location, Preferences):
        return _made_for(kind, Diagnostic("no follower's cost depends on a price"), near=False)
    has_prices = bool(structure.cost_linking.any())
    return _made_for(kind, location, near=has_prices and structure.fact(resembles_choices))


def knapsack_interdiction(structure: Structure) -> Diagnostic | None:
    found = structure.fact(recognise_knapsacks)
    if isinstance(found, Diagnostic):
        kind = "a leader who spends a budget to remove items from the follower's knapsack"
        return _made_for(kind, found, near=resembles_interdiction(structure))
    if found.fits_in_memory:
        return None
    obstacle = Diagnostic(f"{len(found.profit):,} items and a capacity of {found.capacity:,} make it too large")
    return needing("a table of items by capacities", obstacle)


def nonlinear_model(structure: Structure) -> Diagnostic | None:
    """No problem that has a `Structure` is one."""
    return _made_for("nonlinear models", Diagnostic("this one has methods of its own"), near=False)


def no_finite_method(structure: Structure) -> Diagnostic | None:
    """The followers have no dual, and neither the decisions nor the answers can be listed."""
    if any(meets(structure, *kind) for kind in ((convex_followers,), LISTABLE, PRICED_ANSWERS)):
        return nonlinear_model(structure)
    return optimistic(structure)


# The classes of problems that methods are made for.
HAS_KKT = (convex_followers, attained_pessimism)
DUALISABLE = (convex_followers, optimistic)
LINEAR = (*DUALISABLE, linear_followers, independent_followers, plain_leader)
DECOMPOSABLE = (*LINEAR, integer_links, linearisable)
CONTINUOUS_LINEAR = (continuous_followers, *LINEAR)
FIXED_DUALS = (*CONTINUOUS_LINEAR, fixed_duals)
SHAVABLE = (*FIXED_DUALS, no_integers)
LISTABLE = (integer_links, independent_followers, plain_leader)  # finitely many decisions, each settled on its own
BINARY_DECISIONS = (binary_links, independent_followers)
RESTRICTED = (binary_links, *LINEAR, restricting_moves)
OPPOSED = (opposed_objectives, independent_followers, plain_leader)
JOINABLE = (*OPPOSED, convex_followers, integer_row_links)
COVERABLE = (*OPPOSED, binary_links, only_links_count)
PRICE_SETTING = (costs_only, optimistic, linear_followers, independent_followers, plain_leader)
REVENUE = (*PRICE_SETTING, earns_revenue)
TOLLS = (*PRICE_SETTING, toll_setting)
PRICED_ANSWERS = (*PRICE_SETTING, bounded_purchases)
DEMANDS = (independent_followers, plain_leader, demand_curves)
