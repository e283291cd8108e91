"""Sizes beyond which input is refused before memory is taken."""

from bilevel_dsl.problem.errors import ModelError, Span

MODEL_BYTES = 64 * 2**20
DATA_BYTES = 2**30
INFINITE_BOUND = 1e20  # every solver reads a bound this large as none
LARGEST_COEFFICIENT = 1e15  # solvers take more for infinite
NESTING = 100
TABLE_CELLS = 50_000_000
SWEEP_RUNS = 100_000
INDICES = 16
SET_MEMBERS = 10_000_000
GROUND_ENTRIES = 50_000_000
SCANNED_ENTRIES = 2_000_000_000


def within_limit(size: float, limit: int, what: str, span: Span | None, mend: str = "") -> None:
    if size > limit:
        mend = mend or "Use smaller sets, or list the members that matter in a subset and filter by it with 'where'."
        shown = f"{size:,.0f}" if size < 1e30 else "over 1e30"
        raise ModelError(f"{what}: {shown}, above the limit of {limit:,}", span, mend)
