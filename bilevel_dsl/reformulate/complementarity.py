"""Pairs `a(z) >= 0`, `b(z) >= 0` of which one must be zero, in three encodings.

    big-M        a <= M_a w,  b <= M_b (1 - w),  w binary     (Fortuny-Amat and McCarl, 1981)
    SOS1         at most one of the columns a, b is non-zero
    indicators   w = 0 implies a = 0,  w = 1 implies b = 0

The last two are always exact. Big-M rows are exact when both constants are proved, and a restriction otherwise.
"""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.analysis.bounds.big_m import LARGEST_SAFE
from bilevel_dsl.analysis.bounds.dual_bounds import ALWAYS_ZERO
from bilevel_dsl.problem.arrays import NO_INTS, Floats, Ints, Mask, Sparse
from bilevel_dsl.problem.builder import Builder
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.names import Namer, display, renamed
from bilevel_dsl.reformulate.interface import ActiveSet, Unproved

# All in scaled units.
_SMALLEST_CONSTANT = 1e-3  # a tinier one is raised, which is valid, and keeps it clear of the solver's tolerances
_POSITIVE_SLACK = 1e-7  # the solvers' feasibility tolerance


@dataclass(frozen=True)
class Encoding:
    """How the pairs are to be written, and what the solver can take."""

    style: str = "auto"  # from --complementarity; auto is big-M where that is proved and safe, and else SOS1
    big_m: float | None = None  # the user's own, in the user's units
    has_sos1: bool = True
    has_indicators: bool = True
    trial: float = 1e4  # stands in for a missing proof on a solver without SOS1


@dataclass(frozen=True, eq=False)
class Half:
    """One side of each pair: `matrix @ z - rhs`, between 0 and the proved `ceiling`."""

    matrix: Sparse
    rhs: Floats
    ceiling: Floats
    unit: Floats  # one scaled unit, in this program's units
    user_unit: Floats  # one of the user's units, likewise


@dataclass(frozen=True, eq=False)
class Pairs:
    active_set: ActiveSet
    unproved: Unproved | None


def open_pairs(first: Half, second: Half) -> Mask:
    """The pairs that need an encoding. One with a half that is always zero holds by itself."""
    return (first.ceiling > ALWAYS_ZERO * first.unit) & (second.ceiling > ALWAYS_ZERO * second.unit)


def safe_pairs(first: Half, second: Half) -> Mask:
    """The pairs with two proved constants, both small enough for a solver's tolerances."""
    return np.maximum(first.ceiling / first.unit, second.ceiling / second.unit) <= LARGEST_SAFE


def users_constant(value: float) -> Unproved:
    return Unproved(f"--big-m {value:g} is not proved, so it may cut off better points")


def add_pairs(builder: Builder, first: Half, second: Half, names: Namer, encoding: Encoding) -> Pairs:
    """`first` must be an expression in the problem's own columns."""
    needed, safe = open_pairs(first, second), safe_pairs(first, second)
    by_constant = needed & _takes_big_m(safe, encoding)
    unproved = _unproved(first, second, by_constant & ~safe, names, encoding)

    # `switched` are the pairs with a binary w, and `in_sets` those with an SOS1 set.
    switched, in_sets = np.flatnonzero(by_constant), np.flatnonzero(needed & ~by_constant)
    switches = _add_big_m_rows(builder, first, second, switched, names, encoding)
    firsts = _as_columns(builder, first, in_sets, names)
    seconds = _as_columns(builder, second, in_sets, names)
    if encoding.style == "indicator":
        switches = np.r_[switches, _add_indicators(builder, firsts, seconds, renamed(names, in_sets, "_open"))]
        switched = np.r_[switched, in_sets]
        in_sets = firsts = seconds = NO_INTS
    builder.sos1 = np.vstack([builder.sos1, np.column_stack([firsts, seconds])])

    def active_set(point: Floats) -> tuple[Ints, Floats]:
        has_slack = first.matrix[:, : len(point)] @ point - first.rhs > _POSITIVE_SLACK * first.unit
        zero_halves = np.where(has_slack[in_sets], seconds, firsts)
        return np.r_[switches, zero_halves], np.r_[has_slack[switched], np.zeros(len(in_sets))]

    return Pairs(active_set, unproved)


def _takes_big_m(safe: Mask, encoding: Encoding) -> Mask:
    if encoding.style in ("sos1", "indicator"):
        return np.zeros(len(safe), bool)
    if encoding.style == "bigm" or encoding.big_m is not None or not encoding.has_sos1:
        return np.ones(len(safe), bool)
    return safe


def _unproved(first: Half, second: Half, unsafe: Mask, names: Namer, encoding: Encoding) -> Unproved | None:
    """Why the big-M rows prove nothing, if they do not."""
    if encoding.big_m is not None:
        return users_constant(encoding.big_m)
    if not unsafe.any():
        return None
    way_out = "SOS1 on SCIP or Gurobi needs no constant"
    unbounded = unsafe & np.isinf(first.ceiling + second.ceiling)
    if not unbounded.any():
        example = display(names()[int(np.argmax(unsafe))])
        return Unproved(f"the proved big-M of {example} is too large for the solver's tolerances; {way_out}")
    example = display(names()[int(np.argmax(unbounded))])
    if encoding.style == "bigm":
        mend = "Bound the variables involved, leave out --complementarity, or give --big-m VALUE and forgo the proof."
        raise ModelError(f"no big-M can be proved for {example}", mend=mend)
    reason = f"no big-M can be proved for {example} and this solver has no SOS1, so a trial constant stood in"
    return Unproved(f"{reason}; {way_out}", is_trial=True)


def _add_big_m_rows(builder: Builder, first: Half, second: Half, pairs: Ints, names: Namer, encoding: Encoding) -> Ints:
    """Returns the binaries w."""
    switches = builder.add_columns(len(pairs), 0.0, 1.0, renamed(names, pairs, "_open"), integer=True)
    # a - M_a w <= 0
    constant = _constants(first, encoding)[pairs]
    rows = builder.fit(first.matrix[pairs]) - builder.pick(switches, constant)
    builder.add_rows(rows, -np.inf, first.rhs[pairs], renamed(names, pairs, "_slack_cap"))
    # b + M_b w <= M_b
    constant = _constants(second, encoding)[pairs]
    rows = builder.fit(second.matrix[pairs]) + builder.pick(switches, constant)
    builder.add_rows(rows, -np.inf, second.rhs[pairs] + constant, renamed(names, pairs, "_dual_cap"))
    return switches


def _constants(half: Half, encoding: Encoding) -> Floats:
    ceiling = np.maximum(half.ceiling, _SMALLEST_CONSTANT * half.unit)
    if encoding.big_m is not None:
        return np.minimum(ceiling, encoding.big_m * half.user_unit)
    return np.where(np.isfinite(ceiling), ceiling, encoding.trial * half.unit)


def _add_indicators(builder: Builder, firsts: Ints, seconds: Ints, names: Namer) -> Ints:
    """Returns the binaries w."""
    switches = builder.add_columns(len(firsts), 0.0, 1.0, names, integer=True)
    when_off = np.column_stack([switches, np.zeros_like(switches), firsts])
    when_on = np.column_stack([switches, np.ones_like(switches), seconds])
    builder.indicators = np.vstack([builder.indicators, when_off, when_on])
    return switches


def _as_columns(builder: Builder, half: Half, pairs: Ints, names: Namer) -> Ints:
    """Sets and indicators take columns, so a half that is not a column of its own already gets a slack column."""
    matrix = half.matrix[pairs]
    # Each half's first entry. An empty half reads the entry after its place, and is not `single`.
    first_entry = np.minimum(matrix.indptr[:-1], matrix.nnz)
    columns = np.append(matrix.indices, 0)[first_entry].astype(np.int64)
    values = np.append(matrix.data, 0.0)[first_entry]
    single = np.diff(matrix.indptr) == 1
    is_column = single & (values > 0) & (half.rhs[pairs] == 0) & (builder.lower[columns] >= 0)
    shared = (np.bincount(columns, minlength=1)[columns] > 1) | np.isin(columns, builder.sos1)
    needs_slack = ~is_column | builder.integer[columns] | shared

    pairs = pairs[needs_slack]
    columns[needs_slack] = builder.add_columns(len(pairs), 0.0, np.inf, renamed(names, pairs, "_slack"))
    definitions = builder.fit(half.matrix[pairs]) - builder.pick(columns[needs_slack])
    builder.add_rows(definitions, half.rhs[pairs], half.rhs[pairs], renamed(names, pairs, "_slack_value"))
    return columns
