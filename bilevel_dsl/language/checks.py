"""Everything that can be checked without data: declarations, players and constraints.

The checks collect their findings and go on, so that one run reports every fault.
"""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from bilevel_dsl.language import ast
from bilevel_dsl.language.expression_checks import ExpressionChecker, Scope
from bilevel_dsl.language.walk import conjuncts, declaration_expressions, mentions, walk
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Diagnostic, raise_all

_NO_INDICES: Scope = frozenset()
_Named = ast.Declaration | ast.Definition | ast.Var | ast.Player | ast.Constraint


def check(model: ast.Model) -> None:
    """Raise a `ModelError` that lists the model's faults in the order of the text, if it has any."""
    checker = _ModelChecker(model)
    checker.check_model()
    raise_all(sorted(checker.faults, key=_line_and_column))


def _line_and_column(fault: Diagnostic) -> tuple[int, int]:
    return (fault.span.line, fault.span.column) if fault.span else (0, 0)


class _ModelChecker(ExpressionChecker):
    def check_model(self) -> None:
        model = self.model
        variables = [variable for player in model.players for variable in player.variables]
        self._check_unique_names([*model.declarations, *variables, *model.expressions])
        self._check_unique_names(model.players)
        self._check_definitions(self._in_order_of_need())
        for declaration in model.declarations:
            match declaration:
                case ast.Set():
                    self._check_set(declaration)
                case ast.Alias():
                    self._check_alias(declaration)
                case ast.Param():
                    self._check_param(declaration)
        self._check_one_leader()
        for player in model.players:
            self._check_player(player)

    def _check_unique_names(self, nodes: Iterable[_Named]) -> None:
        seen: dict[str, ast.Node] = {}
        for node in nodes:
            first = seen.setdefault(node.name, node)
            if first is not node:
                line = first.span.line if first.span else 0
                self.report(f"'{node.name}' is already declared on line {line}", node.span, "Rename one of the two.")

    # Declarations

    def _check_alias(self, alias: ast.Alias) -> None:
        if not self.is_index(alias.name):
            mend = self.suggestion(alias.target, self.index_names, "Name a set that has no indices.")
            self.report(f"'{alias.target}' is not a set that can have an alias", alias.span, mend)

    def _check_set(self, node: ast.Set) -> None:
        members = node.members
        # `set road(i,i)` is clear as long as no expression has to tell the two indices apart.
        listed_or_from_data = members is None or isinstance(members, ast.Listing)
        scope = self.check_domain(node.domain, _NO_INDICES, may_repeat=listed_or_from_data)
        for condition in conjuncts(node.domain.where):
            if not (isinstance(condition, ast.Ref) and self.model.is_subset(condition.name)):  # as in set toll(arc)
                self.report("a subset takes no 'where'", condition.span, f"Write: set {node.name}(...) = condition;")
        if members is None:
            return
        if isinstance(members, ast.Listing):
            self._check_listing(node, members)
        elif isinstance(members, ast.Range):
            self._check_range(node, members)
        elif node.domain.indices:
            self.require_constant(members, scope, "a condition")
        else:
            mend = f"Write a range (1..n), a list in {{ }}, an alias, or a subset: set {node.name}(i) = condition;"
            self.report(f"these are not members for the set '{node.name}'", members.span, mend)

    def _check_listing(self, node: ast.Set, listing: ast.Listing) -> None:
        label_count = max(len(node.domain.indices), 1)
        for member in listing.members:
            if len(member) != label_count:
                message = f"({', '.join(member)}) has {len(member)} labels, but '{node.name}' takes {label_count}"
                self.report(message, listing.span, f"Pairs belong in a subset such as set {node.name}(i,j).")

    def _check_range(self, node: ast.Set, members: ast.Range) -> None:
        if len(node.domain.indices) > 1:
            self.report("a range has one label in each member", members.span, "List the members in { }.")
        self.require_constant(members.first, _NO_INDICES, "a range")
        self.require_constant(members.last, _NO_INDICES, "a range")

    def _check_param(self, node: ast.Param) -> None:
        parts = (part for expression in declaration_expressions(node) for part in walk(expression))
        uses_indices = any(isinstance(part, ast.Index) for part in parts)
        scope = self.check_domain(node.domain, _NO_INDICES, may_repeat=not uses_indices)
        if node.within:
            self._check_map(node, scope)
            return
        for bound in node.bounds:
            self.require_constant(bound.value, scope, "a bound")
        if node.default is not None:
            self.require_constant(node.default, scope, "a default")
        if isinstance(node.definition, ast.Values):
            self._check_values(node.definition)
        elif node.definition is not None:
            self.require_constant(node.definition, scope, "a parameter")

    def _check_map(self, node: ast.Param, scope: Scope) -> None:
        if not self.is_index(node.within):
            mend = self.suggestion(node.within, self.index_names, "Name a set that has no indices.")
            self.report(f"'{node.within}' is not a set that '{node.name}' can take its values from", node.span, mend)
            return
        for bound in node.bounds:
            self.report(f"the values of '{node.name}' are members, which have no bounds", bound.span, "Remove it.")
        for value in (node.default, node.definition):
            if value is not None and not isinstance(value, ast.Values):
                self.check_member(value, node.within, scope)

    def _check_definitions(self, names: list[str]) -> None:
        """Each is checked after those that it uses, of which it is then known whether they hold variables."""
        self.may_use_duals = True
        sizes: dict[str, int] = {}
        for name in (name for name in names if name in self.model.definitions):
            node = self.model.definitions[name]
            scope = self.check_domain(node.domain, _NO_INDICES)
            if self.varies(node.expression, scope):
                self.named_varying.add(name)
            parts = list(walk(node.expression))
            used = [part.name for part in parts if isinstance(part, ast.Ref) and part.name in sizes]
            if any(isinstance(part, ast.Dual) for part in parts) or self.named_duals.intersection(used):
                self.named_duals.add(name)
            sizes[name] = len(parts) + sum(sizes[other] for other in used)
            if used and sizes[name] > limits.WRITTEN_OUT:
                message = f"written out, '{name}' has more than the limit of {limits.WRITTEN_OUT:,} parts"
                self.report(message, node.span, "Give what it repeats a variable of its own.")
                break
        self.may_use_duals = False

    def _check_values(self, values: ast.Values) -> None:
        """An entry that is written out cannot use the parameter's indices."""
        pending = list(values.items)
        while pending:
            item = pending.pop()
            if isinstance(item, ast.Values):
                pending += item.items
            else:
                self.require_constant(item, _NO_INDICES, "a parameter")

    def _in_order_of_need(self) -> list[str]:
        """Definitions may come in any order, but not in a circle, nor in a chain too long to evaluate by recursion."""
        symbols = self.model.symbols | self.model.definitions
        nodes: list[ast.Declaration | ast.Definition] = [*self.model.declarations, *self.model.definitions.values()]
        needs = {node.name: _names_needed_by(node) & symbols.keys() for node in nodes}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]  # graphlib lists each name before the one that needs it
            message = f"'{circle[0]}' is defined through itself: {' -> '.join(circle)}"
            self.report(message, symbols[circle[0]].span, "Define one of them from data; a running total is a sum.")
            return []
        chain_length: dict[str, int] = {}
        for name in order:
            chain_length[name] = 1 + max((chain_length[other] for other in needs.get(name, ())), default=0)
            if chain_length[name] == limits.NESTING + 1:  # only where a chain first passes the limit
                message = f"'{name}' ends a chain of definitions longer than the limit of {limits.NESTING}"
                self.report(message, symbols[name].span, "Merge some of them.")
        return order

    # Players

    def _check_one_leader(self) -> None:
        leaders = [player for player in self.model.players if player.role == "leader"]
        if not leaders:
            self.report("the model has no leader", self.model.span, "Add one: leader NAME { ... }")
        for extra in leaders[1:]:
            self.report("the model has a second leader", extra.span, "Merge the two, or make this one a follower.")

    def _check_player(self, player: ast.Player) -> None:
        self._in_leader = self.may_use_duals = player.role == "leader"
        scope = self.check_domain(player.domain, _NO_INDICES)
        if self._in_leader and player.domain.indices:
            self.report("there is only one leader", player.domain.span, "Remove the indices.")
        self._check_objectives(player, scope)
        if not self._in_leader and not player.variables:
            self.report(f"the follower '{player.name}' decides nothing", player.span, "Declare its variables here.")
        self._check_unique_names(player.constraints)
        for variable in player.variables:
            self._check_variable(variable, scope | self._check_item_domain(player, variable))
        for constraint in player.constraints:
            self._check_constraint(constraint, scope | self._check_item_domain(player, constraint))

    def _check_objectives(self, player: ast.Player, scope: Scope) -> None:
        if not player.objectives:
            self.report(f"'{player.name}' has no objective", player.span, "Add one: minimize NAME: expression;")
        for extra in player.objectives[1:]:
            self.report(f"'{player.name}' has a second objective", extra.span, "Keep one, or add the two together.")
        for objective in player.objectives:
            self.varies(objective.expression, scope)

    def _check_item_domain(self, player: ast.Player, item: ast.Var | ast.Constraint) -> Scope:
        """Check the domain of a variable or constraint, and return its indices.

        In a family of followers it lists the family's indices, which say whose each variable and row is.
        """
        follower_indices = () if self._in_leader else player.domain.names
        for name in follower_indices:
            if name not in item.domain.names:
                mend = f"There is one '{player.name}' for each {name}: add {name} to the indices of '{item.name}'."
                self.report(f"'{item.name}' does not list the follower's index '{name}'", item.span, mend)
        return self.check_domain(item.domain, _NO_INDICES)

    def _check_variable(self, variable: ast.Var, scope: Scope) -> None:
        for bound in variable.bounds:
            if bound.op in ("<", ">"):
                self.report("a variable's bound cannot be strict", bound.span, f"Write '{bound.op}='.")
            if self.varies(bound.value, scope):
                self.report("a bound cannot hold variables", bound.span, "Write it as a constraint.")

    def _check_constraint(self, constraint: ast.Constraint, scope: Scope) -> None:
        if constraint.complement is None:
            self._check_relation(constraint.relation, scope, complementary=False)
            return
        if not self._in_leader:
            self.report("'complements' can stand only in the leader", constraint.span, "Move it to the leader's block.")
        self._check_relation(constraint.relation, scope, complementary=True)
        self._check_relation(constraint.complement, scope, complementary=True)

    def _check_relation(self, relation: ast.Relation, scope: Scope, *, complementary: bool) -> None:
        for operand in relation.operands:
            self.varies(operand, scope)
        ops = relation.ops
        is_range = ops in (("<=", "<="), (">=", ">="))
        if any(op not in ("<=", ">=", "=") for op in ops):
            self.report("a constraint cannot be strict", relation.span, "Compare with '<=', '>=' or '='.")
        elif len(ops) > 1 and not is_range:
            mend = "Write a <= b <= c, or separate constraints."
            self.report("these comparisons do not form a range", relation.span, mend)
        elif complementary and ops not in (("<=",), (">=",)):
            mend = "Write: a >= 0 complements b >= 0."
            self.report("each side of 'complements' is one inequality", relation.span, mend)


def _names_needed_by(declaration: ast.Declaration | ast.Definition) -> set[str]:
    if isinstance(declaration, ast.Definition):
        return mentions([ast.Aggregate("sum", declaration.domain, declaration.expression)])
    if isinstance(declaration, ast.Alias):
        return {declaration.target}
    names = mentions(declaration_expressions(declaration))
    names.update(declaration.domain.names)
    return names
