"""HiGHS, through highspy's array calls. A continuous program may have a convex quadratic objective."""

import math
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy.sparse import tril

from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, iteration_work, start_work

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kObjectiveBound": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.AMBIGUOUS,
}
_LIMITS = ("kTimeLimit", "kInterrupt", "kHighsInterrupt", "kSolutionLimit", "kIterationLimit")
_FEASIBLE = 2
_POLLED_ENTRIES = 200_000  # a smaller LP ends too soon to be worth a Python call in every iteration
_PRESOLVED_ENTRIES = 5000  # a smaller LP gives its basis sooner without presolve
_ITERATIONS_PER_LINE = 100  # for each row and column; a healthy solve takes a few
_ITERATIONS_PER_POLL = 100  # a tree tells its callback no count, but calls it at about this rate
_TIGHT = {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("primal", "dual", "mip")}
# For small MIPs that are solved again and again, where these heuristics cost more than the search.
QUICK_MIP = {f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")}


@dataclass(eq=False)
class Highs(Solver):
    name = "highs"
    features = frozenset({Feature.DUALS})

    tuning: dict[str, Any] = field(default_factory=dict)
    _highs: Any = field(default=None, init=False)
    _loaded: Program | None = field(default=None, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        self._load(program)
        highs, is_mip = self._highs, bool(program.integer.any())
        if is_mip:
            self._prepare_mip(request)
        status = self._run(program, request, "off" if request.want_ray or not self.caution.presolve else "choose")
        if status not in _STATUSES and status not in _LIMITS:
            # A stale basis or presolve can fail on numerics where a plain cold solve does not.
            highs.clearSolver()
            status = self._run(program, request, "off")
        if status not in _STATUSES and status not in _LIMITS:
            self.listener.on_failure(f"HiGHS ended with the status {status.removeprefix('k')}")
        info, solution = highs.getInfo(), highs.getSolution()
        known = _STATUSES.get(status, Status.STOPPED)
        has_point = known is Status.OPTIMAL or info.primal_solution_status == _FEASIBLE
        point = np.array(solution.col_value) if has_point else None
        if is_mip:
            bound = min(info.mip_dual_bound, request.cutoff) if status in ("kOptimal", *_LIMITS) else -math.inf
            return Outcome(known, point, bound)
        if known is Status.OPTIMAL:
            return Outcome(known, point, info.objective_function_value, np.array(solution.row_dual))
        if known is Status.INFEASIBLE and request.want_ray:
            return Outcome(known, ray=self.last_ray())
        return Outcome(known, point)

    def basis(self, program: Program) -> tuple[Mask, Mask] | None:
        """Of an LP's columns and then its rows, which are basic at HiGHS's last basis and which at an upper bound."""
        self._load(program)
        for presolve in ("choose", "off") if program.matrix.nnz > _PRESOLVED_ENTRIES else ("off",):
            self._run(program, Request(), presolve)
            if (basis := self._highs.getBasis()).valid:
                states = np.array([state.value for state in basis.col_status + basis.row_status])
                return states == highspy.HighsBasisStatus.kBasic.value, states == highspy.HighsBasisStatus.kUpper.value
        return None

    def last_ray(self) -> Floats | None:
        """If the last LP was infeasible, its Farkas ray."""
        if self._highs.getModelStatus().name != "kInfeasible":
            return None
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists else None

    def _prepare_mip(self, request: Request) -> None:
        highs = self._highs
        highs.clearSolver()
        highs.setOptionValue("mip_rel_gap", float(request.gap))
        highs.setOptionValue("mip_abs_gap", float(request.absolute_gap))
        highs.setOptionValue("mip_max_nodes", request.node_limit or highspy.kHighsIInf)
        for option in QUICK_MIP:
            highs.setOptionValue(option, self.tuning.get(option, request.heuristics))
        highs.setOptionValue("mip_heuristic_effort", 0.05 * request.heuristics)
        if request.start is not None:
            start = highspy.HighsSolution()
            start.col_value = request.start
            highs.setSolution(start)

    def _run(self, program: Program, request: Request, presolve: str) -> str:
        highs, is_mip = self._highs, bool(program.integer.any())
        highs.setOptionValue("presolve", presolve)
        # Either method can cycle, and would then run until the time limit.
        most = min(_ITERATIONS_PER_LINE * (program.width + program.height + 100), highspy.kHighsIInf)
        highs.setOptionValue("qp_iteration_limit", most)
        highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf if is_mip else most)
        highs.setOptionValue("objective_bound", float(request.cutoff))
        # An LP's limit counts from the instance's first run, a MIP's from this one.
        highs.setOptionValue("time_limit", self.clock.remaining + (0.0 if is_mip else highs.getRunTime()))

        counted = 0

        def count(iterations: int) -> None:
            nonlocal counted
            self.clock.spend(max(iterations - counted, 0) * iteration_work(program))
            counted = max(counted, iterations)

        def report(progress: Any) -> None:
            count(counted + _ITERATIONS_PER_POLL if is_mip else progress.simplex_iteration_count)
            if is_mip and request.on_bound:
                request.on_bound(min(progress.mip_dual_bound, request.cutoff))

        def poll(event: Any) -> None:
            self.guarded(lambda: report(event.data_out))
            event.data_in.user_interrupt = self.clock.expired or self._failure is not None

        def improved(event: Any) -> None:
            if on_point := request.on_point:
                self.guarded(lambda: on_point(np.array(event.data_out.mip_solution)))

        hooks = [(highs.cbMipInterrupt, poll), (highs.cbMipImprovingSolution, improved)] if is_mip else []
        hooks += [(highs.cbSimplexInterrupt, poll)] if not is_mip and program.matrix.nnz > _POLLED_ENTRIES else []
        for hook, callback in hooks:
            hook.subscribe(callback)
        highs.run()
        self.clock.spend(start_work(program))
        count(highs.getInfoValue("simplex_iteration_count")[1])
        for hook, callback in hooks:
            hook.unsubscribe(callback)
        return str(highs.getModelStatus().name)

    def _load(self, program: Program) -> None:
        old, self._loaded = self._loaded, program
        shared = old is not None and (old.matrix is program.matrix or old.matrix is program.extends)
        if old is None or not shared or program.has_products or old.has_products:
            self._pass(program)
            return
        highs, kept = self._highs, old.height
        if program.height > kept:
            new = program.matrix[kept:]
            sides = program.row_lower[kept:], program.row_upper[kept:]
            highs.addRows(new.shape[0], *sides, new.nnz, new.indptr[:-1], new.indices, new.data)
        if len(at := np.flatnonzero(old.cost != program.cost)):
            highs.changeColsCost(len(at), at, program.cost[at])
        if len(at := np.flatnonzero((old.lower != program.lower) | (old.upper != program.upper))):
            highs.changeColsBounds(len(at), at, program.lower[at], program.upper[at])
        moved = (old.row_lower != program.row_lower[:kept]) | (old.row_upper != program.row_upper[:kept])
        if len(at := np.flatnonzero(moved)):
            highs.changeRowsBounds(len(at), at, program.row_lower[at], program.row_upper[at])
        if len(at := np.flatnonzero(old.integer != program.integer)):
            highs.changeColsIntegrality(len(at), at, program.integer[at].astype(np.uint8))
        if old.constant != program.constant:
            highs.changeObjectiveOffset(program.constant)

    def _pass(self, program: Program) -> None:
        if self._highs is None:
            self._highs = highspy.Highs()
            self._highs.silent()
            # By default HiGHS drops coefficients below 1e-9 and perturbs a Hessian by 1e-7.
            defaults = {"random_seed": self.seed, "small_matrix_value": 1e-12, "qp_regularization_value": 1e-12}
            for option, value in (defaults | (_TIGHT if self.caution.tight else {}) | self.tuning).items():
                self._highs.setOptionValue(option, value)
        matrix, rowwise, minimise = program.matrix, 2, 1
        self._highs.passModel(
            *(program.width, program.height, matrix.nnz, rowwise, minimise, program.constant),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )
        if len(program.cost_products):
            half, triangular = tril(program.cost_products.hessian(program.width), format="csc"), 1
            self._highs.passHessian(program.width, half.nnz, triangular, half.indptr, half.indices, half.data)
