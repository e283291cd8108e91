"""Reading MPS files, in the free format and in the fixed one, where names may hold spaces."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bilevel_dsl.data.mps_words import parse_number, parse_sense
from bilevel_dsl.data.text import excerpt
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Source, Span, suggest

OBJECTIVE_ROW = -1  # the objective's number among a column's entries
# The comment at the head of a file that we wrote for readers that only minimise. Files carry it, so it cannot change.
NEGATED = "The objective is negated: the model maximises it, and its optimum is minus that of this file."

_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_ROW_KINDS = ("N", "L", "G", "E")
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "LI", "UI")
_BOUND_KINDS = (*_BOUNDS_WITH_VALUE, "FR", "MI", "PL", "BV")
# The fixed format's fields: a kind, a name, then twice a name and a value.
_FIXED_FIELDS = (slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 61))


@dataclass
class MpsRow:
    """A row of the kind N (free), L (<=), G (>=) or E (=). `width` is its entry under RANGES, if it has one."""

    name: str
    span: Span
    kind: str
    rhs: float = 0.0
    width: float | None = None

    @property
    def sides(self) -> tuple[float, float]:
        """The row's lower and upper side, by the format's rule for a right-hand side b and a range r:

        L: [b - |r|, b]     G: [b, b + |r|]     E: from b to b + r, whichever way r points
        """
        if self.kind == "N":
            return -math.inf, math.inf
        if self.kind == "E":
            other_end = self.rhs + (self.width or 0.0)
            return min(self.rhs, other_end), max(self.rhs, other_end)
        if self.width is None or math.isinf(self.width):
            return (-math.inf, self.rhs) if self.kind == "L" else (self.rhs, math.inf)
        if self.kind == "L":
            return self.rhs - abs(self.width), self.rhs
        return self.rhs, self.rhs + abs(self.width)


@dataclass
class MpsColumn:
    """A column. `lower` and `upper` are None until a line under BOUNDS sets them."""

    name: str
    span: Span
    integer: bool
    lower: float | None = None
    upper: float | None = None
    entries: dict[int, float] = field(default_factory=dict)  # by the row's number, or OBJECTIVE_ROW

    @property
    def bounds(self) -> tuple[float, float]:
        """The column's bounds, with the format's defaults for those not set.

        These are 0 and infinity, with two exceptions. An integer column with no bound at all is binary, and a
        negative upper bound takes the default lower bound away.
        """
        if self.integer and self.lower is None and self.upper is None:
            return 0.0, 1.0
        upper = math.inf if self.upper is None else self.upper
        if self.lower is not None:
            return self.lower, upper
        lower = 0.0 if upper >= 0 else -math.inf
        return lower, upper


@dataclass
class Mps:
    """The content of an MPS file. The objective is its first N row, and is not among `rows`."""

    source: Source
    sense: int = 1  # 1 to minimise, -1 to maximise
    objective: MpsRow | None = None
    rows: list[MpsRow] = field(default_factory=list)
    columns: list[MpsColumn] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)

    def negate_objective(self) -> None:
        """Turn the objective's sign and its sense, which leaves the optimal points as they are."""
        self.sense = -self.sense
        if self.objective is not None:
            self.objective.rhs = -self.objective.rhs
        for column in self.columns:
            if OBJECTIVE_ROW in column.entries:
                column.entries[OBJECTIVE_ROW] = -column.entries[OBJECTIVE_ROW]


def read_mps(source: Source) -> Mps:
    """Read the file in the free format, or, if that fails, in the fixed one.

    If both fail, the reading that got further had the right format, so its error is raised.
    """
    try:
        return _MpsReader(source, str.split).read()
    except ModelError as free_error:
        try:
            return _MpsReader(source, _split_fixed).read()
        except ModelError as fixed_error:
            raise max(free_error, fixed_error, key=_line_of) from None


def _line_of(error: ModelError) -> int:
    span = error.diagnostics[0].span
    return span.line if span else 0


def _split_fixed(line: str) -> list[str]:
    """The line's fields. One that does not keep to the columns, such as a section's head, is split at blanks."""
    texts = [line[columns].strip() for columns in _FIXED_FIELDS]
    _kind, _name, _first_row, first_value, _second_row, second_value = texts
    nothing_between_fields = _without_blanks(line) == _without_blanks("".join(texts))
    values_are_whole = " " not in first_value and " " not in second_value
    if nothing_between_fields and values_are_whole and "\t" not in line:
        return [text for text in texts if text]
    return line.split()


def _without_blanks(text: str) -> str:
    return "".join(text.split())


def _opens_section(words: list[str], section: str) -> bool:
    """A section's head stands alone, except that NAME and OBJSENSE at the top may have their value beside them."""
    head = words[0].upper()
    if len(words) == 1:
        return head in _SECTIONS
    return head in ("NAME", "OBJSENSE") and section in ("", "NAME")


def _can_be_data(words: list[str], section: str) -> bool:
    """Whether the line can belong to the section. If not, it is the head of a section that we do not know."""
    if section in ("", "NAME"):
        return False
    if words[0].upper() == "QCMATRIX":  # this head has a row's name beside it
        return False
    return len(words) > 1 or section == "OBJSENSE"


def _marker_word(word: str) -> str:
    return word.strip("'\"").upper()


class _MpsReader:
    """One reading of a file, with one way to `split` a line into its fields."""

    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self._mps = Mps(source)
        self._split = split
        self._row_number: dict[str, int] = {}
        self._columns: dict[str, MpsColumn] = {}
        self._among_integers = False  # between the markers INTORG and INTEND
        # A line under RHS, RANGES or BOUNDS may name the set that it belongs to. This is each section's first.
        self._first_set: dict[str, str] = {}

    def read(self) -> Mps:
        source = self._mps.source
        read_line_of = {
            "OBJSENSE": self._read_sense,
            "ROWS": self._read_row,
            "COLUMNS": self._read_column,
            "RHS": self._read_rhs,
            "RANGES": self._read_range,
            "BOUNDS": self._read_bound,
        }
        lines = source.text.split("\n")
        section = ""
        is_negated = False
        for number, line in enumerate(lines, 1):
            words = self._split(line)
            if not section and line.strip() == f"* {NEGATED}":
                is_negated = True
            if not words or line.lstrip().startswith("*"):
                continue
            span = Span(source, number)
            if _opens_section(words, section):
                section = words[0].upper()
                if section == "ENDATA":
                    if is_negated:
                        self._mps.negate_objective()
                    return self._mps
                if section == "OBJSENSE" and len(words) > 1:
                    self._read_sense(words[1:], span)
            elif _can_be_data(words, section):
                read_line_of[section](words, span)
            else:
                readable = f"The sections that can be read are {', '.join(_SECTIONS)}."
                mend = suggest(words[0].upper(), _SECTIONS, readable)
                raise ModelError(f"'{excerpt(words[0])}' is not a section of a linear MPS file", span, mend)
        mend = "It may be cut short; get it again."
        raise ModelError("the file ends without ENDATA", Span(source, len(lines)), mend)

    def _read_sense(self, words: list[str], span: Span) -> None:
        self._mps.sense = parse_sense(" ".join(words), span)

    def _read_row(self, words: list[str], span: Span) -> None:
        """A line of the form: kind row."""
        kind = words[0].upper()
        if len(words) != 2 or kind not in _ROW_KINDS:
            mend = "Write N, L, G or E, then a name. With spaces, it must lie in columns 5 to 12."
            raise ModelError("this is not a row", span, mend)
        name = words[1]
        if name in self._row_number:
            raise ModelError(f"the row '{name}' is declared twice", span, "Rename one of the two.")
        row = MpsRow(name, span, kind)
        if kind == "N" and self._mps.objective is None:
            self._row_number[name] = OBJECTIVE_ROW
            self._mps.objective = row
        else:
            self._row_number[name] = len(self._mps.rows)
            self._mps.rows.append(row)

    def _read_column(self, words: list[str], span: Span) -> None:
        """A line of the form: column row value [row value]; or a marker: name 'MARKER' 'INTORG'."""
        if len(words) == 3 and _marker_word(words[1]) == "MARKER" and words[1] not in self._row_number:
            self._read_marker(words[2], span)
            return
        name = words[0]
        column = self._columns.get(name)
        if column is None:
            column = MpsColumn(name, span, integer=self._among_integers)
            self._columns[name] = column
            self._mps.columns.append(column)
        for row, value in self._row_values(words[1:], span, finite=True):
            if row in column.entries:
                raise ModelError(f"'{name}' has two entries in one row", span, "Keep one of the two.")
            column.entries[row] = value

    def _read_marker(self, word: str, span: Span) -> None:
        marker = _marker_word(word)
        if marker not in ("INTORG", "INTEND"):
            raise ModelError(f"unknown marker {excerpt(word)}", span, "Write 'INTORG' or 'INTEND'.")
        self._among_integers = marker == "INTORG"

    def _row_values(self, words: list[str], span: Span, *, finite: bool) -> list[tuple[int, float]]:
        """The rows' numbers and values in fields of the form: row value [row value]."""
        if len(words) not in (2, 4):
            mend = "Write one or two pairs of row and value."
            raise ModelError("this line has too many or too few fields", span, mend)
        names = words[::2]
        for name in names:
            if name not in self._row_number:
                raise ModelError(f"there is no row '{excerpt(name)}'", span, "Declare it under ROWS.")
        values = [parse_number(word, span, finite=finite) for word in words[1::2]]
        return [(self._row_number[name], value) for name, value in zip(names, values)]

    def _read_rhs(self, words: list[str], span: Span) -> None:
        for row, value in self._rows_of_set("RHS", words, span):
            row.rhs = value

    def _read_range(self, words: list[str], span: Span) -> None:
        for row, value in self._rows_of_set("RANGES", words, span):
            row.width = value

    def _rows_of_set(self, section: str, words: list[str], span: Span) -> list[tuple[MpsRow, float]]:
        """The rows and values on a line of the form: [set] row value [row value]. A section may have one set."""
        if len(words) % 2 == 1:
            name, *words = words
            first = self._first_set.setdefault(section, name)
            if name != first:
                raise ModelError(f"{section} has a second set, '{excerpt(name)}'", span, f"Keep only '{first}'.")
        return [(self._row(number), value) for number, value in self._row_values(words, span, finite=False)]

    def _row(self, number: int) -> MpsRow:
        if number == OBJECTIVE_ROW and self._mps.objective is not None:
            return self._mps.objective
        return self._mps.rows[number]

    def _read_bound(self, words: list[str], span: Span) -> None:
        """A line of the form: kind [set] column [value]."""
        kind = words[0].upper()
        if kind not in _BOUND_KINDS:
            mend = f"Use one of {', '.join(_BOUND_KINDS)}."
            raise ModelError(f"'{excerpt(kind)}' is not a kind of bound that can be read", span, mend)
        has_value = self._ends_in_value(kind, words[1:])
        names = words[1:-1] if has_value else words[1:]
        if len(names) not in (1, 2) or names[-1] not in self._columns:
            raise ModelError("this bound names no column", span, "Write the kind, a set's name, a column and a value.")
        if len(names) == 2 and not self._is_first_set_of_bounds(names[0], span):
            return
        value = parse_number(words[-1], span, finite=False) if has_value else 0.0
        _set_bound(self._columns[names[-1]], kind, value)

    def _ends_in_value(self, kind: str, fields: list[str]) -> bool:
        """A kind such as BV needs no value, but may have one. Two fields are a set and a column if they can be."""
        if kind in _BOUNDS_WITH_VALUE or len(fields) == 3:
            return True
        return len(fields) == 2 and fields[1] not in self._columns

    def _is_first_set_of_bounds(self, name: str, span: Span) -> bool:
        """A file may hold several sets of bounds, of which a solver takes the first. The others get one warning."""
        first = self._first_set.setdefault("BOUNDS", name)
        if name != first and not self._mps.warnings:
            message = f"only the first set under BOUNDS, '{excerpt(first)}', applies, so '{excerpt(name)}' is left out"
            mend = f"If these bounds are meant too, name them '{excerpt(first)}'."
            self._mps.warnings.append(Diagnostic(message, span, mend))
        return name == first


def _set_bound(column: MpsColumn, kind: str, value: float) -> None:
    match kind:
        case "LO" | "LI":
            column.lower = value
        case "UP" | "UI":
            column.upper = value
        case "FX":
            column.lower = value
            column.upper = value
        case "MI":
            column.lower = -math.inf
        case "PL":
            column.upper = math.inf
        case "FR":
            column.lower = -math.inf
            column.upper = math.inf
        case "BV":
            column.lower = 0.0
            column.upper = 1.0
    if kind in ("LI", "UI", "BV"):
        column.integer = True
