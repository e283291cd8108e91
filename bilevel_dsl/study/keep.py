"""The further columns that `--keep` asks for: followers' objectives, variables and named expressions.

A column's header is its kind and its member, as in `follower firms` or `var y(1,2)`. A record holds values under such
headers, nested by the labels that the header leaves open.
"""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, suggest

Stored = dict[str, Any]  # values by header; None stands for a member that the run does not have

_SECTIONS = {"follower": "followers", "var": "variables", "expr": "expressions"}  # of a result, by kind
_ALL_FOLLOWERS = "followers"
_SPARE_VALUES = 300  # so many are stored unasked, so that a later --keep seldom has to solve again
_ITEM = re.compile(r'(?:\((?:"[^"]*"|[^")])*\)|[^,])+')  # up to a comma outside brackets
_MEMBER = re.compile(r"([^(]+?) *\((.+)\)", re.DOTALL)
_NEEDS_QUOTES = re.compile(r'[,"()]')


class Kept(NamedTuple):
    """A declaration, or those of its members that begin with these labels."""

    kind: str  # follower, var or expr
    name: str
    labels: tuple[str, ...] = ()

    @property
    def header(self) -> str:
        member = f"({','.join(map(_quoted, self.labels))})" if self.labels else ""
        return f"{self.kind} {self.name}{member}"

    @property
    def family(self) -> "Kept":
        return self._replace(labels=())


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"' if _NEEDS_QUOTES.search(label) else label


def kept_by(items: Sequence[str], model: ast.Model | Problem) -> list[Kept]:
    """What the values of `--keep` name in the model."""
    declared = _declared(model)
    texts = [text.strip() for item in items for text in _ITEM.findall(item) or [""]]
    return list(dict.fromkeys(kept for text in texts for kept in _named_by(text, declared)))


def _declared(model: ast.Model | Problem) -> dict[str, list[Kept]]:
    """What each word stands for. A follower goes by its objective's name too."""
    if isinstance(model, Problem):
        followers = [Kept("follower", family.name) for family in model.follower_names]
        others = [Kept("var", family.name) for family in model.column_names]
        aliases = {}
    else:
        followers = [Kept("follower", player.name) for player in model.followers]
        others = [Kept("var", name) for name in model.variables]
        others += [Kept("expr", node.name) for node in model.expressions]
        aliases = {player.objective.name: player.name for player in model.followers}
    declared: dict[str, list[Kept]] = {}
    for kept in (*followers, *others):
        declared.setdefault(kept.name, []).append(kept)
    for alias, name in aliases.items():
        declared.setdefault(alias, [Kept("follower", name)])
    if followers:
        declared.setdefault(_ALL_FOLLOWERS, followers)
    return declared


def _named_by(text: str, declared: Mapping[str, list[Kept]]) -> list[Kept]:
    if text in declared:  # an MPS file's names may hold brackets
        return declared[text]
    member = _MEMBER.fullmatch(text)
    name = member[1] if member else text
    if not member or name not in declared:
        mend = suggest(name, declared, 'Write as in --keep followers,x or --keep "y(1,2)".')
        raise ModelError(f"--keep {text}: the model has no follower, variable or expr '{name}'", mend=mend)
    labels = next(csv.reader([member[2].replace("\n", " ")], skipinitialspace=True))
    return [kept._replace(labels=tuple(map(str.strip, labels))) for kept in declared[name]]


def to_store(result: Mapping[str, Any], keep: Sequence[Kept]) -> Stored:
    """From the JSON of a result: what was asked for, and the smallest of the other declarations."""
    families = {
        Kept(kind, name).header: nested
        for kind, section in _SECTIONS.items()
        for name, nested in result[section].items()
    }
    stored = {kept.header: _below(families.get(kept.family.header), kept.labels) for kept in keep}
    sizes = {header: _size(nested) for header, nested in families.items() if header not in stored}
    room = _SPARE_VALUES
    for header in sorted(sizes, key=sizes.__getitem__):
        room -= sizes[header]
        if room < 0:
            break
        stored[header] = families[header]
    return stored


def is_stored(kept: Kept, stored: Stored) -> bool:
    return kept.header in stored or kept.family.header in stored


def cells(kept: Kept, stored: Stored) -> dict[str, float]:
    """The value of each member, by its column's header."""
    whole = stored.get(kept.family.header)
    return dict(_flattened(kept, stored.get(kept.header, _below(whole, kept.labels))))


def _flattened(kept: Kept, nested: Any) -> Iterator[tuple[str, float]]:
    if isinstance(nested, dict):
        for label, inner in nested.items():
            yield from _flattened(kept._replace(labels=(*kept.labels, label)), inner)
    elif nested is not None:
        yield kept.header, nested


def _below(nested: Any, labels: Sequence[str]) -> Any:
    for label in labels:
        nested = nested.get(label) if isinstance(nested, dict) else None
    return nested


def _size(nested: Any) -> int:
    return sum(map(_size, nested.values())) if isinstance(nested, dict) else 1
