"""What stands between a proof and the word `optimal` or `infeasible`.

1. After a shortcut, a short search looks for a point that contradicts the proof (`refutation.py`).
2. If it finds one, or under `--audit`, a general method solves the problem again (`general.py`).

A shortcut is a presolve rule, a lowering, or any method but the general ones.
"""

import logging
from contextlib import suppress
from dataclasses import replace

from bilevel_dsl.problem.clock import OutOfTime
from bilevel_dsl.problem.errors import PLEASE_REPORT
from bilevel_dsl.problem.result import Result, figure
from bilevel_dsl.search.strict import falling_back
from bilevel_dsl.solve.attempt import Attempt
from bilevel_dsl.solve.general import general_attempts
from bilevel_dsl.solve.refutation import counterexample

_log = logging.getLogger(__name__)

_PROOFS = ("optimal", "infeasible")
_GENERAL = ("kkt", "branch-and-cut", "bounding", "relaxation")
_SHARE = 0.08  # of the proof's work, for the refutation; a solve that has begun may add a little
_LEAST_WORK = 40  # about a tenth of what starting the command costs
_AUDIT_WORK = 1000  # of a further refutation, where the second proof has the same lowering as the first


class SecondOpinion:
    """`run` works on the supervised thread, and `result` may be asked for wherever that has got to."""

    def __init__(self, first: Attempt) -> None:
        self._first = first
        self._is_lowered = first.task.written is not None and first.task.written.is_lowered
        self._counterexample: Result | None = None
        self._second: Attempt | None = None

    def run(self) -> None:
        first, task = self._first, self._first.task
        claimed = first.result()
        if claimed.status not in _PROOFS:
            return
        is_rewritten = task.written is not None
        if is_rewritten or first.is_presolved or claimed.method not in _GENERAL:
            self._refute(max(_SHARE * task.clock.work, _LEAST_WORK))
        if self._counterexample is not None:
            if not is_rewritten:  # otherwise the lowering may be at fault, and a second proof would rest on it too
                self._prove_again(self._counterexample)
        elif task.options.audit:
            self._prove_again(claimed)
            if self._is_lowered and self._counterexample is None:
                self._refute(_AUDIT_WORK)

    def _refute(self, work: float) -> None:
        _log.info("looking for a point that contradicts the proof")
        self._counterexample = counterexample(self._first, work)
        if self._counterexample is not None:
            falling_back(f"a point of {self._counterexample.objective} contradicts the proof")

    def _prove_again(self, best: Result) -> None:
        for attempt in general_attempts(self._first):
            _log.info("a second proof, by %s", attempt.task.options.method)
            self._second = attempt
            with suppress(OutOfTime):
                attempt.run(best._point)
            found = attempt.result()
            if self._first.search.is_refuted_by(found):
                falling_back(f"{found.method} contradicts the first proof")
                if found.verified:
                    best = self._counterexample = found
            if found.status in (*_PROOFS, "unbounded"):
                return

    def result(self) -> Result:
        first, search = self._first.result(), self._first.search
        second = self._second.result() if self._second else None
        if second is not None and second.status != "feasible" and search.is_refuted_by(second):
            note = f"{_refuted(first)}, and {second.method} solved the model again. {PLEASE_REPORT}"
            return replace(second, notes=(*second.notes, note))
        better = second if second is not None and search.is_refuted_by(second) else self._counterexample
        if better is not None:
            note = f"not proved optimal: {_refuted(first)}. {PLEASE_REPORT}"
            found = replace(better, status="feasible", bound=None, gap=None, notes=(note,))
            return replace(found, method=first.method, solver=first.solver, seconds=first.seconds)
        return self._with_audit(first, second) if self._first.task.options.audit else first

    def _with_audit(self, first: Result, second: Result | None) -> Result:
        if first.status == "unbounded":
            return replace(first, confirmed_by="a certified ray")
        if first.status not in _PROOFS:
            return replace(first, notes=(*first.notes, "--audit had no proof to confirm"))
        if second is None or second.status != first.status:
            cause = "ran out of time" if self._first.task.clock.expired else "found no general method that could finish"
            return replace(first, notes=(*first.notes, f"--audit {cause}, so there is no second proof"))
        words = [f"{second.method} on {second.solver}"]
        if (second.method, second.solver) == (first.method, first.solver):
            words.append("repeated with other settings")
        if self._is_lowered:
            words.append("with the same lowering")
        return replace(first, confirmed_by=", ".join(words))


def _refuted(first: Result) -> str:
    claim = "that there is no point" if first.status == "infeasible" else f"of the bound {figure(first.bound)}"
    return f"a verified point contradicts the proof by {first.method} {claim}"
