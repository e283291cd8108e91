"""What a model needs of lowering, from its text alone."""

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import (
    degree,
    holds_variables,
    is_beyond_quadratic,
    is_nonsmooth,
    player_expressions,
    walk,
)


def has_extrema(model: ast.Model) -> bool:
    nodes = (node for player in model.players for part in player_expressions(player) for node in walk(part))
    return any(is_nonsmooth(node) and holds_variables(node, model.variables) for node in nodes)


def must_be_linear(player: ast.Player, row: ast.Constraint) -> bool:
    return player.role == "follower" or row.complement is not None


def has_products_to_lower(model: ast.Model) -> bool:
    """The methods for nonlinear models take products as they are."""
    rows = (row for player in model.players for row in player.constraints if must_be_linear(player, row))
    parts = (part for row in rows for part in (row.relation, row.complement) if part)
    return any(degree(part, model.variables) > 1 for part in parts) and not is_beyond_quadratic(model)


def needs_lowering(model: ast.Model) -> bool:
    return has_extrema(model) or has_products_to_lower(model)
