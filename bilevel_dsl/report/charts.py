"""Line and dot charts as SVG."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

# One chart in pixels, and the edges of its plotting area. The legend stands to the right of that.
_WIDTH = 760
_HEIGHT = 280
_LEFT, _RIGHT = 84, 570
_TOP, _BOTTOM = 30, 234
# A picture within the picture, which cuts a line off just above and below the plotting area.
_WINDOW = 'y="{0}" width="{1}" height="{2}" viewBox="0 {0} {1} {2}"'.format(_TOP - 2, _WIDTH, _BOTTOM - _TOP + 4)
# What fits in the margins.
_LEGEND_ROWS = 12
_LEGEND_CHARACTERS = 26
_TICK_CHARACTERS = 16
_MOST_INTERVALS = 6

_FLAT = 1e-6  # values that agree to this share of their size are drawn as one level, not as magnified noise
# Colours that the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")

Point = tuple[float, float]


@dataclass(frozen=True)
class Series:
    name: str
    line: Sequence[Point]
    dots: Sequence[Point] = ()


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    series: Sequence[Series]
    categories: Sequence[str] = ()  # names for x = 0, 1, ...
    y_values: Sequence[float] = ()  # what the y axis has to hold, if not all points; a line beyond it is cut off


@dataclass(frozen=True)
class _Axes:
    """The ticks of both axes. The first and the last lie on the edges of the plotting area."""

    xs: list[float]
    ys: list[float]

    def x_pixel(self, x: float) -> float:
        return _LEFT + (x - self.xs[0]) / (self.xs[-1] - self.xs[0]) * (_RIGHT - _LEFT)

    def y_pixel(self, y: float) -> float:
        return _BOTTOM - (y - self.ys[0]) / (self.ys[-1] - self.ys[0]) * (_BOTTOM - _TOP)


def svg(charts: Sequence[Chart]) -> str:
    """One picture with the charts below each other."""
    label = escape("; ".join(chart.title for chart in charts))
    panels = "".join(
        f'<g transform="translate(0 {place * _HEIGHT})">{"".join(_panel(chart))}</g>'
        for place, chart in enumerate(charts)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT * len(charts)}"'
        f' role="img" aria-label="{label}" font-family="sans-serif" font-size="12" fill="#333">'
        f'<rect width="100%" height="100%" fill="#fff"/>{panels}</svg>\n'
    )


def _panel(chart: Chart) -> Iterator[str]:
    points = [point for series in chart.series for point in (*series.line, *series.dots)]
    xs = [-0.5, len(chart.categories) - 0.5] if chart.categories else _ticks([x for x, _ in points])
    axes = _Axes(xs, ys=_ticks(list(chart.y_values) or [y for _, y in points]))
    yield _text(_LEFT, 16, chart.title, anchor="start", attributes=' font-weight="600"')
    yield _text((_LEFT + _RIGHT) / 2, _HEIGHT - 8, chart.x_label)
    for y in axes.ys:
        yield f'<path d="M{_LEFT} {axes.y_pixel(y):.1f}H{_RIGHT}" stroke="#e2e2e2"/>'
        yield _text(_LEFT - 8, axes.y_pixel(y) + 4, f"{y:.8g}", anchor="end")
    for x, label in _x_labels(chart, axes):
        yield _text(axes.x_pixel(x), _BOTTOM + 17, label[-_TICK_CHARACTERS:])
    for place, series in enumerate(chart.series):
        yield from _drawn(series, place, axes)


def _x_labels(chart: Chart, axes: _Axes) -> list[tuple[float, str]]:
    if not chart.categories:
        return [(x, f"{x:.6g}") for x in axes.xs]
    stride = len(chart.categories) // _MOST_INTERVALS + 1
    return [(float(x), label) for x, label in enumerate(chart.categories)][::stride]


def _drawn(series: Series, place: int, axes: _Axes) -> Iterator[str]:
    """The line, the dots and the legend's entry of the series at this place in its chart."""
    colour = _COLOURS[place % len(_COLOURS)]
    path = " ".join(f"{axes.x_pixel(x):.1f},{min(max(axes.y_pixel(y), 0), _HEIGHT):.1f}" for x, y in series.line)
    yield f'<svg {_WINDOW}><polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/></svg>'
    for x, y in series.dots:
        centre = f'cx="{axes.x_pixel(x):.1f}" cy="{axes.y_pixel(y):.1f}"'
        yield f'<circle {centre} r="3.5" fill="{colour}" fill-opacity="0.7"/>'
    if place < _LEGEND_ROWS:
        entry = f"● {series.name[:_LEGEND_CHARACTERS]}"
        yield _text(_RIGHT + 14, _TOP + 8 + 17 * place, entry, anchor="start", attributes=f' fill="{colour}"')


def _ticks(values: list[float]) -> list[float]:
    """Evenly spaced numbers that enclose the values, in steps of 1, 2 or 5 times a power of ten."""
    low, high = min(values, default=0.0), max(values, default=1.0)
    if high - low <= _FLAT * max(abs(low), abs(high)):
        margin = max(abs(low) / 20, 1e-3)  # 5% on either side, and something around zero
        low, high = low - margin, high + margin
    power = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(power * k for k in (1, 2, 5, 10) if (high - low) / (power * k) <= _MOST_INTERVALS)
    return [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _text(x: float, y: float, text: str, *, anchor: str = "middle", attributes: str = "") -> str:
    printable = "".join(character for character in text if character.isprintable())
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{attributes}>{escape(printable)}</text>'
