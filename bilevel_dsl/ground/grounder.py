"""The model's players to one ground problem, a declaration at a time.

The columns are the leader's variables, each follower's variables, the duals that the leader uses, and then the atoms.
The rows are in the players' order too. A maximised objective is negated, and a constraint's constants move into its
sides.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bilevel_dsl.ground.bounds import rounded_inwards, unreachable, with_infinities
from bilevel_dsl.ground.frame import Frame, Members
from bilevel_dsl.ground.nonlinear import Nonlinear
from bilevel_dsl.ground.polynomials import Columns, Polynomials
from bilevel_dsl.ground.store import Store
from bilevel_dsl.ground.sums import added
from bilevel_dsl.ground.terms import Terms
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import is_beyond_quadratic, is_ranged, player_expressions, walk
from bilevel_dsl.problem import limits
from bilevel_dsl.problem.arrays import NO_FLOATS, NO_INTS, Floats, Ints, find
from bilevel_dsl.problem.atoms import NO_ATOMS, Atoms
from bilevel_dsl.problem.bilevel import ATOM, DUAL, LEADER, Problem
from bilevel_dsl.problem.clock import check_running_clock
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span, raise_all
from bilevel_dsl.problem.expressions import Expressions
from bilevel_dsl.problem.names import Catalog, Family


@contextmanager
def evaluating(model: ast.Model) -> Iterator[None]:
    """Wraps whatever evaluates a model's expressions."""
    with np.errstate(all="ignore"):  # infinite and NaN values are looked for, and reported with their place
        try:
            yield
        except RecursionError:
            message = "definitions and their expressions are nested beyond the limit"
            raise ModelError(message, model.span, "Use fewer levels of computed parameters.") from None


class Grounded:
    """A ground problem, in whose columns further expressions of its model can be evaluated."""

    def __init__(self, store: Store) -> None:
        self.store = store
        with evaluating(store.model):
            store.bind_all()
            grounder = _Grounder(store)
            self.problem = grounder.problem()
        self.polynomials = grounder.polynomials

    def columns(self, variable: str) -> Ints:
        columns = self.polynomials.variables[variable]
        return columns.start + np.arange(len(columns.members.codes))

    def columns_at(self, variable: ast.Var, frame: Frame) -> Ints:
        """Return the variable's column for each row of a frame that lies within its domain."""
        return self.polynomials.terms(ast.Ref(variable.name, variable.domain.indices), frame).column

    def expressions(self, node: ast.Expr, frame: Frame) -> Expressions:
        return self.polynomials.terms(node, frame).expressions(self.problem.width)


def family_of(
    store: Store, node: ast.Var | ast.Constraint | ast.Player | ast.Definition, frame: Frame, player: str
) -> Family:
    """Return the names of a declaration's members. The caller sets their start."""
    indices = node.domain.names
    return Family(
        name=node.name,
        start=0,
        size=frame.size,
        indices=indices,
        sets=tuple(store.labels(name).labels for name in indices),
        positions=tuple(frame.positions[name] for name in indices),
        player=player,
        description=node.description,
        span=node.span,
        is_helper=isinstance(node, ast.Var | ast.Constraint) and node.is_helper,
    )


@dataclass
class _RowsOrColumns:
    """The rows so far, or the columns so far. Each list gains one item for each family."""

    families: list[Family] = field(default_factory=list)
    lower: list[Floats] = field(default_factory=lambda: [NO_FLOATS])
    upper: list[Floats] = field(default_factory=lambda: [NO_FLOATS])
    owner: list[Ints] = field(default_factory=lambda: [NO_INTS])
    count: int = 0

    def add(self, family: Family, lower: Floats, upper: Floats, owner: Ints) -> Ints:
        """Append a family, and return the positions of its members."""
        start = self.count
        self.families.append(replace(family, start=start))
        self.lower.append(with_infinities(lower))
        self.upper.append(with_infinities(upper))
        self.owner.append(owner)
        self.count += family.size
        limits.within_limit(self.count, limits.GROUND_ENTRIES, "variables or constraints", family.span)
        return np.arange(start, self.count)


class _PlayerMembers(NamedTuple):
    """The members of one player's block. There is one, unless the block is a family of followers."""

    frame: Frame
    codes: Ints
    first_owner: int  # the owner number of the first member; the others follow it


class _RangedRows(NamedTuple):
    """One row `lower <= variable part of terms <= upper` for each member of a constraint."""

    suffix: str  # added to the constraint's name, where a member needs two rows
    terms: Terms
    lower: Floats
    upper: Floats


class _Grounder:
    """Collects the columns, rows and objectives of one model."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._model = store.model
        self._players = [self._model.leader, *self._model.followers]
        self.polynomials = Nonlinear(store) if is_beyond_quadratic(self._model) else Polynomials(store)
        self._columns = _RowsOrColumns()
        self._integer = [np.zeros(0, bool)]
        self._rows = _RowsOrColumns()
        self._row_terms: list[Terms] = []
        self._complements = [np.zeros((0, 2), np.int64)]
        self._priced_constraints: list[str] = []  # those whose `dual(...)` the leader uses
        self._player_members: dict[str, _PlayerMembers] = {}
        # These three have one item for each block, the leader's first.
        self._player_names: list[Family] = []
        self._objective_names: list[Family] = []
        self._objectives: list[Terms] = []
        self._faults: list[Diagnostic] = []

    @contextmanager
    def _collecting_faults(self) -> Iterator[None]:
        """Keep an error for later and go on, so that the user sees the faults of all declarations at once."""
        check_running_clock()
        try:
            yield
        except ModelError as error:
            self._faults += error.diagnostics

    def problem(self) -> Problem:
        """Ground the model. All columns come first, since any expression may use any player's variables."""
        self._add_players()
        for player in self._players:
            for variable in player.variables:
                with self._collecting_faults():
                    self._add_variable(player, variable)
        raise_all(self._faults)
        self._add_duals()
        if isinstance(self.polynomials, Nonlinear):
            self.polynomials.first_atom = self._columns.count
        for player in self._players:
            with self._collecting_faults():
                self._add_objective(player)
            for constraint in player.constraints:
                with self._collecting_faults():
                    self._add_constraint(player, constraint)
        raise_all(self._faults)
        return self._assembled(self._add_atoms())

    def _add_atoms(self) -> Atoms:
        """Add a free column for each atom that the objectives and constraints have brought."""
        if not isinstance(self.polynomials, Nonlinear):
            return NO_ATOMS
        for family in self.polynomials.atom_names:
            self._add_free_columns(family, ATOM)
        return self.polynomials.atoms()

    def _add_free_columns(self, family: Family, owner: int) -> None:
        infinite = np.full(family.size, np.inf)
        self._columns.add(family, -infinite, infinite, np.full(family.size, owner))
        self._integer.append(np.zeros(family.size, bool))

    def _assembled(self, atoms: Atoms) -> Problem:
        """Return what has been collected, as a problem."""
        columns, rows = self._columns, self._rows
        followers = self._model.followers
        follower_names = self._player_names[1:]
        sizes = [family.size for family in follower_names]
        return Problem(
            lower=np.concatenate(columns.lower),
            upper=np.concatenate(columns.upper),
            integer=np.concatenate(self._integer),
            column_owner=np.concatenate(columns.owner),
            rows=Terms.stacked(self._row_terms).expressions(columns.count),
            row_lower=np.concatenate(rows.lower),
            row_upper=np.concatenate(rows.upper),
            row_owner=np.concatenate(rows.owner),
            objective=self._objectives[0].expressions(columns.count),
            sense=self._model.leader.objective.sign,
            follower_objectives=Terms.stacked(self._objectives[1:]).expressions(columns.count),
            follower_sense=np.repeat([follower.objective.sign for follower in followers], sizes).astype(int),
            pessimistic=np.repeat([follower.pessimistic for follower in followers], sizes).astype(bool),
            column_names=Catalog(tuple(columns.families)),
            row_names=Catalog(tuple(rows.families)),
            follower_names=Catalog(tuple(follower_names)),
            objective_names=Catalog(tuple(self._objective_names)),
            complements=np.concatenate(self._complements),
            dual_rows=self._dual_rows(),
            dual_families=len(self._priced_constraints),
            atoms=atoms,
        )

    def _dual_rows(self) -> Ints:
        """Return the follower's row that each dual column stands for."""
        leader = self._model.leader.name
        by_name = {family.name: family for family in self._rows.families if family.player != leader}
        priced = [by_name[name] for name in self._priced_constraints]
        return np.concatenate([NO_INTS, *(np.arange(family.start, family.start + family.size) for family in priced)])

    def _add_players(self) -> None:
        """Number and name the players. The leader is -1, so the followers count on from 0."""
        first_owner = LEADER
        for player in self._players:
            frame, members = self._store.members(player.domain)
            self._player_members[player.name] = _PlayerMembers(frame, members.codes, first_owner)
            family = replace(family_of(self._store, player, frame, player.name), start=first_owner)
            self._player_names.append(family)
            goal = player.objective
            self._objective_names.append(replace(family, name=goal.name, description=goal.description, span=goal.span))
            first_owner += frame.size

    def _members(self, player: ast.Player, domain: ast.Domain) -> tuple[Frame, Members]:
        """Return a declaration's members, without those of the followers that the family's own filter leaves out."""
        if player.domain.where is not None:
            filters = tuple(where for where in (player.domain.where, domain.where) if where is not None)
            domain = replace(domain, where=ast.Logic("and", filters))
        return self._store.members(domain)

    def _owners(self, player: ast.Player, frame: Frame) -> Ints:
        """Return the owner of each of a declaration's members: the follower that has the same family indices."""
        members = self._player_members[player.name]
        codes = self._store.codes(player.domain.indices, player.domain, frame)
        return members.first_owner + find(members.codes, codes)

    def _add_variable(self, player: ast.Player, variable: ast.Var) -> None:
        """Add one column for each member of a variable."""
        frame, members = self._members(player, variable.domain)
        lower, upper = self._variable_bounds(variable, frame)
        self.polynomials.variables[variable.name] = Columns(variable.domain, members, self._columns.count)
        self._columns.add(
            family_of(self._store, variable, frame, player.name), lower, upper, self._owners(player, frame)
        )
        self._integer.append(np.full(frame.size, bool(variable.kind)))

    def _variable_bounds(self, variable: ast.Var, frame: Frame) -> tuple[Floats, Floats]:
        """Return the tightest of the bounds that a variable's kind and its declaration give."""
        least, greatest = (0.0, 1.0) if variable.kind == "binary" else (-np.inf, np.inf)
        lower = np.full(frame.size, least)
        upper = np.full(frame.size, greatest)
        for bound in variable.bounds:
            value = self._store.number(bound.value, frame)
            if bound.op != "<=":
                lower = np.maximum(lower, value)
            if bound.op != ">=":
                upper = np.minimum(upper, value)
        self._refuse_unreachable(lower, upper, frame, variable)
        return rounded_inwards(lower, upper) if variable.kind else (lower, upper)

    def _refuse_unreachable(self, lower: Floats, upper: Floats, frame: Frame, node: ast.Var | ast.Constraint) -> None:
        message = f"'{node.name}' would have to be infinite"
        mend = "An upper limit may be inf and a lower one -inf; exclude anything else with 'where'."
        self._store.refuse(unreachable(lower, upper), frame, message, node.span, mend)

    def _add_duals(self) -> None:
        """Add a free column for each member of each constraint whose `dual(...)` the leader uses."""
        nodes = (node for part in player_expressions(self._model.leader) for node in walk(part))
        priced = {node.name for node in nodes if isinstance(node, ast.Dual)}
        for follower in self._model.followers:
            for constraint in follower.constraints:
                if constraint.name in priced:
                    self._add_dual(follower, constraint)

    def _add_dual(self, follower: ast.Player, constraint: ast.Constraint) -> None:
        frame, members = self._members(follower, constraint.domain)
        self.polynomials.duals[constraint.name] = Columns(constraint.domain, members, self._columns.count)
        self._add_free_columns(family_of(self._store, constraint, frame, follower.name), DUAL)
        self._priced_constraints.append(constraint.name)

    def _checked_terms(self, node: ast.Expr, frame: Frame, span: Span | None) -> Terms:
        """Return an expression's polynomials, and refuse a coefficient that no solver can take."""
        terms = self.polynomials.terms(node, frame)
        message = f"a coefficient is infinite, or beyond the solvers' limit of {limits.LARGEST_COEFFICIENT:g},"
        mend = "Exclude the term with 'where', or change the units."
        self._store.refuse(terms.unusable_rows(), frame, message, span, mend)
        return terms

    def _add_objective(self, player: ast.Player) -> None:
        """Add the objective of each member of a block, as one to minimise."""
        frame = self._player_members[player.name].frame
        goal = player.objective
        terms = self._checked_terms(goal.expression, frame, goal.span)
        self._store.refuse(np.isinf(terms.constant), frame, f"'{goal.name}' is infinite", goal.span, "Check its data.")
        self._objectives.append(terms.scaled(goal.sign))

    def _add_constraint(self, player: ast.Player, constraint: ast.Constraint) -> None:
        """Add one or two rows for each member of a constraint."""
        frame, _ = self._members(player, constraint.domain)
        owner = self._owners(player, frame)
        family = family_of(self._store, constraint, frame, player.name)
        positions = []
        for rows in self._ranged_rows(constraint, frame):
            self._refuse_unreachable(rows.lower, rows.upper, frame, constraint)
            if constraint.complement is not None:
                never_tight = np.minimum(np.abs(rows.lower), np.abs(rows.upper)) >= limits.INFINITE_BOUND
                message = f"a side of '{constraint.name}' is infinite, so it is never tight,"
                self._store.refuse(never_tight, frame, message, constraint.span, "Exclude it with 'where'.")
            self._row_terms.append(replace(rows.terms, constant=np.zeros(frame.size)))
            positions.append(
                self._rows.add(replace(family, name=family.name + rows.suffix), rows.lower, rows.upper, owner)
            )
        if constraint.complement is not None:
            self._complements.append(np.column_stack(positions))

    def _ranged_rows(self, constraint: ast.Constraint, frame: Frame) -> Iterator[_RangedRows]:
        """Yield the rows of a constraint.

        One comparison is one row, and so is `a <= e <= b` with constant ends. A chain with a variable end, or a
        `complements` pair, is two rows, named `name.1` and `name.2`.
        """
        relation, span = constraint.relation, constraint.span
        if is_ranged(relation, self._model.variables):
            first, middle, last = relation.operands
            terms = self._checked_terms(middle, frame, span)
            lower = added([self._store.number(first, frame), -terms.constant])
            upper = added([self._store.number(last, frame), -terms.constant])
            if relation.ops[0] != "<=":
                lower, upper = upper, lower
            yield _RangedRows("", terms, lower, upper)
            return

        relations = [relation] if constraint.complement is None else [relation, constraint.complement]
        comparisons = [step for part in relations for step in zip(part.ops, part.operands, part.operands[1:])]
        suffixes = [""] if len(comparisons) == 1 else [".1", ".2"]
        infinite = np.full(frame.size, np.inf)
        for suffix, (op, left, right) in zip(suffixes, comparisons):
            terms = self._checked_terms(ast.Add((left, ast.Negate(right)), span=span), frame, span)
            side = 0.0 - terms.constant  # a plain minus would turn 0.0 into -0.0
            lower = -infinite if op == "<=" else side
            upper = infinite if op == ">=" else side
            yield _RangedRows(suffix, terms, lower, upper)
