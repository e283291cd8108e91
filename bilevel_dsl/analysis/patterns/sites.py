"""The leader's side of a location problem: which of its variables are sites and prices, and what a sale is worth.

A site is a binary of the leader, or a price whose alternatives are always open. Each function raises `Mismatch` if the
leader's problem holds more than that.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.patterns.choices import TIE, Choices
from bilevel_dsl.analysis.patterns.mismatch import refuse, refuse_columns, refuse_rows
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, entries, group_max, group_min, looked_up, mask_of, touches

_LARGEST_TABLE = 50_000_000  # sites times choosers; several dense tables of this size must fit in memory
_SAME_RATE = 1e-12  # two rates that differ by less than this share differ only by rounding


@dataclass(frozen=True, eq=False)
class SiteColumns:
    """How the sites appear in the problem. The first three arrays have an entry for each site."""

    binary: Ints  # the column that opens it, or -1 if it is always open
    open_at: Ints
    price: Ints  # the column of its price, or -1
    of_alternative: Ints  # the site of each alternative, or -1
    is_price: Mask  # for each column

    def __len__(self) -> int:
        return len(self.binary)


@dataclass(frozen=True, eq=False)
class PriceRanges:
    """An entry for each site; zero for one without a price."""

    lowest: Floats  # while the site is open
    highest: Floats
    closed: Floats  # a price that is allowed while it is closed


def find_sites(structure: Structure, choices: Choices) -> SiteColumns:
    problem = structure.problem
    is_price = mask_of(choices.price[choices.price >= 0], problem.width)
    _require_only_sites_and_prices(structure, is_price)

    binaries = np.flatnonzero(structure.leader_columns & problem.binary)
    ungated_prices = np.unique(choices.price[(choices.gate < 0) & (choices.price >= 0)])
    binary = np.r_[binaries, np.full(len(ungated_prices), -1)]
    count = len(binary)
    if not count:
        refuse("the leader has no site to open")
    if not 0 < count * len(choices.must_pick) <= _LARGEST_TABLE:
        refuse(f"{count:,} sites and {len(choices.must_pick):,} customers do not make a table that can be searched")
    site_of_column = np.full(problem.width, -1)
    column_of_site = np.r_[binaries, ungated_prices]
    site_of_column[column_of_site] = np.arange(count)
    site = looked_up(site_of_column, np.where(choices.gate >= 0, choices.gate, choices.price), -1)
    at_site = site >= 0

    def common_value(values: Ints, default: int, message: str) -> Ints:
        """Return the value on which each site's alternatives agree."""
        least = group_min(site[at_site], values[at_site].astype(float), count)
        greatest = group_max(site[at_site], values[at_site].astype(float), count)
        refuse_columns(structure, mask_of(column_of_site[least < greatest], problem.width), message)
        return np.where(np.isfinite(greatest), greatest, default).astype(np.int64)

    open_at = common_value(choices.open_at, 1, "{} opens some alternatives and closes others")
    price = common_value(choices.price, -1, "the site {} has several prices")
    shared = np.bincount(price[price >= 0], minlength=problem.width) > 1
    refuse_columns(structure, shared, "several sites share the price {}")
    return SiteColumns(binary=binary, open_at=open_at, price=price, of_alternative=site, is_price=is_price)


def _require_only_sites_and_prices(structure: Structure, is_price: Mask) -> None:
    problem = structure.problem
    refuse_rows(structure, structure.coupling_rows, "the leader's constraint {} holds the followers' variables")
    nonlinear = mask_of(np.r_[problem.rows.products.row, problem.complements.ravel()], problem.height)
    refuse_rows(structure, nonlinear, "{} is not linear")
    other = ~structure.follower_columns & ~problem.binary & ~is_price
    refuse_columns(structure, other, "the leader's variable {} neither opens a site nor is a price")
    refuse_columns(structure, is_price & (problem.cost != 0), "the price {} has a cost of its own")


def price_rates(structure: Structure, choices: Choices, sites: SiteColumns) -> tuple[Floats, Floats]:
    """For each chooser, return what a unit of price costs it, and what that unit gains the leader."""
    problem = structure.problem
    products = problem.objective.products
    left_is_price = sites.is_price[products.left]
    price = np.where(left_is_price, products.left, products.right)
    bought = np.where(left_is_price, products.right, products.left)
    price_of_column = np.full(problem.width, -1)
    price_of_column[choices.column] = choices.price
    always_closed = structure.follower_columns & ~mask_of(choices.column, problem.width)
    no_sale = mask_of(bought[(price_of_column[bought] != price) & ~always_closed[bought]], problem.width)
    refuse_columns(structure, no_sale, "the leader's objective multiplies {} by something other than its price")
    revenue = np.zeros(problem.width)
    revenue[bought] = -products.value
    priced = (sites.of_alternative >= 0) & (choices.price >= 0)

    def common_rate(rates: Floats, what: str) -> Floats:
        """Return the positive rate on which each chooser's priced alternatives agree."""
        least = group_min(choices.chooser[priced], rates[priced], len(choices.must_pick))
        greatest = group_max(choices.chooser[priced], rates[priced], len(choices.must_pick))
        uneven = (greatest - least > _SAME_RATE * np.abs(greatest)) | (least <= 0)
        columns = mask_of(choices.column[priced & uneven[choices.chooser]], problem.width)
        message = f"for the customer of {{}}, the price does not have one positive weight in {what} at all sites"
        refuse_columns(structure, columns, message)
        return np.where(np.isfinite(greatest), greatest, 1.0)

    return common_rate(choices.slope, "its cost"), common_rate(revenue[choices.column], "the leader's revenue")


def price_ranges(structure: Structure, sites: SiteColumns) -> PriceRanges:
    """Read each price's range from its bounds and its rows, such as `10 y <= p <= 99 y`.

    A row on a price may hold its own site's binary and nothing else, and must leave some price at both of its values.
    """
    problem = structure.problem
    rows = np.flatnonzero(touches(problem.matrix, sites.is_price))
    row, column, value = entries(problem.matrix[rows])
    site_of_column = np.full(problem.width, -1)
    for columns in (sites.price, sites.binary):
        site_of_column[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
    site = site_of_column[column].astype(float)
    joins_sites = group_min(row, site, len(rows)) < group_max(row, site, len(rows))
    message = "the leader's constraint {} restricts a price by another site's variables"
    refuse_rows(structure, mask_of(rows[joins_sites], problem.height), message)

    # Each row is `lower <= a p + b y <= upper`.
    on_price = sites.is_price[column]
    price, a = column[on_price], value[on_price]
    b = np.bincount(row[~on_price], value[~on_price], len(rows))
    opening = sites.open_at[site_of_column[price]]

    def allowed(y: Ints) -> tuple[Floats, Floats]:
        ends = (problem.row_lower[rows] - b * y) / a, (problem.row_upper[rows] - b * y) / a
        lowest = np.maximum(problem.lower, group_max(price, np.minimum(*ends), problem.width))
        highest = np.minimum(problem.upper, group_min(price, np.maximum(*ends), problem.width))
        lowest = np.where(problem.integer, np.ceil(lowest - TIE), lowest)
        highest = np.where(problem.integer, np.floor(highest + TIE), highest)
        message = "the constraints on the price {} decide whether its site is open"
        refuse_columns(structure, sites.is_price & (lowest > highest), message)
        return lowest, highest

    lowest, highest = allowed(opening)
    refuse_columns(structure, sites.is_price & ~np.isfinite(highest - lowest), "the price {} has no bounds")
    closed = np.clip(0.0, *allowed(1 - opening))
    return PriceRanges(*(looked_up(values, sites.price, 0.0) + 0.0 for values in (lowest, highest, closed)))
