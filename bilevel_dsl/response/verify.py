"""Is a point bilevel feasible? Every row must hold, and a fresh solve of each follower must find nothing better."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.big_m import complement_sides
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, group_sum
from bilevel_dsl.response.face import with_optimal_duals
from bilevel_dsl.response.followers import Followers
from bilevel_dsl.response.pessimistic import Pessimism
from bilevel_dsl.solvers.choice import Solvers
from bilevel_dsl.solvers.protocol import Status

ABSOLUTE = 1e-6  # in scaled units
RELATIVE = 1e-9  # of the sum of the terms' sizes
_LISTED = 10


def tolerance(magnitude: Floats) -> Floats:
    return ABSOLUTE + RELATIVE * magnitude


def _worst(excess: Floats) -> Ints:
    broken = np.flatnonzero(~(excess <= 0))
    return broken[np.argsort(-excess[broken], kind="stable")[:_LISTED]]


class Verifier:
    def __init__(self, structure: Structure, solvers: Solvers) -> None:
        self._structure, self._solvers = structure, solvers.free
        self.followers = Followers(structure, solvers)
        self._pessimism = Pessimism(structure, self.followers, solvers) if structure.pessimistic_blocks.any() else None

    def faults(self, point: Floats) -> list[str]:
        """Empty for a bilevel feasible point."""
        checks = self._broken_rows, self._better_answers, self._wrong_duals, self._worse_answers
        return next(filter(None, (list(check(point)) for check in checks)), [])

    def _worse_answers(self, point: Floats) -> Iterator[str]:
        if self._pessimism is None:
            return
        problem, aims = self._structure.problem, self._pessimism.targets
        worst = self._pessimism.worst_shares(point, lenient=True)
        if isinstance(worst, Status):
            yield f"the worst of a pessimistic follower's optimal answers is {worst.value}"
            return
        rise = worst[0] - aims.shares(self._structure, point) @ point
        excess = aims.matrix @ point + aims.products.evaluate(point, len(rise)) + rise - aims.limit
        excess[0] = rise[0]
        for target in _worst(excess - tolerance(abs(aims.matrix) @ np.abs(point))):
            if target:
                name, scale = problem.row_names.name(aims.row[target]), problem.row_factors[aims.row[target]]
                yield f"another optimal answer breaks {name} by {excess[target] / scale:.6g}"
            else:
                yield f"another optimal answer is worse for the leader by {rise[0] / problem.objective_scale:.6g}"

    def _broken_rows(self, point: Floats) -> Iterator[str]:
        problem = self._structure.problem
        columns, rows = problem.column_names, problem.row_names
        for column in _worst(np.maximum(problem.lower - point, point - problem.upper) - tolerance(np.abs(point))):
            yield f"{columns.name(column)} = {point[column]:.9g} is outside its bounds"
        for column in _worst(np.where(problem.integer, np.abs(point - np.round(point)), 0) - ABSOLUTE):
            yield f"{columns.name(column)} = {point[column]:.9g} is not a whole number"
        activity, allowed = problem.rows.evaluate(point), tolerance(problem.rows.magnitude(point))
        violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
        for row in _worst(violation - allowed):
            yield f"{rows.name(row)} is broken by {violation[row] / problem.row_factors[row]:.6g}"
        if len(pairs := problem.complements):
            matrix, rhs = complement_sides(problem)
            for pair in _worst(((matrix @ point - rhs).reshape(-1, 2) - allowed[pairs]).min(axis=1)):
                yield f"neither {rows.name(pairs[pair, 0])} nor its complement is tight"

    def _better_answers(self, point: Floats) -> Iterator[str]:
        structure, problem = self._structure, self._structure.problem
        answer = self.followers.solve(point, lenient=True)
        if answer.status is not Status.OPTIMAL:
            yield f"a follower's problem is {answer.status.value} at this decision"
            return
        gain = structure.block_values(point) - structure.block_values(answer.point, point)
        sizes = np.abs(point) * (np.abs(structure.cost) + abs(structure.cross + structure.hessian) @ np.abs(point))
        gain = np.where(gain > tolerance(structure.by_block(sizes)), gain / structure.weight, 0.0)
        by_follower = group_sum(structure.block_owner, gain, problem.follower_count)
        for follower in _worst(by_follower):
            goal = problem.objective_names.family_of(follower).name
            yield f"{problem.follower_names.name(follower)} could improve its '{goal}' by {by_follower[follower]:.6g}"

    def _wrong_duals(self, point: Floats) -> Iterator[str]:
        problem = self._structure.problem
        if not len(problem.dual_rows):
            return
        program = with_optimal_duals(self._structure, point).relaxed().with_cost(0.0)
        room = np.where(self._structure.linking | self._structure.follower_columns, 0.0, tolerance(np.abs(point)))
        row_room = np.where(np.arange(program.height) < problem.height, np.inf, ABSOLUTE)
        program = replace(program, row_lower=program.row_lower - row_room, row_upper=program.row_upper + row_room)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[: len(point)], upper[: len(point)] = point - room, point + room
        if self._solvers.solve(replace(program, lower=lower, upper=upper)).status is not Status.OPTIMAL:
            yield "the values of dual(...) are not optimal duals at this point"
