"""Toll setting: revenue (revenue.py) from followers on shortest paths (journeys.py), as the list of paths needs it.

An arc's *charge* `P_a (x - lowest prices)` is at least zero, and its *length* is its cost at the lowest prices. The
leader gains from a path only on its priced arcs, so all that matters of a path is its length and its set of those.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.graph import Graph
from bilevel_dsl.analysis.patterns.journeys import Journeys, recognise_journeys
from bilevel_dsl.analysis.patterns.mismatch import or_mismatch, refuse, refuse_columns
from bilevel_dsl.analysis.patterns.revenue import Revenue, lowerable, recognise_revenue
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import ROUNDING, Floats, Mask, Sparse, activity_range, entries, mask_of, scale_rows
from bilevel_dsl.problem.errors import Diagnostic


@dataclass(frozen=True, eq=False)
class Tolls:
    """Each array but the last has an entry for each arc, which counts for the block's whole amount."""

    journeys: Journeys
    share: Floats  # of each block
    usage: Sparse  # P, over the problem's columns
    is_priced: Mask
    length: Floats
    own_cost: Floats  # the leader's, at the lowest prices
    ceiling: Floats  # of each block: its shortest path at the highest prices, which it never exceeds


def recognise_tolls(structure: Structure) -> Tolls | Diagnostic:
    """Return the model as toll setting, or the first thing that prevents it."""
    earned = structure.fact(recognise_revenue)
    if isinstance(earned, Diagnostic):
        return earned
    found = structure.fact(recognise_journeys)
    if isinstance(found, Diagnostic):
        return found
    return or_mismatch(lambda given: _recognise(given, earned, found), structure)


def _recognise(structure: Structure, earned: Revenue, found: Journeys) -> Tolls:
    problem, columns = structure.problem, found.columns
    lower, upper = structure.fact(linking_box)
    column, _, slope = entries(structure.cross)
    refuse_columns(structure, mask_of(column[slope < 0], problem.width), "a price lowers the cost of {}")
    has_no_cap = structure.linking & np.isinf(upper) & ~structure.fact(lowerable)
    refuse_columns(structure, has_no_cap, "{} has no upper bound, and a constraint or a gain holds it up")

    block = structure.column_block[columns]
    amount = found.amount[block]
    usage = scale_rows(structure.cross[columns], amount)
    is_priced = np.diff(usage.indptr) > 0
    least, most = activity_range(usage, lower, upper)
    length = amount * structure.cost[columns] + least
    least_unit_charge, _ = activity_range(structure.cross[columns], lower, upper)
    unit_cost = problem.cost[columns] - earned.share[block] * least_unit_charge

    def refuse_arcs(arcs: Mask, message: str) -> None:
        refuse_columns(structure, mask_of(columns[arcs], problem.width), message)

    refuse_arcs(~is_priced & (amount * unit_cost != 0), "the leader has a cost on {}, which has no price")
    is_free = structure.cost[columns] + least_unit_charge <= ROUNDING * np.abs(least_unit_charge)
    refuse_arcs(is_free & (unit_cost < 0), "the leader gains from {} where it costs the follower nothing")
    graph = Graph(found.tail, found.head, found.node_count)
    ceiling = graph.nearest_distances(amount * structure.cost[columns] + most, found.origin)[found.destination]
    if not np.isfinite(ceiling).all():
        refuse("a follower has no path on which every price is bounded")
    return Tolls(found, earned.share, usage, is_priced, length, amount * unit_cost, ceiling)
