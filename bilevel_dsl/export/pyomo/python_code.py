"""Expressions as Python over a Pyomo model. Users' text reaches the code only as string literals.

In the model, a member of a variable that its `where` leaves out counts as zero. In Pyomo it does not exist. So a term
with such a variable gets a *guard*, `term if index in variable else 0`, unless the conditions that are `known` where
the code stands already imply it.
"""

import unicodedata
from collections.abc import Callable

from bilevel_dsl.export.pyomo.source_text import python_number, python_tuple
from bilevel_dsl.language import ast
from bilevel_dsl.language import printer as level
from bilevel_dsl.language.walk import all_of, conjuncts, holds_variables, is_polynomial_power, label_of, split_index
from bilevel_dsl.symbolic.indices import substitute

_FUNCTIONS = {"round": "rounded", **{name: f"math.{name}" for name in (*ast.SMOOTH_FUNCTIONS, "floor", "ceil")}}
_AGGREGATES = {"sum": "sum", "prod": "math.prod", "smin": "min", "smax": "max", "exists": "any", "forall": "all"}
_OVER_NO_MEMBERS = {"smin": "math.inf", "smax": "-math.inf"}
_LONGEST_CHAIN = 200  # Python's compiler recurses once for each `+`, so a longer sum is written as a list

Known = tuple[ast.Expr, ...]  # the conditions that hold where the code stands


def python_operator(op: str) -> str:
    return "==" if op == "=" else op


class PythonCode:
    """Translates one model's expressions. The caller enters each component's path before an expression uses it."""

    def __init__(self, model: ast.Model, local: dict[str, str], has_label: Callable[[str, str], bool]) -> None:
        """`local` is each index's Python variable, and `has_label` says whether an index's set holds a label."""
        self._model = model
        self._has_label = has_label
        self.local = local
        self.paths: dict[str, str] = {}  # of sets, parameters and variables, such as "model.firms.y"
        self.dual_paths: dict[str, str] = {}  # of the variable that stands for a constraint's `dual(...)`
        self.domains: dict[str, ast.Domain] = {}  # of each variable, by path
        self.uses_rounding = False
        self.uses_piecewise = False

    def set_of(self, index: str) -> str:
        """The path of the set that an index runs over."""
        return self.paths[self._model.root(index)]

    def indices(self, domain: ast.Domain) -> list[str]:
        return [self.local[name] for name in domain.names]

    def parameters(self, domain: ast.Domain) -> str:
        """The parameters of a Pyomo rule over the domain. The first is the block, which no rule needs."""
        return ", ".join(["_", *self.indices(domain)])

    def rule(self, domain: ast.Domain, body: str) -> str:
        return f"lambda {self.parameters(domain)}: {body}"

    def members(self, domain: ast.Domain) -> str:
        """A list of the domain's members."""
        return f"[{python_tuple(self.indices(domain))} {self._loops(domain)}]"

    def code(self, node: ast.Expr, known: Known = (), least: int = level.IF) -> str:
        """The node's code, in brackets if it binds less tightly than the precedence `least`."""
        # A coefficient may have no data where its variable does not exist, so the whole product is guarded.
        guards = self._guards(node, known) if isinstance(node, ast.Binary | ast.Ref | ast.Dual) else []
        text = self._bare(node, (*known, *guards))
        if guards:
            text = f"{text} if {' and '.join(map(self._guard_code, guards))} else 0"
            precedence = level.IF
        elif self._is_membership(node):
            precedence = level.RELATION
        else:
            precedence = level.precedence(node)
        return f"({text})" if precedence < least else text

    def _loops(self, domain: ast.Domain, known: Known = ()) -> str:
        loops = " ".join(f"for {self.local[name]} in {self.set_of(name)}" for name in domain.names)
        where = domain.where
        match conjuncts(where):
            case [ast.Ref() as subset, *rest] if self._is_membership(subset) and subset.args == domain.indices:
                loops = f"for {', '.join(self.indices(domain))} in {self.paths[subset.name]}"
                where = all_of(rest)
        return loops if where is None else f"{loops} if {self.code(where, known, level.OR)}"

    def _is_membership(self, node: ast.Expr) -> bool:
        return isinstance(node, ast.Ref) and isinstance(self._model.symbols[node.name], ast.Set)

    def _path(self, node: ast.Ref | ast.Dual) -> str:
        return self.dual_paths[node.name] if isinstance(node, ast.Dual) else self.paths[node.name]

    def _guards(self, node: ast.Expr, known: Known) -> list[ast.Expr]:
        """Conditions without which the node is zero. As a condition, a variable stands for "this member exists"."""
        match node:
            case ast.Ref() | ast.Dual() if holds_variables(node, self._model.variables):
                return [] if self._surely_exists(node, known) else [node]
            case ast.Negate():
                return self._guards(node.operand, known)
            case ast.Binary(op="*"):
                return self._guards(node.left, known) + self._guards(node.right, known)
            case ast.Binary() if node.op == "/" or is_polynomial_power(node):
                return self._guards(node.left, known)
            case ast.Add():
                # A sum is zero if all of its terms are, so it has a guard only if each of them has one.
                by_term = [self._guards(term, known) for term in node.terms]
                if not all(by_term):
                    return []
                some_term = ast.Logic("or", tuple(guards[0] for guards in by_term))
                return [] if some_term in known else [some_term]
        return []

    def _surely_exists(self, member: ast.Ref | ast.Dual, known: Known) -> bool:
        domain = self.domains[self._path(member)]
        if domain.where is None or member in known:
            return True
        if not all(split_index(arg) for arg in member.args):
            return False
        arguments = dict(zip(domain.names, member.args))
        return all(substitute(condition, arguments) in known for condition in conjuncts(domain.where))

    def _guard_code(self, guard: ast.Expr) -> str:
        if isinstance(guard, ast.Logic):
            return f"({' or '.join(map(self._guard_code, guard.operands))})"
        assert isinstance(guard, ast.Ref | ast.Dual)
        return self._membership(guard)

    def _membership(self, node: ast.Ref | ast.Dual) -> str:
        return f"{python_tuple([self._label(arg) for arg in node.args])} in {self._path(node)}"

    def _label(self, node: ast.Expr) -> str:
        """The label that a literal, an index or a shifted index stands for."""
        match node:
            case ast.Index():
                return self.local[node.name]
            case ast.Mapped():
                path = self.paths[node.parameter]
                return f"{path}[{', '.join(map(self._label, node.args))}]" if node.args else f"{path}.value"
            case ast.End():
                return f"{self.set_of(node.name)}.{node.which}()"
            case ast.Circular():
                members = self.set_of(node.name)
                moved = f"{self._position(node.start, node.name)} {self._signed_term(node.steps, ())}"
                return f"{members}.at(({moved} - 1) % len({members}) + 1)"
        split = split_index(node)
        if split is None:
            return repr(unicodedata.normalize("NFC", label_of(node) or "").strip())
        return f"{self.set_of(split.base.name)}.at({self._position(node, split.base.name)})"

    def member(self, node: ast.Expr) -> str:
        """The value of a parameter whose values are members."""
        if not isinstance(node, ast.If):
            return self._label(node)
        condition = self.code(node.condition, (), level.OR)
        return f"({self.member(node.then)} if {condition} else {self.member(node.otherwise)})"

    def _position(self, node: ast.Expr, index: str) -> str:
        """The position of such a label in the index's set, counted from one."""
        unshifted, shift = split_index(node) or (node, None)
        position = f"{self.set_of(index)}.ord({self._label(unshifted)})"
        return position if shift is None else f"{position} {self._signed_term(shift, ())}"

    def _bare(self, node: ast.Expr, known: Known) -> str:
        """The node's code with no guard and no brackets around it."""
        match node:
            case ast.Number():
                return python_number(node.value)
            case ast.Ref() | ast.Dual():
                return self._reference(node)
            case ast.Negate():
                return f"-{self.code(node.operand, known, level.POWER)}"
            case ast.Add():
                return self._sum(node, known)
            case ast.Binary(op="^"):
                return f"{self.code(node.left, known, level.ATOM)} ** {self.code(node.right, known, level.SIGN)}"
            case ast.Binary():
                left = self.code(node.left, known, level.PRODUCT)
                return f"{left} {node.op} {self.code(node.right, known, level.SIGN)}"
            case ast.Relation():
                steps = [self._comparison(*step) for step in zip(node.ops, node.operands, node.operands[1:])]
                return steps[0] if len(steps) == 1 else f"({' and '.join(steps)})"
            case ast.Logic():
                operands = [self._truth(operand, known, level.precedence(node)) for operand in node.operands]
                return f"not {operands[0]}" if node.op == "not" else f" {node.op} ".join(operands)
            case ast.If():
                then = self.code(node.then, (*known, *conjuncts(node.condition)), level.OR)
                return f"{then} if {self.code(node.condition, known, level.OR)} else {self.code(node.otherwise, known)}"
            case ast.Call():
                return self._call(node, known)
            case ast.Piecewise():
                self.uses_piecewise = True
                points = f"[({self.code(node.at)}, {self.code(node.value)}) {self._loops(node.domain, known)}]"
                return f"line_through({points}, {self.code(node.argument, known)})"
        assert isinstance(node, ast.Aggregate)
        return self._aggregate(node, known)

    def _reference(self, node: ast.Ref | ast.Dual) -> str:
        if self._is_membership(node):
            return self._membership(node)
        path = self._path(node)
        if node.args:
            return f"{path}[{', '.join(map(self._label, node.args))}]"
        is_parameter = isinstance(node, ast.Ref) and isinstance(self._model.symbols[node.name], ast.Param)
        return f"{path}.value" if is_parameter else path

    def _sum(self, node: ast.Add, known: Known) -> str:
        if len(node.terms) > _LONGEST_CHAIN:
            return f"sum([{', '.join(self.code(term, known) for term in node.terms)}])"
        first, *rest = node.terms
        return " ".join([self.code(first, known, level.PRODUCT), *(self._signed_term(term, known) for term in rest)])

    def _signed_term(self, term: ast.Expr, known: Known) -> str:
        if isinstance(term, ast.Negate):
            return f"- {self.code(term.operand, known, level.PRODUCT)}"
        return f"+ {self.code(term, known, level.PRODUCT)}"

    def _aggregate(self, node: ast.Aggregate, known: Known) -> str:
        body = self.code(node.body, (*known, *conjuncts(node.domain.where)))
        items = f"{body} {self._loops(node.domain, known)}"
        if node.op in _OVER_NO_MEMBERS:
            items = f"({items}), default={_OVER_NO_MEMBERS[node.op]}"
        return f"{_AGGREGATES[node.op]}({items})"

    def _truth(self, node: ast.Expr, known: Known, least: int) -> str:
        """Python's `and` gives back an operand, so a number has to become a truth value first."""
        is_quantifier = isinstance(node, ast.Aggregate) and node.op in ("exists", "forall")
        if is_quantifier or self._is_membership(node) or isinstance(node, ast.Relation | ast.Logic):
            return self.code(node, known, least)
        return f"{self.code(node, known, level.SUM)} != 0"

    def _call(self, node: ast.Call, known: Known) -> str:
        if node.function in ast.SET_FUNCTIONS:
            return self._set_function(node.function, node.args[0])
        if node.function == "mod":
            dividend, divisor = node.args
            return f"({self.code(dividend, (), level.PRODUCT)} % {self.code(divisor, (), level.SIGN)})"
        if node.function in ast.SMOOTH_FUNCTIONS and holds_variables(node, self._model.variables):
            return f"pyo.{node.function}({self.code(node.args[0], known)})"
        if node.function == "round":
            self.uses_rounding = True
        return f"{_FUNCTIONS.get(node.function, node.function)}({', '.join(map(self.code, node.args))})"

    def _set_function(self, function: str, argument: ast.Expr) -> str:
        """`val`, `card` or `ord`."""
        if function == "val":
            return f"float({self._label(argument)})"
        index, _ = split_index(argument) or (argument, None)
        assert isinstance(index, ast.Member | ast.Ref)
        if function == "card":
            return f"len({self.set_of(index.name)})"
        position = self._position(argument, index.name)
        return position if isinstance(argument, ast.Member) else f"({position})"

    def _comparison(self, op: str, left: ast.Expr, right: ast.Expr) -> str:
        """Compare numbers, labels or positions in a set, by the same rules as grounding does."""
        sides = (left, right)
        operator = f" {python_operator(op)} "
        splits = [split for split in map(split_index, sides) if split]
        if not splits:
            return operator.join(self.code(side, (), level.SUM) for side in sides)

        indices = [index.name for index, _ in splits]
        is_equality = op in ("=", "!=")
        if len(indices) == 1:
            # An index against what is no label of its set: the index counts by its value.
            other = right if split_index(left) else left
            names_a_member = is_equality and self._has_label(indices[0], label_of(other) or "")
            if not (isinstance(other, ast.Label) or names_a_member):
                return self._comparison(op, *(side if side is other else ast.Call("val", (side,)) for side in sides))

        different_sets = self.set_of(indices[0]) != self.set_of(indices[-1])
        unshifted = all(shift is None for _, shift in splits)
        if different_sets or (unshifted and is_equality):
            return operator.join(map(self._label, sides))
        return operator.join(self._position(side, indices[0]) for side in sides)
