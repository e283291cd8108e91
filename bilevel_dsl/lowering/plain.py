"""A model with no named expressions, and what its results report besides the variables that are left."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import declaration_expressions, mentions, player_expressions, walk
from bilevel_dsl.symbolic.indices import Naming
from bilevel_dsl.symbolic.named import WritingOut
from bilevel_dsl.symbolic.objective_variables import carried_objectives, without


class Reported(NamedTuple):
    kind: str  # expression, variable or marginal
    player: str
    definition: ast.Definition


@dataclass(frozen=True)
class Plain:
    """`with_all_variables` still has the variables that only carry an objective, and their rows."""

    model: ast.Model
    with_all_variables: ast.Model
    reported: tuple[Reported, ...]


def plain(written: ast.Model) -> Plain:
    naming = Naming(written)
    model, reported = written, [Reported("expression", "", node) for node in written.expressions]
    if written.expressions or _uses_objectives(written):
        model, reported = _written_out(replace(written, expressions=()), reported, written.definitions, naming)

    parts = [*player_expressions(model.leader), *(each.definition.expression for each in reported)]
    priced = {node.name for part in parts for node in walk(part) if isinstance(node, ast.Dual)}
    carried = carried_objectives(model, naming, priced)
    with_all_variables = model
    if carried:
        for each in carried:
            reported += [
                Reported("variable", each.player, each.variable),
                Reported("marginal", each.player, each.marginal),
            ]
        model = replace(model, players=tuple(without(player, carried) for player in model.players))
        model, reported = _written_out(model, reported, {each.variable.name: each.variable for each in carried}, naming)
    if model is not written:
        model = replace(model, declarations=(*model.declarations, *naming.aliases))
        with_all_variables = replace(with_all_variables, declarations=model.declarations)
    return Plain(model, with_all_variables, tuple(reported))


def _uses_objectives(model: ast.Model) -> bool:
    parts = [part for player in model.players for part in player_expressions(player)]
    parts += [part for node in model.symbols.values() for part in declaration_expressions(node)]
    domains = [player.domain for player in model.players]
    domains += [row.domain for player in model.players for row in player.constraints]
    parts += [domain.where for domain in domains if domain.where is not None]
    return not mentions(parts).isdisjoint(model.definitions)


def _written_out(
    model: ast.Model, reported: list[Reported], definitions: dict[str, ast.Definition], naming: Naming
) -> tuple[ast.Model, list[Reported]]:
    writing_out = WritingOut(definitions, naming)
    return writing_out.model(model), [
        each._replace(definition=writing_out.definition(each.definition)) for each in reported
    ]
