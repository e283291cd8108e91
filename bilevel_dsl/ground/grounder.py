"""The model's players to one ground problem, a declaration at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from bilevel_dsl.ground.frame import Frame, Members
from bilevel_dsl.ground.polynomials import Columns, Polynomials
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import is_ranged, player_expressions, walk
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, find, mask_of
from bilevel_dsl.problem.bilevel import DUAL, LEADER, Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all
from bilevel_dsl.problem.names import Catalog, Family


def ground(store: Store) -> Problem:
    with np.errstate(all="ignore"):
        try:
            store.bind_all()
            return _Grounder(store).problem()
        except RecursionError:
            message = "definitions and their expressions are nested beyond the limit"
            raise ModelError(message, store.model.span, "Use fewer levels of computed parameters.") from None


def with_infinities(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) >= limits.INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


@dataclass
class _Lines:
    """The rows or the columns so far."""

    families: list[Family] = field(default_factory=list)
    lower: list[Floats] = field(default_factory=lambda: [NO_FLOATS])
    upper: list[Floats] = field(default_factory=lambda: [NO_FLOATS])
    owner: list[Ints] = field(default_factory=lambda: [NO_INTS])
    count: int = 0

    def add(self, family: Family, lower: Floats, upper: Floats, owner: Ints) -> Ints:
        self.families.append(replace(family, start=self.count))
        self.lower.append(with_infinities(lower))
        self.upper.append(with_infinities(upper))
        self.owner.append(owner)
        self.count += family.size
        limits.within_limit(self.count, limits.GROUND_ENTRIES, "variables or constraints", family.span)
        return np.arange(self.count - family.size, self.count)


class _Grounder:
    def __init__(self, store: Store) -> None:
        self._store, self._model = store, store.model
        self._polynomials = Polynomials(store)
        self._columns, self._rows = _Lines(), _Lines()
        self._integer = [np.zeros(0, bool)]
        self._row_terms: list[Terms] = []
        self._complements = [np.zeros((0, 2), np.int64)]
        self._players: dict[str, tuple[Frame, Members, int]] = {}
        self._faults: list[Diagnostic] = []

    @contextmanager
    def _collecting(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self._faults += error.diagnostics

    def problem(self) -> Problem:
        model, columns, rows = self._model, self._columns, self._rows
        players = [model.leader, *model.followers]
        names, objective_names = self._add_players(players)
        for player in players:
            for variable in player.variables:
                with self._collecting():
                    self._add_variable(player, variable)
        raise_all(self._faults)
        priced = self._add_duals()
        objectives = []
        for player in players:
            with self._collecting():
                objectives.append(self._objective(player))
            for constraint in player.constraints:
                with self._collecting():
                    self._add_constraint(player, constraint)
        raise_all(self._faults)
        sizes = [family.size for family in names[1:]]
        follower_rows = {family.name: family for family in rows.families if family.player != model.leader.name}
        return Problem(
            lower=np.concatenate(columns.lower),
            upper=np.concatenate(columns.upper),
            integer=np.concatenate(self._integer),
            column_owner=np.concatenate(columns.owner),
            rows=Terms.stacked(self._row_terms).expressions(columns.count),
            row_lower=np.concatenate(rows.lower),
            row_upper=np.concatenate(rows.upper),
            row_owner=np.concatenate(rows.owner),
            objective=objectives[0].expressions(columns.count),
            sense=model.leader.objective.sign,
            follower_objectives=Terms.stacked(objectives[1:]).expressions(columns.count),
            follower_sense=np.repeat([player.objective.sign for player in players[1:]], sizes).astype(int),
            pessimistic=np.repeat([player.pessimistic for player in players[1:]], sizes).astype(bool),
            column_names=Catalog(tuple(columns.families)),
            row_names=Catalog(tuple(rows.families)),
            follower_names=Catalog(tuple(names[1:])),
            objective_names=Catalog(tuple(objective_names)),
            complements=np.concatenate(self._complements),
            dual_rows=np.concatenate([NO_INTS, *(np.r_[follower_rows[name].slice] for name in priced)]),
            dual_families=len(priced),
        )

    def _add_players(self, players: list[ast.Player]) -> tuple[list[Family], list[Family]]:
        names, objective_names, start = [], [], LEADER
        for player in players:
            frame, members = self._store.members(player.domain)
            self._players[player.name] = frame, members, start
            family, goal = replace(self._family(player, player, frame), start=start), player.objective
            names.append(family)
            objective_names.append(replace(family, name=goal.name, description=goal.description, span=goal.span))
            start += frame.size
        return names, objective_names

    def _family(self, player: ast.Player, node: ast.Var | ast.Constraint | ast.Player, frame: Frame) -> Family:
        indices = node.domain.names
        sets = tuple(self._store.labels(name).labels for name in indices)
        positions = tuple(frame.positions[name] for name in indices)
        return Family(node.name, 0, frame.size, indices, sets, positions, player.name, node.description, node.span)

    def _members(self, player: ast.Player, domain: ast.Domain) -> tuple[Frame, Members, Ints]:
        """A declaration's members and their owners; a follower that its own filter leaves out has none."""
        _, family, start = self._players[player.name]
        if player.domain.where is not None:
            filters = tuple(where for where in (player.domain.where, domain.where) if where is not None)
            domain = replace(domain, where=ast.Logic("and", filters))
        frame, members = self._store.members(domain)
        return (
            frame,
            members,
            start + find(family.codes, self._store.codes(player.domain.indices, player.domain, frame)),
        )

    def _add_variable(self, player: ast.Player, variable: ast.Var) -> None:
        frame, members, owner = self._members(player, variable.domain)
        binary = variable.kind == "binary"
        lower, upper = np.full(frame.size, 0.0 if binary else -np.inf), np.full(frame.size, 1.0 if binary else np.inf)
        for bound in variable.bounds:
            value = self._store.number(bound.value, frame)
            lower = lower if bound.op == "<=" else np.maximum(lower, value)
            upper = upper if bound.op == ">=" else np.minimum(upper, value)
        self._refuse_unreachable(lower, upper, frame, variable)
        if variable.kind:
            lower, upper = np.ceil(lower - 1e-9) + 0.0, np.floor(upper + 1e-9)
        self._polynomials.variables[variable.name] = Columns(variable.domain, members, self._columns.count)
        self._columns.add(self._family(player, variable, frame), lower, upper, owner)
        self._integer.append(np.full(frame.size, bool(variable.kind)))

    def _refuse_unreachable(self, lower: Floats, upper: Floats, frame: Frame, node: ast.Var | ast.Constraint) -> None:
        bad = ~((lower < limits.INFINITE_BOUND) & (upper > -limits.INFINITE_BOUND))
        mend = "An upper limit may be inf and a lower one -inf; exclude anything else with 'where'."
        self._store.refuse(bad, frame, f"'{node.name}' would have to be infinite", node.span, mend)

    def _add_duals(self) -> list[str]:
        used = {
            n.name for part in player_expressions(self._model.leader) for n in walk(part) if isinstance(n, ast.Dual)
        }
        priced = [(player, row) for player in self._model.followers for row in player.constraints if row.name in used]
        for player, row in priced:
            frame, members, _ = self._members(player, row.domain)
            self._polynomials.duals[row.name] = Columns(row.domain, members, self._columns.count)
            free = np.full(frame.size, np.inf)
            self._columns.add(self._family(player, row, frame), -free, free, np.full(frame.size, DUAL))
            self._integer.append(np.zeros(frame.size, bool))
        return [row.name for _, row in priced]

    def _terms(self, node: ast.Expr, frame: Frame, span: Span | None) -> Terms:
        terms = self._polynomials.terms(node, frame)
        bad = mask_of(terms.row[~(np.abs(terms.value) < limits.LARGEST_COEFFICIENT)], frame.size) | np.isnan(
            terms.constant
        )
        bad[terms.products.row[~(np.abs(terms.products.value) < limits.LARGEST_COEFFICIENT)]] = True
        message = f"a coefficient is infinite, or beyond the solvers' limit of {limits.LARGEST_COEFFICIENT:g},"
        self._store.refuse(bad, frame, message, span, "Exclude the term with 'where', or change the units.")
        return terms

    def _objective(self, player: ast.Player) -> Terms:
        frame, goal = self._players[player.name][0], player.objective
        terms = self._terms(goal.expression, frame, goal.span)
        self._store.refuse(np.isinf(terms.constant), frame, f"'{goal.name}' is infinite", goal.span, "Check its data.")
        return terms.scaled(goal.sign)

    def _add_constraint(self, player: ast.Player, constraint: ast.Constraint) -> None:
        frame, _, owner = self._members(player, constraint.domain)
        family = self._family(player, constraint, frame)
        added = []
        for suffix, terms, lower, upper in self._ranges(constraint, frame):
            self._refuse_unreachable(lower, upper, frame, constraint)
            if constraint.complement is not None:
                slack = np.minimum(np.abs(lower), np.abs(upper)) >= limits.INFINITE_BOUND
                message = f"a side of '{constraint.name}' is infinite, so it is never tight,"
                self._store.refuse(slack, frame, message, constraint.span, "Exclude it with 'where'.")
            self._row_terms.append(replace(terms, constant=np.zeros(frame.size)))
            added.append(self._rows.add(replace(family, name=family.name + suffix), lower, upper, owner))
        if constraint.complement is not None:
            self._complements.append(np.column_stack(added))

    def _ranges(self, constraint: ast.Constraint, frame: Frame) -> Iterator[tuple[str, Terms, Floats, Floats]]:
        relation, span = constraint.relation, constraint.span
        if is_ranged(relation, self._model.variables):
            middle = self._terms(relation.operands[1], frame, span)
            ends = [self._store.number(end, frame) - middle.constant for end in relation.operands[::2]]
            lower, upper = ends if relation.ops[0] == "<=" else ends[::-1]
            yield "", middle, lower, upper
            return
        steps = [
            step
            for part in filter(None, (relation, constraint.complement))
            for step in zip(part.ops, part.operands, part.operands[1:])
        ]
        free = np.full(frame.size, np.inf)
        for suffix, (op, left, right) in zip(("", "") if len(steps) == 1 else (".1", ".2"), steps):
            terms = self._terms(ast.Add((left, ast.Negate(right)), span=span), frame, span)
            side = 0.0 - terms.constant
            yield suffix, terms, -free if op == "<=" else side, free if op == ">=" else side
