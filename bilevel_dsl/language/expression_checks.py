"""Names, indices and degrees inside expressions."""

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import children, is_ranged, label_of, split_index
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.errors import Diagnostic, Span, suggest

Scope = frozenset[str]


class ExpressionChecker:
    def __init__(self, model: ast.Model) -> None:
        self.model = model
        self.found: list[Diagnostic] = []
        self.in_leader = False

    def report(self, message: str, span: Span | None, mend: str) -> None:
        self.found.append(Diagnostic(message, span, mend))

    def is_index(self, name: str) -> bool:
        symbol = self.model.symbols.get(self.model.root(name))
        return isinstance(symbol, ast.Set) and not symbol.domain.indices

    def domain(self, domain: ast.Domain, scope: Scope, *, repeats: bool = False) -> Scope:
        """Check the indices and the filter; the scope inside them."""
        if len(domain.indices) > limits.INDICES:
            self.report(f"more indices than the limit of {limits.INDICES}", domain.span, "Merge some sets.")
        for index in domain.indices:
            name, symbol = index.name, self.model.symbols.get(index.name)
            if isinstance(symbol, ast.Set) and symbol.domain.indices:
                over = ",".join(symbol.domain.names)
                mend = f"Run over its sets and filter: ({over} where {name}({over}))."
                self.report(f"'{name}' is a subset, not an index", index.span, mend)
            elif not self.is_index(name):
                mend = suggest(name, filter(self.is_index, self.model.symbols), f"Declare it: set {name};")
                self.report(f"'{name}' is not a set", index.span, mend)
            elif name in scope and not repeats:
                mend = f"Declare a second index, alias {name}2 = {name}; and use it here."
                self.report(f"the index '{name}' is already in use here", index.span, mend)
            scope |= {name}
        if domain.where is not None:
            self.constant(domain.where, scope, "a condition")
        return scope

    def constant(self, node: ast.Expr, scope: Scope, place: str) -> None:
        if self.degree(node, scope):
            mend = "Only sums, arithmetic and the branches of 'if' hold variables, in a constraint or an objective."
            self.report(f"{place} cannot hold variables", node.span, mend)

    def polynomial(self, node: ast.Expr, scope: Scope) -> int:
        degree = self.degree(node, scope)
        if degree > 2:
            mend = "Give a product of two variables a variable of its own."
            self.report(f"this expression has degree {degree}; the most is two", node.span, mend)
        return degree

    def degree(self, node: ast.Expr, scope: Scope) -> int:
        match node:
            case ast.Label():
                mend = "A label stands as an index, or is compared with one."
                self.report(f'"{node.text}" is a label, not a number', node.span, mend)
            case ast.Index():
                mend = f"Write val({node.name}) for its label as a number, or ord({node.name}) for its position."
                self.report(f"'{node.name}' is an index, not a number", node.span, mend)
            case ast.Ref():
                return self._reference(node, scope)
            case ast.Dual():
                self._dual(node, scope)
                return 1
            case ast.Negate() | ast.Add():
                return max([self.degree(child, scope) for child in children(node)])
            case ast.Binary():
                return self._binary(node, scope)
            case ast.Relation():
                self._comparison(node, scope)
            case ast.Logic():
                for operand in node.operands:
                    self.constant(operand, scope, "a condition")
            case ast.If():
                self.constant(node.condition, scope, "a condition")
                return max(self.degree(node.then, scope), self.degree(node.otherwise, scope))
            case ast.Call():
                self._call(node, scope)
            case ast.Aggregate(op="sum"):
                return self.degree(node.body, self.domain(node.domain, scope))
            case ast.Aggregate():
                self.constant(node.body, self.domain(node.domain, scope), f"'{node.op}'")
        return 0

    def _binary(self, node: ast.Binary, scope: Scope) -> int:
        left = self.degree(node.left, scope)
        if node.op == "*":
            return left + self.degree(node.right, scope)
        self.constant(node.right, scope, "a divisor" if node.op == "/" else "an exponent")
        if node.op == "/" or not left:
            return left
        if isinstance(node.right, ast.Number) and node.right.value in (1, 2):
            return left * int(node.right.value)
        self.report("a variable can only be squared", node.span, "Write the exponent as 2; the most is degree two.")
        return left

    def _reference(self, node: ast.Ref, scope: Scope) -> int:
        symbol = self.model.symbols.get(node.name)
        if symbol is None:
            known = [*self.model.symbols, *((*ast.FUNCTIONS, *ast.AGGREGATES, "dual") if node.args else ("inf",))]
            mend = suggest(node.name, known, f"Declare it with 'param {node.name}' or 'var {node.name}'.")
            self.report(f"'{node.name}' is not declared", node.span, mend)
        elif isinstance(symbol, ast.Alias) or self.is_index(node.name):
            self.report(f"the set '{node.name}' takes no indices", node.span, f"Write {node.name} alone.")
        else:
            self._subscripts(node, symbol.domain, scope)
        return int(isinstance(symbol, ast.Var))

    def _dual(self, node: ast.Dual, scope: Scope) -> None:
        rows = self.model.follower_constraints(node.name)
        if not self.in_leader:
            self.report("dual(...) can stand only in the leader", node.span, "Move this into the leader's block.")
        elif not rows:
            known = [row.name for follower in self.model.followers for row in follower.constraints]
            mend = suggest(node.name, known, "Name a constraint in a follower's block.")
            self.report(f"'{node.name}' is not a follower's constraint", node.span, mend)
        elif len(rows) > 1:
            self.report(f"several followers have a constraint '{node.name}'", node.span, "Give each its own name.")
        elif len(rows[0].relation.ops) > 1 and not is_ranged(rows[0].relation, self.model.variables):
            mend = "Write its two comparisons as two constraints."
            self.report(f"'{node.name}' has variables at its ends, so it has two duals", node.span, mend)
        else:
            self._subscripts(node, rows[0].domain, scope)

    def _subscripts(self, node: ast.Ref | ast.Dual, domain: ast.Domain, scope: Scope) -> None:
        declared = f"{node.name}({','.join(domain.names)})" if domain.indices else node.name
        if len(node.args) != len(domain.indices):
            message = f"'{node.name}' takes {len(domain.indices)} indices, not {len(node.args)}"
            self.report(message, node.span, f"It is declared as {declared}.")
            return
        for arg, wanted in zip(node.args, domain.names):
            index = self._position(arg, scope)
            if index and self.is_index(wanted) and self.model.root(index) != self.model.root(wanted):
                message = f"'{node.name}' needs an index over '{wanted}' here, not '{index}'"
                self.report(message, arg.span, f"It is declared as {declared}.")

    def _position(self, node: ast.Expr, scope: Scope) -> str | None:
        """Check an index, a shifted index or a label; the index's name."""
        if label_of(node) is not None:
            return None
        split = split_index(node)
        if split is None:
            mend = "Write an index (i), a shifted index (t-1) or a label in quotes."
            if isinstance(node, ast.Ref) and not node.args and node.name not in self.model.symbols:
                mend = suggest(node.name, scope, f'If it is a label, quote it: "{node.name}".')
            self.report("this is not an index", node.span, mend)
            return None
        index, shift = split
        if index.name not in scope:
            mend = f"Sum over it, sum({index.name}, ...), or list it in the declaration."
            self.report(f"nothing binds the index '{index.name}'", index.span, mend)
        if shift is not None:
            self.constant(shift, scope, "a shift")
        return index.name

    def _comparison(self, node: ast.Relation, scope: Scope) -> None:
        for op, left, right in zip(node.ops, node.operands, node.operands[1:]):
            indices = [split[0].name for split in map(split_index, (left, right)) if split]
            for side in (left, right):
                if split_index(side) or (indices and isinstance(side, ast.Label)):
                    self._position(side, scope)
                else:
                    self.constant(side, scope, "a condition")
            if len({self.model.root(name) for name in indices}) == 2 and op not in ("=", "!="):
                message = f"'{indices[0]}' and '{indices[1]}' run over different sets, so they have no order"
                self.report(message, node.span, "Compare their ord(...) or their val(...).")

    def _call(self, node: ast.Call, scope: Scope) -> None:
        least, most = ast.FUNCTIONS[node.function]
        first = node.args[0]
        if node.function in ("min", "max") and isinstance(first, ast.Index):
            mend = f"Write s{node.function}({first.name}, ...)."
            self.report(f"'{node.function}' does not run over a set", node.span, mend)
        elif not least <= len(node.args) <= most:
            self.report(f"'{node.function}' cannot take {len(node.args)} arguments", node.span, f"Give it {least}.")
        elif node.function == "card":
            name = first.name if isinstance(first, ast.Index) or (isinstance(first, ast.Ref) and not first.args) else ""
            if not isinstance(self.model.symbols.get(name), ast.Set | ast.Alias):
                self.report("'card' takes the name of a set", first.span, "Write card(i).")
        elif node.function in ast.SET_FUNCTIONS:
            if split_index(first):
                self._position(first, scope)
            else:
                self.report(f"'{node.function}' takes an index", first.span, f"Write {node.function}(i).")
        else:
            for arg in node.args:
                self.constant(arg, scope, f"'{node.function}'")
