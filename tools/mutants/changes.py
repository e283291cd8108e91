"""The mutants of a source file: small changes to the conditions and formulas in its functions."""

import ast
import copy
import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType

from tools.mutants.scope import PACKAGE

PAIRS = [("any", "all"), ("floor", "ceil"), ("min", "max"), ("minimum", "maximum"), ("argmin", "argmax")]
OPPOSITE_FUNCTION = dict(PAIRS) | {second: first for first, second in PAIRS}
OPPOSITE_SIDE = {"lower": "upper", "upper": "lower"}
# `is None` is left alone: its reverse merely crashes, which would flatter the score.
OPPOSITE_OPERATOR: dict[type, type] = {
    ast.Lt: ast.Gt,
    ast.Gt: ast.Lt,
    ast.LtE: ast.GtE,
    ast.GtE: ast.LtE,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
}
MESSAGES = (ast.Raise, ast.Assert, ast.JoinedStr)
# Logging, and `len`, to which lower and upper bounds are the same.
IDLE_CALLS = {"warn", "note", "debug", "info", "print", "len"}
NOT_RUN_BY_A_CALL = {"annotation", "returns", "decorator_list", "defaults", "kw_defaults"}
EXITS = (ast.Return, ast.Raise, ast.Continue, ast.Break)
NOT_NUMBERS = (ast.List, ast.Tuple, ast.ListComp, ast.JoinedStr, str)

Piece = ast.expr | ast.stmt


@dataclass(frozen=True)
class Mutant:
    name: str  # stays the same when other code moves
    source: "Source"
    old: Piece
    new: Piece

    def __str__(self) -> str:
        old, new = (_shortened(ast.unparse(piece)) for piece in (self.old, self.new))
        return f"{self.name} {self.source.file}:{self.old.lineno}  {old}  ->  {new}"

    def compiled(self) -> CodeType:
        """The whole module, with the change."""
        tree = copy.deepcopy(self.source.tree, {id(self.old): self.new})
        return compile(ast.fix_missing_locations(tree), PACKAGE / self.source.file, "exec")


class Source:
    def __init__(self, file: str, text: str) -> None:
        self.file, self.lines, self.tree, self.digest = file, text.splitlines(), ast.parse(text), digest(text)
        self.functions = list(_outermost_functions(self.tree))

    def place(self, line: int) -> tuple[str, str]:
        """A line's function and text, by which it is known after the file has changed."""
        around = (function for function in self.functions if function.lineno <= line <= (function.end_lineno or 0))
        return getattr(next(around, None), "name", ""), self.lines[line - 1].strip()

    def mutants(self) -> Iterator[Mutant]:
        seen: Counter[str] = Counter()
        for function in self.functions:
            names = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
            names |= {node.arg for node in ast.walk(function) if isinstance(node, ast.arg)}
            for node in _mutable(function):
                for old, new in _changes(node, names):
                    change = f"{self.file} {self.place(old.lineno)[0]} {ast.unparse(old)} {ast.unparse(new)}"
                    seen[change] += 1
                    yield Mutant(digest(f"{change} {seen[change]}"), self, old, ast.copy_location(new, old))


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= 160 else f"{text[:157]}..."


def _outermost_functions(node: ast.AST) -> Iterator[ast.FunctionDef | ast.Lambda]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.Lambda):
            yield child
        else:
            yield from _outermost_functions(child)


def _mutable(node: ast.AST) -> Iterator[ast.AST]:
    """The node and those below it, without messages, logging and annotations."""
    if isinstance(node, MESSAGES) or (isinstance(node, ast.Call) and _last_name(node.func) in IDLE_CALLS):
        return
    yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in NOT_RUN_BY_A_CALL:
                yield from _mutable(child)


def _changes(node: ast.AST, names: set[str]) -> Iterator[tuple[Piece, Piece]]:
    """Each piece of this node that can be changed, and what it becomes. `names` are those that its function has."""
    match node:
        case ast.BoolOp(op, values):
            for k in range(len(values)):
                rest = values[:k] + values[k + 1 :]
                yield node, ast.BoolOp(op, rest) if len(rest) > 1 else copy.copy(rest[0])
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
            yield node, copy.copy(left)
            if not (isinstance(left, ast.BinOp) and type(left.op) is type(op)):  # one operand of a chain at a time
                yield node, copy.copy(right)
        case ast.AugAssign(_, ast.BitAnd() | ast.BitOr()):
            yield node, ast.Pass()
        case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
            yield node, copy.copy(operand)
        case ast.UnaryOp(ast.USub(), operand) if not isinstance(operand, ast.Constant):
            yield node, copy.copy(operand)
        case ast.If(test, [*_, last], []) if isinstance(last, EXITS):
            yield test, ast.BoolOp(ast.And(), [copy.copy(test), ast.Constant(False)])
        case ast.comprehension(ifs=tests):
            for test in tests:
                yield test, ast.BoolOp(ast.Or(), [copy.copy(test), ast.Constant(True)])
        case ast.Compare(left, ops, comparators):
            for k, comparison in enumerate(ops):
                if opposite := OPPOSITE_OPERATOR.get(type(comparison)):
                    yield node, ast.Compare(left, [*ops[:k], opposite(), *ops[k + 1 :]], comparators)
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right) if _sign_matters(left, right):
            yield node, ast.BinOp(left, OPPOSITE_OPERATOR[type(op)](), right)
        case ast.AugAssign(target, ast.Add() | ast.Sub() as op, value) if _sign_matters(value):
            yield node, ast.AugAssign(target, OPPOSITE_OPERATOR[type(op)](), value)
        case ast.Name(name, ast.Load()) if name in OPPOSITE_FUNCTION:
            yield node, ast.Name(OPPOSITE_FUNCTION[name], ast.Load())
        case ast.Name(name, ast.Load()) if _other_side(name) in names - {name}:
            yield node, ast.Name(_other_side(name), ast.Load())
        case ast.Attribute(owner, name, ast.Load()) if (
            other := OPPOSITE_FUNCTION.get(name, _other_side(name))
        ) != name:
            yield node, ast.Attribute(owner, other, ast.Load())


def _last_name(node: ast.expr) -> str:
    return getattr(node, "attr", getattr(node, "id", ""))


def _other_side(name: str) -> str:
    return re.sub(r"(?<![a-z])(lower|upper)(?![a-z])", lambda side: OPPOSITE_SIDE[side[0]], name)


def _sign_matters(*operands: ast.expr) -> bool:
    """Not where sequences or texts are joined, and not for a zero."""
    constants = [operand.value for operand in operands if isinstance(operand, ast.Constant)]
    return 0 not in constants and not any(isinstance(each, NOT_NUMBERS) for each in (*operands, *constants))
