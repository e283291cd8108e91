"""Values as shades: blue above zero, orange below, and white at zero. A heat map is a small PNG inside the page."""

import base64
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Ints, group_max
from bilevel_dsl.report.numbers import is_nonzero, short

SHADES = 6  # on each side of zero
_BLUE, _ORANGE = (0, 76, 140), (170, 66, 0)  # the colour-blind can tell them apart
_LIGHTEST = 0.16  # the share of colour in the first shade, so that any value stands out from a zero

# A heat map has at most so many dots, each of which is then a few pixels wide, and takes at most so many pixels.
_MOST_DOTS = (125, 200)
_MOST_PIXELS = (400, 600)
_LARGEST_DOT = 14
_KEY_DIGITS = 3

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PNG_BITS = 8
_PNG_WITH_PALETTE = 3


class Picture(NamedTuple):
    address: str  # a data URL
    height: int  # in pixels on the page
    width: int
    pooled: tuple[int, int]  # how many rows and columns make one dot
    key: list[tuple[int, str]]  # the shades that occur, each with its value that is furthest from zero


def colour_of(shade: int) -> tuple[int, ...]:
    """Red, green and blue."""
    share = _LIGHTEST + (1 - _LIGHTEST) * (abs(shade) - 1) / (SHADES - 1) if shade else 0.0
    return tuple(round(255 + share * (full - 255)) for full in (_BLUE if shade > 0 else _ORANGE))


def shades(values: Floats) -> Ints:
    """From -SHADES to SHADES, in equal steps up to the largest size. Only zero has the shade 0."""
    sizes = np.nan_to_num(np.abs(values) / _largest(values), nan=1.0, posinf=1.0)
    steps = np.ceil(sizes * SHADES).clip(1, SHADES).astype(int)
    return np.where(is_nonzero(values), np.where(values < 0, -steps, steps), 0)


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0


def picture(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Picture:
    """The heat map of a matrix that has these entries, and zeros elsewhere.

    Where several entries share a dot, it shows the one of the greatest size, so that no entry is averaged away.
    """
    rows_in_dot, columns_in_dot = (math.ceil(size / most) for size, most in zip(shape, _MOST_DOTS))
    height, width = math.ceil(shape[0] / rows_in_dot), math.ceil(shape[1] / columns_in_dot)
    dot = rows // rows_in_dot * width + columns // columns_in_dot
    shade = shades(values)
    above = group_max(dot, shade.astype(float), height * width, empty=0.0)
    below = group_max(dot, -shade.astype(float), height * width, empty=0.0)
    dots = np.where(above >= below, above, -below).astype(int).reshape(height, width)

    dot_height, dot_width = (min(most // size, _LARGEST_DOT) for size, most in zip(dots.shape, _MOST_PIXELS))
    return Picture(
        address="data:image/png;base64," + base64.b64encode(_png(dots)).decode(),
        height=height * dot_height,
        width=width * dot_width,
        pooled=(rows_in_dot, columns_in_dot),
        key=[(each, _furthest(values[shade == each])) for each in np.unique(dots[dots != 0]).tolist()],
    )


def _furthest(values: Floats) -> str:
    return short(values[np.argmax(np.abs(values))], _KEY_DIGITS)


def _png(dots: Ints) -> bytes:
    """An image with a palette of the shades (ISO 15948). Each line of it starts with a 0, for no filter."""
    height, width = dots.shape
    lines = np.pad(dots + SHADES, ((0, 0), (1, 0))).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, _PNG_BITS, _PNG_WITH_PALETTE),
        b"PLTE": b"".join(bytes(colour_of(shade)) for shade in range(-SHADES, SHADES + 1)),
        b"IDAT": zlib.compress(lines.tobytes()),
        b"IEND": b"",
    }
    return _PNG_SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks.items())


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
