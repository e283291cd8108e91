"""The one error type: what is wrong, where, and how to mend it."""

import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path

from bilevel_dsl.problem.printable import printable, printable_lines

# A line of data can be megabytes long, so an error quotes at most this many characters around the place.
_EXCERPT_WIDTH = 140
# Likewise, an unforeseen exception's own message is cut to this many characters.
_QUOTED_MESSAGE_WIDTH = 200
# How alike, from 0 to 1, a known name must be to be suggested. This is difflib's default.
_LEAST_SIMILARITY = 0.6


@dataclass(frozen=True)
class Source:
    """A file, or a text that stands for one.

    Attributes:
        name: The path, or a stand-in such as ``<model>``.
        text: The content that errors quote from. It may be empty.
        guessed_encoding: The encoding that the file was read in if that had to be guessed, and otherwise empty.
    """

    name: str
    text: str = field(default="", repr=False)
    guessed_encoding: str = ""

    def at(self, offset: int, length: int = 1) -> "Span":
        """Return the place of `length` characters that start `offset` characters into the text."""
        line = self.text.count("\n", 0, offset) + 1
        column = offset - self.text.rfind("\n", 0, offset)
        return Span(self, line, column, length)


@dataclass(frozen=True)
class Span:
    """A place in a file. As a string it is ``name:line:column``.

    Attributes:
        source: The file. Its ``name`` is the path.
        line: The line, or a table's row, counted from 1. It is 0 if unknown.
        column: The column, counted from 1. It is 0 if unknown.
        length: The number of characters. A length of 0 means that the place is a table's cell.
    """

    source: Source
    line: int = 0
    column: int = 0
    length: int = 1

    def __str__(self) -> str:
        known = [str(number) for number in (self.line, self.column) if number]
        return ":".join([self.source.name, *known])

    @property
    def is_cell(self) -> bool:
        """Whether `line` and `column` count a table's cells, not characters."""
        return not self.length

    @property
    def source_line(self) -> str:
        """The text of the line, with each tab as one space. It is empty if the line is unknown."""
        lines = self.source.text.split("\n", self.line)
        if not 0 < self.line <= len(lines):
            return ""
        return lines[self.line - 1].replace("\t", " ").rstrip()

    def excerpt(self) -> list[str]:
        """Return the lines that quote the place: the source line, and carets below it if the column is known."""
        text = self.source_line
        if not text:
            return []
        has_carets = bool(self.column) and not self.is_cell
        start = max(self.column, 1) - 1 if has_carets else 0
        skipped = max(0, start - _EXCERPT_WIDTH // 2) if len(text) > _EXCERPT_WIDTH else 0
        shown = "".join(c if c.isprintable() else "?" for c in text[skipped : skipped + _EXCERPT_WIDTH])
        lines = [f"    {shown}"]
        if has_carets:
            indent = start - skipped
            carets = "^" * max(1, min(self.length, len(shown) - indent))
            lines.append(f"    {' ' * indent}{carets}")
        return lines


@dataclass(frozen=True)
class Diagnostic:
    """One fault or warning: what is wrong, where, and how to mend it.

    Attributes:
        message: What is wrong.
        span: The place in the model or the data, with ``source.name``, ``line`` and ``column``. It is None if the
            fault has no place, as with a wrong option.
        mend: Advice on how to mend the fault. It may be empty.
    """

    message: str
    span: Span | None = None
    mend: str = ""

    def render(self, severity: str = "error") -> str:
        """Format the diagnostic as the command prints it.

        Args:
            severity: The word before the message, such as ``"error"`` or ``"warning"``.

        Returns:
            The place and the message, the quoted source line with carets, and the advice, each if there is one.
        """
        headline = f"{severity}: {self.message}"
        excerpt = []
        if self.span:
            headline = f"{self.span}: {headline}"
            if self.span.is_cell:
                headline += f" (row {self.span.line}, column {self.span.column})"
            excerpt = self.span.excerpt()
        advice = [f"  {printable_lines(self.mend)}"] if self.mend else []
        return "\n".join([printable(headline), *excerpt, *advice])


class ModelError(Exception):
    """The model, the data or the options are wrong. ``str(error)`` renders every fault that was found.

    Args:
        message: What is wrong.
        span: The place in the model or the data, if the fault has one.
        mend: Advice on how to mend the fault.

    Attributes:
        diagnostics (list[Diagnostic]): Every fault that was found, in order. There is at least one.
    """

    def __init__(self, message: str, span: Span | None = None, mend: str = "") -> None:
        super().__init__(message)
        self.diagnostics = [Diagnostic(message, span, mend)]

    def __str__(self) -> str:
        return "\n".join(diagnostic.render() for diagnostic in self.diagnostics)


class SolverError(ModelError):
    """A solver refused to run, or broke off."""


PLEASE_REPORT = "Please report it, with the model, its data and the flags"


def internal_error(error: BaseException) -> str:
    """Return the message for an unforeseen exception, with the last line of this package that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "bilevel_dsl" in Path(frame.filename).parts] or frames
    place = f" in {Path(ours[-1].filename).name}:{ours[-1].lineno}" if ours else ""
    quoted = printable(str(error)[:_QUOTED_MESSAGE_WIDTH])
    return f"bldsl met a fault of its own ({type(error).__name__}{place}: {quoted}). {PLEASE_REPORT}"


def raise_all(diagnostics: Iterable[Diagnostic]) -> None:
    """Raise one `ModelError` that lists each of the diagnostics once, if there are any."""
    found = list(dict.fromkeys(diagnostics))
    if found:
        error = ModelError(found[0].message)
        error.diagnostics = found
        raise error


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return "Did you mean ...?" with the closest known name, ignoring case, or `otherwise` if none is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1, cutoff=_LEAST_SIMILARITY)
    return f"Did you mean '{printable(by_folded[close[0]])}'?" if close else otherwise


def choose(what: str, value: str, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known ones. `what` names the kind of value in the message."""
    choices = list(known)
    if value not in choices:
        mend = f"{suggest(str(value), choices)} Choose from: {', '.join(choices)}."
        raise ModelError(f"unknown {what} '{value}'", mend=mend.strip())
