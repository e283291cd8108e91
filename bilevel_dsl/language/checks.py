"""Everything that can be checked without data: declarations, players and constraints."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from bilevel_dsl.language import ast
from bilevel_dsl.language.expression_checks import ExpressionChecker, Scope
from bilevel_dsl.language.walk import declaration_expressions, mentions, walk
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import raise_all, suggest

_NOTHING: Scope = frozenset()


def check(model: ast.Model) -> None:
    checker = _ModelChecker(model)
    checker.run()
    raise_all(sorted(checker.found, key=lambda d: (d.span.line, d.span.column) if d.span else (0, 0)))


class _ModelChecker(ExpressionChecker):
    def run(self) -> None:
        model = self.model
        self._unique([*model.declarations, *(v for player in model.players for v in player.variables)])
        self._unique(model.players)
        for declaration in model.declarations:
            match declaration:
                case ast.Set():
                    self._set(declaration)
                case ast.Alias():
                    self._alias(declaration)
                case ast.Param():
                    self._param(declaration)
        self._dependencies()
        leaders = [player for player in model.players if player.role == "leader"]
        if not leaders:
            self.report("the model has no leader", model.span, "Add one: leader NAME { ... }")
        for extra in leaders[1:]:
            self.report("the model has a second leader", extra.span, "Merge the two, or make this one a follower.")
        for player in model.players:
            self._player(player)

    def _unique(self, nodes: Iterable[ast.Declaration | ast.Var | ast.Player | ast.Constraint]) -> None:
        seen: dict[str, ast.Node] = {}
        for node in nodes:
            first = seen.setdefault(node.name, node)
            if first is not node:
                line = first.span.line if first.span else 0
                self.report(f"'{node.name}' is already declared on line {line}", node.span, "Rename one of the two.")

    def _alias(self, alias: ast.Alias) -> None:
        if not self.is_index(alias.name):
            mend = suggest(alias.target, filter(self.is_index, self.model.symbols), "Name a set that has no indices.")
            self.report(f"'{alias.target}' is not a set that can have an alias", alias.span, mend)

    def _set(self, node: ast.Set) -> None:
        members, arity = node.members, len(node.domain.indices)
        scope = self.domain(node.domain, _NOTHING, repeats=members is None or isinstance(members, ast.Listing))
        if node.domain.where is not None:
            self.report(
                "a subset takes no 'where'", node.domain.where.span, f"Write: set {node.name}(...) = condition;"
            )
        if isinstance(members, ast.Listing):
            for member in members.members:
                if len(member) != max(arity, 1):
                    message = f"({', '.join(member)}) has {len(member)} labels, but '{node.name}' takes {max(arity, 1)}"
                    self.report(message, members.span, f"Pairs belong in a subset such as set {node.name}(i,j).")
        elif isinstance(members, ast.Range):
            if arity > 1:
                self.report("a range has one label in each member", members.span, "List the members in { }.")
            self.constant(members.first, _NOTHING, "a range")
            self.constant(members.last, _NOTHING, "a range")
        elif members is not None and not arity:
            mend = f"Write a range (1..n), a list in {{ }}, an alias, or a subset: set {node.name}(i) = condition;"
            self.report(f"these are not members for the set '{node.name}'", members.span, mend)
        elif members is not None:
            self.constant(members, scope, "a condition")

    def _param(self, node: ast.Param) -> None:
        computed = node.definition is not None and not isinstance(node.definition, ast.Values)
        uses_indices = any(isinstance(n, ast.Index) for part in declaration_expressions(node) for n in walk(part))
        scope = self.domain(node.domain, _NOTHING, repeats=not uses_indices)
        for bound in node.bounds:
            self.constant(bound.value, scope, "a bound")
        if node.default is not None:
            self.constant(node.default, scope, "a default")
        pending = [] if node.definition is None else [node.definition]
        while pending:
            part = pending.pop()
            if isinstance(part, ast.Values):
                pending += part.items
            else:
                self.constant(part, scope if computed else _NOTHING, "a parameter")

    def _dependencies(self) -> None:
        """Definitions may come in any order, but not in a circle."""
        symbols, needs = self.model.symbols, {}
        for declaration in self.model.declarations:
            names = mentions(declaration_expressions(declaration))
            names.update([declaration.target] if isinstance(declaration, ast.Alias) else declaration.domain.names)
            needs[declaration.name] = names & symbols.keys()
        depth: dict[str, int] = {}
        try:
            for name in TopologicalSorter(needs).static_order():
                depth[name] = 1 + max((depth[other] for other in needs.get(name, ())), default=0)
                if depth[name] == limits.NESTING + 1:
                    message = f"'{name}' ends a chain of definitions longer than the limit of {limits.NESTING}"
                    self.report(message, symbols[name].span, "Merge some of them.")
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"'{circle[0]}' is defined through itself: {' -> '.join(circle)}"
            self.report(message, symbols[circle[0]].span, "Define one of them from data; a running total is a sum.")

    def _player(self, player: ast.Player) -> None:
        self.in_leader = player.role == "leader"
        scope = self.domain(player.domain, _NOTHING)
        if self.in_leader and player.domain.indices:
            self.report("there is only one leader", player.domain.span, "Remove the indices.")
        if not player.objectives:
            self.report(f"'{player.name}' has no objective", player.span, "Add one: minimize NAME: expression;")
        for extra in player.objectives[1:]:
            self.report(f"'{player.name}' has a second objective", extra.span, "Keep one, or add the two together.")
        if not self.in_leader and not player.variables:
            self.report(f"the follower '{player.name}' decides nothing", player.span, "Declare its variables here.")
        for objective in player.objectives:
            self.polynomial(objective.expression, scope)
        self._unique(player.constraints)
        items: list[ast.Var | ast.Constraint] = [*player.variables, *player.constraints]
        for item in items:
            for name in player.domain.names:
                if name not in item.domain.names and not self.in_leader:
                    mend = f"There is one '{player.name}' for each {name}: add {name} to the indices of '{item.name}'."
                    self.report(f"'{item.name}' does not list the follower's index '{name}'", item.span, mend)
            inner = self.domain(item.domain, _NOTHING) | scope
            if isinstance(item, ast.Var):
                self._variable(item, inner)
            else:
                self._constraint(item, inner)

    def _variable(self, variable: ast.Var, scope: Scope) -> None:
        for bound in variable.bounds:
            if bound.op in ("<", ">"):
                self.report("a variable's bound cannot be strict", bound.span, f"Write '{bound.op}='.")
            if self.degree(bound.value, scope):
                self.report("a bound cannot hold variables", bound.span, "Write it as a constraint.")

    def _constraint(self, constraint: ast.Constraint, scope: Scope) -> None:
        paired = constraint.complement is not None
        if paired and not self.in_leader:
            self.report("'complements' can stand only in the leader", constraint.span, "Move it to the leader's block.")
        for relation in filter(None, (constraint.relation, constraint.complement)):
            degree = max([self.polynomial(operand, scope) for operand in relation.operands])
            ops = relation.ops
            if set(ops) - {"<=", ">=", "="}:
                self.report("a constraint cannot be strict", relation.span, "Compare with '<=', '>=' or '='.")
            elif len(ops) > 1 and ops not in (("<=", "<="), (">=", ">=")):
                mend = "Write a <= b <= c, or separate constraints."
                self.report("these comparisons do not form a range", relation.span, mend)
            elif paired and (ops not in (("<=",), (">=",)) or degree > 1):
                mend = "Write: a >= 0 complements b >= 0."
                self.report("each side of 'complements' is one linear inequality", relation.span, mend)
