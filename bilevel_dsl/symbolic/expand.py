"""An expression as terms in one follower's own variables. Parts without them stay whole."""

from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts, holds_variables
from bilevel_dsl.symbolic.algebra import Term, as_terms, relation
from bilevel_dsl.symbolic.algebra import as_term as whole
from bilevel_dsl.symbolic.indices import Naming


class Expander:
    def __init__(self, follower: ast.Player, naming: Naming) -> None:
        self._follower, self._naming = follower, naming
        self._own = {variable.name: variable for variable in follower.variables}

    def terms(self, node: Expr) -> list[Term]:
        detached = self._naming.detach(node)
        return self._expand(detached) if holds_variables(node, self._own) else as_terms(detached)

    def _expand(self, node: Expr) -> list[Term]:
        if not holds_variables(node, self._own):
            return [whole(node)]
        match node:
            case ast.Ref():
                return self._reference(node)
            case ast.Negate():
                return [-term for term in self._expand(node.operand)]
            case ast.Add():
                return [term for part in node.terms for term in self._expand(part)]
            case ast.Binary(op="/"):
                return [term * Term(divisors=(node.right,)) for term in self._expand(node.left)]
            case ast.Binary(op="^") if node.right == ast.Number(1.0):
                return self._expand(node.left)
            case ast.Binary():
                other = self._naming.detach(node.left) if node.op == "^" else node.right
                return [left * right for left in self._expand(node.left) for right in self._expand(other)]
            case ast.If():
                branches = (
                    (node.then, conjuncts(node.condition)),
                    (node.otherwise, [ast.Logic("not", (node.condition,))]),
                )
                return [Term(conditions=tuple(when)) * term for part, when in branches for term in self._expand(part)]
        assert isinstance(node, ast.Aggregate)
        over = Term(indices=node.domain.names, conditions=tuple(conjuncts(node.domain.where)))
        return [over * term for term in self._expand(node.body)]

    def _reference(self, node: ast.Ref) -> list[Term]:
        """In a family, another member's variable is given to this member, not chosen by it."""
        places = zip(node.args, self._own[node.name].domain.indices)
        same = [
            relation(index, "=", arg)
            for arg, index in places
            if index in self._follower.domain.indices and arg != index
        ]
        if not same:
            return [Term(unknowns=(node,))]
        other = replace(same[0], ops=("!=",)) if len(same) == 1 else ast.Logic("not", (ast.Logic("and", tuple(same)),))
        return [Term(unknowns=(node,), conditions=tuple(same)), Term(factors=(node,), conditions=(other,))]
