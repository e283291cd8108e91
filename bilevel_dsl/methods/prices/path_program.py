"""The MILP over each follower's listed paths, in the terms of analysis/patterns/tolls.py.

For one follower, z_p picks the path p, w_a says that it uses the priced arc a, and t_a is the charge s_a(x) that it
pays there. Its value is v.

    sum_p z_p + z_rest = 1,      w_a = sum of z_p over the paths with a
    v = sum_p length_p z_p + rest * z_rest + sum_a t_a + t_rest
    v <= length_p + sum of s_a(x) over the arcs of p          for each listed p: no path is cheaper
    t_a <= sum_p M_pa z_p,      0 <= s_a(x) - t_a <= N_a (1 - w_a)      so t_a = s_a(x) w_a
    t_rest <= (ceiling - rest) * z_rest

`z_rest` stands for every path that is not listed, of which nothing is known but its least length. So the program is a
relaxation, and exact at a point where no follower picks `z_rest` or has a cheaper path that is not listed.

**M_pa.** If q has a subset of the arcs of p and lacks a, then p is optimal only while `s_a <= length_q - length_p`.
No path is optimal beyond the ceiling either.

**N_a.** A price at which each of its arcs charges more than every M is paid by nobody. If it is `lowerable`, it can
fall to that level, where a path through such an arc at best ties. So some optimum lies within these caps.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.usable import usable_bounds
from bilevel_dsl.analysis.patterns.revenue import lowerable
from bilevel_dsl.analysis.patterns.tolls import Tolls
from bilevel_dsl.methods.prices.path_lists import PathList
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, Sparse, entries, group_max, sparse
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.program import Program
from bilevel_dsl.search.state import Search
from bilevel_dsl.subroutines.prices.inverse import leaders_part


@dataclass(frozen=True, eq=False)
class PathTable:
    """The listed paths of all followers. A *use* is a follower's priced arc that one of its listed paths has."""

    block: Ints  # of each path
    length: Floats
    arcs: Ints  # of each use
    use_block: Ints
    incidence: Sparse  # paths by uses
    most_charge: Sparse  # M, likewise
    rest: Floats  # of each block
    arc_caps: Floats  # the greatest M of each arc, over the paths that are not listed too

    @staticmethod
    def of(tolls: Tolls, lists: list[PathList]) -> "PathTable":
        paths, arcs, most, arc_caps, first = [], [], [], np.zeros(len(tolls.length)), 0
        for listed in lists:
            path, arc, charge = _most_charges(listed)
            paths.append(first + path)
            arcs.append(listed.priced[arc])
            most.append(charge)
            first += len(listed.paths)
            unlisted = (listed.ceiling - np.maximum(listed.rest, listed.through)).clip(0)
            arc_caps[listed.priced] = np.maximum(unlisted, group_max(arc, charge, len(unlisted), 0.0))
        block = np.repeat(np.arange(len(lists)), [len(listed.paths) for listed in lists])
        path = np.concatenate(paths)
        used, place, use = np.unique(np.concatenate(arcs), return_index=True, return_inverse=True)
        return PathTable(
            block=block,
            length=np.array([each.length for listed in lists for each in listed.paths]),
            arcs=used,
            use_block=block[path[place]],
            incidence=sparse(path, use, np.ones(len(path)), (first, len(used))),
            most_charge=sparse(path, use, np.concatenate(most), (first, len(used))),
            rest=np.array([listed.rest for listed in lists]),
            arc_caps=arc_caps,
        )


def _most_charges(listed: PathList) -> tuple[Ints, Ints, Floats]:
    """Each pair of a path and one of its arcs, with M_pa."""
    count, size = len(listed.priced), len(listed.priced) // 8 + 1
    packed = np.frombuffer(b"".join(path.arcs.to_bytes(size, "little") for path in listed.paths), np.uint8)
    has: Mask = np.unpackbits(packed.reshape(-1, size), axis=1, count=count, bitorder="little").astype(bool)
    length = np.array([path.length for path in listed.paths])
    ones = has.astype(np.float32)
    superset, subset = np.nonzero(ones @ ones.T == ones.sum(axis=1))
    pair, arc = np.nonzero(has[superset] & ~has[subset])
    other_length = np.full(has.shape, listed.ceiling)
    np.minimum.at(other_length, (superset[pair], arc), length[subset[pair]])
    path, arc = np.nonzero(has)
    return path, arc, (other_length[path, arc] - length[path]).clip(0)


@dataclass(frozen=True, eq=False)
class PathProgram:
    """The first columns are the leader's."""

    program: Program
    table: PathTable
    picks: Ints  # z_p
    rests: Ints  # z_rest of each block
    values: Ints  # v


def path_program(search: Search, tolls: Tolls, table: PathTable) -> PathProgram:
    structure, count = search.structure, len(table.rest)
    leaders = np.flatnonzero(structure.leader_columns)
    own = leaders_part(search)
    builder = Builder(own)
    lower, upper = _price_box(search, tolls, table)
    builder.lower[:], builder.upper[:] = usable_bounds(own, np.arange(own.width), lower[leaders], upper[leaders])
    upper[leaders] = builder.upper

    # s_a(x) = usage @ x - at_lowest
    usage = tolls.usage[table.arcs]
    at_lowest, most = usage @ lower, usage @ (upper - lower)
    is_open = np.isfinite(table.rest)
    rest = np.where(is_open, table.rest, tolls.ceiling)
    arc_block = structure.column_block[tolls.journeys.columns]
    most_gain = np.bincount(arc_block, tolls.own_cost.clip(max=0), count)

    path_costs = table.incidence @ tolls.own_cost[table.arcs]
    picks = builder.add_columns(len(table.block), 0.0, 1.0, "pick", cost=path_costs)
    rests = builder.add_columns(count, 0.0, is_open * 1.0, "pick_rest", integer=True, cost=most_gain)
    uses = builder.add_columns(len(table.arcs), 0.0, 1.0, "use", integer=True)
    paid = builder.add_columns(len(table.arcs), 0.0, np.inf, "paid", cost=-tolls.share[table.use_block])
    paid_rest = builder.add_columns(count, 0.0, np.inf, "paid_rest", cost=-tolls.share)
    values = builder.add_columns(count, 0.0, tolls.ceiling, "value")
    pick, charge = builder.pick, builder.fit(usage[:, leaders])

    def by_block(block: Ints, columns: Ints, weights: Floats) -> Sparse:
        return sparse(block, columns, weights, (count, builder.width))

    builder.add_rows(by_block(table.block, picks, np.ones(len(picks))) + pick(rests), 1.0, 1.0, "one_path")
    builder.add_rows(table.incidence.T @ pick(picks) - pick(uses), 0.0, 0.0, "uses")
    lengths = by_block(table.block, picks, table.length) + pick(rests, rest)
    payments = by_block(table.use_block, paid, np.ones(len(paid))) + pick(paid_rest)
    builder.add_rows(lengths + payments - pick(values), 0.0, 0.0, "value")
    no_cheaper = pick(values[table.block]) - table.incidence @ charge
    builder.add_rows(no_cheaper, -np.inf, table.length - table.incidence @ at_lowest, "shortest")
    builder.add_rows(pick(paid) - table.most_charge.T @ pick(picks), -np.inf, 0.0, "paid_cap")
    builder.add_rows(charge - pick(paid), at_lowest, np.inf, "unpaid_floor")
    builder.add_rows(charge - pick(paid) + pick(uses, most), -np.inf, at_lowest + most, "unpaid_cap")
    builder.add_rows(pick(paid_rest) - pick(rests, (tolls.ceiling - rest).clip(0)), -np.inf, 0.0, "rest_cap")
    return PathProgram(builder.build(), table, picks, rests, values)


def _price_box(search: Search, tolls: Tolls, table: PathTable) -> tuple[Floats, Floats]:
    structure = search.structure
    lower, upper = structure.fact(linking_box)
    arc, price, slope = entries(tolls.usage)
    with np.errstate(invalid="ignore"):
        cap = lower + group_max(price, table.arc_caps[arc] / slope, len(lower), 0.0)
    cap = np.where(search.problem.integer, np.ceil(cap), cap)
    return lower, np.where(structure.linking & structure.fact(lowerable), np.minimum(upper, cap), upper)
