"""A program with legal names and its objective in the user's sense: what every row-by-row format is written from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_dsl.export.solver_files.legal_names import legal_names
from bilevel_dsl.problem.arrays import Floats, Ints, group_members
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.names import NamePool
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program

_NO_PRODUCTS = Products()


class Terms(NamedTuple):
    """The terms of a row or of the objective."""

    columns: Ints
    coefficients: Floats
    products: Products


@dataclass(frozen=True, eq=False)
class Listing:
    program: Program  # its objective is in the user's sense, and has no constant
    maximise: bool
    objective: str  # the objective's name
    columns: list[str]
    rows: list[str]
    pool: NamePool  # for the names of rows that a format adds
    remarks: list[str]  # for the head of the file, and for the user

    def minimising(self) -> "Listing":
        """The same program with a maximised objective negated."""
        if not self.maximise:
            return self
        program = replace(self.program, cost=-self.program.cost, cost_products=self.program.cost_products.scaled(-1.0))
        return replace(self, program=program, maximise=False)

    def objective_terms(self) -> Terms:
        used = np.flatnonzero(self.program.cost)
        return Terms(used, self.program.cost[used], self.program.cost_products)

    def row_terms(self, row: int) -> Terms:
        matrix = self.program.matrix
        own = slice(matrix.indptr[row], matrix.indptr[row + 1])
        return Terms(matrix.indices[own], matrix.data[own], self.row_products(row))

    def row_products(self, row: int) -> Products:
        products = self.program.row_products
        return products.select(self._products_by_row[row]) if len(products) else _NO_PRODUCTS

    @cached_property
    def _products_by_row(self) -> list[Ints]:
        return group_members(self.program.row_products.row, self.program.height)


def number(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def listing(program: Program, sense: int, objective: str, remarks: list[str]) -> Listing:
    """The listing of a program whose objective, times `sense`, is the user's, and has the name `objective`."""
    if program.constant or not program.width:
        program = _with_constant_as_column(program)
    program = _with_crossed_bounds_as_rows(program)
    program = replace(
        program,
        cost=sense * program.cost,
        cost_products=program.cost_products.merged().scaled(sense),
        row_products=program.row_products.merged(),
        integer=np.asarray(program.integer),
    )
    pool = NamePool()
    goal, *rows = legal_names([(objective, ()), *program.row_members()], pool)
    return Listing(
        program=program,
        maximise=sense < 0,
        objective=goal,
        columns=legal_names(program.column_members(), NamePool()),
        rows=rows,
        pool=pool,
        remarks=[*remarks, *_reader_remarks(program)],
    )


def _with_constant_as_column(program: Program) -> Program:
    """Readers disagree on an objective's constant, but not on a column that is fixed at one."""
    builder = Builder(replace(program, constant=0.0))
    builder.add_columns(1, 1.0, 1.0, lambda: [("constant", ())], cost=program.constant)
    return builder.build()


def _with_crossed_bounds_as_rows(program: Program) -> Program:
    """An upper bound below the lower one is a fault of the file to some readers. As a row, it is infeasible to all."""
    crossed = np.flatnonzero(program.lower > program.upper)
    if not len(crossed):
        return program
    members = program.column_members()
    names = [(f"{name}_upper", labels) for name, labels in (members[column] for column in crossed)]
    builder = Builder(program)
    builder.add_rows(builder.pick(crossed), -np.inf, program.upper[crossed], lambda: names)
    builder.upper[crossed] = np.inf
    return builder.build()


def _reader_remarks(program: Program) -> list[str]:
    uses = {
        "SOS1 sets, where no safe big-M could be proved or they were asked for": len(program.sos1) > 0,
        "indicator constraints": len(program.indicators) > 0,
        "products of variables": program.has_products,
    }
    remarks = [f"This model has {what}: Gurobi and SCIP read it, HiGHS does not." for what, has in uses.items() if has]
    if len(program.sos1):
        remarks.append("GLPK has no SOS1 sets. CBC reads them, but may crash on them or report a wrong answer.")
    return remarks
