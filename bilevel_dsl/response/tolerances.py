"""How far a verified point z of a linear or quadratic problem may be off: as `feasibility.py` states, and

cost of y_j  tie_j + sum over k of |d cost_j / d z_k| * (the tolerance of column k)
"""

import numpy as np

from bilevel_dsl.analysis.patterns.choices import TIE
from bilevel_dsl.analysis.ranges import whole_cost_followers
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.response.feasibility import ABSOLUTE, RELATIVE, Feasibility

__all__ = ["ABSOLUTE", "RELATIVE", "Tolerances", "tolerances"]

_REACH = 1e3  # a value this many times beyond the data earns no further tolerance
_DUAL_FEASIBILITY = 1e-7  # the solvers' own, within which they take two costs as equal


class Tolerances(Feasibility):
    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.problem, _reach(structure))
        self._structure = structure
        self._ties = _ties(structure)

    def of_costs(self, point: Floats) -> Floats:
        """How far each follower's cost moves if the variables that it depends on move within their tolerance."""
        slopes = abs(self._structure.cross) + abs(self._structure.hessian)
        return self._ties + slopes @ self.of_columns(point)


def tolerances(structure: Structure) -> Tolerances:
    return Tolerances(structure)


def _ties(structure: Structure) -> Floats:
    """Zero where costs can be compared exactly: where they are whole, or where the certified solver compares them."""
    problem = structure.problem
    exact_followers = whole_cost_followers(problem) | structure.ranges.followers
    exact_columns = structure.columns_in(exact_followers[structure.block_owner])
    inexact_tie = np.where(problem.integer, TIE, _DUAL_FEASIBILITY)
    return np.where(exact_columns, 0.0, inexact_tie)


def _reach(structure: Structure) -> float:
    """The largest value that the data explains, with a margin: its largest number times its widest ratio."""
    problem = structure.problem
    data = np.abs(np.r_[problem.lower, problem.upper, problem.row_lower, problem.row_upper, 1 / structure.weight, 1.0])
    largest = data[np.isfinite(data)].max()
    return float(_REACH * largest * max(structure.ranges.widest, 1.0))
