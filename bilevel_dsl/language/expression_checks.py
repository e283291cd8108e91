"""Checks of the names, indices and variables inside expressions."""

from collections.abc import Callable, Iterable

from bilevel_dsl.language import ast
from bilevel_dsl.language.printer import print_expression
from bilevel_dsl.language.walk import children, conjuncts, is_nonsmooth, is_ranged, label_of, split_index
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Diagnostic, Span, suggest

Scope = frozenset[str]  # the indices that the enclosing declaration and aggregates bind

# A suggestion compares a name with all the others, so only the first unknown names get one.
_MOST_SUGGESTIONS = 20


class ExpressionChecker:
    """Checks expressions of one model, and collects what is wrong in `faults`."""

    def __init__(self, model: ast.Model) -> None:
        self.model = model
        self.faults: list[Diagnostic] = []
        self.may_use_duals = False  # true in the leader's block, and in a named expression
        # Of the named expressions that have been checked: those that hold variables, and those with a `dual(...)`.
        self.named_varying: set[str] = set()
        self.named_duals: set[str] = set()
        self._goals = {goal.name for player in model.players for goal in player.objectives}
        self._suggestions: dict[tuple[str, Callable[[], list[str]]], str] = {}

    def report(self, message: str, span: Span | None, mend: str) -> None:
        self.faults.append(Diagnostic(message, span, mend))

    def suggestion(self, name: str, known: Callable[[], list[str]], otherwise: str) -> str:
        """The mend for an unknown name. `known` lists the names that could have been meant."""
        if (name, known) not in self._suggestions and len(self._suggestions) < _MOST_SUGGESTIONS:
            self._suggestions[name, known] = suggest(name, known())
        return self._suggestions.get((name, known)) or otherwise

    def is_index(self, name: str) -> bool:
        """Whether the name is a set that is no subset, or an alias of one."""
        symbol = self.model.symbols.get(self.model.root(name))
        return isinstance(symbol, ast.Set) and not symbol.domain.indices

    def index_names(self) -> list[str]:
        return [name for name in self.model.symbols if self.is_index(name)]

    def _value_names(self) -> list[str]:
        return [*self.model.symbols, *self.model.definitions, "inf"]

    def _function_names(self) -> list[str]:
        return [*self.model.symbols, *self.model.definitions, *ast.FUNCTIONS, *ast.AGGREGATES, *ast.OTHER_FORMS]

    def _follower_constraint_names(self) -> list[str]:
        return [row.name for follower in self.model.followers for row in follower.constraints]

    def check_domain(self, domain: ast.Domain, scope: Scope, *, may_repeat: bool = False) -> Scope:
        """Check the indices and the filter, and return the scope inside them. `may_repeat` allows `(i,i)`."""
        if len(domain.indices) > limits.INDICES:
            self.report(f"more indices than the limit of {limits.INDICES}", domain.span, "Merge some sets.")
        for index in domain.indices:
            name = index.name
            if not self.is_index(name):
                mend = self.suggestion(name, self.index_names, f"Declare it: set {name};")
                self.report(f"'{name}' is not a set", index.span, mend)
            elif name in scope and not may_repeat:
                mend = f"Declare a second index, alias {name}2 = {name}; and use it here."
                for subset in conjuncts(domain.where):
                    if isinstance(subset, ast.Ref) and subset.span == index.span:  # a bare subset gave the index
                        mend += f" To keep {name} as it is, write {print_expression(subset)}."
                self.report(f"the index '{name}' is already in use here", index.span, mend)
            scope |= {name}
        if domain.where is not None:
            self.require_constant(domain.where, scope, "a condition")
        return scope

    def require_constant(self, node: ast.Expr, scope: Scope, role: str) -> None:
        """Check an expression that may hold no variables. `role` names it in the message, as in "a condition"."""
        if self.varies(node, scope):
            mend = "Variables can stand in sums, products, powers, smooth functions, abs, min, max and piecewise."
            self.report(f"{role} cannot hold variables", node.span, mend)

    def _any_varies(self, nodes: Iterable[ast.Expr], scope: Scope) -> bool:
        answers = [self.varies(node, scope) for node in nodes]  # each has to be checked
        return any(answers)

    def varies(self, node: ast.Expr, scope: Scope) -> bool:
        """Check the whole expression, and return whether it holds variables as it is written: `x - x` does."""
        match node:
            case ast.Label():
                mend = "A label stands as an index, or is compared with one."
                self.report(f'"{node.text}" is a label, not a number', node.span, mend)
            case ast.Index():
                mend = f"Write val({node.name}) for its label as a number, or ord({node.name}) for its position."
                self.report(f"'{node.name}' is an index, not a number", node.span, mend)
            case ast.Mapped() | ast.End() | ast.Circular():
                text = print_expression(node)
                mend = f"Use it as an index, or write val({text}) or ord({text})."
                self.report(f"'{text}' is a member of '{node.name}', not a number", node.span, mend)
            case ast.Ref():
                self._check_reference(node, scope)
                return node.name in self.model.variables or node.name in self.named_varying
            case ast.Dual():
                self._check_dual(node, scope)
                return True
            case ast.Negate() | ast.Add() | ast.Binary():
                return self._any_varies(children(node), scope)
            case ast.Relation():
                self._check_comparison(node, scope)
            case ast.Logic():
                for operand in node.operands:
                    self.require_constant(operand, scope, "a condition")
            case ast.If():
                self.require_constant(node.condition, scope, "a condition")
                return self._any_varies((node.then, node.otherwise), scope)
            case ast.Call():
                return self._call_varies(node, scope)
            case ast.Piecewise():
                inner = self.check_domain(node.domain, scope)
                self.require_constant(node.at, inner, "a point of 'piecewise'")
                self.require_constant(node.value, inner, "a point of 'piecewise'")
                return self.varies(node.argument, scope)
            case ast.Aggregate():
                inner = self.check_domain(node.domain, scope)
                if node.op not in ("exists", "forall"):
                    return self.varies(node.body, inner)
                self.require_constant(node.body, inner, f"'{node.op}'")
        return False

    def _check_reference(self, node: ast.Ref, scope: Scope) -> None:
        symbol = self.model.symbols.get(node.name)
        if symbol is None and node.name in self.model.definitions:
            if node.name in self.named_duals and not self.may_use_duals:
                message = f"'{node.name}' holds a dual(...), which can stand only in the leader"
                self.report(message, node.span, "Move this into the leader's block.")
            self._check_subscripts(node, self.model.definitions[node.name].domain, scope)
        elif symbol is None and node.name in self._goals:
            self.report(f"several objectives are called '{node.name}'", node.span, "Give each its own name.")
        elif symbol is None:
            known = self._function_names if node.args else self._value_names
            mend = self.suggestion(node.name, known, f"Declare it with 'param {node.name}' or 'var {node.name}'.")
            self.report(f"'{node.name}' is not declared", node.span, mend)
        elif isinstance(symbol, ast.Alias) or self.is_index(node.name):
            self.report(f"the set '{node.name}' takes no indices", node.span, f"Write {node.name} alone.")
        else:
            self._check_subscripts(node, symbol.domain, scope)

    def _check_dual(self, node: ast.Dual, scope: Scope) -> None:
        if not self.may_use_duals:
            self.report("dual(...) can stand only in the leader", node.span, "Move this into the leader's block.")
            return
        constraints = self.model.follower_constraints(node.name)
        if not constraints:
            mend = self.suggestion(
                node.name, self._follower_constraint_names, "Name a constraint in a follower's block."
            )
            self.report(f"'{node.name}' is not a follower's constraint", node.span, mend)
            return
        if len(constraints) > 1:
            self.report(f"several followers have a constraint '{node.name}'", node.span, "Give each its own name.")
            return
        (constraint,) = constraints
        varying = {*self.model.variables, *self.named_varying}
        if len(constraint.relation.ops) > 1 and not is_ranged(constraint.relation, varying):
            mend = "Write its two comparisons as two constraints."
            self.report(f"'{node.name}' has variables at its ends, so it has two duals", node.span, mend)
            return
        self._check_subscripts(node, constraint.domain, scope)

    def _check_subscripts(self, node: ast.Ref | ast.Dual | ast.Mapped, domain: ast.Domain, scope: Scope) -> None:
        """Each subscript must run over the same set as the index that is declared in its place."""
        name = node.parameter if isinstance(node, ast.Mapped) else node.name
        declared = f"{name}({','.join(domain.names)})" if domain.indices else name
        mend = f"It is declared as {declared}."
        if len(node.args) != len(domain.indices):
            self.report(f"'{name}' takes {len(domain.indices)} indices, not {len(node.args)}", node.span, mend)
            return
        for arg, wanted in zip(node.args, domain.names):
            index = self._check_subscript(arg, scope)
            if index and self.is_index(wanted) and not self._same_set(index, wanted):
                self.report(f"'{name}' needs an index over '{wanted}' here, not '{index}'", arg.span, mend)

    def check_member(self, node: ast.Expr, wanted: str, scope: Scope) -> None:
        """Check a value of a parameter whose values are members of the set `wanted`."""
        if isinstance(node, ast.If):
            self.require_constant(node.condition, scope, "a condition")
            self.check_member(node.then, wanted, scope)
            self.check_member(node.otherwise, wanted, scope)
        elif (index := self._check_subscript(node, scope)) and not self._same_set(index, wanted):
            self.report(f"this is a member of '{index}', not of '{wanted}'", node.span, "Use the same set in both.")

    def _same_set(self, index: str, other: str) -> bool:
        return self.model.root(index) == self.model.root(other)

    def _check_subscript(self, node: ast.Expr, scope: Scope) -> str | None:
        """Check an index, a shifted index or a label. Return the index's name, if there is an index."""
        if label_of(node) is not None:
            return None
        split = split_index(node)
        if split is None:
            mend = "Write an index (i), a shifted index (t-1) or a label in quotes."
            if isinstance(node, ast.Ref) and not node.args and node.name not in self.model.symbols:
                mend = suggest(node.name, scope, f'If it is a label, quote it: "{node.name}".')
            elif isinstance(node, ast.Ref) and isinstance(self.model.symbols.get(node.name), ast.Param):
                mend = f"If its values are members of a set, declare it so: param {print_expression(node)} in SET;"
            self.report("this is not an index", node.span, mend)
            return None
        index, shift = split
        if isinstance(index, ast.Mapped):
            declaration = self.model.symbols[index.parameter]
            if isinstance(declaration, ast.Param):
                self._check_subscripts(index, declaration.domain, scope)
        elif isinstance(index, ast.Circular):
            self._check_subscript(index.start, scope)
            self.require_constant(index.steps, scope, "a shift")
        elif isinstance(index, ast.Index) and index.name not in scope:
            mend = f"Sum over it, sum({index.name}, ...), or list it in the declaration."
            self.report(f"nothing binds the index '{index.name}'", index.span, mend)
        if shift is not None:
            self.require_constant(shift, scope, "a shift")
        return index.name

    def _check_comparison(self, node: ast.Relation, scope: Scope) -> None:
        """A condition compares numbers, or an index with another index, a label or a number."""
        for op, left, right in zip(node.ops, node.operands, node.operands[1:]):
            splits = (split_index(left), split_index(right))
            indices = [split.base.name for split in splits if split]
            for side, split in zip((left, right), splits):
                if split or (indices and isinstance(side, ast.Label)):
                    self._check_subscript(side, scope)
                else:
                    self.require_constant(side, scope, "a condition")
            needs_order = op not in ("=", "!=")
            if needs_order and len(indices) == 2 and not self._same_set(*indices):
                message = f"'{indices[0]}' and '{indices[1]}' run over different sets, so they have no order"
                self.report(message, node.span, "Compare their ord(...) or their val(...).")

    def _call_varies(self, node: ast.Call, scope: Scope) -> bool:
        least, most = ast.FUNCTIONS[node.function]
        first = node.args[0]
        if node.function in ("min", "max") and isinstance(first, ast.Index):
            mend = f"Write s{node.function}({first.name}, ...)."
            self.report(f"'{node.function}' does not run over a set", node.span, mend)
        elif not least <= len(node.args) <= most:
            self.report(f"'{node.function}' cannot take {len(node.args)} arguments", node.span, f"Give it {least}.")
        elif node.function == "card":
            if not self._is_name_of_set(first):
                self.report("'card' takes the name of a set", first.span, "Write card(i).")
        elif node.function in ast.SET_FUNCTIONS:
            if split_index(first):
                self._check_subscript(first, scope)
            else:
                self.report(f"'{node.function}' takes an index", first.span, f"Write {node.function}(i).")
        elif is_nonsmooth(node) or node.function in ast.SMOOTH_FUNCTIONS:
            return self._any_varies(node.args, scope)
        else:
            for arg in node.args:
                self.require_constant(arg, scope, f"'{node.function}'")
        return False

    def _is_name_of_set(self, node: ast.Expr) -> bool:
        """Whether the node is the bare name of a set, a subset or an alias."""
        if isinstance(node, ast.Index) or (isinstance(node, ast.Ref) and not node.args):
            return isinstance(self.model.symbols.get(node.name), ast.Set | ast.Alias)
        return False
