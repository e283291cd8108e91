"""Reading MPS files, in the free format and in the fixed one, where names may hold spaces."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span, suggest
from bilevel_dsl.problem.limits import LARGEST_COEFFICIENT

_SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
_NUMERIC_SENSE = re.compile(r"[+-]?1(\.0*)?([eE][+-]?0+)?")
# The fixed format's fields: a kind, a name, then twice a name and a value.
_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))
_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_VALUED_BOUNDS, _BARE_BOUNDS = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")


def parse_number(word: str, span: Span, *, finite: bool = True) -> float:
    try:
        value = float(word.replace("D", "e").replace("d", "e")) if word.isascii() and "_" not in word else math.nan
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ModelError(f"'{word[:40]}' is not a number", span, "Write one number, with a point for decimals.")
    if finite and abs(value) >= LARGEST_COEFFICIENT:
        raise ModelError(
            f"{word[:40]} is beyond the solvers' limit of {LARGEST_COEFFICIENT:g}", span, "Change the units."
        )
    return value


def parse_sense(word: str, span: Span) -> int:
    if _NUMERIC_SENSE.fullmatch(word):
        return int(float(word))
    if word.upper() not in _SENSES:
        raise ModelError(f"'{word[:40]}' is not a sense", span, "Write MIN or 1 to minimise, MAX or -1 to maximise.")
    return _SENSES[word.upper()]


@dataclass
class MpsRow:
    name: str
    span: Span
    kind: str
    rhs: float = 0.0
    width: float | None = None

    @property
    def sides(self) -> tuple[float, float]:
        rhs, width = self.rhs, math.inf if self.width is None else abs(self.width)
        if self.kind == "E":
            return min(rhs, rhs + (self.width or 0.0)), max(rhs, rhs + (self.width or 0.0))
        if self.kind == "N":
            return -math.inf, math.inf
        return (
            (-math.inf if math.isinf(width) else rhs - width, rhs)
            if self.kind == "L"
            else (rhs, math.inf if math.isinf(width) else rhs + width)
        )


@dataclass
class MpsColumn:
    name: str
    span: Span
    integer: bool
    lower: float | None = None
    upper: float | None = None
    entries: dict[int, float] = field(default_factory=dict)  # row -1 is the objective

    @property
    def bounds(self) -> tuple[float, float]:
        if self.lower is None and self.upper is None:
            return 0.0, 1.0 if self.integer else math.inf
        upper = math.inf if self.upper is None else self.upper
        return (0.0 if upper >= 0 else -math.inf) if self.lower is None else self.lower, upper


def read_mps(source: Source) -> "Mps":
    """By blanks, or if that fails by the fixed format's columns. Of two errors, the one further on is the real one."""
    try:
        return Mps(source, str.split)
    except ModelError as free_error:
        try:
            return Mps(source, _fixed_fields)
        except ModelError as fixed_error:
            raise max(free_error, fixed_error, key=_line_of) from None


def _line_of(error: ModelError) -> int:
    span = error.diagnostics[0].span
    return span.line if span else 0


def _fixed_fields(line: str) -> list[str]:
    """A line that does not keep to the columns, such as a section's head, is split by blanks."""
    fields = [line[columns].strip() for columns in _FIELDS]
    keeps_columns = "".join(line.split()) == "".join("".join(fields).split()) and "\t" not in line
    spaced_value = " " in fields[3] or " " in fields[5]
    return [field for field in fields if field] if keeps_columns and not spaced_value else line.split()


class Mps:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self.source, self.sense, self._split = source, 1, split
        self.warnings: list[Diagnostic] = []
        self.objective: MpsRow | None = None
        self.rows: list[MpsRow] = []
        self.columns: list[MpsColumn] = []
        self._row_at: dict[str, int] = {}
        self._column_at: dict[str, int] = {}
        self._integer = False
        self._sets: dict[str, str] = {}
        self._read()

    def _read(self) -> None:
        section, number = "", 0
        for number, line in enumerate(self.source.text.split("\n"), 1):
            words, span = self._split(line), Span(self.source, number)
            if not words or line.lstrip().startswith("*"):
                continue
            head = words[0].upper()
            if head in _SECTIONS and (len(words) == 1 or (head in _SECTIONS[:2] and section in ("", "NAME"))):
                section, words = head, words[1:] if head == "OBJSENSE" else []
                if section == "ENDATA":
                    return
            elif section in ("", "NAME") or (len(words) == 1 and section != "OBJSENSE") or head == "QCMATRIX":
                mend = suggest(head, _SECTIONS, f"The sections that can be read are {', '.join(_SECTIONS)}.")
                raise ModelError(f"'{words[0][:40]}' is not a section of a linear MPS file", span, mend)
            if words:
                getattr(self, f"_{section.lower()}")(words, span)
        raise ModelError(
            "the file ends without ENDATA", Span(self.source, number), "It may be cut short; get it again."
        )

    def _objsense(self, words: list[str], span: Span) -> None:
        self.sense = parse_sense(" ".join(words), span)

    def _rows(self, words: list[str], span: Span) -> None:
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise ModelError(
                "this is not a row",
                span,
                "Write N, L, G or E, then a name. With spaces, it must lie in columns 5 to 12.",
            )
        if words[1] in self._row_at:
            raise ModelError(f"the row '{words[1]}' is declared twice", span, "Rename one of the two.")
        row = MpsRow(words[1], span, words[0].upper())
        if row.kind == "N" and self.objective is None:
            self.objective, self._row_at[row.name] = row, -1
        else:
            self._row_at[row.name] = len(self.rows)
            self.rows.append(row)

    def _pairs(self, words: list[str], span: Span, *, finite: bool) -> list[tuple[int, float]]:
        if len(words) not in (2, 4):
            raise ModelError(
                "this line has too many or too few fields", span, "Write one or two pairs of row and value."
            )
        for name in words[::2]:
            if name not in self._row_at:
                raise ModelError(f"there is no row '{name[:40]}'", span, "Declare it under ROWS.")
        return [
            (self._row_at[name], parse_number(word, span, finite=finite)) for name, word in zip(words[::2], words[1::2])
        ]

    def _columns(self, words: list[str], span: Span) -> None:
        if len(words) == 3 and words[1].strip("'\"").upper() == "MARKER" and words[1] not in self._row_at:
            marker = words[2].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise ModelError(f"unknown marker {words[2][:40]}", span, "Write 'INTORG' or 'INTEND'.")
            self._integer = marker == "INTORG"
            return
        if self._column_at.setdefault(words[0], len(self.columns)) == len(self.columns):
            self.columns.append(MpsColumn(words[0], span, self._integer))
        column = self.columns[self._column_at[words[0]]]
        for row, value in self._pairs(words[1:], span, finite=True):
            if row in column.entries:
                raise ModelError(f"'{column.name}' has two entries in one row", span, "Keep one of the two.")
            column.entries[row] = value

    def _one_set(self, section: str, name: str, span: Span) -> None:
        if self._sets.setdefault(section, name) != name:
            raise ModelError(f"{section} has a second set, '{name[:40]}'", span, f"Keep only '{self._sets[section]}'.")

    def _sides(self, section: str, words: list[str], span: Span) -> list[tuple[MpsRow, float]]:
        if len(words) % 2:
            self._one_set(section, words[0], span)
        pairs = self._pairs(words[len(words) % 2 :], span, finite=False)
        return [(self.objective if row < 0 and self.objective else self.rows[row], value) for row, value in pairs]

    def _rhs(self, words: list[str], span: Span) -> None:
        for row, value in self._sides("RHS", words, span):
            row.rhs = value

    def _ranges(self, words: list[str], span: Span) -> None:
        for row, value in self._sides("RANGES", words, span):
            row.width = value

    def _in_first_bounds(self, name: str, span: Span) -> bool:
        """A file may hold several sets of bounds, of which a solver takes the first."""
        first = self._sets.setdefault("BOUNDS", name)
        if name != first and not self.warnings:
            message = f"only the first set under BOUNDS, '{first[:40]}', applies, so '{name[:40]}' is left out"
            self.warnings.append(Diagnostic(message, span, f"If these bounds are meant too, name them '{first[:40]}'."))
        return name == first

    def _bounds(self, words: list[str], span: Span) -> None:
        kind, rest = words[0].upper(), words[1:]
        if kind not in (*_VALUED_BOUNDS, *_BARE_BOUNDS):
            mend = f"Use one of {', '.join((*_VALUED_BOUNDS, *_BARE_BOUNDS))}."
            raise ModelError(f"'{kind[:40]}' is not a kind of bound that can be read", span, mend)
        valued = kind in _VALUED_BOUNDS or len(rest) == 3 or (len(rest) == 2 and rest[1] not in self._column_at)
        names = rest[: len(rest) - valued]
        if len(names) not in (1, 2) or names[-1] not in self._column_at:
            raise ModelError("this bound names no column", span, "Write the kind, a set's name, a column and a value.")
        if len(names) == 2 and not self._in_first_bounds(names[0], span):
            return
        column, value = (
            self.columns[self._column_at[names[-1]]],
            parse_number(rest[-1], span, finite=False) if valued else 0.0,
        )
        lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf, "BV": 0.0}
        upper = {"UP": value, "UI": value, "FX": value, "FR": math.inf, "PL": math.inf, "BV": 1.0}
        column.lower, column.upper = lower.get(kind, column.lower), upper.get(kind, column.upper)
        column.integer |= kind in ("LI", "UI", "BV")
