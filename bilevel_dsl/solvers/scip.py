"""SCIP, through pyscipopt. Plain LPs go to its LP interface, which has duals, rays and warm starts."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import pyscipopt

from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.log import followed_file
from bilevel_dsl.solvers.protocol import Feature, Outcome, Request, Solver, Status, start_work
from bilevel_dsl.solvers.scip_callbacks import attach_callbacks, required_parameters
from bilevel_dsl.solvers.scip_lp import LONGEST_TIME, ScipLp
from bilevel_dsl.solvers.scip_model import ScipModel
from bilevel_dsl.solvers.scip_threads import on_lasting_thread
from bilevel_dsl.solvers.settings.catalogue import overridden
from bilevel_dsl.solvers.settings.scip import ScipCatalogue

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.AMBIGUOUS,
}
_NO_LIMIT = _NEVER = -1
_INTEGER_CUTS = ("aggregation", "gomory", "zerohalf", "mixing", "impliedbounds", "disjunctive")
# On trouble SCIP asks SoPlex for a thousandth of this, and below 1e-10 SoPlex floods the terminal with warnings.
_TIGHT_TOLERANCE = 1.001e-7

# SCIP prints errors past `hideOutput`, from a handler that pyscipopt cannot unset. They reach us as exceptions anyway.
with suppress(OSError, AttributeError):
    ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)


def _interrupt(model: Any) -> None:
    """Between two of its stages SCIP refuses, with a bare Exception. The supervisor then asks again."""
    with suppress(Exception):
        model.interruptSolve()


@dataclass(eq=False)
class Scip(Solver):
    name = "scip"
    features = frozenset(Feature)
    catalogue = ScipCatalogue()

    _lp: ScipLp = field(default_factory=ScipLp, init=False)

    def _solve(self, program: Program, request: Request) -> Outcome:
        if program.is_lp and request.separate is None:
            outcome = self._lp.solve(program, self.clock)
            if outcome is not None:
                if self.log:
                    size = f"{program.width:,} columns and {program.height:,} rows"
                    self.log.write(f"An LP of {size} is {outcome.status.value}. The LP interface keeps no log.\n")
                return outcome
        if program.is_nonlinear:
            # A tight run is already one of two.
            if not self.caution.tight and not program.relaxed().is_convex:
                self.listener.on_doubt("one run of SCIP's spatial branching is not trusted")
            return on_lasting_thread(lambda: self._optimize(program, request))
        return self._optimize(program, request)

    def _optimize(self, program: Program, request: Request) -> Outcome:
        loaded = self._prepared(program, request)
        model = loaded.model
        with self._logging(model):
            try:
                with self.clock.interruptible(lambda: _interrupt(model)):
                    model.optimizeNogil()
            except Exception as error:  # pyscipopt raises a bare Exception when an LP fails on numerics
                self.listener.on_failure(str(error).rstrip("!"))
                return Outcome(Status.STOPPED, loaded.best_point())
        self.clock.spend(start_work(program) + loaded.new_work())
        status = _STATUSES.get(model.getStatus(), Status.STOPPED)
        point = None if status is Status.INFEASIBLE else loaded.best_point()
        outcome = Outcome(status, point, min(loaded.bound, request.cutoff))
        model.freeProb()
        return outcome

    def _prepared(self, program: Program, request: Request) -> ScipModel:
        loaded = ScipModel(program, request.pole_distance)
        model = loaded.model
        if not self.caution.presolve:
            model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(self._parameters(program, request))
        if not request.heuristics:
            model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        if request.cutoff < math.inf:
            model.setObjlimit(request.cutoff)
        if request.start is not None:
            loaded.add_start(request.start)
        attach_callbacks(loaded, self, request)
        if self.settings:
            model.setParams(self._users_parameters(model, request))
        return loaded

    def _parameters(self, program: Program, request: Request) -> dict[str, Any]:
        parameters: dict[str, Any] = {
            "limits/time": min(self.clock.remaining, LONGEST_TIME),
            "limits/gap": request.gap,
            "limits/absgap": request.absolute_gap,
            "limits/totalnodes": request.node_limit or _NO_LIMIT,
            "randomization/randomseedshift": self.seed,
            "misc/catchctrlc": False,
            "heuristics/completesol/maxunknownrate": 1.0,
            # In SCIP 10 the search for symmetry has crashed, and has run without end and heeded no interrupt.
            "misc/usesymmetry": 0,
            "constraints/linear/simplifyinequalities": False,  # this has dropped a row that binds
            "constraints/indicator/dualreductions": False,  # and these have removed the only optimum
        }
        if program.is_nonlinear or self.caution.tight:  # nonlinear points cannot always be polished by an LP
            parameters["numerics/feastol"] = _TIGHT_TOLERANCE
            parameters["propagating/obbt/dualfeastol"] = _TIGHT_TOLERANCE
            parameters["constraints/nonlinear/tightenlpfeastol"] = False
        if len(program.indicators) and len(program.sos1):  # together, these reductions have removed every optimum
            parameters["misc/allowstrongdualreds"] = False
        if not request.integer_cuts:
            parameters |= {f"separating/{name}/freq": _NEVER for name in _INTEGER_CUTS}
        if program.is_nonlinear:  # with variables aggregated, the search has cut off optima under either handler
            parameters["presolving/donotaggr"] = True
        if not self.caution.quadratic_rules:
            parameters["nlhdlr/quadratic/enabled"] = False
        return parameters

    def _users_parameters(self, model: Any, request: Request) -> dict[str, Any]:
        """The user's settings, but for those that would make lazy rows unsound or lift one of our limits."""
        users = self._take_settings(withheld=required_parameters(request))
        if users.get("limits/totalnodes") == _NO_LIMIT:
            del users["limits/totalnodes"]
        ours = {"limits/time": model.getParam("limits/time")}
        if request.node_limit:
            ours["limits/totalnodes"] = request.node_limit
        return overridden(ours, users, ceilings=ours)

    @contextmanager
    def _logging(self, model: Any) -> Iterator[None]:
        """The log goes through a file, since `redirectOutput` would call Python while SCIP runs without the GIL."""
        if self.log is None:
            yield
            return
        with followed_file(self.log) as path:
            model.setLogfile(str(path))
            try:
                yield
            finally:
                model.setLogfile(None)
