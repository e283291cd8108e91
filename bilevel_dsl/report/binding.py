"""The constraints at a result's point, for the HTML page: how many rows bind, which ones, and their marginals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, Mask
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.names import Family, display
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.report.listings import Listing, greatest, shortened
from bilevel_dsl.report.numbers import aligned, counted, is_nonzero
from bilevel_dsl.response.tolerances import ABSOLUTE, RELATIVE

_MOST_LISTED = 50  # binding rows of one declaration
_MOST_COUNTED = 12  # more constraints without an index are counted together: an MPS file has thousands


def activities(problem: Problem, point: Floats) -> Floats:
    """The value of each row's body at the point, in the units of `row_lower` and `row_upper`."""
    return problem.rows.evaluate(point)


class Count(NamedTuple):
    """Of one declaration, or of all of a player's constraints that have no index."""

    player: str
    name: str
    description: str
    rows: int
    binding: int
    priced: int | None  # how many rows have a marginal other than zero; None if they have no marginals


@dataclass(frozen=True)
class Constraints:
    counts: list[Count]
    listings: list[Listing]


class _Rows:
    """All rows of a problem at one point."""

    def __init__(self, problem: Problem, point: Floats, marginals: Floats | None) -> None:
        self._problem = problem
        activity = activities(problem, point)
        tolerance = ABSOLUTE + RELATIVE * problem.rows.magnitude(point)  # as verification allows a row
        self._at_lower: Mask = activity - problem.row_lower <= tolerance
        self._at_upper: Mask = problem.row_upper - activity <= tolerance
        self._marginals = np.full(problem.height, np.nan)
        if marginals is not None and len(marginals) == problem.height:
            for family in problem.marginal_families():
                self._marginals[family.slice] = marginals[family.slice]
        self._marginal_sizes = np.abs(np.nan_to_num(self._marginals))

    def count(self, families: Sequence[Family]) -> Count:
        first, rows = families[0], _rows_of(families)
        is_one = len(families) == 1
        return Count(
            player=printable(first.player),
            name=display((first.name, first.indices)) if is_one else "rows without an index",
            description=printable(first.description) if is_one else "",
            rows=len(rows),
            binding=len(self._binding(rows)),
            priced=self._priced(rows),
        )

    def _binding(self, rows: Ints) -> Ints:
        return rows[self._at_lower[rows] | self._at_upper[rows]]

    def _priced(self, rows: Ints) -> int | None:
        if np.isnan(self._marginals[rows]).all():
            return None
        return int(is_nonzero(self._marginal_sizes[rows]).sum())

    def listing(self, title: str, indices: Sequence[str], rows: Ints) -> Listing:
        """The binding ones among the rows. If they are many, those with the largest marginals."""
        binding = self._binding(rows)
        shown = binding[greatest(self._marginal_sizes[binding], _MOST_LISTED)]
        caption = f"{len(binding):,} of {counted(len(rows), 'row')}."
        has_marginals = self._priced(shown) is not None
        if len(shown) < len(binding):
            which = "with the largest marginals" if has_marginals else "that come first"
            caption += f" Shown: the {len(shown)} {which}."
        columns = {"limit": self._limits(shown)}
        if has_marginals:
            columns["marginal"] = aligned(self._marginals[shown])
        members = map(self._problem.row_names.member, shown.tolist())
        return Listing(
            title=title,
            header=(*(indices or ["name"]), *columns),
            labels=[list(map(shortened, labels or [name])) for name, labels in members],
            numbers=list(zip(*columns.values())),
            caption=caption,
        )

    def _limits(self, rows: Ints) -> list[str]:
        """The side at which each row binds, with its sign."""
        problem = self._problem
        lower, upper, at_upper = problem.row_lower[rows], problem.row_upper[rows], self._at_upper[rows]
        signs = np.where(lower == upper, "=", np.where(at_upper, "≤", "≥"))
        sides = aligned(np.where(at_upper, upper, lower) / problem.row_factors[rows])
        return [f"{sign} {side}" for sign, side in zip(signs, sides)]


def constraints(problem: Problem, point: Floats, marginals: Floats | None) -> Constraints:
    """Count the rows of each of the user's constraints, and list those that bind."""
    at_point = _Rows(problem, point, marginals)
    counts: list[Count] = []
    listings = []
    for families in _groups(problem):
        rows, whole = _rows_of(families), at_point.count(families)
        counts += [whole] if len(families) > _MOST_COUNTED else [at_point.count([family]) for family in families]
        is_all_equalities = np.array_equal(problem.row_lower[rows], problem.row_upper[rows])
        if whole.binding and (whole.priced or not is_all_equalities):
            listings.append(at_point.listing(f"{whole.player}: {whole.name}", families[0].indices, rows))
    return Constraints(counts, listings)


def _groups(problem: Problem) -> list[list[Family]]:
    """Each indexed constraint alone, and each player's others together."""
    groups: dict[tuple[str, str], list[Family]] = defaultdict(list)
    for family in problem.row_names:
        if not family.is_helper:
            groups[family.player, family.name if family.indices else ""].append(family)
    return list(groups.values())


def _rows_of(families: Sequence[Family]) -> Ints:
    return np.concatenate([np.arange(family.start, family.start + family.size) for family in families])
