"""The free MPS file format.

MPS has no way to maximise that all readers share. HiGHS, SCIP and Gurobi obey the section OBJSENSE, GLPK refuses it,
and CBC, whose reader is also that of MibS, skips it and minimises. So there are two ways to write such a model:

    as it is    OBJSENSE and MAX share a line. CBC refuses that, so no reader solves the wrong problem.
    negated     Every reader takes it. A comment says so, and tells our own reader to undo it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.data.mps_file import NEGATED
from bilevel_dsl.export.solver_files.listing import Listing, number
from bilevel_dsl.problem.arrays import entries
from bilevel_dsl.problem.products import Products

_NEEDS_OBJSENSE = "This file maximises by OBJSENSE, which CBC and GLPK refuse. For them, write --to mps-min or --to lp."


class MpsRow(NamedTuple):
    """A row of the file. With a `range`, it stands for `side <= row <= side + range`."""

    name: str
    source: int  # the program's row
    kind: str  # E for =, G for >=, L for <=
    side: float
    range: float = 0.0


class _Indicator(NamedTuple):
    """The row `target <= 0`, which holds when the binary column `switch` takes the value."""

    name: str
    switch: int
    value: int
    target: int


def with_objsense(listing: Listing) -> Listing:
    """The listing in the user's sense, with a remark if some readers refuse that."""
    return replace(listing, remarks=[*listing.remarks, _NEEDS_OBJSENSE]) if listing.maximise else listing


def without_objsense(listing: Listing) -> Listing:
    """The listing as a minimisation, with a remark if that negates its objective."""
    return replace(listing.minimising(), remarks=[NEGATED, *listing.remarks]) if listing.maximise else listing


def write_mps(listing: Listing, rows: list[MpsRow] | None = None) -> str:
    """The file's text. A caller that has asked for `mps_rows` passes them on, since asking again gives new names."""
    return "\n".join(_lines(listing, mps_rows(listing) if rows is None else rows)) + "\n"


def mps_rows(listing: Listing) -> list[MpsRow]:
    """The file's rows. A ranged row becomes two if it is quadratic or empty, or if its range would not be exact."""
    program = listing.program
    quadratic = set(program.row_products.row.tolist())
    rows = []
    for row in np.flatnonzero(np.isfinite(program.row_lower) | np.isfinite(program.row_upper)).tolist():
        name = listing.rows[row]
        lower, upper = program.row_lower[row], program.row_upper[row]
        width = upper - lower
        if lower == upper:
            rows.append(MpsRow(name, row, "E", lower))
        elif math.isinf(lower):
            rows.append(MpsRow(name, row, "L", upper))
        elif math.isinf(width):
            rows.append(MpsRow(name, row, "G", lower))
        elif row in quadratic or lower > upper or lower + width != upper:
            rows.append(MpsRow(name, row, "G", lower))
            rows.append(MpsRow(listing.pool.fresh(f"{name}_upper"), row, "L", upper))
        else:
            rows.append(MpsRow(name, row, "G", lower, range=width))
    return rows


def _lines(listing: Listing, rows: list[MpsRow]) -> Iterator[str]:
    program, names = listing.program, listing.columns
    indicators = [
        _Indicator(listing.pool.fresh(f"{names[target]}_off"), switch, value, target)
        for switch, value, target in program.indicators.tolist()
    ]
    yield from (f"* {remark}" for remark in listing.remarks)
    yield f"NAME {listing.objective} FREE"  # or CBC takes names of some lengths for fields of the fixed format
    if listing.maximise:
        yield "OBJSENSE MAX"
    yield "ROWS"
    yield f" N  {listing.objective}"
    yield from (f" {row.kind}  {row.name}" for row in rows)
    yield from (f" L  {indicator.name}" for indicator in indicators)
    yield "COLUMNS"
    yield from _columns(listing, rows, indicators)
    yield "RHS"
    yield from (f"    RHS  {row.name}  {number(row.side)}" for row in rows if row.side)
    if any(row.range for row in rows):
        yield "RANGES"
        yield from (f"    RANGE  {row.name}  {number(row.range)}" for row in rows if row.range)
    yield "BOUNDS"
    for name, lower, upper, integer in zip(names, program.lower, program.upper, program.integer):
        yield from _bounds(name, lower, upper, integer=integer)
    if len(program.sos1):
        yield "SOS"
        for count, (first, second) in enumerate(program.sos1.tolist(), 1):
            yield from (f" S1 pair{count}", f"    {names[first]}  1", f"    {names[second]}  2")
    yield from _quadratic_sections(listing, rows)
    if indicators:
        yield "INDICATORS"
        yield from (f" IF {each.name}  {names[each.switch]}  {each.value}" for each in indicators)
    yield "ENDATA"


def _columns(listing: Listing, rows: list[MpsRow], indicators: list[_Indicator]) -> Iterator[str]:
    """Each column's entries, with a pair of markers around each run of integer columns."""
    program = listing.program
    row_names = [row.name for row in rows]
    matrix = program.matrix[np.array([row.source for row in rows], int)].tocsc()
    indicator_rows: dict[int, list[str]] = {}
    for indicator in indicators:
        indicator_rows.setdefault(indicator.target, []).append(indicator.name)

    among_integers = False
    for column, name in enumerate(listing.columns):
        if program.integer[column] != among_integers:
            among_integers = not among_integers
            yield _marker("INTORG" if among_integers else "INTEND")
        own = slice(matrix.indptr[column], matrix.indptr[column + 1])
        in_no_row = own.start == own.stop
        if program.cost[column] or in_no_row:  # only an entry declares a column
            yield f"    {name}  {listing.objective}  {number(program.cost[column])}"
        for row, value in zip(matrix.indices[own], matrix.data[own]):
            yield f"    {name}  {row_names[row]}  {number(value)}"
        for row_name in indicator_rows.get(column, ()):
            yield f"    {name}  {row_name}  1"
    if among_integers:
        yield _marker("INTEND")


def _marker(kind: str) -> str:
    return f"    MARKER  'MARKER'  '{kind}'"


def _bounds(name: str, lower: float, upper: float, *, integer: bool) -> Iterator[str]:
    if integer and (lower, upper) == (0, 1):
        yield f" BV BOUND  {name}"  # SCIP takes nothing else for the switch of an indicator
    elif lower == upper:
        yield f" FX BOUND  {name}  {number(lower)}"
    elif math.isinf(lower) and math.isinf(upper):
        yield f" FR BOUND  {name}"
    else:
        # Readers' defaults differ for integers and for negative upper bounds, so those are spelled out.
        if lower != 0 or integer or upper < 0:
            yield f" MI BOUND  {name}" if math.isinf(lower) else f" LO BOUND  {name}  {number(lower)}"
        if math.isfinite(upper) or integer:
            yield f" PL BOUND  {name}" if math.isinf(upper) else f" UP BOUND  {name}  {number(upper)}"


def _quadratic_sections(listing: Listing, rows: list[MpsRow]) -> Iterator[str]:
    """QMATRIX holds the Q of z'Qz / 2, which is the Hessian. QCMATRIX holds the Q of z'Qz, which is half of it."""
    if len(listing.program.cost_products):
        yield "QMATRIX"
        yield from _hessian(listing.program.cost_products, listing.columns, factor=1.0)
    for row in rows:
        products = listing.row_products(row.source)
        if len(products):
            yield f"QCMATRIX {row.name}"
            yield from _hessian(products, listing.columns, factor=0.5)


def _hessian(products: Products, names: list[str], *, factor: float) -> Iterator[str]:
    for left, right, value in zip(*entries(products.hessian(len(names)))):
        yield f"    {names[left]}  {names[right]}  {number(value * factor)}"
