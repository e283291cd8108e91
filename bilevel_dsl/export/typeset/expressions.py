"""An expression as mathematics, in any notation."""

import math
from collections.abc import Sequence

from bilevel_dsl.export.typeset.notation import Notation
from bilevel_dsl.language import ast
from bilevel_dsl.language import printer as level
from bilevel_dsl.language.walk import conjuncts, label_of, split_index

_BIG = {"sum": "∑", "prod": "∏", "smin": "min", "smax": "max", "exists": "∃", "forall": "∀"}
_SIGNS = {"<=": "≤", ">=": "≥", "!=": "≠", "and": "∧", "or": "∨"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}


def _sign_of(op: str) -> str:
    return _SIGNS.get(op, op)


def _signed_terms(node: ast.Expr) -> list[tuple[str, ast.Expr]]:
    """The terms of a sum, each with the sign that stands before it. Any other node is a single term."""
    first, *rest = node.terms if isinstance(node, ast.Add) else (node,)
    others = [("−", term.operand) if isinstance(term, ast.Negate) else ("+", term) for term in rest]
    return [("", first), *others]


class Expressions:
    """Typesets the expressions of one model."""

    def __init__(self, model: ast.Model, notation: Notation) -> None:
        self._model = model
        self._write = notation

    def show(self, node: ast.Expr, least: int = level.IF) -> str:
        """The node, in brackets if it binds less tightly than the precedence `least`.

        A condition that is used as a number gets square ones: Iverson's bracket.
        """
        text = self._bare(node)
        precedence = self._precedence(node)
        if precedence >= least:
            return text
        is_condition_as_number = precedence <= level.RELATION < least
        return self._write.fenced(text, "[]" if is_condition_as_number else "()")

    def listed(self, parts: Sequence[str], separator: str = ",") -> str:
        pieces = list(parts[:1])
        for part in parts[1:]:
            pieces += [self._write.sign(separator), part]
        return self._write.join(pieces)

    def set_name(self, index: str) -> str:
        """The set of the index i is I. If that name is not free, it is S with the subscript i."""
        write = self._write
        root = self._model.root(index)
        capital = root[0].upper() + root[1:]
        if capital == root or capital in self._model.symbols:
            return write.script(write.name("S"), write.name(root))
        return write.name(capital)

    def ranges(self, domain: ast.Domain, skipped: Sequence[str] = ()) -> list[str]:
        """`i ∈ I` for each of the domain's indices but the `skipped` ones."""
        write = self._write
        names = [name for name in domain.names if name not in skipped]
        return [write.join([write.name(name), write.sign("∈"), self.set_name(name)]) for name in names]

    def conditions(self, domain: ast.Domain) -> list[str]:
        return [self.show(condition, level.NOT) for condition in conjuncts(domain.where)]

    def _precedence(self, node: ast.Expr) -> int:
        """How tightly the node binds on paper, where cases and fractions close themselves and a big sum does not."""
        match node:
            case ast.If() | ast.Binary(op="/"):
                return level.POWER
            case ast.Aggregate():
                return level.PRODUCT
            case ast.Ref() if self._is_membership(node):
                return level.RELATION
        return level.precedence(node)

    def _is_membership(self, node: ast.Ref) -> bool:
        return bool(node.args) and isinstance(self._model.symbols.get(node.name), ast.Set)

    def _bare(self, node: ast.Expr) -> str:
        """The node with no brackets around it."""
        write, show = self._write, self.show
        match node:
            case ast.Number():
                return self._number(node.value)
            case ast.Label():
                return write.text(node.text)
            case ast.Index():
                return write.name(node.name)
            case ast.Mapped():
                return self._subscripted(write.name(node.parameter), node.args)
            case ast.End():
                return write.join([write.text(node.which), write.fenced(self.set_name(node.name), "()")])
            case ast.Circular():
                (_, start), (sign, steps) = _signed_terms(ast.Add((node.start, node.steps)))
                return self._chain([("", start), ("⊕" if sign == "+" else "⊖", steps)], level.PRODUCT)
            case ast.Piecewise():
                point = write.fenced(self.listed([show(node.at), show(node.value)], ", "), "()")
                points = write.script(point, self.listed([*self.ranges(node.domain), *self.conditions(node.domain)]))
                return write.join(
                    [write.text("piecewise"), write.fenced(self.listed([show(node.argument), points], ", "), "()")]
                )
            case ast.Ref() if self._is_membership(node):
                return self._membership(node)
            case ast.Ref():
                return self._subscripted(write.name(node.name), node.args)
            case ast.Dual():
                row = self._subscripted(write.text(node.name), node.args)
                return write.join([write.text("dual"), write.fenced(row, "()")])
            case ast.Negate():
                return write.join([write.sign("−"), show(node.operand, level.PRODUCT)])
            case ast.Add():
                return self._chain(_signed_terms(node), level.PRODUCT)
            case ast.Binary(op="/"):
                return write.fraction(show(node.left), show(node.right))
            case ast.Binary(op="^"):
                return write.script(show(node.left, level.ATOM), above=show(node.right))
            case ast.Binary():
                return self._product(node.left, node.right)
            case ast.Relation():
                return self._chain(list(zip(["", *map(_sign_of, node.ops)], node.operands)), level.SUM)
            case ast.Logic(op="not"):
                return write.join([write.sign("¬"), write.fenced(show(node.operands[0]), "()")])
            case ast.Logic():
                operands = [show(operand, level.precedence(node) + 1) for operand in node.operands]
                return self.listed(operands, _sign_of(node.op))
            case ast.If():
                condition = write.join([write.text("if "), show(node.condition)])
                return write.cases([(show(node.then), condition), (show(node.otherwise), write.text("otherwise"))])
            case ast.Call():
                return self._call(node)
        below = [self.listed(self.ranges(node.domain), ", "), *self.conditions(node.domain)]
        return write.join([write.big(_BIG[node.op], below), show(node.body, level.PRODUCT)])

    def _chain(self, operands: list[tuple[str, ast.Expr]], least: int) -> str:
        """The operands side by side, each after its sign if it has one."""
        pieces = []
        for sign, operand in operands:
            if sign:
                pieces.append(self._write.sign(sign))
            pieces.append(self.show(operand, least))
        return self._write.join(pieces)

    def _labels(self, args: Sequence[ast.Expr]) -> str:
        labels = [self.show(arg) if split_index(arg) else self._write.text(label_of(arg) or "") for arg in args]
        return self.listed(labels)

    def _subscripted(self, base: str, args: Sequence[ast.Expr]) -> str:
        return self._write.script(base, self._labels(args)) if args else base

    def _membership(self, node: ast.Ref) -> str:
        write = self._write
        member = self._labels(node.args)
        if len(node.args) > 1:
            member = write.fenced(member, "()")
        return write.join([member, write.sign("∈"), write.name(node.name)])

    def _product(self, left: ast.Expr, right: ast.Expr) -> str:
        """A number stands before a symbol with only a thin space. Any other product has a dot."""
        is_coefficient = isinstance(left, ast.Number) and not isinstance(right, ast.Number)
        first = self.show(left, level.ATOM if _ends_open(left) else level.PRODUCT)
        second = self.show(right, level.PRODUCT if isinstance(right, ast.Aggregate) else level.POWER)
        return self._write.join([first, self._write.sign(" " if is_coefficient else "·"), second])

    def _number(self, value: float) -> str:
        write = self._write
        if math.isinf(value):
            return write.sign("∞")
        digits, _, exponent = level.number_text(value).partition("e")
        if not exponent:
            return write.number(digits)
        power = write.script(write.number("10"), above=write.number(str(int(exponent))))
        return power if digits == "1" else write.join([write.number(digits), write.sign("·"), power])

    def _call(self, node: ast.Call) -> str:
        write = self._write
        if node.function == "card":
            counted = node.args[0]
            name = self.set_name(counted.name) if isinstance(counted, ast.Index) else self._bare(counted)
            return write.fenced(name, "||")
        inner = self.listed([self.show(arg) for arg in node.args], ", ")
        if node.function in _FENCES:
            return write.fenced(inner, _FENCES[node.function])
        if node.function == "sqrt":
            return write.root(inner)
        return write.join([write.text(node.function), write.fenced(inner, "()")])


def _ends_open(node: ast.Expr) -> bool:
    """Whether a factor written after the node would read as part of a big sum inside it."""
    match node:
        case ast.Binary(op="*"):
            return _ends_open(node.right)
        case ast.Negate():
            return _ends_open(node.operand)
    return isinstance(node, ast.Aggregate)
