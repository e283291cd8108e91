"""The joined dual, for opposed objectives (analysis/patterns/opposed.py). Exact, and without complementarity.

By LP duality the optimal value of a block with the sides `A x + B y >= h` is the greatest `u'(h - A x)` over its duals
(duals.py). The leader wants that value large too, so the two optimisations become one:

    minimise  G(x) - sum_b ratio_b * u_b'(h_b - A_b x)    over x and u,
    subject to the leader's rows, and the dual rows.

A decision that leaves a follower no answer is not allowed, and its dual is unbounded. So the followers' own rows stay,
with no cost, unless one answer is feasible at every decision. A product of a dual and an integer is made linear by the
dual's proved bounds, or by indicators. If the leader only sets costs there is no product: this is the program of
Israeli and Wood for shortest paths, and otherwise Wood's for flows.
"""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import LARGEST_SAFE, BigM
from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.safe_answer import always_answered
from bilevel_dsl.analysis.patterns.opposed import opposed
from bilevel_dsl.analysis.requirements import JOINABLE
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Mask, entries
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.duals import safe_dual_bounds, with_duals
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.reformulate.interface import Reformulation, SingleLevel
from bilevel_dsl.reformulate.products import linearise_products
from bilevel_dsl.reformulate.strong_duality import grouped


@dataclass(frozen=True, eq=False)
class JoinedDual(Reformulation[SingleLevel]):
    """The followers' columns of a point mean nothing: the decision must be answered afresh.

    A side that is `released` holds one binary, and is guessed to be slack whenever that binary loosens it. Its dual is
    then zero, which takes one row and no product. This makes the program a restriction.
    """

    big_m: BigM
    has_indicators: bool
    released: Mask | None = None

    requirements = JOINABLE

    def apply(self, structure: Structure) -> SingleLevel:
        sides, found = structure.fact(follower_sides), opposed(structure)
        assert found is not None
        builder, duals = with_duals(structure, safe_dual_bounds(self.big_m), leaders_program(structure))
        ratio = found.ratio[sides.block]
        builder.cost[duals] = -ratio * sides.rhs
        side, column, value = entries(sides.matrix - sides.own)
        products = Products(np.zeros_like(side), column, duals[side], ratio[side] * value)  # ratio * u'A x
        is_released = np.zeros(len(side), bool) if self.released is None else self.released[side]
        if is_released.any():
            _release(builder, products.select(is_released))
        kept = products.select((ratio[side] > 0) & ~is_released)
        builder.cost_products = Products.join([builder.cost_products, grouped(builder, kept)])
        largest = LARGEST_SAFE * self.big_m.dual_unit.max(initial=1.0)
        box = self.big_m.lower, self.big_m.upper
        program = linearise_products(builder.build(), *box, indicators=self.has_indicators, largest=largest)
        return SingleLevel(structure=structure, program=program, side_duals=duals)


def _release(builder: Builder, products: Products) -> None:
    """In place of `a x u`: u <= U (1 - x) if x = 1 loosens the side (a > 0), and else u <= U x, so that a x u = a u."""
    switch, dual, loosens = products.left, products.right, products.value > 0
    most = builder.upper[dual]
    builder.cost[dual] += np.where(loosens, 0.0, products.value)
    rows = builder.pick(dual) + builder.pick(switch, np.where(loosens, most, -most))
    builder.add_rows(rows, -np.inf, np.where(loosens, most, 0.0), "released")


def leaders_program(structure: Structure) -> Program:
    """The relaxation with the objective G. If it always has an answer, the followers' columns are zero, in no row."""
    program, theirs = structure.fact(relaxation), structure.follower_columns
    products = program.cost_products
    own_products = products.select(~theirs[products.left] & ~theirs[products.right])
    program = replace(program, cost=np.where(theirs, 0.0, program.cost), cost_products=own_products)
    if not structure.fact(always_answered):
        return program
    # That answer is for the decisions within the proved bounds, which may come from the very rows that are dropped.
    lower, upper = structure.fact(linking_box)
    in_rows = structure.row_linking
    return replace(
        program,
        lower=np.where(theirs, 0.0, np.where(in_rows, lower, program.lower)),
        upper=np.where(theirs, 0.0, np.where(in_rows, upper, program.upper)),
        integer=program.integer & ~theirs,
        row_lower=np.where(structure.row_block >= 0, -np.inf, program.row_lower),
        row_upper=np.where(structure.row_block >= 0, np.inf, program.row_upper),
    )
