"""The order of an audit: a certified search first, and where that is too long, the method again with other settings."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from bilevel_dsl.problem.clock import OutOfTime
from bilevel_dsl.search.audit.certified_search import certified_search, dive_work, least_work, relaxation_bound
from bilevel_dsl.search.state import RayClaimed, Search
from bilevel_dsl.search.strict import falling_back
from bilevel_dsl.solvers.certified.work import Work
from bilevel_dsl.solvers.protocol import CAUTIONS

_log = logging.getLogger(__name__)

# In units of one small LP.
_BRIEF_WORK = 2000  # where a second run can take over
_SHALLOW_WORK = 400  # likewise, where that would not last for one dive
_LONG_WORK = 60_000  # where nothing else can give the proof
_SLOWER = 5  # the run without presolve may take this many times the work of the first


def run_audited(search: Search, run: Callable[[], None], *, exact: bool) -> None:
    """Run a method, and confirm what it claims. The proof of an `exact` method that stops short is also completed."""
    if search.structure.ranges.wide:
        search.confirm(relaxation_bound(search))  # something to report, should time end before the audit
    with suppress(OutOfTime, RayClaimed):
        run()
    first_work = search.clock.work
    claimed_ray = _check_claimed_ray(search)
    user_forgoes_proof = search.restricted or bool(search.stopped_by_option)
    wants_proof = claimed_ray or (exact and not user_forgoes_proof)
    if search.refutes(search.bound):
        falling_back(f"a verified point contradicts the bound of {search.method}")
    if _settled(search, wants_proof):
        return

    claimed_proof = search.finished or claimed_ray
    if wants_proof and not claimed_proof and not search.needs_tree:
        falling_back(f"{search.method} stopped short of a proof")
    second_run_helps = search.proof.runs_can_agree and not search.needs_tree and not claimed_ray
    value = search.value
    if not second_run_helps:
        _search_certified(search, wants_proof, _LONG_WORK)
    elif not claimed_proof:
        _search_certified(search, wants_proof, _BRIEF_WORK)
    elif least_work(search) <= _BRIEF_WORK:
        _search_certified(search, wants_proof, _SHALLOW_WORK if dive_work(search) > _BRIEF_WORK else _BRIEF_WORK)
    if _settled(search, wants_proof):
        if wants_proof and not claimed_proof:
            search.note("the method stopped short of a proof, which a certified branch and bound completed")
        elif search.proved_unbounded != claimed_ray or (not claimed_ray and search.value < value - search.tolerance()):
            falling_back(f"the proof of {search.method} was wrong")
            search.note("the solver's proof was wrong, and a certified branch and bound replaced it")
        return

    if second_run_helps:
        for caution in CAUTIONS:
            _log.info(
                "audit: the method again, with tight tolerances and presolve %s", "on" if caution.presolve else "off"
            )
            # Without presolve a solver can take for ever on what it otherwise does at once.
            work = math.inf if caution.presolve else _SLOWER * first_work + _BRIEF_WORK
            with search.another_run(caution, work), suppress(OutOfTime, RayClaimed):
                run()
            claimed_ray |= _check_claimed_ray(search)
            if search.refutes(max(search.proof.claims)):
                falling_back(f"a verified point contradicts a bound of {search.method}")
            if _settled(search, wants_proof):
                return
    if claimed_ray:
        search.note("not proved optimal: the solver's claim that the problem is unbounded could not be confirmed")
    elif wants_proof and not claimed_proof:
        search.note("not proved optimal: neither the method nor a certified branch and bound could close the gap")


def _search_certified(search: Search, wants_proof: bool, work: float) -> None:
    _log.info("audit: certified branch and bound (%s)", "; ".join(search.proof.doubts) or "the claim needs a proof")
    cutoff = search.cutoff
    if not wants_proof and not search.refutes(search.bound):
        cutoff = min(cutoff, search.bound)  # a heuristic's bound is confirmed, and no more
    certified_search(search, cutoff, Work(search.clock, work))


def _check_claimed_ray(search: Search) -> bool:
    """Whether the method claimed a ray, which is then looked for where it was claimed."""
    search.clock.check()
    start = search.ray_start
    if start is None:
        return False
    _log.info("audit: looking for the unbounded ray")
    search.ray_start = None
    certified_search(search, math.inf, Work(search.clock, _BRIEF_WORK), near=start)
    return True


def _settled(search: Search, wants_proof: bool) -> bool:
    """Whether the bound that may be reported is all that is wanted."""
    if search.proved_unbounded or search.proof.is_withdrawn or search.closes(search.audited_bound):
        return True
    if wants_proof:
        return False
    claim = max(search.proof.claims[0], search.proof.claim)  # of the first run and of the last
    return search.audited_bound >= claim - search.tolerance(claim)
