"""The one place where a status is decided."""

import math
from collections.abc import Iterator

from bilevel_dsl.problem.result import Result
from bilevel_dsl.search import notes
from bilevel_dsl.search.ledger import Incumbent, Ledger
from bilevel_dsl.search.proof import WIDE_RANGE


def result_of(search: Ledger) -> Result:
    """The result so far. Another thread may still be improving the search."""
    incumbent, bound = search.incumbent, search.audited_bound
    if search.proved_unbounded:
        status, incumbent, bound = "unbounded", Incumbent(), -math.inf
    elif incumbent.point is None:
        status = "infeasible" if bound == math.inf else "unknown"
    elif search.closes(bound) and not search.restricted:
        status = "optimal"
    else:
        status = "feasible"

    remarks = list(search.notes)
    if status in ("feasible", "unknown"):
        remarks += _why_unproved(search, bound)
    assumed_bound = None
    if search.options.row_big_m and status in ("feasible", "unknown"):
        assumed = max(search.proof.assumed, bound)
        assumed_bound = None if search.refutes(assumed) else search.figures(incumbent.value, assumed).bound
        remarks.append(_on_assumption(search, assumed, assumed_bound))
    remarks += _on_solver_options(search, status)
    figures = search.figures(incumbent.value, bound)
    return Result(
        status=status,
        objective=figures.objective,
        bound=figures.bound,
        gap=figures.gap,
        method=_deciding_step(search, status),
        solver=search.solver_name,
        seconds=search.clock.elapsed,
        _problem=search.problem,
        _point=incumbent.point,
        _marginals=incumbent.marginals,
        notes=tuple(remarks),
        history=tuple(search.history.steps),
        cause=search.cause,
        assumed_bound=assumed_bound,
    )


def _deciding_step(search: Ledger, status: str) -> str:
    """The step whose bound gave the proof. Without such a bound, the last step that ran."""
    proved_by_claim = status in ("optimal", "infeasible") and search.closes(max(search.proof.claims))
    if proved_by_claim and search.proof.claimed_by:
        return search.proof.claimed_by
    return search.method


def _on_assumption(search: Ledger, bound: float, shown: float | None) -> str:
    given = ", ".join(f"{row}={value:g}" for row, value in search.options.row_big_m.items())
    if search.refutes(bound):
        return f"--big-m {given} is too small: it cuts off the point that was found"
    if bound == math.inf:
        return f"if --big-m {given} bounds those duals, the model is infeasible; a larger value may give a point"
    if shown is None:
        return f"no bound was found, even with --big-m {given}"
    verdict = "this point is optimal" if search.closes(bound) else f"no point is better than {shown:.9g}"
    return f"if --big-m {given} bounds those duals, {verdict}"


def _on_solver_options(search: Ledger, status: str) -> Iterator[str]:
    for key in search.options.solver_options:
        if key not in search.used_options:
            yield f"--solver-option {key} was not used: no solve on this route could take it"
        elif key in search.stopped_by_option and status in ("feasible", "unknown"):
            yield f"a solve stopped early under --solver-option {key}"


def _why_unproved(search: Ledger, bound: float) -> Iterator[str]:
    claim = max(search.proof.claims)
    if claim > bound + search.tolerance(claim):
        # The note lists the wide ranges themselves, with their places.
        doubts = [doubt for doubt in search.proof.doubts if doubt != WIDE_RANGE]
        if search.refutes(claim):
            doubts.append("a verified point contradicts it")
        yield notes.unconfirmed(search.problem, claim, doubts, search.ranges)
    if search.clock.expired:
        yield "stopped by the time limit" if search.clock.overdue else "interrupted"
