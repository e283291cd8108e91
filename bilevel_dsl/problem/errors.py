"""The one error type: what is wrong, where, and how to mend it."""

import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

_EXCERPT_WIDTH = 140


@dataclass(frozen=True)
class Source:
    name: str
    text: str = field(default="", repr=False)
    guessed_encoding: str = ""

    def at(self, offset: int, length: int = 1) -> "Span":
        line = self.text.count("\n", 0, offset) + 1
        return Span(self, line, offset - self.text.rfind("\n", 0, offset), length)


@dataclass(frozen=True)
class Span:
    """A place in a file. Lines and columns count from 1, and 0 means unknown. A length of 0 marks a table's cell."""

    source: Source
    line: int = 0
    column: int = 0
    length: int = 1

    def __str__(self) -> str:
        return ":".join([self.source.name, *(str(number) for number in (self.line, self.column) if number)])

    @property
    def source_line(self) -> str:
        lines = self.source.text.split("\n", self.line)
        return lines[self.line - 1].replace("\t", " ").rstrip() if 0 < self.line <= len(lines) else ""

    def excerpt(self) -> list[str]:
        text = self.source_line
        if not text:
            return []
        column = max(self.column, 1) - 1 if self.length else 0
        skip = max(0, column - _EXCERPT_WIDTH // 2) if len(text) > _EXCERPT_WIDTH else 0
        shown = "".join(c if c.isprintable() else "?" for c in text[skip : skip + _EXCERPT_WIDTH])
        carets = "^" * max(1, min(self.length, len(shown) - column + skip))
        return [f"    {shown}", *([f"    {' ' * (column - skip)}{carets}"] if self.column and self.length else [])]


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    mend: str = ""

    def render(self, severity: str = "error") -> str:
        head = f"{self.span}: " if self.span else ""
        excerpt = self.span.excerpt() if self.span else []
        cell = f" (row {self.span.line}, column {self.span.column})" if self.span and not self.span.length else ""
        return "\n".join(
            [f"{head}{severity}: {self.message}{cell}", *excerpt, *([f"  {self.mend}"] if self.mend else [])]
        )


class ModelError(Exception):
    """The model, the data or the options are wrong. `diagnostics` lists every fault found."""

    def __init__(self, message: str, span: Span | None = None, mend: str = "") -> None:
        super().__init__(message)
        self.diagnostics = [Diagnostic(message, span, mend)]

    def __str__(self) -> str:
        return "\n".join(diagnostic.render() for diagnostic in self.diagnostics)


class SolverError(ModelError):
    """A solver refused to run, or broke off."""


def internal_error(error: BaseException) -> str:
    """What is said of an exception that nothing foresaw."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "bilevel_dsl" in Path(frame.filename).parts] or frames
    place = f" in {Path(ours[-1].filename).name}:{ours[-1].lineno}" if ours else ""
    return (
        f"bldsl met a fault of its own ({type(error).__name__}{place}: {str(error)[:200]}). "
        "Please report it, with the model, its data and the flags"
    )


def raise_all(diagnostics: Iterable[Diagnostic]) -> None:
    found = list(dict.fromkeys(diagnostics))
    if found:
        error = ModelError(found[0].message)
        error.diagnostics = found
        raise error


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f"Did you mean '{by_folded[close[0]]}'?" if close else otherwise


def choose(what: str, value: str, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known ones."""
    choices = list(known)
    if value not in choices:
        mend = f"{suggest(str(value), choices)} Choose from: {', '.join(choices)}."
        raise ModelError(f"unknown {what} '{value}'", mend=mend.strip())
