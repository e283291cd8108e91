"""Where to break a formula that is wider than its line.

The formula is taken apart into atoms. A break between two has a cost, which grows with the depth of the brackets and
products that it cuts. A line costs more the emptier it is, and far more if it is too wide. The cheapest set of breaks
is a shortest path over the atoms.
"""

import math
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from bilevel_dsl.export.typeset.widths import QUAD

OPENING = "opening fence"
CLOSING = "closing fence"

# Costs are in units of one more line.
_BEFORE_SIGN = {**dict.fromkeys("≤≥≠=<>:", 0.0), **dict.fromkeys("+−∧∨", 0.2), **dict.fromkeys("·/∈", 0.5)}
_AFTER_SIGN = {"; ": 0.0, ", ": 0.2}
_BETWEEN_NEIGHBOURS = 3.0  # such as a sum's sign and its body
_PER_DEPTH = 0.3
_EMPTY_LINE = 0.8
_PER_POINT_TOO_WIDE = 10.0
_WIDEST_STACK = 0.8  # the share of a line above which a fraction, a root or cases are written in a row


@dataclass(frozen=True, eq=False)
class Shape:
    """A part of a formula, with its measures in points."""

    markup: str
    width: float
    space: float = 0.0  # how much of the width is space around signs
    limits_beside: float = 0.0  # how much wider it is where the limits of sums stand beside them
    is_tall: bool = False
    is_stacked: bool = False  # whether its parts are another way to write it
    sign: str = ""  # its symbol if it is a sign, or OPENING or CLOSING
    parts: tuple["Shape", ...] = ()  # what stands for it when a line breaks inside it


@dataclass
class _Atom:
    width: float
    cost: float  # of a break before it
    # The markup of each shape that starts with it, by the position after the shape's end.
    starts: dict[int, str] = field(default_factory=dict)


def line_breaks(formula: Shape, room: float) -> list[list[str]]:
    """The markup on each line. A shape that no break cuts stays whole."""
    atoms: list[_Atom] = []
    _take_apart(formula, atoms, room, cost=0.0, depth=0)
    return [_whole_shapes(atoms, start, end) for start, end in pairwise(_cheapest_breaks(atoms, room))]


def _take_apart(shape: Shape, atoms: list[_Atom], room: float, *, cost: float, depth: int) -> None:
    """Append the shape's atoms. `cost` is that of a break before it."""
    start = len(atoms)
    if not shape.parts or (shape.is_stacked and shape.width <= _WIDEST_STACK * room):
        atoms.append(_Atom(shape.width, cost))
    else:
        costs = [cost, *(_cost_between(*pair) + _PER_DEPTH * depth for pair in pairwise(shape.parts))]
        for part, before in zip(shape.parts, costs):
            _take_apart(part, atoms, room, cost=before, depth=depth + 1)
    atoms[start].starts[len(atoms)] = shape.markup


def _cost_between(left: Shape, right: Shape) -> float:
    if left.sign in _AFTER_SIGN:
        return _AFTER_SIGN[left.sign]
    if right.sign in _BEFORE_SIGN:
        return _BEFORE_SIGN[right.sign]
    return math.inf if left.sign or right.sign else _BETWEEN_NEIGHBOURS


def _cheapest_breaks(atoms: list[_Atom], room: float) -> list[int]:
    """The position of each line's first atom, and then the end."""
    offsets = [0.0, *accumulate(atom.width for atom in atoms)]
    places = [place for place, atom in enumerate(atoms) if math.isfinite(atom.cost)] + [len(atoms)]
    least = {0: 0.0}
    previous = {}
    for count, end in enumerate(places[1:], 1):
        options = {}
        for earlier in reversed(range(count)):
            start = places[earlier]
            width = offsets[end] - offsets[start] + (QUAD if start else 0.0)
            options[start] = least[start] + atoms[start].cost + _line_cost(width, room)
            if width > room + QUAD:
                break
        previous[end] = min(options, key=options.__getitem__)
        least[end] = options[previous[end]]
    breaks = [len(atoms)]
    while breaks[-1]:
        breaks.append(previous[breaks[-1]])
    return breaks[::-1]


def _line_cost(width: float, room: float) -> float:
    if width > room:
        return 1 + _PER_POINT_TOO_WIDE * (width - room)
    return 1 + _EMPTY_LINE * (1 - width / room) ** 2


def _whole_shapes(atoms: list[_Atom], start: int, end: int) -> list[str]:
    """The markup of the largest shapes that lie between the two positions."""
    line = []
    while start < end:
        starts = atoms[start].starts
        start = max(stop for stop in starts if stop <= end)
        line.append(starts[start])
    return line
