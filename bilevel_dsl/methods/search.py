"""The one search state: a point enters only through verification, and the status is decided here."""

import math
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Progress, Result
from bilevel_dsl.response.completion import Response, snapped
from bilevel_dsl.response.verify import Verifier
from bilevel_dsl.solvers.choice import Solvers
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status

_NOISE = 1e-9
_HISTORY_STEP = 0.05  # seconds between recorded bounds
_TROUBLE = "a solver's bound contradicted a verified point, so no bound is reported; check the data's range of sizes"


@dataclass(frozen=True, eq=False)
class Incumbent:
    value: float = math.inf
    point: Floats | None = None


class Search:
    """Values are in the scaled, minimising problem's units. `offer` and `raise_bound` are safe across threads."""

    def __init__(self, structure: Structure, options: Options, clock: Clock, closing: Clock) -> None:
        """`closing` outlasts `clock`, so that a method's last point can still be verified."""
        self.structure, self.problem, self.options, self.clock = structure, structure.problem, options, clock
        self.solvers = Solvers(options.solver, clock, options.threads, options.seed)
        self.response = self.new_response()
        self.method = options.method
        self.solver_name = "highs" if options.solver == "auto" else options.solver
        self.settings: dict[str, Any] = {}
        self.incumbent, self.bound, self.unbounded = Incumbent(), -math.inf, False
        self.cause: str | None = None
        self.on_progress: Callable[[Progress], object] | None = None
        self.on_improvement: Callable[[Result], object] | None = None
        self._verifier = Verifier(structure, self.solvers.on(closing))
        self._notes: dict[str, None] = {}
        self._doubted = False
        self._history: list[Progress] = []
        self._lock = threading.RLock()

    def new_response(self) -> Response:
        """Each thread needs its own, since it keeps solvers warm."""
        return Response(self.structure, self.solvers)

    @property
    def value(self) -> float:
        return self.incumbent.value

    @property
    def threads(self) -> int:
        return self.options.threads or os.cpu_count() or 1

    @property
    def _unit(self) -> float:
        """Below this size a gap counts absolutely: one of the user's units, or less if the objective's are tiny."""
        return min(1.0, self.problem.objective_scale)

    def tolerance(self, value: float | None = None) -> float:
        value = self.value if value is None else value
        size = abs(value) if math.isfinite(value) else 0.0
        return max(self.options.gap * max(size, self._unit), _NOISE * max(size, 1.0))

    def closes(self, bound: float) -> bool:
        """Whether nothing at or above this bound is worth finding."""
        return bound >= self.value - self.tolerance()

    @property
    def cutoff(self) -> float:
        return self.value - self.tolerance() / 4

    @property
    def finished(self) -> bool:
        return self.unbounded or self.closes(self.bound)

    def request(self, **details: Any) -> Request:
        """Half the gap for the solver; the other half is for polishing."""
        return Request(gap=self.options.gap / 2, absolute_gap=self.tolerance(0.0) / 2, **details)

    def open_solver(self, features: set[Feature]) -> Solver:
        """The solver for a method's main program, which the result names."""
        solver = self.solvers.open(features)
        self.solver_name = solver.name
        return solver

    def note(self, text: str) -> None:
        self._notes[text] = None

    def doubt(self, reason: str) -> None:
        """From here on the status is at best `feasible`."""
        self._doubted = True
        self.note(f"not proved optimal: {reason}")

    def offer(self, point: Floats, *, replace_equal: bool = False) -> bool:
        """Whether the point is verified and better, and so the new incumbent."""
        point = snapped(self.structure, point)
        value = self.problem.value(point)
        with self._lock:
            noise = (-1e-10 if replace_equal else 1e-12) * max(1.0, abs(value))
            if not value + noise < self.value or self._verifier.faults(point):
                return False
            self.incumbent = Incumbent(value, point)
            self._record(None)
            if self.on_improvement:
                self.on_improvement(self.result())
        return True

    def offer_decision(self, decision: Floats, hold: Mask | bool = False, cutoff: float = math.inf) -> Outcome:
        """Let the followers answer, and offer the result."""
        return self.offer_outcome(self.response.complete(decision, hold, cutoff))

    def offer_outcome(self, outcome: Outcome) -> Outcome:
        if outcome.status is Status.UNBOUNDED and outcome.point is not None:
            self.prove_unbounded(outcome.point)
        elif outcome.point is not None:
            self.offer(outcome.point)
        return outcome

    def prove_unbounded(self, point: Floats) -> None:
        """The caller has shown that the objective falls without end from this point."""
        with self._lock:
            self.unbounded |= not self._verifier.faults(snapped(self.structure, point))

    def raise_bound(self, bound: float) -> None:
        """A bound on the whole problem; inf proves it infeasible."""
        if bound > self.bound:
            with self._lock:
                self.bound = max(self.bound, bound)
                if not self._history or self.clock.elapsed > self._history[-1].seconds + _HISTORY_STEP:
                    self._record(None)

    def end_iteration(self) -> None:
        with self._lock:
            earlier = (step for step in reversed(self._history) if step.iteration and step.method == self.method)
            self._record(1 + next((step.iteration or 0 for step in earlier), 0))

    def _record(self, iteration: int | None) -> None:
        step = Progress(self.clock.elapsed, self.method, iteration, *self._figures(self.value, self.bound))
        self._history.append(step)
        if self.on_progress:
            self.on_progress(step)

    def _contradicts(self, value: float, bound: float) -> bool:
        return bound > value + 1e-5 * max(1.0, abs(value))

    def _figures(self, value: float, bound: float) -> tuple[float | None, float | None, float | None]:
        bound = -math.inf if self._contradicts(value, bound) else float(min(bound, value))
        gap = (value - bound) / max(abs(value), self._unit)
        shown = self.problem.user_value(value), self.problem.user_value(bound), gap
        objective, limit, relative = (float(figure) if np.isfinite(figure) else None for figure in shown)
        return objective, limit, relative

    def result(self) -> Result:
        incumbent, bound, notes = self.incumbent, self.bound, list(self._notes)
        if self._contradicts(incumbent.value, bound):
            bound, notes = -math.inf, [*notes, _TROUBLE]
        if self.unbounded:
            status, incumbent, bound = "unbounded", Incumbent(), -math.inf
        elif incumbent.point is None:
            status = "infeasible" if bound == math.inf else "unknown"
        else:
            status = "optimal" if self.closes(bound) and not self._doubted else "feasible"
        if status in ("feasible", "unknown") and self.clock.expired:
            notes.append("stopped by the time limit" if self.clock.overdue else "interrupted")
        figures = self._figures(incumbent.value, bound)
        head = status, *figures, self.method, self.solver_name, self.clock.elapsed
        return Result(*head, self.problem, incumbent.point, tuple(notes), tuple(self._history), self.cause)
