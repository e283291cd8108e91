"""Syntax tree to text. Parsing the text gives the same tree."""

import math
import re
import textwrap

from bilevel_dsl.language import ast
from bilevel_dsl.language.literals import quote

IF, OR, AND, NOT, RELATION, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
_WIDTH = 116
_UNBROKEN = 80
_GLUE = "\0"  # a space at which no line may break


def precedence(node: ast.Expr) -> int:
    match node:
        case ast.If():
            return IF
        case ast.Logic():
            return {"or": OR, "and": AND, "not": NOT}[node.op]
        case ast.Relation():
            return RELATION
        case ast.Add():
            return SUM
        case ast.Binary():
            return POWER if node.op == "^" else PRODUCT
        case ast.Negate():
            return SIGN
    return ATOM


def number_text(value: float) -> str:
    return "inf" if math.isinf(value) else repr(float(value)).removesuffix(".0")


def print_expression(node: ast.Expr) -> str:
    return _expression(node).replace(_GLUE, " ")


def _quoted(text: str) -> str:
    return quote(text).replace(" ", _GLUE)


def _expression(node: ast.Expr, least: int = IF) -> str:
    text = _bare(node)
    bracketed = precedence(node) < least
    if (bracketed or isinstance(node, ast.Aggregate)) and len(text) < _UNBROKEN:
        text = text.replace(" ", _GLUE)
    return f"({text})" if bracketed else text


def _value(node: ast.Expr) -> str:
    """Where the grammar takes arithmetic, but an `if` needs no brackets."""
    return _expression(node, IF if isinstance(node, ast.If) else SUM)


def _call(name: str, args: tuple[ast.Expr, ...]) -> str:
    return f"{name}({','.join(map(_subscript, args))})" if args else name


def _subscript(node: ast.Expr) -> str:
    if isinstance(node, ast.Add):
        return _expression(node).replace(f" +{_GLUE}", "+").replace(f" -{_GLUE}", "-")
    return _expression(node)


def _bare(node: ast.Expr) -> str:
    match node:
        case ast.Number():
            return node.text or number_text(node.value)
        case ast.Label():
            return _quoted(node.text)
        case ast.Index():
            return node.name
        case ast.Ref():
            return _call(node.name, node.args)
        case ast.Dual():
            return f"dual({_call(node.name, node.args)})"
        case ast.Call():
            show = _subscript if node.function in ast.SET_FUNCTIONS else _expression
            return f"{node.function}({', '.join(map(show, node.args))})"
        case ast.Negate():
            return f"-{_expression(node.operand, POWER)}"
        case ast.Add():
            rest = [
                f"-{_GLUE}{_expression(t.operand, PRODUCT)}"
                if isinstance(t, ast.Negate)
                else f"+{_GLUE}{_expression(t, PRODUCT)}"
                for t in node.terms[1:]
            ]
            return " ".join([_expression(node.terms[0], PRODUCT), *rest])
        case ast.Binary(op="^"):
            return f"{_expression(node.left, ATOM)}^{_expression(node.right, SIGN)}"
        case ast.Binary():
            return _GLUE.join([_expression(node.left, PRODUCT), node.op, _expression(node.right, SIGN)])
        case ast.Relation():
            steps = (f"{op}{_GLUE}{_expression(operand, SUM)}" for op, operand in zip(node.ops, node.operands[1:]))
            return " ".join([_expression(node.operands[0], SUM), *steps])
        case ast.Logic(op="not"):
            return f"not {_expression(node.operands[0], NOT)}"
        case ast.Logic():
            return f" {node.op} ".join(_expression(operand, precedence(node) + 1) for operand in node.operands)
        case ast.If():
            return (
                f"if {_expression(node.condition, OR)} then {_expression(node.then, SUM)} else {_value(node.otherwise)}"
            )
    names = ",".join(node.domain.names)
    head = f"({names})" if len(node.domain.names) > 1 else names
    return f"{node.op}({head}{_where(node.domain)}, {_expression(node.body)})"


def _where(domain: ast.Domain) -> str:
    return "" if domain.where is None else f" where {_expression(domain.where)}"


def _head(name: str, domain: ast.Domain) -> str:
    return f"{name}({','.join(domain.names)}{_where(domain)})" if domain.indices else name


def _member(labels: tuple[str, ...]) -> str:
    shown = [label if re.fullmatch(r"\w+", label, re.ASCII) else _quoted(label) for label in labels]
    return shown[0] if len(shown) == 1 else f"({','.join(shown)})"


def _content(node: ast.Range | ast.Listing | ast.Values | ast.Expr) -> str:
    match node:
        case ast.Range():
            return f"{_expression(node.first, SUM)}..{_expression(node.last, SUM)}"
        case ast.Listing():
            return f"{{{', '.join(map(_member, node.members))}}}"
        case ast.Values(keys=None):
            return f"[{', '.join(map(_content, node.items))}]"
        case ast.Values():
            return f"{{{', '.join(f'{_member(k)}:{_GLUE}{_content(v)}' for k, v in zip(node.keys or (), node.items))}}}"
    return _value(node)


def _bounds(bounds: tuple[ast.Bound, ...]) -> str:
    return ", ".join(f"{bound.op} {_expression(bound.value, SUM)}" for bound in bounds)


def _statement(words: list[str], description: str, indent: str = "") -> str:
    text = " ".join(filter(None, [*words, description and _quoted(description)])) + ";"
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace(_GLUE, " ")


def _declaration(node: ast.Declaration) -> str:
    if isinstance(node, ast.Alias):
        return _statement(["alias", node.name, "=", node.target], node.description)
    head = _head(node.name, node.domain)
    if isinstance(node, ast.Set):
        members = node.members
        text = (
            ""
            if members is None
            else _content(members)
            if isinstance(members, ast.Range | ast.Listing)
            else _expression(members)
        )
        return _statement(["set", head, text and f"= {text}"], node.description)
    default = "" if node.default is None else f"default {_value(node.default)}"
    definition = "" if node.definition is None else f"= {_content(node.definition)}"
    return _statement(["param", head, _bounds(node.bounds), default, definition], node.description)


def _player(player: ast.Player) -> str:
    title = " ".join(
        filter(
            None,
            [
                "pessimistic" * player.pessimistic,
                player.role,
                _head(player.name, player.domain),
                player.description and quote(player.description),
            ],
        )
    )
    variables = [
        _statement(["var", _head(v.name, v.domain), v.kind, _bounds(v.bounds)], v.description, "  ")
        for v in player.variables
    ]
    goals = [
        _statement([goal.sense, f"{goal.name}:", _value(goal.expression)], goal.description, "  ")
        for goal in player.objectives
    ]
    rows = []
    for row in player.constraints:
        complement = f"complements{_GLUE}{_expression(row.complement)}" if row.complement else ""
        rows.append(
            _statement(
                [f"{_head(row.name, row.domain)}:", _expression(row.relation), complement], row.description, "  "
            )
        )
    body = "\n\n".join("\n".join(part) for part in (variables, goals, rows) if part)
    return f"{title.replace(_GLUE, ' ')} {{\n{body}\n}}"


def print_model(model: ast.Model) -> str:
    data = "\n".join(f"data {quote(statement.path)};" for statement in model.data)
    parts = [data, "\n".join(map(_declaration, model.declarations)), *map(_player, model.players)]
    return "\n\n".join(filter(None, parts)) + "\n"
