"""The one search state. A point becomes the incumbent only through verification, and a bound is only a claim.

A method offers points and raises bounds. It cannot set a status: `status.py` derives that from what is kept here.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.options import Options
from bilevel_dsl.response.completion import Response, leader_choices, snapped
from bilevel_dsl.response.verify import Verifier, Verifies
from bilevel_dsl.response.worst_pieces import WorstPieces, has_worst_pieces
from bilevel_dsl.search import notes
from bilevel_dsl.search.ledger import Incumbent, Ledger
from bilevel_dsl.solvers.protocol import Caution, Outcome, Status
from bilevel_dsl.solvers.selection import Solvers

_FAR = 100  # steps along a ray; a wrong lowering shows only beyond the kinks of the model


class RayClaimed(Exception):
    """Ends a method that has found the objective to be unbounded. The audit will look for the ray."""


class Search(Ledger):
    """Values are in the scaled, minimising problem's units. `offer` and `raise_bound` are safe across threads."""

    def __init__(
        self, structure: Structure, options: Options, clock: Clock, closing: Clock, solvers: Solvers | None = None
    ) -> None:
        """`closing` outlasts `clock`, so that a method's last point can still be verified. A twin brings `solvers`."""
        super().__init__(structure.problem, structure.ranges, options, clock, closing, solvers)
        self.structure = structure
        self.response = self.new_response()
        self.ray_start: Floats | None = None  # a verified point from which a method claims that there is a ray
        self.needs_tree = False  # no solver can give the proof, only the certified branch and bound
        self._verifier: Verifies = Verifier(structure, self.solvers.on(closing))
        self._worst_pieces = WorstPieces(structure, self.solvers.on(closing)) if has_worst_pieces(structure) else None
        self._rebuilder = Response(structure, self.solvers.on(closing)) if structure.ranges.wide else None

    @property
    def unbounded(self) -> bool:
        return self.proved_unbounded or self.ray_start is not None

    @property
    def finished(self) -> bool:
        return self.unbounded or self.closes(self.bound)

    def new_response(self) -> Response:
        """Each thread needs its own, since it keeps solvers warm."""
        return Response(self.structure, self.solvers)

    @contextmanager
    def another_run(self, caution: Caution, work: float) -> Iterator[None]:
        """Keep the incumbent and set the bound aside, so that the method proves it afresh with other settings."""
        clock, solvers, response = self.clock, self.solvers, self.response
        # Pyomo has no common way to change a solver's tolerances, so a solver of our own takes over.
        name = "auto" if solvers.name.startswith("pyomo:") else solvers.name
        self.proof.start_another_run()
        seed = solvers.seed + len(self.proof.earlier_claims)
        try:
            with clock.phase(work) as self.clock:
                self.solvers = replace(solvers, name=name, clock=self.clock, caution=caution, seed=seed, options={})
                self.response = self.new_response()
                yield
        finally:
            self.clock, self.solvers, self.response = clock, solvers, response

    # Points

    def offer(self, point: Floats, *, replace_equal: bool = False, exact: bool = False, by: str | None = None) -> bool:
        """Whether the point is verified and better, and so the new incumbent. `by` names a method beside this one.

        Under a wide range of numbers a tolerance can be worth much, so a point that is not `exact` is first worked
        out again from its decision, by certified solves.
        """
        point = snapped(self.structure, point)
        with self._lock:
            if self._rebuilder and not exact and self._improves(point, replace_equal):
                rebuilt = self._rebuilder.complete(point, self.structure.fact(leader_choices)).point
                if rebuilt is None:
                    return False
                point = snapped(self.structure, rebuilt)
            if not self._improves(point, replace_equal):
                return False
            if self._worst_pieces:
                point = self._worst_pieces.attained(point)
            value = self._verified_value(point)
            if value is None or not self._gap.improves(value, self.value, or_equals=replace_equal):
                return False
            self._accept(Incumbent(value, point, self._verifier.marginals()), by)
        return True

    def _verified_value(self, point: Floats) -> float | None:
        """None if the point is not bilevel feasible."""
        return None if self._verifier.faults(point) else self._value_as_written(point, self._verifier.allowance)

    def offer_decision(self, decision: Floats, hold: Mask | bool = False, cutoff: float = math.inf) -> Outcome:
        """Let the followers answer, and offer the result. `hold` marks further columns that stay as given."""
        return self.offer_outcome(self.response.complete(decision, hold, cutoff), exact=True)

    def offer_outcome(self, outcome: Outcome, *, exact: bool = False) -> Outcome:
        """The outcome of a program whose points are all bilevel feasible."""
        if outcome.point is not None:
            self.offer(outcome.point, exact=exact)
            if outcome.status is Status.UNBOUNDED:
                self.claim_unbounded(outcome.point)
        return outcome

    def offer_certified(self, outcome: Outcome) -> None:
        """The certified solver's point of a program that is exact, and its ray if it has one."""
        if outcome.point is not None:
            self.offer(outcome.point, exact=True)
            if outcome.direction is not None:
                self._check_ray(snapped(self.structure, outcome.point), outcome.direction[: self.problem.width])

    # Unbounded rays

    def claim_unbounded(self, point: Floats) -> None:
        """A solver says that the objective falls without end from this point. The audit will look for the ray."""
        point = snapped(self.structure, point)
        with self._lock:
            if self.ray_start is None and self._verified_value(point) is not None:
                self.keep_ray_start(point)

    def keep_ray_start(self, point: Floats) -> None:
        self.ray_start = point

    def _check_ray(self, start: Floats, direction: Floats) -> None:
        """Every condition holds along a certified ray. As a cross-check, some of its points are verified."""
        if not direction.any():
            return
        points = [start]
        # A ray that moves integers is rational, so it meets whole numbers again, but perhaps only far away.
        if not direction[self.problem.integer].any():
            length = max(1.0, np.abs(start).max())
            step = direction * length / np.abs(direction).max()
            points += [start + step, start + _FAR * step] if self.written else [start + step]
        with self._lock:
            if all(self._verified_value(point) is not None for point in points):
                self.accept_ray(start, direction)

    def accept_ray(self, start: Floats, direction: Floats) -> None:
        """The ray from `start` is proved."""
        self.proved_unbounded = True
        self.note(notes.unbounded_ray(self.problem, direction))

    # Lower bounds

    def raise_direct_bound(self, bound: float) -> None:
        """From a direct search, which compares plain sums. It needs an audit only where these lose their digits."""
        self.raise_bound(bound)
        if bound < math.inf and not self.structure.ranges.extreme:
            self.confirm(bound)

    def hand_to_tree(self, reason: str) -> None:
        """The method's solver can give points but no bound."""
        self.needs_tree = True
        self.note(reason)
