"""Progress events and lazy constraints in SCIP."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT, SCIP_STAGE, Conshdlr, Eventhdlr

from bilevel_dsl.problem.program import Rows
from bilevel_dsl.solvers.protocol import Request, Solver
from bilevel_dsl.solvers.scip_clauses import ClauseTree

_LAST = -9_000_000  # after integrality and every linear constraint
# These reason from the rows that SCIP can see, and lazy rows are not among them.
_LAZY_PARAMETERS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
}


def attach_callbacks(loaded: Any, solver: Solver, request: Request) -> None:
    model = loaded.model
    if request.on_point or request.on_bound:
        model.includeEventhdlr(_Progress(loaded, solver, request), "progress", "reports points and bounds")
    if request.separate:
        handler = _Lazy(loaded, solver, request)
        frequency = 1 if request.tighten else -1
        model.includeConshdlr(
            handler,
            "lazy",
            "rows on demand",
            0,
            _LAST,
            _LAST,
            sepafreq=frequency,
            propfreq=1 if request.clauses else -1,
        )
        model.addPyCons(model.createCons(handler, "lazy"))
        model.setParams(_LAZY_PARAMETERS)
        if request.clauses:
            model.setSeparating(SCIP_PARAMSETTING.OFF)
            model.setParam("conflict/enable", False)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)  # their points ignore the lazy rows, and each costs a callback


class _Progress(Eventhdlr):
    def __init__(self, loaded: Any, solver: Solver, request: Request) -> None:
        self._loaded, self._solver, self._request = loaded, solver, request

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


class _Lazy(Conshdlr):
    def __init__(self, loaded: Any, solver: Solver, request: Request) -> None:
        self._loaded, self._solver, self._request = loaded, solver, request
        self._waiting: list[Rows] = []  # found while checking a heuristic's point, when no row can be added

        self._tree = ClauseTree(loaded, request.clauses) if request.clauses else None

    def consinit(self, constraints: Any) -> None:
        if self._tree:
            self._tree.prepare()

    def consprop(self, *details: Any) -> dict[str, Any]:
        return {"result": self._tree.propagate() if self._tree else SCIP_RESULT.DIDNOTRUN}

    def _find(self, separate: Any, solution: Any) -> bool:
        """Whether the point is cut off."""
        found: list[Rows] = []
        if not self._solver.guarded(lambda: found.append(separate(self._loaded.point(solution)))):
            self.model.interruptSolve()
            return True
        self._waiting += [rows for rows in found if len(rows)]
        return len(found[0]) > 0

    def _flush(self) -> bool:
        cutoff = self._request.moving_cutoff
        if cutoff and cutoff() < self.model.getObjlimit():
            self.model.setObjlimit(cutoff())
        waiting, self._waiting = self._waiting, []
        for rows in waiting:
            self._loaded.add_rows(rows, removable=True, dynamic=True)
        return bool(waiting)

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        broken = self._find(self._request.separate, solution) or self._tree is not None
        return {"result": SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *details: Any) -> dict[str, Any]:
        if not self._find(self._request.separate, None):
            self._flush()
            branched = self._tree and self._tree.branch(self._loaded.point(None))
            return {"result": branched or SCIP_RESULT.FEASIBLE}
        return {"result": SCIP_RESULT.CONSADDED if self._flush() else SCIP_RESULT.CUTOFF}

    def consenfops(self, constraints: Any, useful: int, infeasible: bool, cut_off: bool) -> dict[str, Any]:
        point = self._loaded.point(None)
        if infeasible or cut_off or not (np.abs(point) < self.model.infinity()).all():
            return {"result": SCIP_RESULT.DIDNOTRUN if cut_off else SCIP_RESULT.SOLVELP}
        return self.consenfolp()

    def conssepalp(self, *details: Any) -> dict[str, Any]:
        self._find(self._request.tighten, None)
        return {"result": SCIP_RESULT.CONSADDED if self._flush() else SCIP_RESULT.DIDNOTFIND}

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        for variable in self._loaded.variables:
            locked = (
                variable if constraint is None or constraint.isOriginal() else self.model.getTransformedVar(variable)
            )
            self.model.addVarLocksType(locked, kind, positive + negative, positive + negative)
