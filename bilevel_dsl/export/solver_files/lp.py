"""The LP file format."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel_dsl.export.solver_files.listing import Listing, Terms, number
from bilevel_dsl.problem.arrays import Mask, mask_of
from bilevel_dsl.problem.program import Program

_WIDTH = 110  # some readers limit the length of a line
_SIDE_SUFFIXES = {">=": "_lower", "<=": "_upper"}


def write_lp(listing: Listing) -> str:
    return "\n".join(_lines(listing)) + "\n"


def _lines(listing: Listing) -> Iterator[str]:
    program, names = listing.program, listing.columns
    yield from (f"\\ {remark}" for remark in listing.remarks)
    yield "Maximize" if listing.maximise else "Minimize"
    yield from _objective(listing)
    yield "Subject To"
    # GLPK refuses a file without a row.
    yield from list(_constraints(listing)) or [f" {listing.pool.fresh('no_rows')}: 0 {names[0]} >= 0"]
    for switch, value, target in program.indicators.tolist():
        title = listing.pool.fresh(f"{names[target]}_off")
        yield f" {title}: {names[switch]} = {value} -> {names[target]} <= 0"
    yield "Bounds"
    yield from map(_bounds, names, program.lower.tolist(), program.upper.tolist())
    if program.integer.any():
        yield "General"
        yield from _wrapped([names[column] for column in np.flatnonzero(program.integer)])
    if len(program.sos1):
        yield "SOS"
        for count, (first, second) in enumerate(program.sos1.tolist(), 1):
            title = listing.pool.fresh(f"pair{count}")
            yield f" {title}: S1:: {names[first]}:1 {names[second]}:2"
    yield "End"


def _objective(listing: Listing) -> Iterator[str]:
    """The format wants an objective's products doubled, as `[ ... ] / 2`."""
    program = listing.program
    columns = np.flatnonzero((program.cost != 0) | _in_no_row(program))  # CBC objects to a column with bounds alone
    products = program.cost_products.scaled(2.0)
    words = _words(listing.columns, Terms(columns, program.cost[columns], products))
    if len(products):
        words[-1] += " / 2"
    return _wrapped([f"{listing.objective}:", *words])


def _in_no_row(program: Program) -> Mask:
    """A row with no finite side does not count, since it is not written."""
    is_written = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    return ~mask_of(program.matrix[np.flatnonzero(is_written)].indices, program.width)


def _constraints(listing: Listing) -> Iterator[str]:
    """Readers disagree on ranged rows, so each side of one is written as a row."""
    program = listing.program
    for row, (name, lower, upper) in enumerate(zip(listing.rows, program.row_lower, program.row_upper)):
        words = _words(listing.columns, listing.row_terms(row))
        sides = _finite_sides(lower, upper)
        for op, side in sides:
            title = name if len(sides) == 1 else listing.pool.fresh(name + _SIDE_SUFFIXES[op])
            yield from _wrapped([f"{title}:", *words, f"{op} {number(side)}"])


def _finite_sides(lower: float, upper: float) -> list[tuple[str, float]]:
    if lower == upper:
        return [("=", lower)]
    return [(op, side) for op, side in ((">=", lower), ("<=", upper)) if math.isfinite(side)]


def _bounds(name: str, lower: float, upper: float) -> str:
    if lower == -math.inf and upper == math.inf:
        return f" {name} free"
    if lower == upper:
        return f" {name} = {number(lower)}"
    signed_upper = "+inf" if upper == math.inf else number(upper)  # GLPK needs the sign
    return f" {number(lower)} <= {name} <= {signed_upper}"


def _words(names: list[str], terms: Terms) -> list[str]:
    """The pieces between which a line may break. The format has no empty expression, so that is zero times a column."""
    words = [_term(value, names[column]) for column, value in zip(terms.columns.tolist(), terms.coefficients.tolist())]
    if not words:
        words.append(f"0 {names[0]}")
    products = terms.products
    if len(products):
        words.append("+ [")
        for left, right, value in zip(products.left, products.right, products.value):
            words.append(_term(value, f"{names[left]} ^2" if left == right else f"{names[left]} * {names[right]}"))
        words.append("]")
    return words


def _term(value: float, name: str) -> str:
    sign = "-" if value < 0 else "+"
    return f"{sign} {name}" if abs(value) == 1 else f"{sign} {number(abs(value))} {name}"


def _wrapped(words: list[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) > _WIDTH:
            yield line
            line = "  "
        line += f" {word}"
    yield line
