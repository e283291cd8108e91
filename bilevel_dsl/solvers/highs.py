"""HiGHS, through highspy's array calls. A continuous program may have a convex quadratic objective."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from scipy.sparse import tril

from bilevel_dsl.problem.arrays import Floats, Mask, mask_of
from bilevel_dsl.problem.processes import usable_cores
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, iteration_work, start_work
from bilevel_dsl.solvers.settings.catalogue import overridden
from bilevel_dsl.solvers.settings.highs import HighsCatalogue

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kObjectiveBound": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.AMBIGUOUS,
}
_LIMITS = ("kTimeLimit", "kInterrupt", "kHighsInterrupt", "kSolutionLimit", "kIterationLimit", "kObjectiveTarget")
_CEILINGS = ("time_limit", "mip_max_nodes", "objective_bound")
# HiGHS's codes.
_FEASIBLE = 2
_ROWWISE = 2
_MINIMISE = 1
_TRIANGULAR = 1

_POLLED_ENTRIES = 200_000  # a smaller LP ends too soon to be worth a Python call in every iteration
_PRESOLVED_ENTRIES = 5000  # a smaller LP gives its basis sooner without presolve
_ITERATIONS_PER_LINE = 100  # for each row and column; a healthy solve takes a few
_SPARE_LINES = 100  # so that a tiny program is not held to a tiny limit
_ITERATIONS_PER_POLL = 100  # a tree tells its callback no count, but calls it at about this rate
_HEURISTIC_EFFORT = 0.05  # HiGHS's default
# By default HiGHS drops coefficients below 1e-9 and perturbs a Hessian by 1e-7.
_KEEP_THE_DATA = {"small_matrix_value": 1e-12, "qp_regularization_value": 1e-12}
_MIP_TOLERANCE = 1e-6  # HiGHS's default
_TIGHT_TOLERANCE = 1e-9
_TIGHT = {f"{kind}_feasibility_tolerance": _TIGHT_TOLERANCE for kind in ("primal", "dual", "mip")}
# On one thread the search, and so the count of work, is the same on every machine.
_SERIAL = {"parallel": "off", "threads": 1}
_ANY_THREADS = 0  # as many as the calling thread's scheduler has; a new scheduler takes half the cores
# For small MIPs that are solved again and again, where these heuristics cost more than the search.
QUICK_MIP = {f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")}


@dataclass(eq=False)
class Highs(Solver):
    name = "highs"
    features = frozenset({Feature.DUALS})
    catalogue = HighsCatalogue()

    tuning: dict[str, Any] = field(default_factory=dict)  # our own options for this instance, such as QUICK_MIP
    _highs: Any = field(default=None, init=False)
    _loaded: Program | None = field(default=None, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        self._load(program)
        presolve = self.caution.presolve and not request.want_ray
        if program.integer.any():
            self._restart_mip(request)
            presolve = presolve and not self._has_borderline_range(program)
        status = self._run(program, request, presolve=presolve)
        if _is_failure(status):
            # A stale basis or presolve can fail on numerics where a plain cold solve does not.
            self._highs.clearSolver()
            status = self._run(program, request, presolve=False)
        if _is_failure(status):
            self.listener.on_failure(f"HiGHS ended with the status {status.removeprefix('k')}")
        return self._outcome(program, request, status)

    def _has_borderline_range(self, program: Program) -> bool:
        """Whether a column's range is about two tolerances wide. Presolve has called such a feasible MIP infeasible."""
        tolerance = _TIGHT_TOLERANCE if self.caution.tight else _MIP_TOLERANCE
        return bool((np.abs(program.upper - program.lower - 2 * tolerance) < tolerance / 2).any())

    def _outcome(self, program: Program, request: Request, highs_status: str) -> Outcome:
        info = self._highs.getInfo()
        solution = self._highs.getSolution()
        status = _STATUSES.get(highs_status, Status.STOPPED)
        has_point = status is Status.OPTIMAL or info.primal_solution_status == _FEASIBLE
        point = np.array(solution.col_value) if has_point else None
        if program.integer.any():
            # A run that a user's setting made continuous has no tree, and its count of nodes is negative.
            has_bound = (status is Status.OPTIMAL or highs_status in _LIMITS) and info.mip_node_count >= 0
            return Outcome(status, point, min(info.mip_dual_bound, request.cutoff) if has_bound else -math.inf)
        if status is Status.OPTIMAL:
            return Outcome(status, point, bound=info.objective_function_value, duals=np.array(solution.row_dual))
        if status is Status.INFEASIBLE and request.want_ray:
            return Outcome(status, ray=self.last_ray())
        return Outcome(status, point)

    def basis(self, program: Program) -> tuple[Mask, Mask] | None:
        """Solve an LP, and say of its columns and then its rows which are basic, and which at an upper bound."""
        self._load(program)
        attempts = (True, False) if program.matrix.nnz > _PRESOLVED_ENTRIES else (False,)
        for presolve in attempts:
            status = self._run(program, Request(), presolve=presolve)
            if status == "kOptimal" and presolve and (read := self._large_basis(program)):
                return read
            basis = self._highs.getBasis()
            if basis.valid:
                states = np.array([state.value for state in basis.col_status + basis.row_status])
                return states == highspy.HighsBasisStatus.kBasic.value, states == highspy.HighsBasisStatus.kUpper.value
        return None

    def _large_basis(self, program: Program) -> tuple[Mask, Mask] | None:
        """From the optimal point, since reading thousands of statuses one by one takes as long as a warm solve."""
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        is_basic = mask_of(np.where(basic >= 0, basic, program.width - 1 - basic), program.width + program.height)
        solution = self._highs.getSolution()
        values = np.r_[solution.col_value, solution.row_value]
        lower, upper = np.r_[program.lower, program.row_lower], np.r_[program.upper, program.row_upper]
        return is_basic, ~is_basic & (upper - values < values - lower)

    def last_ray(self) -> Floats | None:
        """If the last LP was infeasible, its Farkas ray."""
        if self._highs.getModelStatus().name != "kInfeasible":
            return None
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists else None

    def _restart_mip(self, request: Request) -> None:
        self._highs.clearSolver()
        if request.start is not None:
            start = highspy.HighsSolution()
            start.col_value = request.start
            self._highs.setSolution(start)

    def _run(self, program: Program, request: Request, *, presolve: bool) -> str:
        """Run HiGHS on the loaded program, and give the name of its status."""
        highs = self._highs
        is_mip = bool(program.integer.any())
        options = self._options(program, request, is_mip=is_mip, presolve=presolve)
        if self.settings:
            users = self._take_settings(withheld=() if presolve else ("presolve",))
            options = overridden(options, users, _CEILINGS)
        if not is_mip:
            options["time_limit"] += highs.getRunTime()  # an LP's limit counts from the instance's first run
        if self.is_main:
            options["output_flag"] = self.log is not None or "log_file" in options
            if self.log is not None:
                options.setdefault("log_file", os.devnull)  # HiGHS 1.13 calls back only with a log to write
        for option, value in options.items():
            highs.setOptionValue(option, value)

        callbacks = _Callbacks(self, program, request, is_mip)
        hooks = callbacks.hooks(highs)
        for hook, callback in hooks:
            hook.subscribe(callback)
        status = self._start_in_parallel() if options.get("parallel", "off") != "off" else self._start()
        self.clock.spend(start_work(program))
        validity, iterations = highs.getInfoValue("simplex_iteration_count")
        if validity == highspy.HighsStatus.kOk:  # after a failure the count is whatever was in memory
            callbacks.count_up_to(iterations)
        for hook, callback in hooks:
            hook.unsubscribe(callback)
        return status

    def _start(self) -> str:
        """Run HiGHS as it is set, and give the name of its status.

        The first run on a thread gives that thread a scheduler, and HiGHS refuses a later run that asks for another
        size. So where the caller's own use of HiGHS has left one, it is taken as it is. The search stays serial.
        """
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
            highs.setOptionValue("threads", _ANY_THREADS)
            highs.run()
        return str(highs.getModelStatus().name)

    def _start_in_parallel(self) -> str:
        """For the user's setting `parallel`: on a scheduler of `--threads` threads, which ends with the run."""
        highspy.Highs.resetGlobalScheduler(True)
        self._highs.setOptionValue("threads", self.threads or usable_cores())
        try:
            return self._start()
        finally:
            highspy.Highs.resetGlobalScheduler(True)

    def _options(self, program: Program, request: Request, *, is_mip: bool, presolve: bool) -> dict[str, Any]:
        # The simplex and the QP method can both cycle, and would then run until the time limit.
        lines = program.width + program.height + _SPARE_LINES
        most_iterations = min(_ITERATIONS_PER_LINE * lines, highspy.kHighsIInf)
        options = {
            "presolve": "choose" if presolve else "off",
            "qp_iteration_limit": most_iterations,
            "simplex_iteration_limit": highspy.kHighsIInf if is_mip else most_iterations,
            "objective_bound": float(request.cutoff),
            "time_limit": self.clock.remaining,
        }
        if is_mip:
            options["mip_rel_gap"] = float(request.gap)
            options["mip_abs_gap"] = float(request.absolute_gap)
            options["mip_max_nodes"] = request.node_limit or highspy.kHighsIInf
            options["mip_heuristic_effort"] = _HEURISTIC_EFFORT if request.heuristics else 0.0
            for heuristic in QUICK_MIP:
                options[heuristic] = self.tuning.get(heuristic, request.heuristics)
        return options

    def _load(self, program: Program) -> None:
        old = self._loaded
        self._loaded = program
        shares_matrix = old is not None and (old.matrix is program.matrix or old.matrix is program.extends)
        if old is None or not shares_matrix or program.has_products or old.has_products:
            self._pass_whole(program)
        else:
            self._pass_changes(old, program)

    def _pass_changes(self, old: Program, program: Program) -> None:
        """Change only what differs, so that HiGHS keeps its basis."""
        highs = self._highs
        kept = old.height
        if program.height > kept:
            new = program.matrix[kept:]
            sides = program.row_lower[kept:], program.row_upper[kept:]
            highs.addRows(new.shape[0], *sides, new.nnz, new.indptr[:-1], new.indices, new.data)
        columns = np.flatnonzero(old.cost != program.cost)
        if len(columns):
            highs.changeColsCost(len(columns), columns, program.cost[columns])
        columns = np.flatnonzero((old.lower != program.lower) | (old.upper != program.upper))
        if len(columns):
            highs.changeColsBounds(len(columns), columns, program.lower[columns], program.upper[columns])
        rows = np.flatnonzero((old.row_lower != program.row_lower[:kept]) | (old.row_upper != program.row_upper[:kept]))
        if len(rows):
            highs.changeRowsBounds(len(rows), rows, program.row_lower[rows], program.row_upper[rows])
        columns = np.flatnonzero(old.integer != program.integer)
        if len(columns):
            highs.changeColsIntegrality(len(columns), columns, program.integer[columns].astype(np.uint8))
        if old.constant != program.constant:
            highs.changeObjectiveOffset(program.constant)

    def _pass_whole(self, program: Program) -> None:
        if self._highs is None:
            self._highs = self._new_instance()
        matrix = program.matrix
        self._highs.passModel(
            *(program.width, program.height, matrix.nnz, _ROWWISE, _MINIMISE, program.constant),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
        )
        if len(program.cost_products):
            half = tril(program.cost_products.hessian(program.width), format="csc")
            self._highs.passHessian(program.width, half.nnz, _TRIANGULAR, half.indptr, half.indices, half.data)

    def _new_instance(self) -> Any:
        highs = highspy.Highs()
        highs.silent()
        options = {"random_seed": self.seed, "log_to_console": False, **_KEEP_THE_DATA, **_SERIAL}
        if self.caution.tight:
            options |= _TIGHT
        # Some options, such as the size of a coefficient that is dropped, act when the program is passed.
        for option, value in (options | self.tuning | self._take_settings()).items():
            highs.setOptionValue(option, value)
        return highs


def _is_failure(status: str) -> bool:
    return status not in _STATUSES and status not in _LIMITS


class _Callbacks:
    """What HiGHS calls during one run: to count its work, to report points, bounds and log lines, and to be stopped."""

    def __init__(self, solver: Highs, program: Program, request: Request, is_mip: bool) -> None:
        self._solver = solver
        self._program = program
        self._request = request
        self._is_mip = is_mip
        self._counted = 0  # the iterations that the clock has been charged for

    def hooks(self, highs: Any) -> list[tuple[Any, Callable[[Any], None]]]:
        """Each of HiGHS's events that this run needs, with its callback."""
        hooks: list[tuple[Any, Callable[[Any], None]]] = []
        if self._is_mip:
            hooks.append((highs.cbMipInterrupt, self._poll))
            hooks.append((highs.cbMipImprovingSolution, self._new_incumbent))
            if self._request.new_start:
                hooks.append((highs.cbMipUserSolution, self._give_new_start))
        elif self._program.matrix.nnz > _POLLED_ENTRIES:
            hooks.append((highs.cbSimplexInterrupt, self._poll))
        if self._solver.log:
            hooks.append((highs.cbLogging, self._log_text))
        return hooks

    def count_up_to(self, iterations: int) -> None:
        if iterations > self._counted:
            self._solver.clock.spend((iterations - self._counted) * iteration_work(self._program))
            self._counted = iterations

    def _poll(self, event: Any) -> None:
        may_go_on = self._solver.guarded(lambda: self._report(event.data_out))
        event.data_in.user_interrupt = self._solver.clock.expired or not may_go_on

    def _report(self, progress: Any) -> None:
        if not self._is_mip:
            self.count_up_to(progress.simplex_iteration_count)
            return
        self.count_up_to(self._counted + _ITERATIONS_PER_POLL)
        if self._request.on_bound:
            self._request.on_bound(min(progress.mip_dual_bound, self._request.cutoff))

    def _new_incumbent(self, event: Any) -> None:
        on_point = self._request.on_point
        if on_point:
            self._solver.guarded(lambda: on_point(np.array(event.data_out.mip_solution)))

    def _give_new_start(self, event: Any) -> None:
        def give() -> None:
            assert self._request.new_start is not None
            if (start := self._request.new_start()) is not None:
                event.data_in.setSolution(start)

        self._solver.guarded(give)

    def _log_text(self, event: Any) -> None:
        log = self._solver.log
        if log:
            self._solver.guarded(lambda: log.write(event.message))
