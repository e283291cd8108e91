"""The followers' own problems, solved for a leader's decision."""

from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, entries
from bilevel_dsl.problem.clock import OutOfTime
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows, plain_program
from bilevel_dsl.solvers.choice import Solvers
from bilevel_dsl.solvers.highs_tree import HighsTree
from bilevel_dsl.solvers.presolve import solve_shrunk
from bilevel_dsl.solvers.protocol import Outcome, Status

_REMEMBERED_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Answer:
    """`point` is the decision with one optimal answer filled in. Only linear continuous blocks have duals."""

    status: Status
    point: Floats
    duals: Floats
    reduced_costs: Floats


class Part:
    """Some blocks as one program, with a solver that stays warm and a memory of its integer solves."""

    def __init__(self, structure: Structure, columns: Ints, rows: Ints, solvers: Solvers) -> None:
        problem = structure.problem
        self.columns, self.rows, self._solvers = columns, rows, solvers
        self._outer, self._cross = structure.outer_matrix[rows], structure.cross[columns]
        own = Rows(structure.own_matrix[rows][:, columns], problem.row_lower[rows], problem.row_upper[rows])
        bounds = problem.lower[columns], problem.upper[columns]
        self.base = plain_program(structure.cost[columns], *bounds, own, problem.integer[columns])
        if structure.hessian.nnz:
            left, right, value = entries(structure.hessian[columns][:, columns])
            self.base = replace(self.base, cost_products=Products(0 * left, left, right, value / 2).merged())
        self._highs = HighsTree(solvers.clock, solvers.threads, solvers.seed)
        self._memory: dict[bytes, Outcome] = {}

    def at(self, point: Floats, *, lenient: bool = False) -> Program:
        """If `lenient`, rows give way as far as the point's own answer strays outside them."""
        base, shift = self.base, self._outer @ point
        lower, upper = base.row_lower - shift, base.row_upper - shift
        if lenient:
            activity = base.matrix @ point[self.columns]
            lower, upper = np.minimum(lower, activity), np.maximum(upper, activity)
        return replace(base, cost=base.cost + self._cross @ point, row_lower=lower, row_upper=upper)

    def solve(self, program: Program) -> Outcome:
        if program.is_continuous:
            outcome = self._highs.solve(program)
            failed = outcome.status is Status.STOPPED and program.has_products
            return self._solvers.solve(program) if failed else outcome
        sides = (program.cost, program.row_lower, program.row_upper)
        key = blake2b(b"".join(part.tobytes() for part in sides), digest_size=16).digest()
        if key not in self._memory:
            outcome = self._solvers.solve(program) if program.has_products else solve_shrunk(self._highs, program)
            if outcome.status is Status.STOPPED or len(self._memory) * 8 * program.width > _REMEMBERED_BYTES:
                return outcome
            self._memory[key] = outcome
        return self._memory[key]

    def solve_relaxed(self, program: Program) -> Outcome:
        return solve_shrunk(self._highs, program.relaxed())


class Followers:
    """Continuous blocks share one program. An integer block gets its own only if their shared LP is fractional."""

    def __init__(self, structure: Structure, solvers: Solvers) -> None:
        self._structure, self._solvers = structure, solvers.free
        self._single: dict[int, Part] = {}
        self._last: tuple[Floats, Answer] | None = None

    def _part(self, blocks: np.ndarray) -> Part:
        structure = self._structure
        columns, rows = np.flatnonzero(structure.columns_in(blocks)), np.flatnonzero(structure.rows_in(blocks))
        return Part(structure, columns, rows, self._solvers)

    def block(self, block: int) -> Part:
        if block not in self._single:
            structure = self._structure
            self._single[block] = Part(
                structure, structure.block_columns[block], structure.block_rows[block], self._solvers
            )
        return self._single[block]

    @cached_property
    def _shared(self) -> list[Part]:
        integer, quadratic = self._structure.integer_blocks, self._structure.quadratic_blocks
        return [self._part(blocks) for blocks in (~integer & ~quadratic, ~integer & quadratic) if blocks.any()]

    @cached_property
    def _integer(self) -> Part:
        return self._part(self._structure.integer_blocks & ~self._structure.quadratic_blocks)

    def solve(self, decision: Floats, *, lenient: bool = False) -> Answer:
        last = self._last
        if lenient or last is None or not np.array_equal(last[0], decision):
            last = self._last = decision.copy(), self._solve(decision, lenient)
        return last[1]

    def _solve(self, decision: Floats, lenient: bool) -> Answer:
        structure = self._structure
        answer = Answer(Status.OPTIMAL, decision.copy(), np.zeros(structure.problem.height), np.zeros(len(decision)))
        statuses = set()
        for part in [*self._shared, *map(self.block, self._fractional_blocks(decision, answer, lenient))]:
            program = part.at(decision, lenient=lenient)
            outcome = part.solve(program)
            statuses.add(outcome.status)
            if outcome.status is Status.INFEASIBLE:
                break
            if outcome.status is Status.OPTIMAL and outcome.point is not None:
                answer.point[part.columns] = np.where(program.integer, np.round(outcome.point), outcome.point)
            if outcome.duals is not None and program.is_lp:
                answer.duals[part.rows] = outcome.duals
                answer.reduced_costs[part.columns] = program.cost - outcome.duals @ program.matrix
        if Status.STOPPED in statuses and self._solvers.clock.expired:
            raise OutOfTime
        worst = (status for status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.STOPPED) if status in statuses)
        return replace(answer, status=next(worst, Status.OPTIMAL))

    def _fractional_blocks(self, decision: Floats, answer: Answer, lenient: bool) -> list[int]:
        structure = self._structure
        pending = structure.integer_blocks
        if pending.sum() > 4:
            part = self._integer
            outcome = part.solve_relaxed(part.at(decision, lenient=lenient))
            if outcome.status is Status.OPTIMAL and outcome.point is not None:
                values = np.where(part.base.integer, np.round(outcome.point), outcome.point)
                answer.point[part.columns] = values
                pending = pending & structure.quadratic_blocks
                pending[structure.column_block[part.columns[np.abs(values - outcome.point) > 1e-9]]] = True
        return np.flatnonzero(pending).tolist()
