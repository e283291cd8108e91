"""Results, verdicts and explanations, printed for a person."""

import math
from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Result, Values, Verdict, figure, percent
from bilevel_dsl.report.numbers import counted, is_nonzero
from bilevel_dsl.report.summary import MEANINGS, Player, players, title_of

_ROWS = 40  # of one variable's table, which is about a screen
_DECIMALS = 12  # further ones are a solver's noise
_LISTED_PAIRS = 12  # with more complementary pairs, those of one declaration share a line
_FILE_WIDTH = 160  # a pipe or a file has no width of its own, and rich would wrap tables at 80
_INDENT = 4
_COLOURS = {"optimal": "bold green", "feasible": "bold yellow"}
_ENCODINGS = {"bigm": "big-M rows", "sos1": "an SOS1 set", "none": "nothing: one is zero"}


def _console() -> Console:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _FILE_WIDTH
    return console


def _plain(text: str) -> Text:
    """Escape control characters. Labels are data, and must not steer the terminal."""
    return Text(printable(text))


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]], numeric: set[int]) -> Padding:
    """Lay out an indented table, in which the `numeric` columns are aligned to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, title in enumerate(header):
        table.add_column(_plain(title), justify="right" if number in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_plain, row))
    return Padding(table, (0, 0, 0, _INDENT), expand=False)


def show_result(result: Result) -> None:
    """Print the status, the notes, and each player's objective and variables."""
    console = _console()
    status = Text(result.status, _COLOURS.get(result.status, "bold red"))
    console.print(Text.assemble("status     ", status, f": {MEANINGS[result.status]}"))
    if result.verified or result.bound is not None:
        console.print(f"objective  {figure(result.objective)}")
        console.print(f"bound      {figure(result.bound)}  (gap {percent(result.gap)})")
    if result.follower_tolerance is not None:
        console.print(f"tolerance  no follower can gain more than {result.follower_tolerance:.2g}")
    console.print(f"method     {result.method} on {result.solver}, {result.seconds:.2f} s")
    if result.confirmed_by:
        console.print(f"audit      confirmed by {result.confirmed_by}")
    for note in result.notes:
        console.print(Text("note       ") + Text("\n").join(map(_plain, note.split("\n"))), soft_wrap=True)
    for player in players(result, ("variable", "dual", "expression", "marginal")):
        _show_player(console, player)


def _show_player(console: Console, player: Player) -> None:
    """Of many values without an index, as an MPS file has, only the first that are not zero are printed."""
    console.print()
    console.print(_plain(f"{player.role} {player.name}"), style="bold")
    _show_values(console, player.objective, prefix=f"{player.sense} ")
    scalars = [table for table in player.tables if not table.family.indices]
    shown = scalars if len(scalars) <= _ROWS else [table for table in scalars if is_nonzero(table.values)[0]][:_ROWS]
    families = {table.family for table in shown}
    for table in player.tables:
        if table.family.indices or table.family in families:
            _show_values(console, table)
    if len(shown) < len(scalars):
        _show_left_out(console, len(scalars) - len(shown))


def _show_values(console: Console, table: Values, prefix: str = "") -> None:
    """Members that are zero are left out, except in an objective."""
    kind, family, values = table
    members = np.arange(family.size) if kind == "objective" else np.flatnonzero(is_nonzero(values))
    heading = Text.assemble(f"  {prefix}", _plain(title_of(table)))
    if not family.indices:
        heading.append(f" = {_rounded(values[0])}")
    elif not len(members):
        heading.append(": all zero")
    heading.append(f"  {_plain(family.description)}".rstrip(), "dim")
    console.print(heading)
    if family.indices and len(members):
        rows = [(*family.labels(member), _rounded(values[member])) for member in members[:_ROWS]]
        console.print(_table((*family.indices, family.name), rows, numeric={len(family.indices)}))
    if len(members) > _ROWS:
        _show_left_out(console, len(members) - _ROWS)


def _rounded(value: float) -> str:
    return "no value" if math.isnan(value) else figure(round(value, _DECIMALS) + 0.0)


def _show_left_out(console: Console, count: int) -> None:
    console.print(f"    and {count:,} more; -o FILE saves them all", style="dim")


def show_verdict(verdict: Verdict) -> None:
    """Print whether a given point is bilevel feasible, and what its leader's decision is worth."""
    console = _console()
    console.print("bilevel feasible" if verdict.feasible else "not bilevel feasible", style="bold")
    for fault in verdict.faults:
        console.print(_plain(f"  {fault}"), soft_wrap=True)
    console.print(f"objective at this point: {figure(verdict.objective)}")
    worth = "none, it is not allowed" if verdict.decision_value is None else figure(verdict.decision_value)
    console.print(f"worth of the leader's decision, with the followers solved afresh: {worth}")


def show_explanation(facts: dict[str, Any]) -> None:
    """Print what `Model.explain` returns."""
    console = _console()
    sections = {
        "class": [facts["class"]],
        "sizes": _size_lines(facts["sizes"]),
        "presolve": facts["presolve"],
        "structure": facts["structure"],
        "auto": _route_lines(facts),
        "methods": [", ".join(facts["methods"]) or "none"],
        "refused": _refusal_lines(facts),
        "unrelated": [f"{methods}: for {kind}" for kind, methods in _names_by_text(facts["made_for"]).items()],
    }
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for title, lines in sections.items():
        for number, line in enumerate(lines):
            grid.add_row(Text(title if number == 0 else "", "bold"), _plain(line))
    console.print(grid)
    if facts["big_m"]:
        console.print("\nbig-M values that --method kkt uses (--json lists each one)", style="bold")
        header = "inequality", "slack <=", "proved by", "dual <=", "proved by", "written as"
        console.print(_table(header, _pair_rows(facts["big_m"]), numeric={1, 3}))


def _size_lines(sizes: Mapping[str, int]) -> list[str]:
    def size(key: str, noun: str) -> str:
        return counted(sizes[key], noun)

    return [
        f"leader: {size('leader_variables', 'variable')}, {size('leader_constraints', 'constraint')}",
        f"{size('followers', 'follower')}: {size('follower_variables', 'variable')}, "
        f"{size('follower_constraints', 'constraint')}",
        f"{size('linking_variables', 'linking variable')}, "
        f"{size('coupling_constraints', 'coupling constraint')}, {size('coefficients', 'non-zero')}",
    ]


def _route_lines(facts: dict[str, Any]) -> list[str]:
    """Give the route's condition and reason, and each step as the flags that run it alone."""
    if not facts["route"]:
        return [facts["route_reason"]]
    lines = [facts["route_condition"], facts["route_reason"]]
    for number, (method, options) in enumerate(zip(facts["route"], facts["route_options"]), start=1):
        flags = [f"--method {method}", *(f"--option {name}={value:.15g}" for name, value in options.items())]
        lines.append(f"step {number}: {' '.join(flags)}")
    return lines


def _refusal_lines(facts: dict[str, Any]) -> list[str]:
    """Give each obstacle once, with the methods that it stops. Methods for other kinds of models are left out."""
    related = {name: why for name, why in facts["refused"].items() if name not in facts["made_for"]}
    return [f"{methods}: {why.removeprefix('it ')}" for why, methods in _names_by_text(related).items()]


def _names_by_text(texts: Mapping[str, str]) -> dict[str, str]:
    """For each distinct text, list the names that have it."""
    names: dict[str, list[str]] = {}
    for name, text in texts.items():
        names.setdefault(text, []).append(name)
    return {text: ", ".join(group) for text, group in names.items()}


def _pair_rows(pairs: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    """Give a line to each pair, or to each declaration's pairs that have the same reasons and encoding."""
    grouped_by = "name" if len(pairs) <= _LISTED_PAIRS else "family"

    def key(pair: dict[str, Any]) -> tuple[str, ...]:
        return pair[grouped_by], pair["slack_reason"], pair["dual_reason"], pair["encoding"]

    rows: list[tuple[str, ...]] = []
    for (name, slack_reason, dual_reason, encoding), group in groupby(sorted(pairs, key=key), key):
        members = list(group)
        title = members[0]["name"] if len(members) == 1 else f"{name} x {len(members):,}"
        slack = _value_range([pair["slack"] for pair in members])
        dual = _value_range([pair["dual"] for pair in members])
        rows.append((title, slack, slack_reason, dual, dual_reason, _ENCODINGS[encoding]))
    return rows


def _value_range(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return "-"
    least, greatest = f"{min(known):.5g}", f"{max(known):.5g}"
    return least if least == greatest else f"{least} .. {greatest}"
