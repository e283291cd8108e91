"""Expressions without variables, evaluated on a whole frame at once."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from bilevel_dsl.ground.frame import Frame, Members, decode, encode
from bilevel_dsl.ground.labels import LabelSet
from bilevel_dsl.ground.piecewise import Lines
from bilevel_dsl.ground.scan import PIECE_SIZE, Scan, counting, gathered
from bilevel_dsl.ground.sums import added, added_by_group
from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.language.walk import conjuncts, label_of, split_index
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import Floats, Ints, Mask, find, group_max, group_min
from bilevel_dsl.problem.errors import ModelError, Span

# Codes are 64-bit integers, so the full product of a declaration's sets has to stay below this.
_LARGEST_PRODUCT = 2**62
# A shift is clipped to this, which is beyond the end of any set and still converts to an integer.
_LARGEST_SHIFT = 2.0**40

_COMPARE = {
    "<": np.less,
    "<=": np.less_equal,
    "=": np.equal,
    "!=": np.not_equal,
    ">=": np.greater_equal,
    ">": np.greater,
}

# What makes one aggregate of those over two pieces of its domain.
_COMBINE: dict[str, Callable[[Floats, Floats], Floats]] = {
    "sum": np.add,
    "prod": np.multiply,
    "smin": np.minimum,
    "smax": np.maximum,
    "exists": np.maximum,
    "forall": np.minimum,
}


def _round(value: Floats, digits: Floats | float = 0.0) -> Floats:
    """Round to some decimal digits. Halves go away from zero, as in GAMS and in spreadsheets."""
    return np.sign(value) * np.floor(np.abs(value) * 10.0**digits + 0.5) / 10.0**digits


_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "min": lambda *args: reduce(np.minimum, args),
    "max": lambda *args: reduce(np.maximum, args),
    "round": _round,
    **{name: getattr(np, name) for name in ("abs", *ast.SMOOTH_FUNCTIONS, "floor", "ceil", "mod")},
}


class Join(NamedTuple):
    """Restricts a sum to the combinations at which the indices `names` form one of the `members`."""

    names: list[str]
    members: Members


def compare(op: str, left: Floats, right: Floats) -> Mask:
    """Return where `left op right` holds, for one of the language's six comparisons."""
    return _COMPARE[op](left, right)


class Evaluator(ABC):
    """Evaluates expressions without variables. A subclass supplies the sets and the parameters.

    `and`, `or` and `if` evaluate an operand only in the rows where it matters. So a condition can guard a shift, a
    division or an entry that the data leaves out.
    """

    def __init__(self, model: ast.Model) -> None:
        self.model = model

    @abstractmethod
    def labels(self, index: str) -> LabelSet:
        """Return the labels of the set that an index ranges over."""

    @abstractmethod
    def subset(self, name: str) -> Members:
        """Return the members of a subset."""

    @abstractmethod
    def parameter(self, name: str, codes: Ints, span: Span | None) -> Floats:
        """Return a parameter's entries at the codes. `span` is the place that asks for them."""

    @abstractmethod
    def listed_members(self, name: str) -> Ints:
        """Return the codes of a subset's members, in the order in which they were given."""

    @abstractmethod
    def graph(self, name: str) -> Members | None:
        """Return the entries of a parameter whose values are members, each with its value; None if any is unlisted."""

    def frame_at(self, domain: ast.Domain, codes: Ints) -> Frame:
        """Return the frame with one row for each of these combinations."""
        positions = decode(codes, self.shape(domain))
        return Frame(len(codes), dict(zip(domain.names, positions)), parent=np.arange(len(codes)))

    def shape(self, domain: ast.Domain) -> tuple[int, ...]:
        """Return the size of each of a domain's sets."""
        shape = tuple(len(self.labels(name)) for name in domain.names)
        limits.within_limit(
            math.prod(shape), _LARGEST_PRODUCT, "combinations of indices", domain.span, "Use fewer indices."
        )
        return shape

    def _describe_row(self, frame: Frame, row: int) -> str:
        """Return the end of a message that names one row, such as " for i = a, j = 2"."""
        labels = [f"{name} = {self.labels(name).labels[at[row]]}" for name, at in frame.positions.items()]
        return f" for {', '.join(labels)}" if labels else ""

    def refuse(self, bad: Mask, frame: Frame, message: str, span: Span | None, mend: str) -> None:
        """Raise an error that names the labels of the first bad row, if there is one."""
        if bad.any():
            raise ModelError(message + self._describe_row(frame, int(np.argmax(bad))), span, mend)

    def scalar(self, node: ast.Expr) -> float:
        """Return the value of an expression with no free indices."""
        return float(self.number(node, Frame.unit())[0])

    def number(self, node: ast.Expr, frame: Frame) -> Floats:
        """Return the value of an expression in each row. A condition counts as 1 or 0."""
        if not frame.size:
            return np.zeros(0)
        match node:
            case ast.Number():
                return np.full(frame.size, node.value)
            case ast.Ref() if isinstance(self.model.symbols[node.name], ast.Param):
                codes = self.codes(node.args, self._declared_domain(node), frame)
                return self.parameter(node.name, codes, node.span)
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
            case ast.Piecewise():
                lines, argument = self.lines(node, frame), self.number(node.argument, frame)
                outside = (argument < lines.first) | (argument > lines.last)
                self.refuse(outside, frame, "this is beyond the points", node.argument.span, "Add a point at that end.")
                return lines.value_at(argument)
            case ast.Add() | ast.Binary() | ast.Call() | ast.Aggregate():
                value = self._arithmetic(node, frame)
                mend = "Look for inf - inf, 0 * inf, or a root or logarithm of a negative number."
                self.refuse(np.isnan(value), frame, "this has no value", node.span, mend)
                return value
        return self.truth(node, frame).astype(float)

    def lines(self, node: ast.Piecewise, frame: Frame) -> Lines:
        """Return the piecewise linear function of each row."""
        points = self.expand(frame, node.domain)
        (index,) = node.domain.names
        points = points.take(np.lexsort((points.positions[index], points.parent)))
        at, value = self.number(node.at, points), self.number(node.value, points)
        is_empty = np.bincount(points.parent, minlength=frame.size) == 0
        self.refuse(is_empty, frame, "'piecewise' has no points", node.span, "Exclude it with 'where'.")
        self.refuse(np.isinf(at) | np.isinf(value), points, "a point is infinite", node.span, "Give it a number.")
        backwards = np.r_[False, (np.diff(at) <= 0) & (np.diff(points.parent) == 0)]
        mend = "List the points from left to right. A jump needs a binary variable."
        self.refuse(backwards, points, "the points of 'piecewise' do not rise", node.at.span, mend)
        return Lines.through(points, at, value)

    def divisor(self, node: ast.Expr, frame: Frame) -> Floats:
        """Return the value of an expression in each row, and refuse a zero."""
        value = self.number(node, frame)
        self.refuse(value == 0, frame, "division by zero", node.span, "Exclude it with 'where', or correct the data.")
        return value

    def _arithmetic(self, node: ast.Add | ast.Binary | ast.Call | ast.Aggregate, frame: Frame) -> Floats:
        """Return the value of an operation in each row, or NaN where it has none."""
        match node:
            case ast.Add():
                return added([self.number(term, frame) for term in node.terms])
            case ast.Binary(op="/"):
                return self.number(node.left, frame) / self.divisor(node.right, frame)
            case ast.Binary():
                left, right = self.number(node.left, frame), self.number(node.right, frame)
                return left * right if node.op == "*" else left**right
            case ast.Call():
                return _FUNCTIONS[node.function](*(self.number(arg, frame) for arg in node.args))
        with counting():
            return np.concatenate([self._aggregate(node, chunk) for chunk in self._chunks(node, frame)])

    def _chunks(self, node: ast.Aggregate, frame: Frame) -> Iterator[Frame]:
        """Yield the frame a few rows at a time, so that the aggregate expands each part to about `PIECE_SIZE` rows."""
        # How far a join expands a row is not known beforehand; the join checks its own size.
        expansion = (
            1 if any(map(self.join_for, conjuncts(node.domain.where))) else max(1, math.prod(self.shape(node.domain)))
        )
        limits.within_limit(
            frame.size * expansion, limits.SCANNED_ENTRIES, "combinations of indices to scan", node.span
        )
        step = max(1, PIECE_SIZE // expansion)
        for start in range(0, frame.size, step):
            yield frame.take(np.arange(start, min(start + step, frame.size)))

    def _aggregate(self, node: ast.Aggregate, frame: Frame) -> Floats:
        """Return `sum`, `smin`, `smax`, `exists`, `forall` or `prod` in each row."""
        pieces = self._pieces(frame, node.domain, held=False)
        return reduce(_COMBINE[node.op], (self._aggregate_over(node, frame, inner) for inner in pieces))

    def _aggregate_over(self, node: ast.Aggregate, frame: Frame, inner: Frame) -> Floats:
        """Return the same over one piece of the domain."""
        value = self.number(node.body, inner)
        group = inner.parent
        match node.op:
            case "sum":
                return added_by_group(group, value, frame.size)
            case "smin":
                return group_min(group, value, frame.size)
            case "smax":
                return group_max(group, value, frame.size)
            case "exists":
                return group_max(group, (value != 0).astype(float), frame.size, empty=0.0)
            case "forall":
                return group_min(group, (value != 0).astype(float), frame.size, empty=1.0)
        product = np.ones(frame.size)
        np.multiply.at(product, group, value)
        return product

    def _set_function(self, node: ast.Call, frame: Frame) -> Floats:
        """Return `card` (a set's size), `ord` (an index's place, from 1) or `val` (its label as a number)."""
        arg = node.args[0]
        if isinstance(arg, ast.Ref):
            return np.full(frame.size, float(len(self.subset(arg.name).codes)))
        members = self._index_set(arg)
        assert members is not None
        if node.function == "card":
            return np.full(frame.size, float(len(members)))
        position = self.position(arg, members, frame)
        if node.function == "ord":
            return position + 1.0
        value = members.numbers[position]
        self.refuse(np.isnan(value), frame, "the label is not a number", node.span, "ord(...) gives its position.")
        return value

    def truth(self, node: ast.Expr, frame: Frame) -> Mask:
        """Return whether a condition holds in each row. A number counts as true unless it is zero."""
        if not frame.size:
            return np.zeros(0, bool)
        match node:
            case ast.Ref() if isinstance(self.model.symbols[node.name], ast.Set):
                subset = self.subset(node.name)
                return find(subset.codes, self.codes(node.args, self._declared_domain(node), frame)) >= 0
            case ast.Logic(op="not"):
                return ~self.truth(node.operands[0], frame)
            case ast.Logic():
                # A row is undecided while `and` has met only true operands, or `or` only false ones.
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

    def _index_set(self, node: ast.Expr) -> LabelSet | None:
        """Return the set of an index, shifted or not. Return None if the node is no index."""
        split = split_index(node)
        return None if split is None else self.labels(split[0].name)

    def _compare(self, op: str, left: ast.Expr, right: ast.Expr, frame: Frame) -> Mask:
        """Return where `left op right` holds. Either side may be a number or an index.

        Two indices of one set compare by position, and so do an index and a label. Indices of different sets compare
        by label. An index and a number compare by the index's value, unless `=` or `!=` names one of its labels.
        """
        left_set, right_set = self._index_set(left), self._index_set(right)
        members = right_set if left_set is None else left_set
        if members is None:
            return compare(op, self.number(left, frame), self.number(right, frame))
        if left_set is not None and right_set is not None:
            if left_set is right_set:
                return self._compare_positions(op, left, right, members, frame)
            in_right_set = np.array([right_set.position.get(label, -1) for label in left_set.labels])
            left_position = in_right_set[self.position(left, left_set, frame)]
            return compare(op, left_position, self.position(right, right_set, frame))

        other = left if left_set is None else right
        names_a_member = op in ("=", "!=") and label_of(other) in members.position
        if isinstance(other, ast.Label) or names_a_member:
            return self._compare_positions(op, left, right, members, frame)
        if left_set is None:
            right = ast.Call("val", (right,), span=right.span)
        else:
            left = ast.Call("val", (left,), span=left.span)
        return compare(op, self.number(left, frame), self.number(right, frame))

    def _compare_positions(self, op: str, left: ast.Expr, right: ast.Expr, members: LabelSet, frame: Frame) -> Mask:
        """Compare places in one set. A shift may run off its end here, so that `u = t + 1` is just false there."""
        left_position = self.position(left, members, frame, inside=False)
        right_position = self.position(right, members, frame, inside=False)
        return compare(op, left_position, right_position)

    def position(self, node: ast.Expr, members: LabelSet, frame: Frame, *, inside: bool = True) -> Ints:
        """Return the position in a set of a label, an index or a shifted index, for each row.

        With `inside`, a shift that runs off the end of the set is refused.
        """
        if isinstance(node, ast.If):  # as the value of a parameter
            chosen = self.truth(node.condition, frame)
            position = np.empty(frame.size, np.int64)
            position[chosen] = self.position(node.then, members, frame.take(np.flatnonzero(chosen)))
            position[~chosen] = self.position(node.otherwise, members, frame.take(np.flatnonzero(~chosen)))
            return position
        split = split_index(node)
        if split is None:
            return np.full(frame.size, members.locate(label_of(node) or "", node.span) if frame.size else 0)
        index, shift = split
        position = self._position_of_member(index, members, frame)
        if shift is None:
            return position
        position = position + self._steps(shift, frame, node.span)
        if inside:
            text = print_expression(index)
            guard = f"ord({text}) > 1" if (position < 0).any() else f"ord({text}) < card({index.name})"
            outside = (position < 0) | (position >= len(members))
            message = f"the shift runs off the end of '{members.name}'"
            self.refuse(outside, frame, message, node.span, f"Exclude it with a filter such as: where {guard}.")
        return position

    def _position_of_member(self, node: ast.Member, members: LabelSet, frame: Frame) -> Ints:
        match node:
            case ast.Mapped():
                declaration = self.model.symbols[node.parameter]
                assert isinstance(declaration, ast.Param)
                codes = self.codes(node.args, declaration.domain, frame)
                return self.parameter(node.parameter, codes, node.span).astype(np.int64)
            case ast.End():
                is_empty = np.full(frame.size, not len(members))
                self.refuse(is_empty, frame, f"'{members.name}' has no members", node.span, "Give it some.")
                return np.full(frame.size, 0 if node.which == "first" else len(members) - 1)
            case ast.Circular():
                moved = self.position(node.start, members, frame) + self._steps(node.steps, frame, node.span)
                return moved % max(len(members), 1)
        return frame.positions[node.name]

    def _steps(self, shift: ast.Expr, frame: Frame, span: Span | None) -> Ints:
        steps = self.number(shift, frame)
        self.refuse(steps != np.round(steps), frame, "the shift is not a whole number", span, "Round it.")
        return np.clip(steps, -_LARGEST_SHIFT, _LARGEST_SHIFT).astype(np.int64)

    def codes(self, args: Sequence[ast.Expr], domain: ast.Domain, frame: Frame) -> Ints:
        """Return, for each row, the code of the member of `domain` that the arguments name."""
        positions = [self.position(arg, self.labels(name), frame) for arg, name in zip(args, domain.names)]
        return encode(positions, self.shape(domain), frame.size)

    def _declared_domain(self, node: ast.Ref) -> ast.Domain:
        """Return the domain of the parameter or subset that a reference names."""
        symbol = self.model.symbols[node.name]
        assert not isinstance(symbol, ast.Alias)
        return symbol.domain

    def join_for(self, condition: ast.Expr) -> Join | None:
        """Return the join that applies a condition: a subset at plain indices, `arc(i,j)`, or a map, `bus(g) = n`."""
        match condition:
            case ast.Ref() if self.model.is_subset(condition.name) and (names := plain_indices(condition.args)):
                return Join(names, self.subset(condition.name))
            case (
                ast.Relation(ops=("=",), operands=(ast.Mapped() as mapped, ast.Index() as index))
                | ast.Relation(ops=("=",), operands=(ast.Index() as index, ast.Mapped() as mapped))
            ):
                names = plain_indices((*mapped.args, index))
                same_set = self.labels(mapped.name) is self.labels(index.name)
                if names and same_set and (graph := self.graph(mapped.parameter)):
                    return Join(names, graph)
        return None

    def expand(self, frame: Frame, domain: ast.Domain, joins: Sequence[Join] = ()) -> Frame:
        """Return the frame inside a sum: each row of `frame` with each member of `domain` that the filter keeps.

        The filter's subsets and maps and the further `joins` come first, so that their full product is never formed.
        Then come the indices that are still unbound, and last the filter's other conditions, in order.
        """
        return gathered(self._pieces(frame, domain, joins, held=True), domain)

    def _pieces(self, frame: Frame, domain: ast.Domain, joins: Sequence[Join] = (), *, held: bool) -> Iterator[Frame]:
        """Yield what `expand` returns, a piece at a time. `held` says whether the caller keeps them all."""
        conditions = conjuncts(domain.where)
        own_joins = [self.join_for(condition) for condition in conditions]
        others = [condition for condition, join in zip(conditions, own_joins) if join is None]
        sizes = {name: len(self.labels(name)) for name in domain.names}
        all_joins = [*filter(None, own_joins), *joins]
        for piece in Scan(frame.as_parent(), domain, all_joins, sizes, all_kept=held and not others):
            for condition in others:
                piece = piece.where(self.truth(condition, piece))
            yield piece

    def members(self, domain: ast.Domain) -> tuple[Frame, Members]:
        """Return a declaration's members in set order, as a frame and as codes."""
        frame = self.expand(Frame.unit(), domain)
        shape = self.shape(domain)
        codes = encode([frame.positions[name] for name in domain.names], shape, frame.size)
        if (codes[1:] < codes[:-1]).any():
            order = np.argsort(codes)
            frame = frame.take(order)
            codes = codes[order]
        return frame, Members(shape, codes)


def plain_indices(args: Sequence[ast.Expr]) -> list[str]:
    """Return the arguments' names if each is a different unshifted index, and otherwise an empty list."""
    names = [arg.name for arg in args if isinstance(arg, ast.Index)]
    return names if len(set(names)) == len(args) else []
