"""Progress events and lazy constraints in SCIP. The handlers' method names are SCIP's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_LPSOLSTAT,
    SCIP_PARAMSETTING,
    SCIP_RESULT,
    SCIP_STAGE,
    Conshdlr,
    Eventhdlr,
    Heur,
)

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.solvers.protocol import Request, Solver
from bilevel_dsl.solvers.scip_clauses import ClauseTree
from bilevel_dsl.solvers.scip_model import ScipModel

_LAST = -9_000_000  # a priority after integrality and every linear constraint
_EVERY_NODE = 1
_NEVER = -1
# These reason from the rows that SCIP can see, and lazy rows are not among them. Fixing by reduced costs stays on,
# since it only discards what cannot beat the cutoff.
_LAZY_PARAMETERS = {
    "misc/allowstrongdualreds": False,
    "presolving/dualinfer/maxrounds": 0,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": _NEVER,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}
# Conflict analysis needs a reason for each propagated bound, and the clauses give none.
_CLAUSE_PARAMETERS = {"conflict/enable": False}
# The rows that count steps are dense, so that propagating a trial bound takes longer than its LP.
_CLAUSE_TUNING = {
    "propagating/probing/maxprerounds": 0,
    "branching/relpscost/maxproprounds": 0,
    "branching/relpscost/probingbounds": False,
}


def required_parameters(request: Request) -> dict[str, Any]:
    """The parameters on which the validity of this request's callbacks rests."""
    if not request.separate:
        return {}
    return _LAZY_PARAMETERS | _CLAUSE_PARAMETERS if request.clauses else _LAZY_PARAMETERS


def attach_callbacks(loaded: ScipModel, solver: Solver, request: Request) -> None:
    model = loaded.model
    if request.on_point or request.on_bound or request.on_node:
        model.includeEventhdlr(_Progress(loaded, solver, request), "progress", "reports points and bounds")
    if request.new_start:
        model.includeHeur(_NewStart(loaded, solver, request.new_start), "beside", "points from elsewhere", "Y")
    if not request.separate:
        return
    handler = _Lazy(loaded, solver, request)
    model.includeConshdlr(
        handler,
        "lazy",
        "rows on demand",
        sepapriority=0,
        enfopriority=_LAST,
        chckpriority=_LAST,
        sepafreq=_EVERY_NODE if request.tighten else _NEVER,
        propfreq=_EVERY_NODE if request.clauses else _NEVER,
    )
    model.addPyCons(model.createCons(handler, "lazy"))
    model.setParams(required_parameters(request))
    if request.clauses:
        model.setParams(_CLAUSE_TUNING)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)  # their points ignore the lazy rows, and each costs a callback


class _Progress(Eventhdlr):
    """Reports each new incumbent, and the bound and the work after each node."""

    def __init__(self, loaded: ScipModel, solver: Solver, request: Request) -> None:
        self._loaded = loaded
        self._solver = solver
        self._request = request

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.BESTSOLFOUND, self)
        # Not DUALBOUNDIMPROVED: it also fires while an unfinished tree is freed, with the bound of an empty tree.
        self.model.catchEvent(SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        if not self._solver.guarded(lambda: self._report(event)) or self._solver.clock.expired:
            self.model.interruptSolve()

    def _report(self, event: Any) -> None:
        request = self._request
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            if request.on_point:
                request.on_point(self._loaded.point(self.model.getBestSol()))
        elif self.model.getStage() == SCIP_STAGE.SOLVING:
            self._solver.clock.spend(self._loaded.new_work())
            if request.on_bound:
                request.on_bound(min(self._loaded.bound, request.cutoff))
            if request.on_node and self.model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL:
                request.on_node(lambda: self._loaded.point(None))


class _NewStart(Heur):
    """Hands over a point from elsewhere. That prunes the tree, which an event's handler must not do."""

    def __init__(self, loaded: ScipModel, solver: Solver, new_start: Callable[[], Floats | None]) -> None:
        self._loaded = loaded
        self._solver = solver
        self._new_start = new_start

    def heurexec(self, *details: Any) -> dict[str, Any]:
        starts: list[Floats | None] = []
        if not self._solver.guarded(lambda: starts.append(self._new_start())):
            self.model.interruptSolve()
        taken = any(start is not None and self._loaded.try_point(start) for start in starts)
        return {"result": SCIP_RESULT.FOUNDSOL if taken else SCIP_RESULT.DIDNOTFIND}


class _Lazy(Conshdlr):
    """One constraint that stands for all the rows of `request.separate` and all of `request.clauses`."""

    def __init__(self, loaded: ScipModel, solver: Solver, request: Request) -> None:
        self._loaded = loaded
        self._solver = solver
        self._request = request
        self._waiting: list[Rows] = []  # found while checking a heuristic's point, when no row can be added
        self._tree = ClauseTree(loaded, request.clauses) if request.clauses else None

    def _is_cut_off(self, separate: Callable[[Floats], Rows] | None, solution: Any) -> bool:
        """Ask for rows that the solution breaks, and keep them until they can be added."""
        assert separate is not None
        found: list[Rows] = []
        if not self._solver.guarded(lambda: found.append(separate(self._loaded.point(solution)))):
            self.model.interruptSolve()
            return True
        (rows,) = found
        if len(rows):
            self._waiting.append(rows)
        return len(rows) > 0

    def _add_waiting_rows(self) -> bool:
        """Bring the rows and the cutoff up to date, and say whether a row was added."""
        cutoff = self._request.moving_cutoff
        if cutoff and cutoff() < self.model.getObjlimit():
            self.model.setObjlimit(cutoff())
        waiting = self._waiting
        self._waiting = []
        for rows in waiting:
            self._loaded.add_rows(rows, removable=True, dynamic=True)
        return bool(waiting)

    def consinit(self, constraints: Any) -> None:
        if self._tree:
            self._tree.prepare()

    def consprop(self, *details: Any) -> dict[str, Any]:
        """Propagate the clauses at a node."""
        return {"result": self._tree.propagate() if self._tree else SCIP_RESULT.DIDNOTRUN}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        """Judge a candidate for SCIP's incumbent. With clauses every point is cut off, so none is accepted."""
        broken = self._is_cut_off(self._request.separate, solution) or self._tree is not None
        return {"result": SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *details: Any) -> dict[str, Any]:
        """At an integer optimum of a node's LP: add rows, branch on a clause, or accept the point."""
        is_cut_off = self._is_cut_off(self._request.separate, None)
        added = self._add_waiting_rows()
        if is_cut_off:
            return {"result": SCIP_RESULT.CONSADDED if added else SCIP_RESULT.CUTOFF}
        branched = self._tree.branch(self._loaded.point(None)) if self._tree else None
        return {"result": branched or SCIP_RESULT.FEASIBLE}

    def consenfops(self, constraints: Any, useful: int, infeasible: bool, cut_off: bool) -> dict[str, Any]:
        """The same at a node whose LP was not solved, where each variable stands at its cheaper bound."""
        if cut_off:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        is_finite = (np.abs(self._loaded.point(None)) < self.model.infinity()).all()
        if infeasible or not is_finite:
            return {"result": SCIP_RESULT.SOLVELP}
        return self.consenfolp()

    def conssepalp(self, *details: Any) -> dict[str, Any]:
        """Add the optional rows that a fractional point breaks."""
        self._is_cut_off(self._request.tighten, None)
        return {"result": SCIP_RESULT.CONSADDED if self._add_waiting_rows() else SCIP_RESULT.DIDNOTFIND}

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        """A lazy row may hold any variable with either sign, so each is locked in both directions."""
        is_original = constraint is None or constraint.isOriginal()
        for variable in self._loaded.variables:
            locked = variable if is_original else self.model.getTransformedVar(variable)
            self.model.addVarLocksType(locked, kind, positive + negative, positive + negative)
