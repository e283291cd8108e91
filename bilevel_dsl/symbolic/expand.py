"""An expression as terms in one follower's own variables. Parts without them stay whole."""

from collections.abc import Iterable
from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts, holds_variables, is_polynomial_power, walk
from bilevel_dsl.symbolic.algebra import ONE, Term, as_term, as_terms, relation
from bilevel_dsl.symbolic.indices import Naming


class Expander:
    """Multiplies out expressions as far as one follower's variables reach.

    What is no polynomial in them stays whole, as a factor. Such a term has a value, but hides its derivative.
    """

    def __init__(self, follower: ast.Player, naming: Naming) -> None:
        self._follower = follower
        self._naming = naming
        self._own = {variable.name: variable for variable in follower.variables}

    def terms(self, node: Expr) -> list[Term]:
        """Return terms that add up to the expression. Their summation indices are placeholders; see `indices`."""
        detached = self._naming.detach(node)
        return self._expand(detached) if holds_variables(node, self._own) else as_terms(detached)

    def _expand(self, node: Expr) -> list[Term]:
        """Return the terms of an expression whose summation indices are already placeholders."""
        if not holds_variables(node, self._own):
            return [as_term(node)]
        match node:
            case ast.Ref():
                return self._reference(node)
            case ast.Call() | ast.Aggregate(op="prod"):
                return [as_term(node)]
            case ast.Binary(op="^") if not is_polynomial_power(node):
                return [as_term(node)]
            case ast.Binary(op="/") if holds_variables(node.right, self._own):
                return [as_term(node)]
            case ast.Negate():
                return [-term for term in self._expand(node.operand)]
            case ast.Add():
                return [term for part in node.terms for term in self._expand(part)]
            case ast.Binary(op="/"):
                return [term * Term(divisors=(node.right,)) for term in self._expand(node.left)]
            case ast.Binary(op="^") if node.right == ONE:
                return self._expand(node.left)
            case ast.Binary(op="^"):
                # The second factor of a square needs summation indices of its own.
                return self._product(node.left, self._naming.detach(node.left))
            case ast.Binary():
                return self._product(node.left, node.right)
            case ast.If():
                holds = Term(conditions=tuple(conjuncts(node.condition)))
                fails = Term(conditions=(ast.Logic("not", (node.condition,)),))
                then = [holds * term for term in self._expand(node.then)]
                otherwise = [fails * term for term in self._expand(node.otherwise)]
                return then + otherwise
        assert isinstance(node, ast.Aggregate)
        over = Term(indices=node.domain.names, conditions=tuple(conjuncts(node.domain.where)))
        return [over * term for term in self._expand(node.body)]

    def _product(self, left: Expr, right: Expr) -> list[Term]:
        """Multiply out `left * right`."""
        return [first * second for first in self._expand(left) for second in self._expand(right)]

    def _reference(self, node: ast.Ref) -> list[Term]:
        """Return a reference to one of the follower's variables.

        In a family over j, member j chooses y(j) and takes its siblings' variables as given. So y(k) becomes two
        terms: an unknown where j = k, and a given factor elsewhere.
        """
        same_member = _same_member(node, self._own[node.name], self._follower)
        if not same_member:
            return [Term(unknowns=(node,))]
        sibling: Expr
        if len(same_member) == 1:
            sibling = replace(same_member[0], ops=("!=",))
        else:
            sibling = ast.Logic("not", (ast.Logic("and", same_member),))
        return [Term(unknowns=(node,), conditions=same_member), Term(factors=(node,), conditions=(sibling,))]


def holds_siblings(node: Expr, follower: ast.Player, variables: Iterable[ast.Var]) -> bool:
    """Return whether the expression may use one of these variables of another member of the follower's family."""
    declared = {variable.name: variable for variable in variables}
    uses = (part for part in walk(node) if isinstance(part, ast.Ref) and part.name in declared)
    return any(_same_member(use, declared[use.name], follower) for use in uses)


def _same_member(node: ast.Ref, variable: ast.Var, follower: ast.Player) -> tuple[ast.Relation, ...]:
    """Return the conditions under which a use of the variable is the member's own. There are none if it always is."""
    return tuple(
        relation(index, "=", arg)
        for arg, index in zip(node.args, variable.domain.indices)
        if index in follower.domain.indices and arg != index
    )
