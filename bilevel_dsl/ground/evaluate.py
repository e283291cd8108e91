"""Expressions without variables, evaluated on a whole frame at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from bilevel_dsl.ground.frame import Frame, Members, encode
from bilevel_dsl.ground.labels import LabelSet
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import conjuncts, label_of, split_index
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, find, group_max, group_min, group_sum
from bilevel_dsl.problem.errors import ModelError, Span

_CHUNK = 2_000_000
_COMPARE = {
    "<": np.less,
    "<=": np.less_equal,
    "=": np.equal,
    "!=": np.not_equal,
    ">=": np.greater_equal,
    ">": np.greater,
}


def _round(value: Floats, digits: Floats | float = 0.0) -> Floats:
    """Halves go away from zero, as in GAMS and in spreadsheets."""
    return np.sign(value) * np.floor(np.abs(value) * 10.0**digits + 0.5) / 10.0**digits


_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "round": _round,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "floor", "ceil", "mod")},
}

Join = tuple[list[str], Members]


def compare(op: str, left: Floats, right: Floats) -> Mask:
    return _COMPARE[op](left, right)


class Evaluator(ABC):
    """`and`, `or` and `if` evaluate an operand only where it matters, so a condition can guard a shift."""

    def __init__(self, model: ast.Model) -> None:
        self.model = model

    @abstractmethod
    def labels(self, index: str) -> LabelSet: ...

    @abstractmethod
    def subset(self, name: str) -> Members: ...

    @abstractmethod
    def parameter(self, name: str, codes: Ints, span: Span | None) -> Floats: ...

    def shape(self, domain: ast.Domain) -> tuple[int, ...]:
        shape = tuple(len(self.labels(name)) for name in domain.names)
        limits.within_limit(math.prod(shape), 2**62, "combinations of indices", domain.span, "Use fewer indices.")
        return shape

    def where_at(self, frame: Frame, row: int) -> str:
        labels = [f"{name} = {self.labels(name).labels[at[row]]}" for name, at in frame.positions.items()]
        return f" for {', '.join(labels)}" if labels else ""

    def refuse(self, bad: Mask, frame: Frame, message: str, span: Span | None, mend: str) -> None:
        if bad.any():
            raise ModelError(message + self.where_at(frame, int(np.argmax(bad))), span, mend)

    def scalar(self, node: ast.Expr) -> float:
        return float(self.number(node, Frame.unit())[0])

    def number(self, node: ast.Expr, frame: Frame) -> Floats:
        if not frame.size:
            return np.zeros(0)
        match node:
            case ast.Number():
                return np.full(frame.size, node.value)
            case ast.Ref() if isinstance(symbol := self.model.symbols[node.name], ast.Param):
                return self.parameter(node.name, self.codes(node.args, symbol.domain, frame), node.span)
            case ast.Negate():
                return -self.number(node.operand, frame)
            case ast.If():
                chosen = self.truth(node.condition, frame)
                value = np.empty(frame.size)
                value[chosen] = self.number(node.then, frame.take(np.flatnonzero(chosen)))
                value[~chosen] = self.number(node.otherwise, frame.take(np.flatnonzero(~chosen)))
                return value
            case ast.Call(function="card" | "ord" | "val"):
                return self._set_function(node, frame)
            case ast.Add() | ast.Binary() | ast.Call() | ast.Aggregate():
                value = self._arithmetic(node, frame)
                mend = "Look for inf - inf, 0 * inf, or a root or logarithm of a negative number."
                self.refuse(np.isnan(value), frame, "this has no value", node.span, mend)
                return value
        return self.truth(node, frame).astype(float)

    def divisor(self, node: ast.Expr, frame: Frame) -> Floats:
        value = self.number(node, frame)
        self.refuse(value == 0, frame, "division by zero", node.span, "Exclude it with 'where', or correct the data.")
        return value

    def _arithmetic(self, node: ast.Add | ast.Binary | ast.Call | ast.Aggregate, frame: Frame) -> Floats:
        match node:
            case ast.Add():
                return reduce(np.add, (self.number(term, frame) for term in node.terms))
            case ast.Binary(op="/"):
                return self.number(node.left, frame) / self.divisor(node.right, frame)
            case ast.Binary():
                left, right = self.number(node.left, frame), self.number(node.right, frame)
                return left * right if node.op == "*" else left**right
            case ast.Call():
                return _FUNCTIONS[node.function](*(self.number(arg, frame) for arg in node.args))
        # A few rows at a time keeps nested aggregates within memory.
        width = 1 if self._joins(node.domain) else max(1, math.prod(self.shape(node.domain)))
        limits.within_limit(frame.size * width, limits.SCANNED_ENTRIES, "combinations of indices", node.span)
        step = max(1, _CHUNK // width)
        chunks = (frame.take(np.arange(start, min(start + step, frame.size))) for start in range(0, frame.size, step))
        return np.concatenate([self._aggregate(node, chunk) for chunk in chunks])

    def _aggregate(self, node: ast.Aggregate, frame: Frame) -> Floats:
        inner = self.expand(frame, node.domain)
        value, group = self.number(node.body, inner), inner.parent
        match node.op:
            case "sum":
                return group_sum(group, value, frame.size)
            case "smin":
                return group_min(group, value, frame.size)
            case "smax":
                return group_max(group, value, frame.size)
            case "exists":
                return group_max(group, (value != 0).astype(float), frame.size, 0.0)
            case "forall":
                return group_min(group, (value != 0).astype(float), frame.size, 1.0)
        product = np.ones(frame.size)
        np.multiply.at(product, group, value)
        return product

    def _set_function(self, node: ast.Call, frame: Frame) -> Floats:
        arg = node.args[0]
        if isinstance(arg, ast.Ref):
            return np.full(frame.size, float(len(self.subset(arg.name).codes)))
        index, _ = split_index(arg) or (None, None)
        assert index is not None
        members = self.labels(index.name)
        if node.function == "card":
            return np.full(frame.size, float(len(members)))
        position = self.position(arg, members, frame)
        if node.function == "ord":
            return position + 1.0
        value = members.numbers[position]
        self.refuse(np.isnan(value), frame, "the label is not a number", node.span, "ord(...) gives its position.")
        return value

    def truth(self, node: ast.Expr, frame: Frame) -> Mask:
        if not frame.size:
            return np.zeros(0, bool)
        match node:
            case ast.Ref() if isinstance(symbol := self.model.symbols[node.name], ast.Set):
                return find(self.subset(node.name).codes, self.codes(node.args, symbol.domain, frame)) >= 0
            case ast.Logic(op="not"):
                return ~self.truth(node.operands[0], frame)
            case ast.Logic():
                undecided = node.op == "and"
                result = np.full(frame.size, undecided)
                for operand in node.operands:
                    rows = np.flatnonzero(result == undecided)
                    result[rows] = self.truth(operand, frame.take(rows))
                return result
            case ast.Relation():
                steps = zip(node.ops, node.operands, node.operands[1:])
                return reduce(np.logical_and, (self._compare(op, left, right, frame) for op, left, right in steps))
        return self.number(node, frame) != 0

    def _compare(self, op: str, left: ast.Expr, right: ast.Expr, frame: Frame) -> Mask:
        splits = [split for split in map(split_index, (left, right)) if split]
        if not splits:
            return compare(op, self.number(left, frame), self.number(right, frame))
        sets = [self.labels(index.name) for index, _ in splits]
        if sets[0] is not sets[-1]:
            renumbered = np.array([sets[1].position.get(label, -1) for label in sets[0].labels])
            return compare(op, renumbered[self.position(left, sets[0], frame)], self.position(right, sets[1], frame))
        other = right if split_index(left) else left
        text = label_of(other)
        if len(splits) == 2 or isinstance(other, ast.Label) or (op in ("=", "!=") and text in sets[0].position):
            return compare(op, *(self.position(side, sets[0], frame, inside=False) for side in (left, right)))
        as_numbers = [side if side is other else ast.Call("val", (side,), span=side.span) for side in (left, right)]
        return compare(op, *(self.number(side, frame) for side in as_numbers))

    def position(self, node: ast.Expr, members: LabelSet, frame: Frame, *, inside: bool = True) -> Ints:
        split = split_index(node)
        if split is None:
            return np.full(frame.size, members.locate(label_of(node) or "", node.span) if frame.size else 0)
        index, shift = split
        position = frame.positions[index.name]
        if shift is None:
            return position
        steps = self.number(shift, frame)
        self.refuse(steps != np.round(steps), frame, "the shift is not a whole number", node.span, "Round it.")
        position = position + np.clip(steps, -(2.0**40), 2.0**40).astype(np.int64)
        if inside:
            name = index.name
            guard = f"ord({name}) > 1" if (position < 0).any() else f"ord({name}) < card({name})"
            outside = (position < 0) | (position >= len(members))
            message = f"the shift runs off the end of '{members.name}'"
            self.refuse(outside, frame, message, node.span, f"Exclude it with a filter such as: where {guard}.")
        return position

    def codes(self, args: Sequence[ast.Expr], domain: ast.Domain, frame: Frame) -> Ints:
        positions = [self.position(arg, self.labels(name), frame) for arg, name in zip(args, domain.names)]
        return encode(positions, self.shape(domain), frame.size)

    def _joins(self, domain: ast.Domain) -> list[tuple[ast.Expr, list[str]]]:
        return [
            (part, names)
            for part in conjuncts(domain.where)
            if isinstance(part, ast.Ref)
            and isinstance(self.model.symbols[part.name], ast.Set)
            and (names := plain_indices(part.args))
        ]

    def expand(self, frame: Frame, domain: ast.Domain, joins: Sequence[Join] = ()) -> Frame:
        """The rows of a sum or a declaration. Subsets are joined, so their full product is never formed."""
        frame = frame.as_parent()
        joined = self._joins(domain)
        subsets = [(names, self.subset(part.name)) for part, names in joined if isinstance(part, ast.Ref)]
        for names, members in [*subsets, *joins]:
            frame = frame.join(names, members, domain.span)
        unbound = {name: len(self.labels(name)) for name in domain.names if name not in frame.positions}
        size = frame.size * math.prod(unbound.values())
        limits.within_limit(size, limits.GROUND_ENTRIES, "combinations of indices", domain.span)
        for name in sorted(unbound, key=lambda name: unbound[name] > 0):
            frame = frame.cross(name, unbound[name])
        for condition in conjuncts(domain.where):
            if not any(condition is part for part, _ in joined):
                frame = frame.take(np.flatnonzero(self.truth(condition, frame)))
        return frame

    def members(self, domain: ast.Domain) -> tuple[Frame, Members]:
        """A declaration's members in set order."""
        frame, shape = self.expand(Frame.unit(), domain), self.shape(domain)
        codes = encode([frame.positions[name] for name in domain.names], shape, frame.size)
        if (codes[1:] < codes[:-1]).any():
            order = np.argsort(codes)
            frame, codes = frame.take(order), codes[order]
        return frame, Members(shape, codes)


def plain_indices(args: Sequence[ast.Expr]) -> list[str]:
    """The names, if every argument is a different unshifted index."""
    names = [arg.name for arg in args if isinstance(arg, ast.Index)]
    return names if len(set(names)) == len(args) else []
