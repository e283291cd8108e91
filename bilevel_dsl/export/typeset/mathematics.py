"""A model as the lines of a paper's formulation, in any notation: each player's objective, constraints and bounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from bilevel_dsl.export.typeset.expressions import Expressions
from bilevel_dsl.export.typeset.notation import Notation
from bilevel_dsl.export.typeset.ruler import Ruler
from bilevel_dsl.language import ast
from bilevel_dsl.language import printer as level
from bilevel_dsl.language.walk import mentions, player_expressions
from bilevel_dsl.symbolic.algebra import ZERO, Term, as_term
from bilevel_dsl.symbolic.conditions import bound_of
from bilevel_dsl.symbolic.milp import slack_of

_SCREEN_ROOM = 420.0  # in points; roughly what fits beside a quantifier in a browser
_NAMES_BELOW_MIN = 14  # a longer list of variables below `min` would push the whole model to the right


@dataclass(frozen=True)
class Line:
    """One objective, constraint or bound."""

    lead: str  # `min`, `max`, `s.t.` or nothing
    parts: list[str]  # one for each printed line
    quantifier: str
    name: str = ""


class Typesetter:
    """Lays out one model."""

    def __init__(self, model: ast.Model, notation: Notation) -> None:
        self._model = model
        self._write = Ruler(notation)
        self._expressions = Expressions(model, self._write)

    @property
    def ruler(self) -> Ruler:
        """What knows the widths of the lines' parts."""
        return self._write

    def lines(self) -> list[Line]:
        """The lines, broken up for a screen."""
        return [replace(line, parts=self.ruler.broken(line.parts[0], _SCREEN_ROOM)) for line in self.whole_lines()]

    def whole_lines(self) -> list[Line]:
        """The lines, each in one part."""
        lines = self._player(self._model.leader)
        for follower in self._model.followers:
            role = "pessimistic follower" if follower.pessimistic else "follower"
            heading = self._write.text(f"where the {role} {follower.name} solves")
            lines.append(Line("", [heading], self._for_all(follower.domain)))
            lines += self._player(follower)
        return lines + list(self._definitions())

    def _definitions(self) -> Iterator[Line]:
        """Each named expression, and each objective that is used by its name."""
        model = self._model
        parts = [part for player in model.players for part in player_expressions(player)]
        used = mentions([*parts, *(node.expression for node in model.expressions)])
        lead = self._write.text("with")
        for node in model.definitions.values():
            if node in model.expressions or node.name in used:
                equation = ast.Relation(("=",), (ast.Ref(node.name, node.domain.indices), node.expression))
                yield Line(lead, self._relation(equation), self._for_all(node.domain))
                lead = ""

    def _player(self, player: ast.Player) -> list[Line]:
        """The indices of a family of followers are quantified once, in its heading, and not again in these lines."""
        family = player.domain.names
        subject_to = [line for row in player.constraints for line in self._constraint(row, family)]
        for variable in player.variables:
            subject_to.append(Line("", [self._bounds_and_kind(variable)], self._for_all(variable.domain, family)))
        if subject_to:
            subject_to[0] = replace(subject_to[0], lead=self._write.text("s.t."))
        return [self._objective(player), *subject_to]

    def _objective(self, player: ast.Player) -> Line:
        goal = player.objective
        names = [variable.name for variable in player.variables]
        below = []
        if names and sum(len(name) + 1 for name in names) < _NAMES_BELOW_MIN:
            below.append(self._expressions.listed([self._write.name(name) for name in names]))
        lead = self._write.big("min" if goal.sense == "minimize" else "max", below)
        return Line(lead, [self._expressions.show(goal.expression, level.SUM)], quantifier="", name=goal.name)

    def _constraint(self, row: ast.Constraint, family: Sequence[str]) -> Iterator[Line]:
        """A `complements` pair is its two inequalities, and the product of their slacks at zero."""
        quantifier = self._for_all(row.domain, family)
        yield Line("", self._relation(row.relation), quantifier, row.name)
        if row.complement is None:
            return
        if not self._is_declared_sign(row.complement):
            yield Line("", self._relation(row.complement), quantifier)
        slacks = as_term(slack_of(row.complement)) * Term(factors=(slack_of(row.relation),))
        product = Term(1.0, slacks.factors, slacks.divisors).expression()  # its coefficient does not matter at zero
        yield Line("", self._relation(ast.Relation(("=",), (product, ZERO))), quantifier)

    def _is_declared_sign(self, relation: ast.Relation) -> bool:
        """Whether the relation only repeats a variable's bound of zero, which has a line of its own."""
        member, other = relation.operands
        variable = self._model.variables.get(member.name) if isinstance(member, ast.Ref) else None
        return variable is not None and other == ZERO and bound_of(variable, relation.ops[0]) == ZERO

    def _relation(self, relation: ast.Relation) -> list[str]:
        return [self._expressions.show(relation)]

    def _bounds_and_kind(self, variable: ast.Var) -> str:
        """The bounds, then the set of values. That a variable is real is said only if it has no bounds."""
        write, expressions = self._write, self._expressions
        member = ast.Ref(variable.name, variable.domain.indices)
        bounds = _declared_bounds(variable, member)
        parts = [] if bounds is None else [expressions.show(bounds)]
        if variable.kind or bounds is None:
            parts.append(write.join([expressions.show(member), write.sign("∈"), self._kind(variable.kind)]))
        return expressions.listed(parts, ", ")

    def _kind(self, kind: str) -> str:
        write = self._write
        if kind == "binary":
            return write.fenced(self._expressions.listed([write.number("0"), write.number("1")]), "{}")
        return write.sign("ℤ" if kind == "integer" else "ℝ")

    def _for_all(self, domain: ast.Domain, skipped: Sequence[str] = ()) -> str:
        """`∀ i ∈ I : conditions`, or `if conditions` where no index is left."""
        write, expressions = self._write, self._expressions
        ranges = expressions.ranges(domain, skipped)
        conditions = expressions.conditions(domain)
        parts = []
        if ranges:
            parts += [write.sign("∀"), expressions.listed(ranges, ", ")]
        if conditions:
            parts += [write.sign(":") if ranges else write.text("if "), expressions.listed(conditions, ", ")]
        return write.join(parts) if parts else ""


def _declared_bounds(variable: ast.Var, member: ast.Ref) -> ast.Relation | None:
    """The bounds that the user wrote, without those that `binary` implies."""
    lower, upper = (bound_of(replace(variable, kind=""), op) for op in (">=", "<="))
    if lower is None:
        return None if upper is None else ast.Relation(("<=",), (member, upper))
    if upper is None:
        return ast.Relation((">=",), (member, lower))
    return ast.Relation(("<=", "<="), (lower, member, upper))
