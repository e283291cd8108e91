"""A program's atoms as SCIP's expressions.

Each atom is written out where it is used. Were it a variable with an equality, SCIP would have to branch on a convex
function too, and the tolerances of nested functions would add up.
"""

import math
from typing import Any

import pyscipopt
from pyscipopt.scip import buildGenExprObj

from bilevel_dsl.problem.arrays import group_members
from bilevel_dsl.problem.atoms import Function
from bilevel_dsl.problem.expressions import NO_FACTOR, Expressions
from bilevel_dsl.problem.program import Program


class ScipAtoms:
    def __init__(self, model: Any, program: Program, variables: list[Any]) -> None:
        self._model = model
        bounds = zip(variables, program.lower.tolist(), program.upper.tolist())
        self._columns = [lower if lower == upper else variable for variable, lower, upper in bounds]
        self._write_out(program)

    def _write_out(self, program: Program) -> None:
        atoms = program.atoms
        for atom, terms in enumerate(self._by_row(atoms.argument)):
            argument = self._polynomial(atoms.argument.constant[atom], terms)
            least, greatest = float(atoms.least[atom]), float(atoms.greatest[atom])
            if math.isfinite(least) or math.isfinite(greatest):  # which SCIP's own intervals might not show
                held = self._model.addVar(
                    "", "C", max(least, -self._model.infinity()), min(greatest, self._model.infinity())
                )
                self._model.addCons(argument - held == 0)
                argument = held
            kind, exponent = Function(atoms.functions.kind[atom]), float(atoms.functions.exponent[atom])
            if kind is not Function.POWER:
                argument = getattr(pyscipopt, kind.name.lower())(argument)
            elif exponent != 1:
                argument = buildGenExprObj(argument) ** exponent
            self._columns[atoms.columns[atom]] = argument

    def written(self, expressions: Expressions) -> list[Any]:
        return list(map(self._polynomial, expressions.constant.tolist(), self._by_row(expressions)))

    @staticmethod
    def _by_row(expressions: Expressions) -> list[list[tuple[int, int, float]]]:
        terms = expressions.terms
        listed = list(zip(terms.left.tolist(), terms.right.tolist(), terms.value.tolist()))
        return [[listed[term] for term in row] for row in group_members(terms.row, len(expressions))]

    def _polynomial(self, constant: float, terms: list[tuple[int, int, float]]) -> Any:
        parts = [buildGenExprObj(float(constant))]
        for left, right, value in terms:
            term = value * self._columns[left]
            parts.append(buildGenExprObj(term if right == NO_FACTOR else term * self._columns[right]))
        return _total(parts)


def _total(parts: list[Any]) -> Any:
    """By halves, since each addition copies the sum so far."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return _total(parts[:half]) + _total(parts[half:])
