"""How wide mathematics is, in points, when it is set in 10 point Computer Modern. The figures are rounded upwards."""

import unicodedata

QUAD = 10.0
SCRIPT_SCALE = 0.82  # the letters of a subscript are 7 points high, but broad for their height
FENCE = 4.5
TALL_FENCE = 8.0
ROOT_SIGN = 10.0
FRACTION_MARGINS = 2.5
BIG_OPERATOR = 19.0
THIN_SPACE = 1.7

_LETTERS = {
    **dict.fromkeys("fijlt .,:;'_-()", 3.6),
    **dict.fromkeys("crsz", 4.5),
    **dict.fromkeys("mw%&", 8.3),
    **dict.fromkeys("MW", 10.3),
}
_SMALL_LETTER = 5.3
_CAPITAL = 7.8
_FOREIGN_LETTER = 6.2
_SINGLE_LETTER_MARGIN = 0.6  # a letter of mathematics is broader than one in a word

_SIGN = 7.8
_NARROW_SIGNS = {"·": 2.8, ",": 2.8, ", ": 2.8, "; ": 2.8, ":": 2.8, "/": 5.0, "∀": 5.6, " ": 0.0}
_SPACE_AROUND = {
    **dict.fromkeys("≤≥≠=<>∈:", 5.6),
    **dict.fromkeys("+−·∧∨⊕⊖", 4.5),
    **dict.fromkeys((", ", "; "), 4.5),
    **dict.fromkeys(", ", THIN_SPACE),
}


def of_words(text: str) -> float:
    margin = _SINGLE_LETTER_MARGIN if len(text) == 1 else 0.0
    return sum(map(_of_character, text)) + margin


def _of_character(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return QUAD
    if character.isupper():
        return _LETTERS.get(character, _CAPITAL)
    return _LETTERS.get(character, _SMALL_LETTER) if character.isascii() else _FOREIGN_LETTER


def of_sign(symbol: str) -> float:
    """Without the space around it."""
    return _NARROW_SIGNS.get(symbol, _SIGN)


def around_sign(symbol: str) -> float:
    """The space on both sides together, which a subscript leaves out."""
    return _SPACE_AROUND.get(symbol, 0.0)
