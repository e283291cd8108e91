"""Products with an unbounded factor, on which a solver's bound is void or in doubt.

A solver bounds a nonconvex product by its envelope over the factors' ranges, and so needs those ranges finite.
Three kinds of product need no envelope: one with a bounded integer factor, which branching makes linear; a convex
part of the objective; and a square on the convex side of a row.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bilevel_dsl.problem.arrays import NO_INTS, Ints, Mask, components
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program

_STRICT = 1e-6  # the share of its squares that a strictly convex form can spare


@dataclass(frozen=True, eq=False)
class UnboundedFactors:
    nonconvex: Ints  # these need spatial branching, which proves nothing on an unbounded range
    doubtful: bool  # the others are sound in theory, but let a solver drift to huge values


_NONE = UnboundedFactors(nonconvex=NO_INTS, doubtful=False)
# A method often asks before `Solver.solve` does, and the certified fallback solves one program twice.
_known: WeakKeyDictionary[Program, UnboundedFactors] = WeakKeyDictionary()


def unbounded_factors(program: Program) -> UnboundedFactors:
    """Whoever builds a program with atoms has given every variable in a nonlinear term a box."""
    if not program.has_products or program.atoms:
        return _NONE
    if program not in _known:
        _known[program] = _find(program)
    return _known[program]


def _find(program: Program) -> UnboundedFactors:
    unbounded = np.isinf(program.upper - program.lower)
    bounded_integer = program.integer & ~unbounded
    in_cost = _cost_products_at_risk(program, unbounded, bounded_integer)
    in_rows = _nonconvex_row_products(program, bounded_integer)
    factors = np.unique(np.r_[in_rows.factors, NO_INTS if in_cost.is_convex else in_cost.factors])

    cost = program.cost_products
    with_integer_factor = cost.select(bounded_integer[cost.left] | bounded_integer[cost.right])
    doubtful = (
        _has_factor_among(program.row_products, unbounded)
        or not _is_strictly_convex(in_cost)
        or _has_factor_among(with_integer_factor, unbounded)
    )
    return UnboundedFactors(nonconvex=factors[unbounded[factors]], doubtful=doubtful)


def _cost_products_at_risk(program: Program, unbounded: Mask, bounded_integer: Mask) -> Products:
    """The objective's products that stay after branching, and that a chain of products joins to an unbounded column."""
    cost = program.cost_products
    staying = cost.select(~bounded_integer[cost.left] & ~bounded_integer[cost.right])
    component = components(staying.left, staying.right, program.width)
    return staying.select(np.isin(component[staying.left], component[unbounded]))


def _nonconvex_row_products(program: Program, bounded_integer: Mask) -> Products:
    """The rows' products that stay after branching, but for convex squares such as `x^2 <= b`."""
    products = program.row_products
    concave_side = np.where(products.value > 0, program.row_lower[products.row], program.row_upper[products.row])
    convex_square = (products.left == products.right) & np.isinf(concave_side)
    return products.select(~bounded_integer[products.left] & ~bounded_integer[products.right] & ~convex_square)


def _has_factor_among(products: Products, columns: Mask) -> bool:
    return bool(columns[products.factors].any())


def _is_strictly_convex(products: Products) -> bool:
    return products.scaled(np.where(products.left == products.right, 1 - _STRICT, 1.0)).is_convex
