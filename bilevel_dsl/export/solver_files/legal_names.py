"""Readable names that are legal in LP and MPS files and distinct, whatever the labels hold."""

import re
import unicodedata
from functools import lru_cache

from bilevel_dsl.problem.names import Member, NamePool, display

_LONGEST = 80  # CBC takes 100 characters in an LP file, and suffixes may be added
_CUT = ".."
_CACHED_WORDS = 65536  # a label recurs in many names; this only bounds the memory
_KEYWORDS = (
    "min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|s|subject|such|to|that|bounds?|bin|binary|binaries|gen"
    "|generals?|int|integers?|semi|semis|sos|s1|s2|free|end|lazy|user|pwlobj|name|rhs|ranges|rows|columns"
    "|objsense|endata|marker"
)
_STARTS_LIKE_A_NUMBER = r"inf|nan|e\d|e$|\d"
# Some reader would take such a name for a section or a number.
_MISREAD = re.compile(f"({_KEYWORDS})$|{_STARTS_LIKE_A_NUMBER}", re.IGNORECASE)


@lru_cache(maxsize=_CACHED_WORDS)
def ascii_word(text: str) -> str:
    """The text in ASCII letters, digits and underscores. Accents are dropped, and other letters become code points."""
    spelled = "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))
    return re.sub(r"\W", "_", spelled) or "_"


def _in_ascii(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    return f"u{ord(character):04x}" if character.isalnum() else "_"


def legal_names(members: list[Member], pool: NamePool) -> list[str]:
    """A name such as `y(2,3)` for each member, distinct from every name that the pool has given."""
    names = []
    for name, labels in members:
        text = display((ascii_word(name), tuple(map(ascii_word, labels))))
        text = _shortened(text)
        names.append(pool.fresh(f"_{text}" if _MISREAD.match(text) else text))
    return names


def _shortened(name: str) -> str:
    """A long name loses its middle, since the labels at its end are what tells it from its neighbours."""
    if len(name) <= _LONGEST:
        return name
    kept = (_LONGEST - len(_CUT)) // 2
    return name[:kept] + _CUT + name[-kept:]
