"""`--method answer-cuts`: prices over followers of any linear kind, whose rows do not depend on the leader.

A point of the high-point relaxation is bilevel feasible exactly if no answer y' is cheaper for any block:

    v_b = c'y + x'P y,        v_b <= c'y' + x'P y'   for each y'.

Finitely many y' suffice, the vertices of the hull of the block's answers, so the set is closed and an optimum is
attained. The rows are added as they are broken. A product with an integer y_j is linear; so is one in an integral
block, whose priced columns may be taken as whole if no row of the leader holds them. Others go to the solver.

**Caps.** Let purchases be whole and at least zero, and let a higher price never lower a cost. Block b pays at most its
ceiling L_b, and at least `phi_b` at the lowest prices. So it buys nothing at a price that alone adds more than the
difference. If that price is `lowerable`, it can fall to where this is a tie, so some optimum lies within these caps.
"""

import logging
import math

import numpy as np

from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.patterns.integrality import integral_blocks
from bilevel_dsl.analysis.patterns.revenue import lowerable, revenue
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, entries, group_max, group_min
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.limits import INFINITE_BOUND
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Program, Rows
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.reformulate.products import linearise_products
from bilevel_dsl.reformulate.value_function import add_value_columns
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.search.state import Search
from bilevel_dsl.solvers.certified.solver import Certified
from bilevel_dsl.solvers.certified.work import Work
from bilevel_dsl.solvers.protocol import Feature, Status
from bilevel_dsl.subroutines.prices.answers import Answers, Planes
from bilevel_dsl.subroutines.prices.master import PriceMaster
from bilevel_dsl.subroutines.prices.revenue_bound import bound_revenue

_log = logging.getLogger(__name__)

_DESCENTS = 3  # whose planes are the first cuts
_CERTIFIED_WORK = 2000  # as in the audit, where a second run can take over
_EXTREME_WORK = 60_000  # and where it cannot
_VIOLATION = 1e-9  # relative; each cut is added once, so a solver's tolerance cannot make the loop cycle


def run(search: Search) -> None:
    answers = Answers(search)
    master = PriceMaster(search, answers.leaders)
    if revenue(search.structure):
        planes = bound_revenue(search)
    else:
        unpriced = answers.unpriced()
        planes = None if unpriced is None else answers.planes(unpriced)
    if planes is None and answers.are_impossible():
        search.raise_bound(math.inf)
    if search.finished:
        return
    program, values = answer_program(search, answers, planes)
    if len(program.row_products) > len(search.problem.rows.products):
        search.distrust("the followers' optimality is stated by a row with products")
    if len(program.indicators) and search.structure.ranges.wide:
        search.doubt("a price has no bound, and indicators are not reliable on so wide a range of numbers")
    cuts = _Cuts(answers, values, program.width)
    for known in (planes, master.descend(_DESCENTS)):
        if known is not None:
            program = program.with_rows(cuts.new(known))

    def lift(point: Floats) -> Floats | None:
        own = np.arange(len(point))
        return search.solvers.free.solve(
            program.with_fixed(own, np.clip(point, program.lower[own], program.upper[own]))
        ).point

    while not search.finished:
        _log.info("a master of %d columns and %d rows", program.width, program.height)
        met: list[Floats] = []
        outcome = master.solve(program, lift, met.append)
        search.end_iteration()
        if outcome.status is not Status.OPTIMAL or outcome.point is None or search.finished:
            break
        broken = Rows.join([cuts.broken_by(point) for point in (outcome.point, *met)], program.width)
        if not len(broken):
            break
        program = program.with_rows(broken)
    if search.structure.ranges.wide and not (search.is_second_run or search.unbounded or len(program.indicators)):
        _certify(search, program, cuts)


def _certify(search: Search, program: Program, cuts: "_Cuts") -> None:
    """The same loop on the certified solver, since the audit has no search of its own for integer followers."""
    work = Work(search.clock, _EXTREME_WORK if search.structure.ranges.extreme else _CERTIFIED_WORK)
    solver = search.solvers.make(Certified, shared=work)
    while True:
        outcome = solver.solve(program, search.request(cutoff=search.cutoff))
        search.confirm(outcome.bound)
        if outcome.status is not Status.OPTIMAL or outcome.point is None:
            return
        search.offer_decision(outcome.point[: search.problem.width], search.structure.fact(leader_choices))
        if not len(broken := cuts.broken_by(outcome.point)):
            return
        program = program.with_rows(broken)


class _Cuts:
    def __init__(self, answers: Answers, values: Ints, width: int) -> None:
        self._answers = answers
        self._values = values
        self._width = width
        self._known: set[tuple[int, float, bytes, bytes]] = set()

    def new(self, planes: Planes) -> Rows:
        """The rows of those planes that have not been given out before."""
        usage, is_new = planes.usage.sorted_indices(), np.zeros(len(planes), bool)
        for number, (block, base) in enumerate(zip(planes.block.tolist(), planes.base.tolist())):
            own = slice(*usage.indptr[number : number + 2])
            key = block, base, usage.indices[own].tobytes(), usage.data[own].tobytes()
            is_new[number] = key not in self._known
            self._known.add(key)
        return planes.select(is_new).rows(self._answers.leaders, self._values, self._width)

    def broken_by(self, point: Floats) -> Rows:
        answers, decision = self._answers, point[self._answers.leaders]
        best = answers.best(answers.costs_at(decision))
        if best is None:
            return Rows.join([], self._width)
        planes, claimed = answers.planes(best), point[self._values]
        return self.new(planes.select(planes.at(decision) < claimed - _VIOLATION * (1 + np.abs(claimed))))


def answer_program(search: Search, answers: Answers, planes: Planes | None) -> tuple[Program, Ints]:
    """The relaxation with its products made linear, and each block's column v_b."""
    structure, earned = search.structure, revenue(search.structure)
    builder = Builder(structure.fact(relaxation))
    builder.integer |= _whole_purchases(structure)
    lower, upper = structure.fact(linking_box)
    values = add_value_columns(builder, structure)
    if earned:
        builder.cost[: len(lower)][structure.follower_columns] = earned.direct[structure.follower_columns]
        builder.cost[values], builder.cost_products = -earned.share, Products()
        if planes is not None:
            ceilings = group_min(planes.block, answers.ceilings(planes), structure.block_count)
            upper = np.minimum(upper, _price_caps(structure, answers, ceilings))
    has_indicators = search.solvers.offers(Feature.INDICATORS)
    return linearise_products(builder.build(), lower, upper, indicators=has_indicators, largest=INFINITE_BOUND), values


def _whole_purchases(structure: Structure) -> Mask:
    """Given the prices, the leader's best answer in an integral block is a vertex, if its objective is linear there."""
    products = structure.problem.objective.products
    has_no_price = ~structure.linking[products.left] & ~structure.linking[products.right]
    if structure.coupling_rows.any() or has_no_price.any():
        return np.zeros(structure.problem.width, bool)
    return structure.varying_costs & structure.columns_in(structure.fact(integral_blocks))


def _price_caps(structure: Structure, answers: Answers, ceilings: Floats) -> Floats:
    """Inf where there is none."""
    problem, (lower, _) = structure.problem, structure.fact(linking_box)
    column, price, slope = entries(structure.cross)
    caps = np.full(problem.width, np.inf)
    if (slope < 0).any() or (lower[column] < 0).any() or np.isinf(lower[price]).any():
        return caps
    costs = structure.costs_at(np.where(structure.linking, lower, 0.0))
    cheapest = answers.best(costs)
    if cheapest is None:
        return caps
    room = (ceilings - answers.values(cheapest, costs)).clip(0)[structure.column_block[column]]
    is_whole = (problem.integer | _whole_purchases(structure))[column]
    rise = group_max(price, np.where(is_whole, room / slope, np.inf), problem.width, 0.0)
    capped = structure.linking & structure.fact(lowerable)
    caps[capped] = (lower + np.where(problem.integer, np.ceil(rise), rise))[capped]
    return caps
