"""A program as a Pyomo model."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from bilevel_dsl.problem.arrays import group_members
from bilevel_dsl.problem.atoms import Function
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def pyomo_model(program: Program) -> Any:
    """A `ConcreteModel` whose variable `z` is indexed by the program's columns."""
    model = pyo.ConcreteModel()
    model.z = pyo.Var(
        range(program.width),
        domain=lambda _, k: pyo.Integers if program.integer[k] else pyo.Reals,
        bounds=lambda _, k: (_finite(program.lower[k]), _finite(program.upper[k])),
    )
    z = list(model.z.values())

    def polynomial(columns: Any, values: Any, products: Products) -> Any:
        terms = [MonomialTermExpression((value, z[k])) for k, value in zip(columns.tolist(), values.tolist())]
        _, left, right, factors = (column.tolist() for column in products.columns())
        return LinearExpression(terms or [0 * z[0]]) + sum(v * z[a] * z[b] for a, b, v in zip(left, right, factors))

    used = program.cost.nonzero()[0]
    model.goal = pyo.Objective(expr=polynomial(used, program.cost[used], program.cost_products) + program.constant)
    model.rows = pyo.ConstraintList()
    matrix = program.matrix
    for row, products in enumerate(group_members(program.row_products.row, program.height)):
        lower = _finite(program.row_lower[row])
        upper = _finite(program.row_upper[row])
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        is_free = lower is None and upper is None
        is_empty = span.start == span.stop and not len(products)
        if is_free or (is_empty and program.row_lower[row] <= 0 <= program.row_upper[row]):
            continue
        body = polynomial(matrix.indices[span], matrix.data[span], program.row_products.select(products))
        model.rows.add(body == lower if lower == upper else (lower, body, upper))
    atoms, arguments = program.atoms, program.atoms.argument.matrix
    for atom, products in enumerate(group_members(atoms.argument.products.row, len(atoms))):
        span = slice(arguments.indptr[atom], arguments.indptr[atom + 1])
        terms = polynomial(arguments.indices[span], arguments.data[span], atoms.argument.products.select(products))
        argument, kind = terms + atoms.argument.constant[atom], Function(atoms.functions.kind[atom])
        is_power = kind is Function.POWER
        value = argument ** atoms.functions.exponent[atom] if is_power else getattr(pyo, kind.name.lower())(argument)
        model.rows.add(z[atoms.columns[atom]] == value)
    if len(program.sos1):
        pairs = program.sos1.tolist()
        model.pairs = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, k: [z[column] for column in pairs[k]], sos=1)
    return model
