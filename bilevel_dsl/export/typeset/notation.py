"""The few shapes of mathematics that a notation has to write. LaTeX and MathML each implement them."""

from collections.abc import Sequence
from typing import Protocol


class Notation(Protocol):
    """`name` and `text` take the user's words and escape them. Where a part is asked for, it is markup already."""

    def name(self, text: str) -> str:
        """The name of a variable, a parameter, a set or an index."""

    def text(self, text: str) -> str:
        """Upright words, or a label."""

    def number(self, text: str) -> str:
        """Decimal digits."""

    def sign(self, symbol: str) -> str:
        """An operator or another sign, given in Unicode. A space stands for a thin space."""

    def join(self, parts: Sequence[str]) -> str:
        """The parts side by side."""

    def script(self, base: str, below: str = "", above: str = "") -> str:
        """A part with a subscript, or else with a superscript."""

    def fraction(self, top: str, bottom: str) -> str:
        """One part over another."""

    def root(self, inner: str) -> str:
        """The square root of a part."""

    def fenced(self, inner: str, fences: str) -> str:
        """A part between the two characters of `fences`, which grow with it."""

    def fence(self, symbol: str, *, tall: bool, closes: bool = False) -> str:
        """One fence of a pair that a line break has parted."""

    def big(self, symbol: str, lines: Sequence[str]) -> str:
        """An operator such as a sum, with parts stacked below it."""

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        """A definition by cases, each a value and its condition."""
