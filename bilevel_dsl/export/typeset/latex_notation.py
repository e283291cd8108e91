"""The shapes of mathematics in LaTeX, with the user's text escaped. They need only amsmath and amssymb."""

import re
from collections.abc import Sequence

from bilevel_dsl.export.typeset.latex_text import GREEK, escape

# In math mode. Any other sign is written as it is.
_SIGNS = {
    "−": "-",
    "·": r"\cdot",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "∧": r"\land",
    "∨": r"\lor",
    "⊕": r"\oplus",
    "⊖": r"\ominus",
    "¬": r"\lnot",
    "∈": r"\in",
    "∀": r"\forall",
    "∃": r"\exists",
    "∞": r"\infty",
    "∑": r"\sum",
    "∏": r"\prod",
    "min": r"\min",
    "max": r"\max",
    "{": r"\{",
    "}": r"\}",
    "⌊": r"\lfloor",
    "⌋": r"\rfloor",
    "⌈": r"\lceil",
    "⌉": r"\rceil",
    "ℤ": r"\mathbb{Z}",
    "ℝ": r"\mathbb{R}",
    " ": r"\,",
    ", ": r",\;",
    "; ": r";\;",
}
_TALL = re.compile(r"\\(sum|prod|frac|begin|min_|max_)")  # what needs fences that grow


class Latex:
    """The `Notation` for papers and notebooks."""

    def name(self, text: str) -> str:
        text = GREEK.get(text, text)
        if text in GREEK.values():
            return f"\\{text}"
        if not text.isascii():
            return f"\\textit{{{escape(text)}}}"
        return text if text.isalpha() and len(text) == 1 else f"\\mathit{{{escape(text)}}}"

    def text(self, text: str) -> str:
        return text if re.fullmatch("[0-9]+", text) else f"\\text{{{escape(text)}}}"

    def number(self, text: str) -> str:
        return text

    def sign(self, symbol: str) -> str:
        return _SIGNS.get(symbol, symbol)

    def join(self, parts: Sequence[str]) -> str:
        return "".join(part if part.startswith(",") else f" {part}" for part in parts).lstrip()

    def script(self, base: str, below: str = "", above: str = "") -> str:
        return f"{{{base}}}^{{{above}}}" if above else f"{base}_{{{below}}}"

    def fraction(self, top: str, bottom: str) -> str:
        return f"\\frac{{{top}}}{{{bottom}}}"

    def root(self, inner: str) -> str:
        return f"\\sqrt{{{inner}}}"

    def fenced(self, inner: str, fences: str) -> str:
        left, right = map(self.sign, fences)
        return f"\\left{left} {inner} \\right{right}" if _TALL.search(inner) else f"{{{left} {inner} {right}}}"

    def fence(self, symbol: str, *, tall: bool, closes: bool = False) -> str:
        if tall:
            return ("\\Biggr" if closes else "\\Biggl") + self.sign(symbol)
        if symbol == "|":
            return "\\rvert" if closes else "\\lvert"
        return self.sign(symbol)

    def big(self, symbol: str, lines: Sequence[str]) -> str:
        operator = f"\\mathop{{{self.sign(symbol)}}}" if symbol in "∀∃" else self.sign(symbol)
        if not lines:
            return operator
        if len(lines) == 1:
            return self.script(operator, below=lines[0])
        stacked = " \\\\ ".join(f"{{{line}}}" for line in lines)
        return self.script(operator, below=f"\\substack{{{stacked}}}")

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        return "\\begin{cases} " + " \\\\ ".join(f"{{{value}}} & {when}" for value, when in rows) + " \\end{cases}"
