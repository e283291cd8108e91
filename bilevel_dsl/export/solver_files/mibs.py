"""MPS + aux, in the dialect that lists the follower's columns and rows by name."""

import numpy as np

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.export.solver_files.listing import Listing, listing, number
from bilevel_dsl.export.solver_files.mps import MpsRow, mps_rows, without_objsense, write_mps
from bilevel_dsl.problem.arrays import Mask, mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError
from bilevel_dsl.problem.names import first_offender
from bilevel_dsl.reformulate.high_point import relaxation


def write_mibs(problem: Problem, stem: str) -> tuple[str, str, list[str]]:
    """The MPS text, the aux text and remarks, for files that are named `stem`.

    The MPS file is the high-point relaxation, as a minimisation, since MibS knows no other. The format has one
    follower, so several become one with the sum of their objectives. That is exact for independent followers: an
    answer minimises the sum only if it minimises each part.
    """
    structure = Structure(problem, weighted=False)
    if obstacle := _obstacle(structure):
        raise ModelError(f"MPS + aux cannot hold this model: {obstacle.message}", obstacle.span, "Use --to bl.")
    relaxed = relaxation(structure)
    listed = without_objsense(listing(relaxed, problem.sense, problem.objective_names.families[0].name, []))
    rows = mps_rows(listed)
    return write_mps(listed, rows), _aux(structure, listed, rows, stem), listed.remarks


def _obstacle(structure: Structure) -> Diagnostic | None:
    """The format holds linear models with an optimistic follower, and with no `dual(...)` or `complements`."""
    problem = structure.problem
    follower_factors = (structure.cross + structure.hessian).indices
    factors = np.r_[problem.objective.products.left, problem.rows.products.left, follower_factors]
    return (
        first_offender(mask_of(factors, problem.width), problem.column_names, "{} is in a product of variables")
        or needs.optimistic(structure)
        or needs.independent_followers(structure)
        or needs.plain_leader(structure)
    )


def _follower_rows(structure: Structure) -> Mask:
    """Which rows of the listing are the follower's. It adds one for each column whose bounds cross."""
    problem = structure.problem
    return np.r_[structure.follower_rows, structure.follower_columns[problem.lower > problem.upper]]


def _aux(structure: Structure, listed: Listing, rows: list[MpsRow], stem: str) -> str:
    """The follower's columns with their costs, in the minimising sense, and its rows."""
    own_columns = np.flatnonzero(structure.follower_columns)
    costs = [f"{listed.columns[column]} {number(structure.cost[column])}" for column in own_columns]
    is_own_row = _follower_rows(structure)
    own_rows = [row.name for row in rows if is_own_row[row.source]]
    # MibS reads word by word, and would take a word of the name, such as M, for a keyword.
    name = "".join(character if character.isprintable() and character not in "@ " else "_" for character in stem)
    lines = ["@NUMVARS", str(len(costs)), "@NUMCONSTRS", str(len(own_rows))]
    lines += ["@VARSBEGIN", *costs, "@VARSEND"]
    lines += ["@CONSTRSBEGIN", *own_rows, "@CONSTRSEND"]
    lines += ["@NAME", name, "@MPS", f"{name}.mps"]
    return "\n".join(lines) + "\n"
