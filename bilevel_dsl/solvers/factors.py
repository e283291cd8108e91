"""Products with an unbounded factor, on which a solver's bound is void or in doubt."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.problem.arrays import NO_INTS, Ints, Mask, components
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program

_STRICT = 1e-6  # the share of its squares that a strictly convex form can spare


@dataclass(frozen=True, eq=False)
class UnboundedFactors:
    nonconvex: Ints  # these need spatial branching, which proves nothing on an unbounded range
    doubtful: bool  # the others are sound in theory, but let a solver drift to huge values


def unbounded_factors(program: Program) -> UnboundedFactors:
    if not program.has_products:
        return UnboundedFactors(NO_INTS, False)
    unbounded = np.isinf(program.upper - program.lower)
    listable = program.integer & ~unbounded  # branching on such a factor makes its products linear
    cost, rows = program.cost_products, program.row_products
    in_cost = cost.select(~listable[cost.left] & ~listable[cost.right])
    label = components(in_cost.left, in_cost.right, program.width)
    in_cost = in_cost.select(np.isin(label[in_cost.left], label[unbounded]))

    bounded_side = np.where(rows.value > 0, program.row_lower[rows.row], program.row_upper[rows.row])
    convex_square = (rows.left == rows.right) & np.isinf(bounded_side)
    in_rows = rows.select(~listable[rows.left] & ~listable[rows.right] & ~convex_square)

    factors = np.unique(np.r_[in_rows.factors, NO_INTS if in_cost.is_convex else in_cost.factors])
    coercive = _is_strictly_convex(in_cost)
    return UnboundedFactors(
        factors[unbounded[factors]], _holds(rows, unbounded) or not coercive or _mixes(cost, listable, unbounded)
    )


def _holds(products: Products, columns: Mask) -> bool:
    return bool(columns[products.factors].any())


def _mixes(products: Products, first: Mask, second: Mask) -> bool:
    return _holds(products.select(first[products.left] | first[products.right]), second)


def _is_strictly_convex(products: Products) -> bool:
    return products.scaled(np.where(products.left == products.right, 1 - _STRICT, 1.0)).is_convex
