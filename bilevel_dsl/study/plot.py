"""A sweep as charts: a dot for each run, and a line through the means over the seeds.

The x axis shows the first parameter that varies, or else the data, or else the method. Each combination of the other
labels that vary is a series.
"""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from bilevel_dsl.export.files import write_file
from bilevel_dsl.problem.printable import printable
from bilevel_dsl.report.charts import Chart, Series, svg
from bilevel_dsl.study.plan import SET_PREFIX, Plan
from bilevel_dsl.study.records import Record
from bilevel_dsl.study.table import kept_columns

_LARGEST_PLOTTED = 1e300  # beyond it, or at infinity, the width of an axis would overflow
_LARGEST_WHOLE = 1e12  # a tick has room for no more digits
_MOST_TICKS = 5  # a chart labels only some of a greater number
_MOST_KEPT_CHARTS = 6


class _Axis(NamedTuple):
    positions: dict[str, float]  # by label
    ticks: list[str]  # at the positions 0, 1, ...; without them, the chart chooses its own
    is_numeric: bool


def write_plot(path: Path, plan: Plan, records: Mapping[str, Record]) -> None:
    write_file(path, svg(sweep_charts(plan, records)))


def sweep_charts(plan: Plan, records: Mapping[str, Record]) -> list[Chart]:
    """Charts of the objective, of kept columns and of the time, from the records by the runs' keys."""
    runs = plan.runs
    levels = {key: list(dict.fromkeys(run.labels[key] for run in runs)) for key in runs[0].labels if key != "seed"}
    parameters_first = sorted(levels, key=lambda key: not key.startswith(SET_PREFIX))
    varying = [key for key in parameters_first if len(levels[key]) > 1]
    x_key, *series_keys = varying or ["method"]
    axis = _axis(x_key, levels[x_key], is_number=x_key in plan.numeric)

    charts = []
    for title, column in _plotted(plan, records).items():
        values: dict[str, dict[float, list[float]]] = {}  # by the series' name, and then by x
        for place, value in column.items():
            labels = runs[place].labels
            name = ", ".join(_caption(key, labels[key]) for key in series_keys) or "runs"
            values.setdefault(name, {}).setdefault(axis.positions[labels[x_key]], []).append(value)
        series = [_series(name, by_x, with_line=axis.is_numeric) for name, by_x in values.items()]
        charts.append(Chart(printable(title), x_key.removeprefix(SET_PREFIX), series, categories=axis.ticks))
    return charts


def _plotted(plan: Plan, records: Mapping[str, Record]) -> dict[str, dict[int, float]]:
    """By title, the values by their run's place. What is kept has a chart if it is a single column."""
    found = [records.get(run.key, {}) for run in plan.runs]

    def column(key: str) -> dict[int, float]:
        return {place: record[key] for place, record in enumerate(found) if record.get(key) is not None}

    groups = [kept_columns([kept], found) for kept in plan.keep]
    singles = [(header, values) for group in groups if len(group) == 1 for header, values in group.items() if values]
    kept = dict(singles[:_MOST_KEPT_CHARTS])
    return {"The leader's objective": column("objective"), **kept, "Seconds": column("seconds")}


def _axis(key: str, labels: Sequence[str], *, is_number: bool) -> _Axis:
    if not is_number or any(abs(float(label)) >= _LARGEST_PLOTTED for label in labels):
        captions = [_caption(key, label).removeprefix(f"{key.removeprefix(SET_PREFIX)}=") for label in labels]
        return _Axis({label: place for place, label in enumerate(labels)}, captions, is_numeric=False)
    numbers = {label: float(label) for label in labels}
    if not all(number.is_integer() and abs(number) < _LARGEST_WHOLE for number in numbers.values()):
        return _Axis(numbers, [], is_numeric=True)
    ticks = _whole_ticks(sorted({int(number) for number in numbers.values()}))
    positions = {label: (number - ticks.start) / ticks.step for label, number in numbers.items()}
    return _Axis(positions, list(map(str, ticks)), is_numeric=True)


def _whole_ticks(values: list[int]) -> range:
    """The values themselves if they are few and evenly spaced, and otherwise round numbers.

    The axis reaches half a step beyond its first and its last tick.
    """
    low, high = values[0], values[-1]
    own = range(low, high + 1, values[1] - low if len(values) > 1 else 1)
    if len(own) <= _MOST_TICKS and list(own) == values:
        return own
    steps = (factor * 10**power for power in count() for factor in (1, 2, 5))
    candidates = (range(round(low / step) * step, round(high / step) * step + 1, step) for step in steps)
    return next(ticks for ticks in candidates if len(ticks) <= _MOST_TICKS)


def _series(name: str, by_x: dict[float, list[float]], *, with_line: bool) -> Series:
    means = [(x, mean(ys)) for x, ys in sorted(by_x.items())] if with_line else []
    return Series(name, line=means, dots=[(x, y) for x, ys in by_x.items() for y in ys])


def _caption(key: str, label: str) -> str:
    if key == "data":
        return Path(label).stem
    if key.startswith(SET_PREFIX):
        return f"{key.removeprefix(SET_PREFIX)}={label}"
    return label
