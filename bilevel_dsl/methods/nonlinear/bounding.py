"""`--method bounding`: global solves of a relaxation and of the followers, in turn (after Mitsos and others, 2008).

1. Solve the relaxation globally. Its value is a lower bound.
2. Solve each follower globally at its decision. That gives points to verify.
3. For each follower that could do better, add the cut of its answer (reformulate/nonlinear/value_cuts.py).

The relaxation starts with the Fritz John conditions, so only stationary points that are not optimal are left to cut.
For convex followers with a constraint qualification there are none, and no cut is needed: that is `--method kkt`.

The relaxation's point may escape a cut by a row that is only tight. It is then a limit of feasible points, or no point
of the problem is near it. So the same picks are solved with a margin. In the first case that gives a point beside the
limit. In the second it is infeasible, and from then on the relaxation asks for a witness that has the margin.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.nonlinear.boxes import by_all_rows
from bilevel_dsl.analysis.nonlinear.extremes import TOO_EXTREME, extreme_atoms
from bilevel_dsl.analysis.nonlinear.programs import in_trial_box, snapped
from bilevel_dsl.methods.nonlinear.decisions import search_nearby, try_first_decisions
from bilevel_dsl.methods.nonlinear.lookout import FIRST_NODES, Lookout
from bilevel_dsl.methods.nonlinear.relaxation import Relaxation
from bilevel_dsl.methods.nonlinear.separation import cut_for
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.nonlinear.value_cuts import MARGIN
from bilevel_dsl.response.nonlinear.completion import Reply
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.search.nonlinear import NonlinearSearch
from bilevel_dsl.solvers.protocol import Outcome, Request, Status

_GAP_SHARE = 0.2  # of the gap that is left; a relaxation that will be cut again need not be solved more closely
_FIRST_GAP = 1e-2  # relative, while there is no gap to take a share of
_MARGINS = MARGIN * 10.0 ** np.arange(5)


def run(search: NonlinearSearch) -> None:
    _run(search, with_cuts=True)


def run_kkt(search: NonlinearSearch) -> None:
    _run(search, with_cuts=False)


def _run(search: NonlinearSearch, *, with_cuts: bool) -> None:
    """Without a box, a trial box gives a point, and the points that are no worse may then have one.

    In the same way they may have a box on which no term is too extreme for a solver.
    """
    structure, program = search.structure, search.structure.program
    if (unboxed := structure.unboxed(program)).any() or extreme_atoms(program).any():
        _Loop(search, in_trial_box(program, unboxed), with_cuts=with_cuts, proves=False).run()
        program = by_all_rows(program, search.value)
    if (unboxed := structure.unboxed(program)).any():
        search.doubt(f"a proof needs a box, and there is none for {structure.names(unboxed)}. Give each its bounds")
        return
    if (extreme := extreme_atoms(program)).any():
        if search.closes(search.audited_bound):  # by intervals
            return
        term = structure.problem.column_names.name(int(np.argmax(extreme)))
        search.doubt(f"{term} {TOO_EXTREME}, which is beyond a global solver. Tighten the bounds of its variables")
        return
    loop = _Loop(search, program, with_cuts=with_cuts, proves=True)
    for _ in search.runs():
        loop.run()
    if not search.closes(max(search.proof.claims)):
        advice = "Allow a wider --gap" if with_cuts else "Allow a wider --gap, or use --method bounding"
        search.note(f"not proved optimal: the solver's tolerance keeps the bound from rising further. {advice}")


class _Loop:
    def __init__(self, search: NonlinearSearch, boxed: Program, *, with_cuts: bool, proves: bool) -> None:
        self._search = search
        self._boxed = boxed
        self._relaxation = Relaxation(search.structure, boxed)
        self._with_cuts = with_cuts
        self._proves = proves
        self._bound = -math.inf
        self._has_solved = False
        self._patience = FIRST_NODES

    def run(self) -> None:
        """End when the gap is closed, or when an iteration that was solved as closely as can be has changed nothing."""
        search = self._search
        self._bound = -math.inf
        if not search.is_second_run:
            try_first_decisions(search, self._boxed)
        is_closest = search.is_second_run
        while not search.closes(self._bound):
            value, request = search.value, self._request(is_closest)
            has_cut, point = self._iterate(request)
            search.end_iteration()
            search.clock.check()
            if has_cut or search.value < value:
                continue
            is_stalled = search.incumbent.point is None or search.value - self._bound > 2 * request.allowed_gap(value)
            if point is not None and is_stalled:
                search_nearby(search, point, self._bound)
            if is_closest:
                return
            is_closest = True

    def _iterate(self, request: Request) -> tuple[bool, Floats | None]:
        """Solve the relaxation and look at its point. Return whether the relaxation has changed, and that point."""
        search, program = self._search, self._relaxation.program()
        with search.clock.phase() as clock:
            lookout = Lookout(search, self._examine, lambda: self._bound, clock.stop, self._patience)
            watched = replace(request, on_bound=self._claim, on_point=lookout.on_point, on_node=lookout.on_node)
            outcome = solve_globally(
                lambda features: replace(search.open_solver(features), clock=clock), program, watched
            )
        self._has_solved = True
        self._patience = lookout.patience if clock.stopped else FIRST_NODES
        self._claim(outcome.bound)
        if outcome.point is None or search.closes(self._bound):
            return lookout.has_cut, outcome.point
        has_cut = self._examine(outcome.point) or lookout.has_cut or self._settle_escapes(program, outcome.point)
        return has_cut, outcome.point

    def _request(self, is_closest: bool) -> Request:
        search = self._search
        request = search.request(cutoff=search.cutoff, integer_cuts=False)
        left = search.value - self._bound
        if is_closest:
            return request
        if not self._has_solved or not math.isfinite(left):
            return replace(request, gap=max(request.gap, _FIRST_GAP))
        return replace(request, absolute_gap=max(request.absolute_gap, _GAP_SHARE * left))

    def _claim(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        if self._proves:
            self._search.raise_bound(bound)

    def _examine(self, relaxed: Floats) -> bool:
        """Let the followers answer a point of the relaxation, or one near it. Return whether a cut was added."""
        search, structure, relaxation = self._search, self._search.structure, self._relaxation
        point = snapped(structure.program, relaxed[: structure.problem.width])
        reply = search.offer_decision(point)
        if not isinstance(reply, Reply) or not self._with_cuts or search.closes(self._bound):
            return False
        has_cut = False
        for block, answer in zip(structure.blocks, reply.answers):
            cut = cut_for(block, point[block.columns], answer.point, relaxation.box.at(block.columns), search.solvers)
            has_cut |= cut is not None and relaxation.add(cut)
        return has_cut

    def _settle_escapes(self, program: Program, relaxed: Floats) -> bool:
        """The last paragraph of the heading. Return whether the relaxation has changed."""
        search, relaxation = self._search, self._relaxation
        for margin in _MARGINS if relaxation.only_just_escapes(program, relaxed) else ():
            if search.closes(self._bound):
                break
            strict = relaxation.strictly(relaxed, margin)
            outcome = self._solve(strict)
            if outcome.status is Status.INFEASIBLE and not relaxation.needs_witness:
                relaxation.needs_witness = True
                return True
            if outcome.point is None:
                break
            value = search.value
            has_cut = self._examine(outcome.point)
            search.is_beside_limit |= search.value < value
            if has_cut:
                return True
            if search.closes(strict.value(outcome.point)):
                break
        return False

    def _solve(self, program: Program) -> Outcome:
        outcome = solve_globally(self._search.open_solver, program, self._search.request())
        self._search.clock.check()
        return outcome
