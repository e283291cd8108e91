"""The course of a search as a chart: the incumbent's objective and the bound over time.

A first point, or a first bound, can be worse than the last by orders of magnitude. The axis is therefore fitted to
how the search ended, and a line that starts beyond it comes in from the edge.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

from bilevel_dsl.problem.result import Progress, Result
from bilevel_dsl.report.charts import Chart, Point, Series, svg
from bilevel_dsl.report.numbers import short

_GAPS_IN_VIEW = 1.0  # on each side of an open gap, which so takes about a third of the height or more
_LEAST_IN_VIEW = 0.01  # of the objective, on each side of a narrow gap
_MEDIANS_IN_VIEW = 4.0  # without an open gap, the axis reaches this many times as far as half of the values
_MOST_STEPS = 400  # of one line, which is about one for each pixel


@dataclass(frozen=True)
class Course:
    svg: str
    remarks: list[str]  # on the lines that start beyond the axis


def course_of(result: Result) -> Course | None:
    """None if there never was a point or a bound."""
    steps: list[Progress | Result] = [*result.history, result]
    recorded = {
        "best point": _changes((step.seconds, step.objective) for step in steps),
        "bound": _changes((step.seconds, step.bound) for step in steps),
    }
    lines = {name: changes for name, changes in recorded.items() if changes}
    if not lines:
        return None
    values = [value for changes in lines.values() for _, value in changes]
    ends = [changes[-1][1] for changes in lines.values()]
    in_view = _in_view(values, ends, is_closed=result.status == "optimal")
    series = []
    for name, changes in lines.items():
        line = _staircase(_thinned(changes), until=result.seconds)
        series.append(Series(name, line=line, dots=line[-1:]))
    chart = Chart("The leader's objective", "seconds", series, y_values=in_view)
    starts = {name: changes[0][1] for name, changes in lines.items()}
    remarks = [f"The {name} started at {short(start)}." for name, start in starts.items() if start not in in_view]
    return Course(svg([chart]), remarks)


def _changes(records: Iterable[tuple[float, float | None]]) -> list[Point]:
    changes: list[Point] = []
    for seconds, value in records:
        if value is not None and (not changes or value != changes[-1][1]):
            changes.append((seconds, value))
    return changes


def _in_view(values: Sequence[float], ends: Sequence[float], *, is_closed: bool) -> list[float]:
    """The values that are near enough to the last ones for the axis to hold them."""
    low, high = min(ends), max(ends)
    distances = [max(low - value, value - high, 0.0) for value in values]
    if is_closed or low == high:
        reach = _MEDIANS_IN_VIEW * median([distance for distance in distances if distance] or [0.0])
    else:
        reach = max(_GAPS_IN_VIEW * (high - low), _LEAST_IN_VIEW * max(abs(low), abs(high)))
    return [value for value, distance in zip(values, distances) if distance <= reach]


def _thinned(changes: list[Point]) -> list[Point]:
    """The first change, and the last in each short stretch of time."""
    if len(changes) <= _MOST_STEPS:
        return changes
    stretch = changes[-1][0] / _MOST_STEPS
    last_in_stretch = {seconds // stretch: (seconds, value) for seconds, value in changes[1:]}
    return [changes[0], *last_in_stretch.values()]


def _staircase(changes: list[Point], until: float) -> list[Point]:
    """A line on which each value holds until the time of the next."""
    ends = [*(seconds for seconds, _ in changes[1:]), until]
    return [point for (start, value), end in zip(changes, ends) for point in ((start, value), (end, value))]
