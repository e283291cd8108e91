"""A program's independent parts. Their trees add up, where one tree over all of them would multiply."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask, components, entries, mask_of
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program


@dataclass(frozen=True, eq=False)
class Parts:
    """The part of each column and each row. A fixed column joins nothing, so it is a part by itself."""

    program: Program
    of_column: Ints
    of_row: Ints  # -1 for a row of fixed columns alone

    def piece(self, chosen: Mask, *, with_fixed_rows: bool = False) -> tuple[Program, Ints]:
        """The chosen parts as one program, and its columns. Fixed columns of other parts come along, at no cost."""
        program, own = self.program, chosen[self.of_column]
        rows = np.flatnonzero(np.r_[chosen, with_fixed_rows][self.of_row])
        matrix = program.matrix[rows]
        in_rows = program.row_products.select(np.isin(program.row_products.row, rows))
        in_cost = program.cost_products.select(own[program.cost_products.left])
        used = own | mask_of(np.r_[matrix.indices, in_rows.left, in_rows.right], program.width)
        columns, place = np.flatnonzero(used), np.cumsum(used) - 1

        def moved(products: Products, row: Ints) -> Products:
            return Products(row, place[products.left], place[products.right], products.value)

        piece = Program(
            cost=np.where(own, program.cost, 0.0)[columns],
            lower=program.lower[columns],
            upper=program.upper[columns],
            integer=program.integer[columns],
            matrix=matrix[:, columns],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
            cost_products=moved(in_cost, in_cost.row),
            row_products=moved(in_rows, np.searchsorted(rows, in_rows.row)),
            sos1=place[program.sos1[own[program.sos1[:, 0]]]],
            cost_noise=_at(program.cost_noise, columns),
            side_noise=_at(program.side_noise, rows),
        )
        return piece, columns


def _at(noise: Floats | float, places: Ints) -> Floats | float:
    return noise[places] if isinstance(noise, np.ndarray) else noise


def independent_parts(program: Program) -> Parts:
    row, column, _ = entries(program.matrix)
    free = program.lower[column] < program.upper[column]
    products = Products.join([program.cost_products, program.row_products])
    row, column = np.r_[row[free], program.row_products.row], np.r_[column[free], program.row_products.left]
    member = np.full(program.height, -1)
    member[row] = column
    tails = np.r_[member[row], products.left, program.sos1[:, 0]]
    heads = np.r_[column, products.right, program.sos1[:, 1]]
    label = components(tails, heads, program.width)
    return Parts(program, label, np.r_[label, -1][member])
