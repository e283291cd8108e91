"""What the single-level stages share: one block with every player's variables, and no `dual(...)` left."""

from collections.abc import Iterable
from dataclasses import replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import map_children
from bilevel_dsl.symbolic.algebra import Term, total
from bilevel_dsl.symbolic.conditions import Conditions
from bilevel_dsl.symbolic.derivation import derive
from bilevel_dsl.symbolic.indices import Naming
from bilevel_dsl.symbolic.infinities import Infinity


class SingleLevel:
    """A single-level model under construction. A stage adds the rows that make each follower's answer optimal.

    Attributes:
        model: The bilevel model.
        naming: The source of new names.
        followers: The optimality conditions of each follower.
        variables: The leader's variables, each follower's variables and duals, and those that the stage adds.
        parameters: The parameters that the stage adds.
        constraints: The leader's constraints, and then those that the stage adds.
    """

    def __init__(self, model: ast.Model, infinity: Infinity) -> None:
        self.model = model
        self.naming = Naming(model)
        self.followers: list[Conditions] = [derive(model, each, self.naming, infinity) for each in model.followers]
        self.variables = list(model.leader.variables)
        for conditions in self.followers:
            self.variables += conditions.follower.variables
            self.variables += [side.dual for side in conditions.sides]
        self.parameters: list[ast.Param] = []
        self.constraints = [self._row_with_dual_variables(row) for row in model.leader.constraints]

    def _with_dual_variables(self, node: ast.Expr) -> ast.Expr:
        """Replace each `dual(c)` by the sum of s_k u_k over the sides of c. A range has two, since both ends move."""
        if isinstance(node, ast.Dual):
            sides = (side for conditions in self.followers for side in conditions.sides if side.source == node.name)
            return total(Term(side.sign, (ast.Ref(side.dual.name, node.args),)) for side in sides)
        return map_children(node, self._with_dual_variables)

    def _row_with_dual_variables(self, row: ast.Constraint) -> ast.Constraint:
        def rewritten(part: ast.Relation) -> ast.Relation:
            return replace(part, operands=tuple(map(self._with_dual_variables, part.operands)))

        complement = None if row.complement is None else rewritten(row.complement)
        return replace(row, relation=rewritten(row.relation), complement=complement)

    def add(self, rows: Iterable[ast.Constraint]) -> None:
        """Append constraints. One is renamed if another player has already used its name."""
        taken = {row.name for row in self.constraints}
        for row in rows:
            self.constraints.append(replace(row, name=self.naming.fresh(row.name)) if row.name in taken else row)
            taken.add(row.name)

    def build(self) -> ast.Model:
        """Return the model whose only player is the leader, with everything that has been added."""
        leader = self.model.leader
        goal = replace(leader.objective, expression=self._with_dual_variables(leader.objective.expression))
        block = replace(
            leader, variables=tuple(self.variables), objectives=(goal,), constraints=tuple(self.constraints)
        )
        declarations = (*self.model.declarations, *self.naming.aliases, *self.parameters)
        return replace(self.model, declarations=declarations, players=(block,))
