"""What each player decides, laid out for the HTML page."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from bilevel_dsl.problem.printable import printable
from bilevel_dsl.problem.result import Result, Values
from bilevel_dsl.report.listings import Listing, scalars, side_by_side
from bilevel_dsl.report.matrices import Grid, grid_of
from bilevel_dsl.report.numbers import counted, short
from bilevel_dsl.report.summary import Player, players, title_of

OBJECTIVE_DIGITS = 7  # the default gap of 1e-6 shows in the last
_SIDE_BY_SIDE = 6  # declarations in one list


@dataclass(frozen=True)
class Section:
    heading: str
    remark: str
    listings: list[Listing]
    grids: list[Grid]


def decisions(result: Result) -> list[Section]:
    """A section for each player, and one for the named expressions."""
    sections = [_player_section(player) for player in players(result, ("variable", "dual"))]
    if expressions := result._tables("expression"):
        sections.append(_section("Named expressions", "", expressions))
    return sections


def _player_section(player: Player) -> Section:
    goal = player.objective
    name = printable(player.name)
    aim = f"{player.sense} {title_of(goal)}"
    if goal.family.indices:
        remark = f"{counted(goal.family.size, 'follower')}; each {aim}"
        return _section(f"Followers {name}", remark, [*player.tables, goal])
    remark = f"{aim} = {short(goal.values[0], OBJECTIVE_DIGITS)}"
    return _section(f"{player.role.capitalize()} {name}", remark, player.tables)


def _section(heading: str, remark: str, tables: Sequence[Values]) -> Section:
    by_indices: dict[tuple[str, ...], list[Values]] = defaultdict(list)
    for table in tables:
        by_indices[table.family.indices].append(table)
    listings = [scalars(by_indices[()])] if () in by_indices else []
    for indices, alike in by_indices.items():
        if len(indices) == 1:
            starts = range(0, len(alike), _SIDE_BY_SIDE)
            listings += [side_by_side(alike[start : start + _SIDE_BY_SIDE]) for start in starts]
    return Section(heading, remark, listings, [grid_of(table) for table in tables if len(table.family.indices) > 1])
