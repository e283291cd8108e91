"""The words of a header, without what people add to a name: units, plurals, `_id`, `from` and `to`."""

import re
import unicodedata
from functools import lru_cache

from bilevel_dsl.data.grid import Cell
from bilevel_dsl.data.numbers import CURRENCY
from bilevel_dsl.data.table import as_label

_WORD = re.compile(r"[^\W_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}")
_MEASURES = "kg|km|mw|mwh|kw|kwh|gw|gwh|ha|m2|m3|tons?|tonnes?|hours?|pct|%"
# The long patterns stay text, and are compiled when first used, to keep the command's start short.
_TRAILING_UNIT = rf"(?is)(?:,|\s+(?:in|per)\s|\s*/|[\s_]+(?:k?(?:{CURRENCY})|{_MEASURES})(?![^\W_])).*"
_SCALE = (
    r"%|\b(?i:percent|pct|thousands?|millions?|billions?|mio|mn|bn|tsd|teur|1?[,.']?000s?)\b"
    rf"|\b[kKM] ?(?:{CURRENCY})|(?:{CURRENCY}) ?[kKmM]\b"
)
_SHORTEST_STEM = 3  # or "is" would be the plural of "i"
_IRREGULAR_PLURALS = {"people": "person", "indices": "index", "vertices": "vertex", "matrices": "matrix"}

REMEMBERED_TEXTS = 4096
SHORT_NAME = 2  # a name of so few letters is as likely to be a member's label
IDENTIFIER_WORDS = frozenset({"id", "name", "code", "no", "nr", "number", "key", "label", "index", "list", "of"})
NAME_WORDS = frozenset({"name", "parameter", "param", "setting", "variable", "symbol", "key", "item", "assumption"})
ORIGIN_WORDS = frozenset({"from", "origin", "orig", "source", "src", "tail", "start"})
DESTINATION_WORDS = frozenset({"to", "destination", "dest", "dst", "target", "sink", "head", "end"})


@lru_cache(maxsize=REMEMBERED_TEXTS, typed=True)
def folded(cell: Cell) -> str:
    """A name without letter case and a leading `#`, and with underscores for spaces and hyphens."""
    return "_".join(as_label(cell).lstrip("#").casefold().replace("-", " ").split())


def words_of(text: str) -> list[str]:
    """The words in lower case, each in the singular."""
    spaced = _CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", text))
    return [_singular(word) for word in _WORD.findall(spaced.casefold())]


@lru_cache(maxsize=REMEMBERED_TEXTS)
def without_unit(text: str) -> str:
    """`cost` of `cost (EUR)`, `cost [t]`, `cost in EUR`, `cost, EUR`, `cost per ton` and `cost_eur`."""
    if text.isalnum():
        return text
    return re.sub(_TRAILING_UNIT, "", _BRACKETS.sub(" ", text)).strip(" *:")


def scale_in(text: str) -> str:
    """The word of a unit that is a multiple of a plain number, such as `%` or `thousands`. It is empty if none is."""
    found = re.search(_SCALE, text)
    return found[0] if found else ""


def _singular(word: str) -> str:
    """A stem that a word shares with its plural. It need not be a word: `buses` and `bus` both give `bus`."""
    word = _IRREGULAR_PLURALS.get(word, word)
    if word.endswith("ies") and len(word) > _SHORTEST_STEM + 1:
        return word.removesuffix("ies") + "y"
    if word.endswith("s") and not word.endswith(("ss", "us")) and len(word) > _SHORTEST_STEM:
        word = word.removesuffix("s")
    if word.endswith(("se", "xe", "che", "she")) and len(word) > _SHORTEST_STEM:
        word = word.removesuffix("e")
    return word
