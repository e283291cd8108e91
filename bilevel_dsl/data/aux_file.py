"""Reading the aux file that says which of an MPS file's rows and columns are the follower's, in all four dialects."""

from dataclasses import dataclass, field

from bilevel_dsl.data.mps_file import parse_number, parse_sense
from bilevel_dsl.problem.errors import ModelError, Source, Span, suggest

Word = tuple[str, Span]
_ALIASES = {"@NUMVARS": "N", "@NUMCONSTRS": "M", "@NUMCONSTS": "M", "@OBJSENSE": "OS", "@CONSTSBEGIN": "@CONSTRSBEGIN"}
_VALUED = ("N", "M", "OS", "LC", "LR", "LO", "IC", "IB")
_UNUSED = ("@NAME", "@MPS", "@LP")
_LISTS = ("@VARSBEGIN", "@CONSTRSBEGIN")
_ENDS = ("@VARSEND", "@CONSTRSEND", "@CONSTSEND")


@dataclass
class Aux:
    source: Source
    columns: list[Word] = field(default_factory=list)
    rows: list[Word] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    by_name: bool = False
    sense: int = 1
    interdiction_costs: list[float] = field(default_factory=list)
    budget: float | None = None


def read_aux(source: Source) -> Aux:
    aux, section = Aux(source), ""
    singles: dict[str, tuple[float, Span]] = {}
    for number, line in enumerate(source.text.split("\n"), 1):
        words, span = line.split(), Span(source, number)
        if not words or (words[0].startswith(("#", "*")) and section not in _LISTS):
            continue
        key = _ALIASES.get(words[0].upper(), words[0].upper())
        if section and not words[0].startswith("@"):
            key, section = section, section if section in _LISTS else ""
        elif words[0].startswith("@") and (len(words) == 1 or key in _UNUSED):
            _require_key(key, (*_VALUED, *_UNUSED, *_LISTS, *_ENDS), span)
            section = "" if key in _ENDS or len(words) > 1 else key
            continue
        else:
            _require_key(key, _VALUED, span)
            words = words[1:]
        if key not in _UNUSED:
            _take(aux, singles, key, words, span)
    _require_counts(aux, singles)
    return aux


def _require_key(key: str, known: tuple[str, ...], span: Span) -> None:
    if key not in known:
        raise ModelError(f"'{key[:40]}' is not an aux keyword", span, suggest(key, known, f"Use {', '.join(known)}."))


def _take(aux: Aux, singles: dict[str, tuple[float, Span]], key: str, words: list[str], span: Span) -> None:
    if key in (*_LISTS, "LC", "LR") and (end := len(words) - (key == "@VARSBEGIN")) > 1:
        words = [" ".join(words[:end]), *words[end:]]  # a name of the fixed format may hold spaces
    if len(words) != (2 if key == "@VARSBEGIN" else 1):
        wanted = "a name and a cost" if key == "@VARSBEGIN" else "one value"
        raise ModelError(
            f"{key} takes {wanted} on a line, but this has '{' '.join(words)[:40]}'",
            span,
            f"Write {wanted}, with no space inside.",
        )
    aux.by_name |= key in _LISTS
    if key in ("LC", "@VARSBEGIN"):
        aux.columns.append((words[0], span))
    if key in ("LO", "@VARSBEGIN"):
        aux.costs.append(parse_number(words[-1], span))
    if key in ("LR", "@CONSTRSBEGIN"):
        aux.rows.append((words[0], span))
    if key == "IC":
        aux.interdiction_costs.append(parse_number(words[0], span))
    if key in ("N", "M", "OS", "IB"):
        if key in singles:
            raise ModelError(f"{key} is given twice", span, "Keep one of the two.")
        singles[key] = parse_sense(words[0], span) if key == "OS" else parse_number(words[0], span), span


def _require_counts(aux: Aux, singles: dict[str, tuple[float, Span]]) -> None:
    for key, what, found in (("N", "columns", aux.columns), ("N", "costs", aux.costs), ("M", "rows", aux.rows)):
        if key not in singles:
            raise ModelError(
                f"the number of the follower's {what} is missing",
                Span(aux.source, 1),
                f"Add a line: {key} {len(found)}",
            )
        count, span = singles[key]
        if count != len(found):
            raise ModelError(
                f"this promises {count:g} {what}, but the file lists {len(found)}", span, "Correct one of the two."
            )
    if bool(aux.interdiction_costs) != ("IB" in singles):
        raise ModelError("IC and IB come together", Span(aux.source, 1), "Give an IC for each column, and one IB.")
    aux.sense = int(singles["OS"][0]) if "OS" in singles else 1
    aux.budget = singles["IB"][0] if "IB" in singles else None
