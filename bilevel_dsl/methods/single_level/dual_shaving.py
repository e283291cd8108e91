"""`--method dual-shaving`, for large continuous linear problems: a good point, narrower duals, then the proof.

1. Iterated PADM finds an incumbent, on each thread.
2. With it as cutoff, shaving narrows the duals' ranges (dual_boxes.py).
3. Dives into what is left give PADM new starts. A better point leads back to 2.
4. A tree on the duals (dual_tree.py) races the KKT program, whose big-M values the narrow ranges have made small.
"""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import BigM, prove_big_m
from bilevel_dsl.analysis.bounds.propagation import propagate
from bilevel_dsl.analysis.sides import follower_sides
from bilevel_dsl.methods.single_level import dual_tree
from bilevel_dsl.methods.single_level.dual_boxes import Shaving, can_shave
from bilevel_dsl.methods.single_level.reformulated import run_kkt
from bilevel_dsl.problem.arrays import activity_range
from bilevel_dsl.problem.program import Rows
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.reformulate.kkt import Kkt
from bilevel_dsl.search.state import Search
from bilevel_dsl.search.workers import Background, beside, run_all, stream
from bilevel_dsl.solvers.protocol import Feature
from bilevel_dsl.subroutines.faces import with_tight
from bilevel_dsl.subroutines.padm import PadmWalk
from bilevel_dsl.subroutines.single_level import solve_single_level

_log = logging.getLogger(__name__)

_MOST_WALKS = 4  # each keeps three LPs, and they share Python's lock
_DIVES = 10  # in one round; each costs two LPs for every probed dual
_PATIENCE = 12  # descents without a better point, on each thread, before the proof starts
_SMALL = 3000  # columns; below this the walks spend their time in Python, and would only slow the shaving
_WORTH_A_RESTART = 0.02  # the share of the gap by which a new point must be better, for the KKT tree to be given up
_TREE_HEAD_START = 2  # on one thread, as a multiple of the work done so far
_WALKING_WORK = 7500  # for each thread, in one round of walks or dives
_SHAVING_WORK = 30_000  # in one round, the walks beside it included


class _Overtaken(Exception):
    """The KKT program is no longer worth finishing: the search is over, or has a far better cutoff."""


def run(search: Search) -> None:
    numbers = range(min(search.threads, _MOST_WALKS))
    walks = run_all(search, lambda number: PadmWalk(search, stream(search, number)), numbers)
    with search.clock.phase(_WALKING_WORK * len(walks)) as clock:
        run_all(search, lambda walk: walk.until_stalled(_PATIENCE, clock), walks)
    big_m = prove_big_m(search.structure, search.solvers)
    if search.finished:
        return
    if search.incumbent.point is not None and can_shave(big_m):
        _shave_and_prove(search, big_m, walks)
        return
    _log.info("without a point and bounds on the duals nothing can be shaved, so the whole KKT program is solved")
    with beside(search, _endless(walks[1:])):
        run_kkt(search)


def _shave_and_prove(search: Search, big_m: BigM, walks: list[PadmWalk]) -> None:
    shaving = Shaving(search, big_m)
    random = stream(search, len(walks))
    other_walks = _endless(walks[1:]) if search.problem.width > _SMALL else []
    shaved_against = math.inf

    def has_better_point() -> bool:
        return search.value < shaved_against - search.tolerance()

    # A better point lets more be shaved, which is worth more than the tree that is given up for it.
    while not search.finished and has_better_point():
        shaved_against = search.value
        with beside(search, other_walks), search.clock.phase(_SHAVING_WORK) as clock:
            shaving.run(clock)
        _log.info("shaving shows %d sides to be tight at any better point", shaving.tight(shaving.box).sum())
        if not search.finished:
            for walk in walks:
                walk.focus(shaving.tight(shaving.box))
            with beside(search, other_walks):
                _dive(search, shaving, walks[0], random)
        search.clock.check()
        if not search.finished and not has_better_point():
            _prove(search, big_m, shaving, walks)


def _dive(search: Search, shaving: Shaving, walk: PadmWalk, random: np.random.Generator) -> None:
    """Starts from the shaved box reach optima that shaking the incumbent does not."""
    with search.clock.phase(_WALKING_WORK) as clock:
        for _ in range(_DIVES):
            if clock.expired or search.finished:
                return
            walk.restart_from(shaving.dive(random))
        walk.until_stalled(_PATIENCE // 2, clock)


def _endless(walks: list[PadmWalk]) -> list[Background]:
    return [partial(walk.until_stalled, math.inf) for walk in walks]


def _prove(search: Search, big_m: BigM, shaving: Shaving, walks: list[PadmWalk]) -> None:
    """Neither the tree on the duals nor the KKT program is the faster on every instance, so they race."""
    tree = partial(dual_tree.branch, search, shaving, walks[0].restart_from)
    rivals: list[Background] = []
    if len(walks) == 1:
        with search.clock.phase(_TREE_HEAD_START * search.clock.work) as clock:
            tree(clock)
    else:
        rivals = [tree, *_endless(walks[2:])]
    with beside(search, rivals), suppress(_Overtaken):
        _solve_narrowed(search, big_m, shaving)


def _solve_narrowed(search: Search, big_m: BigM, shaving: Shaving) -> None:
    encoding = Encoding(has_sos1=search.solvers.offers(Feature.SOS1))
    reformulated = Kkt(_narrowed(search, big_m, shaving), encoding).apply(search.structure)
    if reformulated.unproved:
        run_kkt(search)
        return
    value = search.value

    def give_up_if_overtaken() -> None:
        if search.finished or search.value < value - _WORTH_A_RESTART * (value - search.bound):
            raise _Overtaken

    program = with_tight(reformulated.program, search.structure.fact(follower_sides), shaving.tight(shaving.box))
    narrowed = replace(reformulated, program=program, active_set=None)  # the incumbent lies outside, so is no start
    solve_single_level(search, narrowed, ceiling=shaving.cutoff, watch=give_up_if_overtaken)


def _narrowed(search: Search, big_m: BigM, shaving: Shaving) -> BigM:
    """Constants that hold at every point below the cutoff: the box's for the duals, and propagated ones for slacks."""
    sides, box = search.structure.fact(follower_sides), shaving.box
    tight = shaving.tight(box)
    program = with_tight(search.structure.fact(relaxation), sides, tight)
    below_cutoff = np.array([-np.inf]), np.array([shaving.cutoff - program.constant])
    program = program.with_rows(Rows(search.problem.objective.matrix, *below_cutoff))
    lower, upper = propagate(Rows(program.matrix, program.row_lower, program.row_upper), program.lower, program.upper)
    _, most_activity = activity_range(sides.matrix, lower, upper)
    slack = np.where(tight, 0.0, np.minimum(big_m.slack, most_activity - sides.rhs).clip(0))
    duals = replace(big_m.duals, lower=box.lower, upper=np.maximum(box.upper, box.lower))
    return replace(big_m, duals=duals.usable(search.structure), slack=slack)
