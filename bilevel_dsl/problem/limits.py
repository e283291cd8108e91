"""Sizes beyond which input is refused before memory is taken."""

from bilevel_dsl.problem.errors import ModelError, Span

# What solvers can represent.
INFINITE_BOUND = 1e20  # every solver reads a bound this large as none
LARGEST_COEFFICIENT = 1e15  # solvers take more for infinite

# What is read.
MODEL_BYTES = 64 * 2**20  # in a model's text
DATA_BYTES = 2**30  # in a data file, once unpacked
TABLE_CELLS = 50_000_000  # in one table
NESTING = 100  # levels in an expression or a chain of definitions; both are walked by recursion, on a bounded stack
WRITTEN_OUT = 200_000  # parts of a named expression, with those that it uses written out
INDICES = 16  # of one declaration or sum

# What a short text can ask for.
SWEEP_RUNS = 100_000  # runs in one sweep
SET_MEMBERS = 10_000_000  # members of a range `a..b`, each of which becomes a string
GROUND_ENTRIES = 50_000_000  # rows, columns, products or combinations of indices held at once: 400 MB an array
SCANNED_ENTRIES = 2_000_000_000  # combinations that a filter or a constant sum visits in pieces, which costs only time

_LARGEST_SHOWN = 1e30  # a size with more digits than this would only clutter the message


def within_limit(size: float, limit: int, what: str, span: Span | None, mend: str = "") -> None:
    """Refuse a size above the limit. `what` says what was counted, and `mend` replaces the usual advice."""
    if size > limit:
        mend = mend or "Use smaller sets, or list the members that matter in a subset and filter by it with 'where'."
        shown = f"{size:,.0f}" if size < _LARGEST_SHOWN else "over 1e30"
        raise ModelError(f"{what}: {shown}, above the limit of {limit:,}", span, mend)
