"""Warnings about a model that can be read, but may not be what its author means."""

import re
from collections.abc import Iterator
from graphlib import TopologicalSorter

from bilevel_dsl.language import ast
from bilevel_dsl.language.literals import masked
from bilevel_dsl.language.walk import mentions
from bilevel_dsl.problem.errors import Diagnostic, Source

_STAR_IN_FIRST_COLUMN = re.compile(r"^\*", re.MULTILINE)


def doubts_about(model: ast.Model, source: Source) -> Iterator[Diagnostic]:
    if _STAR_IN_FIRST_COLUMN.search(source.text):
        for star in _STAR_IN_FIRST_COLUMN.finditer(masked(source.text)):
            message = "this line is not a comment, as it would be in GAMS: the '*' multiplies"
            yield Diagnostic(
                message, source.at(star.start()), "Start a comment with '#'. To multiply, indent the line."
            )
    deciders = _deciders(model)
    for follower in model.followers:
        for goal in follower.objectives:
            players = _players_in(goal.expression, deciders)
            if players and follower.name not in players:
                yield _indifference(follower, goal, players)
        for row in follower.constraints:
            players = _players_in(row.relation, deciders)
            if model.leader.name in players and follower.name not in players:
                message = (
                    f"'{row.name}' holds none of the variables of '{follower.name}', so it only restricts the leader"
                )
                yield Diagnostic(message, row.span, "If that is meant, move it into the leader's block.")


def _indifference(follower: ast.Player, goal: ast.Objective, others: set[str]) -> Diagnostic:
    whose = " and ".join(f"'{name}'" for name in sorted(others))
    message = (
        f"the objective of '{follower.name}' holds none of its own variables, only those of {whose}, "
        "so all of its feasible answers are equally good to it"
    )
    mend = (
        f"Declare what '{follower.name}' decides in its own block. "
        "A follower takes the other players' variables as fixed, and does not foresee another follower's answer."
    )
    return Diagnostic(message, goal.span, mend)


def _deciders(model: ast.Model) -> dict[str, set[str]]:
    """For each variable, named expression and objective, the players whose variables it holds."""
    deciders = {variable.name: {player.name} for player in model.players for variable in player.variables}
    used = {name: mentions([node.expression]) for name, node in model.definitions.items()}
    for name in TopologicalSorter(used).static_order():
        if name in used:
            deciders[name] = _players_in(model.definitions[name].expression, deciders)
    return deciders


def _players_in(node: ast.Expr, deciders: dict[str, set[str]]) -> set[str]:
    return {player for name in mentions([node]) for player in deciders.get(name, ())}
