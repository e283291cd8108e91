"""Numbers for a reader. Result files keep every digit."""

import math

import numpy as np

from bilevel_dsl.problem.arrays import Floats, Mask

ZERO = 1e-9  # a smaller value is a solver's noise
_DIGITS = 5  # of a column's largest number
_LEAST_DIGITS = 2  # of any number
_OUTLIER_DIGITS = 3  # of one that the column's decimals would leave with fewer
_MOST_DECIMALS = 7
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-3, 1e13  # outside these, such a number has an exponent
_MINUS = "−"  # as wide as a digit, unlike the hyphen
_BLANKS = str.maketrans("0123456789.", "\u2007" * 10 + "\u2008")  # spaces as wide as a digit and as a point


def is_nonzero(values: Floats) -> Mask:
    """NaN is not zero."""
    return ~(np.abs(values) <= ZERO)


def aligned(values: Floats, digits: int = _DIGITS) -> list[str]:
    """The numbers of one column, all with the same decimals, so that their points line up. Zero is always `0`."""
    sizes = np.abs(values[is_nonzero(values) & (np.abs(values) < _LARGEST_PLAIN)])
    decimals = _decimals(sizes, digits) if len(sizes) else 0
    return [_written(value, decimals, digits).replace("-", _MINUS) for value in values.tolist()]


def short(value: float | None, digits: int = _DIGITS) -> str:
    """One number on its own."""
    return "-" if value is None else aligned(np.array([value]), digits)[0]


def lined_up(values: Floats) -> list[str]:
    """Numbers in different units: each has digits of its own, and spaces after it that line up the points."""
    texts = [short(value) for value in values.tolist()]
    fractions = ["".join(text.partition(".")[1:]) if "e" not in text else "" for text in texts]
    longest = max(fractions, key=len, default="")
    return [text + longest[len(fraction) :].translate(_BLANKS) for text, fraction in zip(texts, fractions)]


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _decimals(sizes: Floats, digits: int) -> int:
    """Enough for the digits of the largest, and for a few of the typical size, without zeros that end every number."""
    for_largest = digits - 1 - math.floor(math.log10(sizes.max()))
    for_typical = _LEAST_DIGITS - math.floor(math.log10(np.median(sizes)))
    most = min(max(for_largest, for_typical, 0), _MOST_DECIMALS)
    rounded = np.round(sizes, most)
    return next(decimals for decimals in range(most + 1) if np.array_equal(np.round(rounded, decimals), rounded))


def _written(value: float, decimals: int, digits: int) -> str:
    size = abs(value)
    if math.isnan(value):
        return "no value"
    if size <= ZERO:
        return "0"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if size >= _LARGEST_PLAIN:
        return _with_exponent(value, digits)
    has_too_few_digits = size * 10**decimals < 10 ** (_LEAST_DIGITS - 1)
    if has_too_few_digits and not math.isclose(round(size, decimals), size, rel_tol=10.0**-digits):
        return f"{value:.{_OUTLIER_DIGITS}g}" if size >= _SMALLEST_PLAIN else _with_exponent(value, _OUTLIER_DIGITS)
    return f"{value:,.{decimals}f}"


def _with_exponent(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}e{int(exponent)}"
