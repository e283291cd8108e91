"""A finite bound on revenue, or a ray along which it grows without end.

In the terms of analysis/patterns/revenue.py, with phi_b for a block's optimal value,

    F >= min over x of (G(x) - sum_b share_b * phi_b(x))  +  min over y of direct'y.

The first term is the LP of inverse.py, and is valid with any set of planes. Under tolls it says that no follower pays
more than its shortest free path exceeds its shortest path.

Far out along a direction r of the leader's set, phi_b grows at the rate `min over y of r'P y`. So the same LP, over the
directions and with planes that have no base, finds a direction in which the first term falls. From a point far enough
along it, one answer stays optimal for ever, and F falls as fast. If there is none, its planes make the first LP finite.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from bilevel_dsl.analysis.patterns.revenue import revenue
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Mask
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.protocol import Outcome, Status
from bilevel_dsl.subroutines.prices.answers import Answers, Planes
from bilevel_dsl.subroutines.prices.inverse import InverseLp, leaders_part
from bilevel_dsl.subroutines.rays import recession_cone

_ROUNDS = 200  # of adding planes; the LP's value is a bound after any number
_LEAST_FALL = 1e-7  # of the terms along a direction; less may be the LP's tolerance
_SAME_RATE = 1e-12  # relative
_LARGEST_MULTIPLE = 100_000  # of a direction in the unit box; far beyond, any number passes for a fraction
_DISTANCES = 10.0 ** np.arange(10)  # along a direction, at which its ray may start


def bound_revenue(search: Search) -> Planes | None:
    """Raises the bound, or proves the ray. Returns the planes that it has found, if the followers have an answer."""
    earned, answers = revenue(search.structure), Answers(search)
    assert earned is not None
    unpriced = answers.unpriced()
    if unpriced is None:
        return None
    leaders, planes = leaders_part(search), answers.planes(unpriced)
    is_bounded_termwise = leaders.box_bound > -math.inf and np.isfinite(answers.ceilings(planes)).all()
    if not is_bounded_termwise:
        planes = _look_for_ray(search, answers, planes)
        if search.unbounded:
            return planes

    lp = InverseLp(search, answers, leaders, planes)
    for _ in range(_ROUNDS):
        value, decision = lp.solve(leaders.cost, earned.share)
        if decision is None or not lp.add_best(answers.costs_at(decision)):
            break
    cheapest = answers.best(earned.direct)
    if cheapest is not None:
        search.raise_bound(leaders.constant + value + earned.direct @ cheapest)
    return lp.planes


def _look_for_ray(search: Search, answers: Answers, planes: Planes) -> Planes:
    """Returns the planes, with those that the search has added."""
    earned, leaders = revenue(search.structure), leaders_part(search)
    assert earned is not None
    found = [planes]
    lp = InverseLp(search, answers, recession_cone(leaders), replace(planes, base=np.zeros(len(planes))))
    for _ in range(_ROUNDS):
        fall, direction = lp.solve(leaders.cost, earned.share)
        if direction is None or (answer := answers.best(answers.slopes @ direction)) is None:
            break
        found.append(answers.planes(answer))
        rates = replace(found[-1], base=np.zeros(len(planes)))
        if not lp.add(rates):
            terms = np.abs(leaders.cost) @ np.abs(direction) + earned.share @ (abs(rates.usage) @ np.abs(direction))
            whole = _in_whole_steps(direction, leaders.integer)
            if fall < -_LEAST_FALL * terms and whole is not None:
                _prove_ray(search, answers, whole, rates.at(whole))
            break
    return Planes.join(found)


def _in_whole_steps(direction: Floats, integer: Mask) -> Floats | None:
    """A multiple of the direction that moves each integer by a whole number, if there is a small one."""
    moves = [Fraction(move).limit_denominator(_LARGEST_MULTIPLE) for move in direction[integer].tolist()]
    multiple = math.lcm(*(move.denominator for move in moves))
    if multiple > _LARGEST_MULTIPLE or (np.abs(direction[integer] - np.array(moves, float)) > ROUNDING).any():
        return None
    return np.where(integer, np.round(multiple * direction), multiple * direction)


def _prove_ray(search: Search, answers: Answers, direction: Floats, least_rates: Floats) -> None:
    """An answer that is optimal at a decision, and has the least rate along the direction, is optimal all along it."""
    start = search.solvers.free.solve(leaders_part(search).with_cost(0.0)).point
    if start is None:
        return
    ray = np.zeros(search.problem.width)
    ray[answers.leaders] = direction
    for distance in _DISTANCES:
        decision = start + distance * direction
        point = answers.best(answers.costs_at(decision))
        if point is None:
            return
        rates = answers.planes(point).usage @ direction
        if (rates <= least_rates + _SAME_RATE * np.abs(least_rates)).all():
            point[answers.leaders] = decision
            if search.structure.ranges.wide:
                search.claim_unbounded(point)
            else:
                search.offer_certified(Outcome(Status.UNBOUNDED, point, -math.inf, direction=ray))
            return
