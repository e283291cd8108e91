"""What the single-level stages share: one block with every player's variables, and no `dual(...)` left."""

from collections.abc import Iterable
from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import map_children
from bilevel_dsl.symbolic.algebra import Term, total
from bilevel_dsl.symbolic.conditions import Conditions, Infinity, derive
from bilevel_dsl.symbolic.indices import Naming


class SingleLevel:
    def __init__(self, model: ast.Model, infinity: Infinity) -> None:
        self.model, self.naming = model, Naming(model)
        self.followers: list[Conditions] = [derive(model, f, self.naming, infinity) for f in model.followers]
        self.variables = list(model.leader.variables)
        for follower in self.followers:
            self.variables += [*follower.follower.variables, *(side.dual for side in follower.sides)]
        self.parameters: list[ast.Param] = []
        self.constraints = [self._priced_row(row) for row in model.leader.constraints]

    def _priced(self, node: ast.Expr) -> ast.Expr:
        if isinstance(node, ast.Dual):
            sides = (side for follower in self.followers for side in follower.sides if side.source == node.name)
            return total(Term(side.sign, (ast.Ref(side.dual.name, node.args),)) for side in sides)
        return map_children(node, self._priced)

    def _priced_row(self, row: ast.Constraint) -> ast.Constraint:
        def priced(part: ast.Relation) -> ast.Relation:
            return replace(part, operands=tuple(map(self._priced, part.operands)))

        return replace(row, relation=priced(row.relation), complement=row.complement and priced(row.complement))

    def add(self, rows: Iterable[ast.Constraint]) -> None:
        """Players may have used the same name for different constraints."""
        for row in rows:
            taken = any(other.name == row.name for other in self.constraints)
            self.constraints.append(replace(row, name=self.naming.fresh(row.name)) if taken else row)

    def build(self) -> ast.Model:
        leader = self.model.leader
        goal = replace(leader.objective, expression=self._priced(leader.objective.expression))
        block = replace(
            leader, variables=tuple(self.variables), objectives=(goal,), constraints=tuple(self.constraints)
        )
        declarations = (*self.model.declarations, *self.naming.aliases, *self.parameters)
        return replace(self.model, declarations=declarations, players=(block,))
