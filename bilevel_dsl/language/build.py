"""Lark's parse tree to typed statements. `build_expressions` builds the expressions inside them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from lark import Token, Tree

from bilevel_dsl.language import ast
from bilevel_dsl.language.build_expressions import ExpressionBuilder, usual_spelling
from bilevel_dsl.language.declared import Declared
from bilevel_dsl.language.literals import label_range, parse_table, range_size, unquote
from bilevel_dsl.language.walk import all_of, conjuncts, label_of
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import ModelError, Source, Span

_Kind = TypeVar("_Kind")


class ModelBuilder(ExpressionBuilder):
    """Builds a whole model. A named statement gets the span of its name, which is where messages about it point."""

    def __init__(self, source: Source, tree: Tree) -> None:
        super().__init__(source, Declared(tree))
        self._tree = tree
        self._expressions: list[ast.Definition] = []

    def model(self) -> ast.Model:
        statements = []
        for node in self._tree.children:
            statements.append(self.build(node))
            self._expressions += _only(ast.Definition, statements[-1:])
        return ast.Model(
            declarations=tuple(node for node in statements if isinstance(node, ast.Declaration)),
            players=_only(ast.Player, statements),
            data=_only(ast.Data, statements),
            expressions=tuple(self._expressions),
            span=Span(self.source, 1, 1),
        )

    def build(self, node: Any) -> Any:
        """A statement's indices are bound in all of its parts."""
        if node is None or node.data not in ("set_", "param", "expr", "var", "constraint", "player"):
            return super().build(node)
        domain = next((part for part in node.children if isinstance(part, Tree) and part.data == "domain"), None)
        with self.binding(self._domain(domain).indices):
            return super().build(node)

    def _name(self, token: Token) -> str:
        """The name that a statement declares."""
        if token in ast.RESERVED:
            mend = f"Use another name, such as {token}_."
            raise ModelError(f"'{token}' is a reserved word", self.span_of(token), mend)
        return str(token)

    def _domain(self, node: Tree | None) -> ast.Domain:
        """The domain of a statement, which is empty if none is written."""
        return ast.Domain() if node is None else self.build(node)

    def _on_domain(self, span: Span, names: Any, *filters: Tree | None) -> ast.Domain:
        """A filter may stand inside the brackets and another after them; both must hold."""
        indices: list[ast.Index] = []
        subsets: list[ast.Expr] = []
        for item in names.children:
            name, *arguments = item.children
            own = tuple(ast.Index(str(each), span=self.span_of(each)) for each in arguments or [name])
            if name in self.declared.subsets:
                own = own if arguments else self.indices_of(name)
                subsets.append(ast.Ref(str(name), own, span=self.span_of(item)))
            elif arguments:
                raise ModelError(f"'{name}' is not a subset", self.span_of(name), f"Write {name} alone.")
            indices += own
        return self.domain(indices, subsets, [condition for condition in filters if condition is not None], span)

    def _on_bound(self, span: Span, op: Token, value: Tree) -> ast.Bound:
        return ast.Bound(usual_spelling(op), self.build(value), span=span)

    def _on_data(self, span: Span, path: Token) -> ast.Data:
        return ast.Data(unquote(path), span=span)

    # Sets

    def _on_set_(self, span: Span, name: Token, domain: Tree | None, members: Any, text: Token | None) -> ast.Set:
        return ast.Set(
            domain=self._domain(domain),
            name=self._name(name),
            members=self.build(members),
            description=_description(text),
            span=self.span_of(name),
        )

    def _on_alias(self, span: Span, name: Token, target: Token, text: Token | None) -> ast.Alias:
        return ast.Alias(self._name(name), str(target), _description(text), span=self.span_of(name))

    def _on_range(self, span: Span, first: Tree, last: Tree) -> ast.Range:
        return ast.Range(self.build(first), self.build(last), span=span)

    def _on_listing(self, span: Span, *members: Tree) -> ast.Listing:
        self._limit_ranges(span, members)
        return ast.Listing(tuple(member for some in self.build_all(members) for member in some), span=span)

    def _limit_ranges(self, span: Span, members: Iterable[Any]) -> None:
        """The ranges of one list are counted together, before any is written out."""
        ranges = [member.children for member in members if member.data == "label_range"]
        if len(ranges) > 1:
            size = sum(range_size(unquote(str(first)), unquote(str(last))) for first, last in ranges)
            limits.within_limit(size, limits.SET_MEMBERS, "labels in these ranges", span)

    def _on_member(self, span: Span, *labels: Token) -> list[tuple[str, ...]]:
        return [tuple(unquote(label) for label in labels)]

    def _on_label_range(self, span: Span, first: Token, last: Token) -> list[tuple[str, ...]]:
        return [(label,) for label in label_range(unquote(first), unquote(last), span)]

    # Parameters

    def _on_param(self, span: Span, name: Token, domain: Any, traits: Any, text: Token | None) -> ast.Param:
        bounds = []
        default = None
        definition = None
        description = _description(text)
        within = self.declared.maps.get(name, "")
        build_value = self._member_value if within else self.build
        for trait in traits.children:
            value = trait.children[0]
            if trait.data == "bound":
                bounds.append(self.build(trait))
            elif trait.data == "default":
                if default is not None:
                    raise ModelError(f"'{name}' has two defaults", self.span_of(trait), "Keep one.")
                default = build_value(value)
            elif trait.data == "within":
                if value != within:
                    raise ModelError(f"'{name}' takes its values from two sets", self.span_of(trait), "Keep one.")
            elif isinstance(value, Token):  # a table is one token, which takes in the description
                definition, description = parse_table(
                    self.source, value.start_pos or 0, value.end_pos or 0, bool(within)
                )
            else:
                definition = build_value(value)
        return ast.Param(
            domain=self._domain(domain),
            name=self._name(name),
            bounds=tuple(bounds),
            default=default,
            definition=definition,
            description=description,
            within=within,
            written=self._written_subsets(domain),
            span=self.span_of(name),
        )

    def _written_subsets(self, domain: Any) -> tuple[str, ...]:
        """The indices as written, if they are bare names with a subset among them."""
        items = [] if domain is None else [index.children for index in domain.children[0].children]
        is_over_subset = any(item[0] in self.declared.subsets for item in items)
        return tuple(str(item[0]) for item in items) if is_over_subset and max(map(len, items)) == 1 else ()

    def _member_value(self, node: Any, *, listed: bool = False) -> Any:
        """A value of a parameter that is `in` a set. In a list any word is a label, and elsewhere an unknown name."""
        span = self.span_of(node)
        if node.data == "list_":
            return ast.Values(tuple(self._member_value(item, listed=True) for item in node.children), span=span)
        if node.data == "mapping":
            return self._entries(span, node.children, lambda item: self._member_value(item, listed=True))
        if node.data == "if_":
            condition, then, otherwise = node.children
            return ast.If(self.build(condition), self._member_value(then), self._member_value(otherwise), span=span)
        is_word = node.data == "reference" and len(node.children) == 1
        if listed or (is_word and node.children[0] not in self.declared.arities):
            return ast.Label(unquote(self.source.text[node.meta.start_pos : node.meta.end_pos]), span=span)
        value = self._member_or_value(node)
        label = label_of(value)
        return value if label is None else ast.Label(label, span=span)

    def _on_list_(self, span: Span, *items: Tree) -> ast.Values:
        return ast.Values(self.build_all(items), span=span)

    def _on_mapping(self, span: Span, *entries: Tree) -> ast.Values:
        return self._entries(span, entries, self.build)

    def _entries(self, span: Span, entries: Sequence[Tree], build_value: Callable[[Any], Any]) -> ast.Values:
        self._limit_ranges(span, (entry.children[0] for entry in entries))
        keys: list[tuple[str, ...]] = []
        items: list[Any] = []
        for entry in entries:
            members = self.build(entry.children[0])
            keys += members
            items += [build_value(entry.children[1])] * len(members)
        return ast.Values(tuple(items), tuple(keys), span=span)

    def _on_expr(self, span: Span, name: Token, domain: Tree | None, body: Tree, text: Token | None) -> ast.Definition:
        return ast.Definition(
            self._name(name), self._domain(domain), self.build(body), _description(text), span=self.span_of(name)
        )

    # Players

    def _on_player(
        self, span: Span, role: Tree, name: Token, domain: Tree | None, text_before: Token | None, *rest: Any
    ) -> ast.Player:
        *body, text_after = rest
        items = self.build_all(body)
        self._expressions += [_for_members(node, self._domain(domain)) for node in _only(ast.Definition, items)]
        return ast.Player(
            role=str(role.children[-1]),
            name=self._name(name),
            domain=self._domain(domain),
            variables=_only(ast.Var, items),
            objectives=_only(ast.Objective, items),
            constraints=_only(ast.Constraint, items),
            pessimistic="pessimistic" in role.children,
            description=_description(text_before or text_after),
            span=self.span_of(name),
        )

    def _on_var(self, span: Span, name: Token, domain: Tree | None, traits: Any, text: Token | None) -> ast.Var:
        kinds = {str(trait.children[0]) for trait in traits.children if trait.data == "kind"}
        return ast.Var(
            bounds=self.build_all(trait for trait in traits.children if trait.data == "bound"),
            domain=self._domain(domain),
            name=self._name(name),
            kind=_narrowest(kinds),
            description=_description(text),
            span=self.span_of(name),
        )

    def _on_objective(self, span: Span, sense: Tree, name: Token, body: Tree, text: Token | None) -> ast.Objective:
        return ast.Objective(
            sense=str(sense.children[0]),
            expression=self.build(body),
            name=self._name(name),
            description=_description(text),
            span=self.span_of(name),
        )

    def _on_constraint(
        self,
        span: Span,
        name: Token,
        domain: Tree | None,
        text_before: Token | None,
        relation: Tree,
        complement: Tree | None,
        text_after: Token | None,
    ) -> ast.Constraint:
        return ast.Constraint(
            relation=self.build(relation),
            complement=self.build(complement),
            domain=self._domain(domain),
            name=self._name(name),
            description=_description(text_before or text_after),
            span=self.span_of(name),
        )


def _for_members(node: ast.Definition, family: ast.Domain) -> ast.Definition:
    """An expression in a family of followers exists only for the members that the family's filter keeps."""
    if family.where is None or not set(family.names) <= set(node.domain.names):
        return node
    where = all_of([*conjuncts(family.where), *conjuncts(node.domain.where)])
    return replace(node, domain=replace(node.domain, where=where))


def _description(text: Token | None) -> str:
    return "" if text is None else unquote(text)


def _narrowest(kinds: set[str]) -> str:
    """A variable that is called both binary and integer is binary."""
    for kind in ("binary", "integer"):
        if kind in kinds:
            return kind
    return ""


def _only(kind: type[_Kind], nodes: Iterable[object]) -> tuple[_Kind, ...]:
    return tuple(node for node in nodes if isinstance(node, kind))
