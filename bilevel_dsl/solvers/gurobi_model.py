"""A program as a Gurobi model."""

from typing import Any, NamedTuple

import gurobipy
import numpy as np
from gurobipy import GRB

from bilevel_dsl.problem.arrays import Floats, Ints, Sparse, group_members
from bilevel_dsl.problem.atoms import Atoms, Function
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program


class OneSided(NamedTuple):
    """Gurobi has no ranged rows, so each equality and each other finite side of a row is one constraint."""

    rows: Ints
    senses: np.ndarray
    right_sides: Floats

    def has_shape_of(self, other: "OneSided") -> bool:
        return np.array_equal(self.rows, other.rows) and np.array_equal(self.senses, other.senses)


def one_sided(lower: Floats, upper: Floats) -> OneSided:
    equal = lower == upper
    parts = [np.flatnonzero(kept) for kept in (equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal)]
    senses = np.repeat(["=", ">", "<"], [len(part) for part in parts])
    rows = np.concatenate(parts)
    return OneSided(rows, senses, np.where(senses == "<", upper[rows], lower[rows]))


def new_model(program: Program, constraints: OneSided, environment: Any) -> Any:
    model = gurobipy.Model(env=environment)
    vector = model.addMVar(program.width, program.lower, program.upper, vtype=np.where(program.integer, "I", "C"))
    columns = vector.tolist()
    rows, senses, right_sides = constraints
    curved = np.isin(rows, program.row_products.row)
    model.addMConstr(program.matrix[rows[~curved]], vector, senses[~curved], right_sides[~curved])
    by_row = group_members(program.row_products.row, program.height) if curved.any() else []
    for row, sense, right_side in zip(rows[curved], senses[curved], right_sides[curved]):
        quadratic = _quadratic(program.row_products.select(by_row[row]), columns)
        model.addQConstr(quadratic + row_expression(program.matrix, row, columns), sense, right_side)
    linear = gurobipy.LinExpr(program.cost.tolist(), columns) + program.constant
    model.setObjective(linear + _quadratic(program.cost_products, columns) if program.cost_products else linear)
    for first, second in program.sos1.tolist():
        model.addSOS(GRB.SOS_TYPE1, [columns[first], columns[second]])
    for switch, value, target in program.indicators.tolist():
        model.addGenConstrIndicator(columns[switch], bool(value), columns[target] <= 0)
    _define_atoms(model, program.atoms, columns)
    model.update()
    return model


def _define_atoms(model: Any, atoms: Atoms, columns: list[Any]) -> None:
    """Each argument gets a variable after the program's columns, and each atom a constraint `column = f(argument)`."""
    arguments, functions = atoms.argument, atoms.functions
    for atom, products in enumerate(group_members(arguments.products.row, len(atoms))):
        argument = model.addVar(atoms.least[atom], atoms.greatest[atom])
        linear = row_expression(arguments.matrix, atom, columns) + arguments.constant[atom]
        model.addConstr(argument == linear + _quadratic(arguments.products.select(products), columns))
        column, kind = columns[atoms.columns[atom]], Function(functions.kind[atom])
        if kind is not Function.POWER:
            model.addConstr(column == getattr(gurobipy.nlfunc, kind.name.lower())(argument))
        else:
            exponent = float(functions.exponent[atom])
            model.addConstr(column == (argument if exponent == 1 else argument**exponent))


def update_lp(model: Any, program: Program, constraints: OneSided) -> None:
    """Give the model of an LP the numbers of another with the same matrix and senses. Gurobi keeps its basis."""
    columns = model.getVars()
    model.setAttr("Obj", columns, program.cost.tolist())
    model.setAttr("LB", columns, program.lower.tolist())
    model.setAttr("UB", columns, program.upper.tolist())
    model.setAttr("RHS", model.getConstrs(), constraints.right_sides.tolist())
    model.ObjCon = program.constant


def row_expression(matrix: Sparse, row: int, columns: list[Any]) -> Any:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return gurobipy.LinExpr(matrix.data[span].tolist(), [columns[column] for column in matrix.indices[span]])


def _quadratic(products: Products, columns: list[Any]) -> Any:
    left = [columns[k] for k in products.left]
    right = [columns[k] for k in products.right]
    expression = gurobipy.QuadExpr()
    expression.addTerms(products.value.tolist(), left, right)
    return expression
