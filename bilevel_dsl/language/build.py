"""Lark's parse tree to the typed tree.

Built-in names are not reserved: a use that fits one of the model's own declarations means that declaration.
"""

import math
from typing import Any

from lark import Token, Tree

from bilevel_dsl.language import ast
from bilevel_dsl.language.literals import parse_table, unquote
from bilevel_dsl.problem.errors import ModelError, Source, Span

_GAMS_RELATIONS = {"=l=": "<=", "=g=": ">=", "=e=": "="}


class TreeBuilder:
    def __init__(self, source: Source, tree: Tree) -> None:
        self._source, self._tree = source, tree
        self._indices: set[str] = set()
        self._arity: dict[str, int] = {}
        statements: list[Any] = tree.children
        items = [item for node in statements if node.data == "player" for item in node.children[4:-1]]
        for node in [*statements, *items]:
            if node.data in ("set_", "alias", "param", "var"):
                name, domain = node.children[:2]
                self._arity[name] = len(domain.children[0].children) if isinstance(domain, Tree) else 0
                if node.data in ("set_", "alias") and not self._arity[name]:
                    self._indices.add(name)

    def model(self) -> ast.Model:
        nodes = [self._build(statement) for statement in self._tree.children]
        return ast.Model(
            tuple(node for node in nodes if isinstance(node, ast.Declaration)),
            tuple(node for node in nodes if isinstance(node, ast.Player)),
            tuple(node for node in nodes if isinstance(node, ast.Data)),
            span=Span(self._source, 1, 1),
        )

    def _build(self, node: Any) -> Any:
        return None if node is None else getattr(self, f"_{node.data}")(self._span(node), *node.children)

    def _all(self, nodes: Any) -> tuple[Any, ...]:
        return tuple(self._build(node) for node in nodes)

    def _span(self, node: Any) -> Span:
        place = node if isinstance(node, Token) else node.meta
        if not hasattr(place, "line"):
            return Span(self._source)
        return Span(self._source, place.line or 0, place.column or 0, (place.end_pos or 0) - (place.start_pos or 0))

    def _name(self, token: Token) -> str:
        if token in ast.RESERVED:
            raise ModelError(f"'{token}' is a reserved word", self._span(token), f"Use another name, such as {token}_.")
        return str(token)

    def _data(self, span: Span, path: Token) -> ast.Data:
        return ast.Data(unquote(path), span=span)

    def _set_(self, span: Span, name: Token, domain: Any, members: Any, text: Any) -> ast.Set:
        over = self._build(domain) or ast.Domain()
        return ast.Set(self._name(name), over, self._build(members), unquote(text or ""), span=self._span(name))

    def _alias(self, span: Span, name: Token, target: Token, text: Any) -> ast.Alias:
        return ast.Alias(self._name(name), str(target), unquote(text or ""), span=self._span(name))

    def _param(self, span: Span, name: Token, domain: Any, traits: Tree, text: Any) -> ast.Param:
        bounds, default, definition, description = [], None, None, unquote(text or "")
        trait: Any
        for trait in traits.children:
            value = trait.children[0]
            if trait.data == "bound":
                bounds.append(self._build(trait))
            elif trait.data == "default":
                if default is not None:
                    raise ModelError(f"'{name}' has two defaults", self._span(trait), "Keep one.")
                default = self._build(value)
            elif isinstance(value, Token):
                definition, description = parse_table(self._source, value.start_pos or 0, value.end_pos or 0)
            else:
                definition = self._build(value)
        over = self._build(domain) or ast.Domain()
        return ast.Param(self._name(name), over, tuple(bounds), default, definition, description, span=self._span(name))

    def _range(self, span: Span, first: Tree, last: Tree) -> ast.Range:
        return ast.Range(self._build(first), self._build(last), span=span)

    def _listing(self, span: Span, *members: Tree) -> ast.Listing:
        return ast.Listing(self._all(members), span=span)

    def _member(self, span: Span, *labels: Token) -> tuple[str, ...]:
        return tuple(unquote(label) for label in labels)

    def _list_(self, span: Span, *items: Tree) -> ast.Values:
        return ast.Values(self._all(items), span=span)

    def _mapping(self, span: Span, *entries: Tree) -> ast.Values:
        keys, items = (self._all(entry.children[side] for entry in entries) for side in (0, 1))
        return ast.Values(items, keys, span=span)

    def _bound(self, span: Span, op: Token, value: Tree) -> ast.Bound:
        return ast.Bound(_GAMS_RELATIONS.get(op.lower(), str(op)), self._build(value), span=span)

    def _player(self, span: Span, role: Tree, name: Token, domain: Any, text: Any, *body: Any) -> ast.Player:
        items = self._all(body[:-1])
        return ast.Player(
            str(role.children[-1]),
            self._name(name),
            self._build(domain) or ast.Domain(),
            tuple(item for item in items if isinstance(item, ast.Var)),
            tuple(item for item in items if isinstance(item, ast.Objective)),
            tuple(item for item in items if isinstance(item, ast.Constraint)),
            role.children[0] == "pessimistic",
            unquote(text or body[-1] or ""),
            span=self._span(name),
        )

    def _var(self, span: Span, name: Token, domain: Any, traits: Any, text: Any) -> ast.Var:
        kinds = {str(trait.children[0]) for trait in traits.children if trait.data == "kind"}
        bounds = self._all(trait for trait in traits.children if trait.data == "bound")
        over = self._build(domain) or ast.Domain()
        kind = min(kinds, default="")  # binary is the narrower of the two
        return ast.Var(self._name(name), over, kind, bounds, unquote(text or ""), span=self._span(name))

    def _objective(self, span: Span, sense: Tree, name: Token, expression: Tree, text: Any) -> ast.Objective:
        body, description = self._build(expression), unquote(text or "")
        return ast.Objective(str(sense.children[0]), self._name(name), body, description, span=self._span(name))

    def _constraint(self, span: Span, name: Token, domain: Any, title: Any, *rest: Any) -> ast.Constraint:
        relation, complement = self._all(rest[:2])
        over, description = self._build(domain) or ast.Domain(), unquote(title or rest[2] or "")
        return ast.Constraint(self._name(name), over, relation, complement, description, span=self._span(name))

    def _domain(self, span: Span, indices: Any, *filters: Any) -> ast.Domain:
        conditions = self._all(condition for condition in filters if condition is not None)
        where = ast.Logic("and", conditions, span=span) if len(conditions) > 1 else next(iter(conditions), None)
        return ast.Domain(tuple(ast.Index(str(n), span=self._span(n)) for n in indices.children), where, span=span)

    def _or_(self, span: Span, *operands: Tree) -> ast.Expr:
        return ast.Logic("or", self._all(operands), span=span)

    def _and_(self, span: Span, *operands: Tree) -> ast.Expr:
        return ast.Logic("and", self._all(operands), span=span)

    def _not_(self, span: Span, operand: Tree) -> ast.Expr:
        return ast.Logic("not", (self._build(operand),), span=span)

    def _relation(self, span: Span, *parts: Any) -> ast.Relation:
        ops = tuple(_GAMS_RELATIONS.get(op.lower(), str(op)) for op in parts[1::2])
        return ast.Relation(ops, self._all(parts[::2]), span=span)

    def _add(self, span: Span, first: Tree, *rest: Any) -> ast.Expr:
        terms = [self._build(first)]
        for op, term in zip(rest[::2], self._all(rest[1::2])):
            terms.append(ast.Negate(term, span=term.span) if op == "-" else term)
        return ast.Add(tuple(terms), span=span)

    def _binary(self, span: Span, left: Tree, op: Token, right: Tree) -> ast.Expr:
        return ast.Binary(str(op), self._build(left), self._build(right), span=span)

    def _negate(self, span: Span, operand: Tree) -> ast.Expr:
        return ast.Negate(self._build(operand), span=span)

    def _group(self, span: Span, inner: Tree) -> ast.Expr:
        return self._build(inner)

    _plus = _group

    def _number(self, span: Span, token: Token) -> ast.Expr:
        return ast.Number(float(token), str(token), span=span)

    def _label(self, span: Span, token: Token) -> ast.Expr:
        return ast.Label(unquote(token), span=span)

    def _if_(self, span: Span, *parts: Tree) -> ast.Expr:
        return ast.If(*self._all(parts), span=span)

    def _tuple_(self, span: Span, *parts: Tree) -> ast.Expr:
        raise ModelError("a list in brackets is not a value", span, "Such a list opens a sum: sum((i,j), ...).")

    def _filtered(self, span: Span, *parts: Tree) -> ast.Expr:
        mend = "Write sum(i where condition, ...), or: if condition then value else 0."
        raise ModelError("'where' filters the indices of a sum or of a declaration", span, mend)

    def _reference(self, span: Span, token: Token, *args: Any) -> ast.Expr:
        name = str(token)
        if name in self._indices and not args:
            return ast.Index(name, span=span)
        declared = self._arity.get(name) == len(args)
        if name in ast.AGGREGATES and args and not (declared and all(self._is_subscript(arg) for arg in args)):
            return self._aggregate(span, name, args)
        if declared and (name not in ast.FUNCTIONS or all(self._is_subscript(arg) for arg in args)):
            return ast.Ref(name, self._all(args), span=span)
        if name == "inf" and not args:
            return ast.Number(math.inf, span=span)
        if name == "dual" and len(args) == 1 and args[0].data == "reference":
            row, *subscripts = args[0].children
            return ast.Dual(str(row), self._all(subscripts), span=span)
        if name in ast.FUNCTIONS and args:
            return ast.Call(name, self._all(args), span=span)
        return ast.Ref(name, self._all(args), span=span)

    def _is_subscript(self, node: Any) -> bool:
        first = node.children[0]
        if node.data == "add":
            return self._is_subscript(first)
        return node.data in ("number", "label") or (node.data == "reference" and first in self._indices)

    def _aggregate(self, span: Span, op: str, args: Any) -> ast.Expr:
        mend = f"Write {op}(i, expression) or {op}((i,j) where condition, expression)."
        head, where = args[0].children if args[0].data == "filtered" else (args[0], None)
        if len(args) == 1 and op == "exists" and where is not None:
            body: ast.Expr = ast.Number(1.0, span=span)
        elif len(args) == 2:
            body = self._build(args[1])
        else:
            raise ModelError(f"'{op}' takes its indices and one expression", span, mend)
        names = head.children if head.data in ("tuple_", "group") else [head]
        if not all(name.data == "reference" and len(name.children) == 1 for name in names):
            raise ModelError(f"'{op}' starts with the indices that it runs over", self._span(head), mend)
        indices = tuple(ast.Index(str(name.children[0]), span=self._span(name)) for name in names)
        return ast.Aggregate(op, ast.Domain(indices, self._build(where), span=self._span(args[0])), body, span=span)
