"""A follower's sides, duals and dual rows, worked out from its text. `conditions` defines them and their signs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import holds_variables, is_ranged
from bilevel_dsl.symbolic.algebra import INFINITE, ZERO, Term, filtered, relation, total
from bilevel_dsl.symbolic.conditions import Conditions, DualRow, Origin, Side, bound_of, sign_bound, with_member_filters
from bilevel_dsl.symbolic.differential import Slopes
from bilevel_dsl.symbolic.expand import Expander
from bilevel_dsl.symbolic.indices import Naming
from bilevel_dsl.symbolic.infinities import Infinity
from bilevel_dsl.symbolic.transpose import derivative

_FLIPPED = {"<=": ">=", ">=": "<=", "=": "="}

Summed = list[tuple[Term, ast.Domain]]  # terms, each with the domain that it is summed over


def derive(model: ast.Model, follower: ast.Player, naming: Naming, infinity: Infinity) -> Conditions:
    """Return the optimality conditions of one of the model's followers."""
    return _Deriver(model, with_member_filters(follower), naming, infinity).conditions()


def _by_unknown(terms: Iterable[tuple[Term, ast.Domain]]) -> dict[str, Summed]:
    """Return, for the name of each variable, the terms that have it as an unknown."""
    found: dict[str, Summed] = defaultdict(list)
    for term, over in terms:
        for name in {unknown.name for unknown in term.unknowns}:
            found[name].append((term, over))
    return found


class _Comparison(NamedTuple):
    """A side before it has a dual. The fields mean what they do in `Side`."""

    name: str
    origin: Origin
    domain: ast.Domain
    relation: ast.Relation
    source: str = ""
    description: str = ""


class _Deriver:
    def __init__(self, model: ast.Model, follower: ast.Player, naming: Naming, infinity: Infinity) -> None:
        self._model = model
        self._follower = follower
        self._naming = naming
        self._infinity = infinity
        self._expander = Expander(follower, naming)
        self._slopes = Slopes(follower, naming)
        everyone = replace(follower, domain=ast.Domain(), variables=tuple(model.variables.values()))
        self._full_expander = Expander(everyone, naming)
        # The direction of the inequalities whose sign s_k is +1.
        self._positive_op = ">=" if follower.objective.sense == "minimize" else "<="

    def conditions(self) -> Conditions:
        follower = self._follower
        candidates = map(self._side, self._comparisons())
        sides = tuple(side for side in candidates if side is not None)
        objective = tuple(self._expander.terms(follower.objective.expression))
        in_sides = _by_unknown(
            (term * side.multiplier, side.domain) for side in sides for term in self._sloped(side.relation)
        )
        in_objective = _by_unknown(
            (term, follower.domain) for term in self._slopes.terms(follower.objective.expression)
        )
        rows = tuple(self._dual_row(each, in_sides[each.name], in_objective[each.name]) for each in follower.variables)
        return Conditions(follower, sides, rows, objective)

    def _sloped(self, comparison: ast.Relation) -> list[Term]:
        """Return terms with the derivatives of left minus right."""
        left, right = (self._slopes.terms(part) for part in comparison.operands)
        return [*left, *(-term for term in right)]

    def _comparisons(self) -> Iterator[_Comparison]:
        """Yield the comparisons in the follower's constraints, and then those in its bounds."""
        for row in self._follower.constraints:
            yield from self._row_comparisons(row)
        for variable in self._follower.variables:
            yield from self._bound_comparisons(variable)

    def _row_comparisons(self, row: ast.Constraint) -> list[_Comparison]:
        """Return a constraint's one comparison, or the two of a chain."""

        def comparison(name: str, ground_name: str, step: ast.Relation) -> _Comparison:
            origin = Origin(ground_name, is_bound=False, is_upper=step.ops == ("<=",))
            return _Comparison(name, origin, row.domain, step, source=row.name, description=row.description)

        if len(row.relation.ops) == 1:
            return [comparison(row.name, row.name, row.relation)]
        first, middle, last = row.relation.operands
        first_op, last_op = row.relation.ops
        if is_ranged(row.relation, self._model.variables):
            # The ground problem has one row with two sides, so each end is written as a limit on the middle.
            steps = [relation(middle, _FLIPPED[first_op], first), relation(middle, last_op, last)]
            return [comparison(self._end_name(row.name, step.ops[0]), row.name, step) for step in steps]
        return [
            comparison(self._naming.fresh(f"{row.name}_1"), f"{row.name}.1", relation(first, first_op, middle)),
            comparison(self._naming.fresh(f"{row.name}_2"), f"{row.name}.2", relation(middle, last_op, last)),
        ]

    def _bound_comparisons(self, variable: ast.Var) -> Iterator[_Comparison]:
        """Yield a variable's bounds, apart from the zero bound that its dual row stands for."""
        member = ast.Ref(variable.name, variable.domain.indices)
        zero_bound = sign_bound(variable)
        for op in (">=", "<="):
            value = bound_of(variable, op)
            if value is None:
                continue
            bound = relation(member, op, value)
            if bound != zero_bound:
                origin = Origin(variable.name, is_bound=True, is_upper=op == "<=")
                yield _Comparison(self._end_name(variable.name, op), origin, variable.domain, bound)

    def _end_name(self, name: str, op: str) -> str:
        end = "upper" if op == "<=" else "lower"
        return self._naming.fresh(f"{name}_{end}")

    def _side(self, comparison: _Comparison) -> Side | None:
        """Give a comparison its dual. Return None if its limit is written as `inf`, so that it restricts nothing."""
        (op,) = comparison.relation.ops
        left, right = comparison.relation.operands
        terms = (*self._expander.terms(left), *(-term for term in self._expander.terms(right)))
        domain = comparison.domain
        constant = self._constant_side(terms, domain)
        if any(term.factors == (INFINITE,) and not term.conditions for term in terms):
            return None

        bounds = [] if op == "=" else [ast.Bound(">=", ZERO)]
        finite = self._finiteness(constant, op)
        # An infinite member has no dual. A filter leaves it out; without indices, its dual is held at zero.
        if domain.indices:
            domain = filtered(domain, finite)
            finite = None
        elif finite is not None:
            bounds.append(ast.Bound("<=", ast.If(finite, INFINITE, ZERO)))

        name = comparison.name
        dual = ast.Var(self._naming.fresh(f"{name}_dual"), domain, bounds=tuple(bounds), description=f"dual of {name}")
        return Side(
            name=name,
            source=comparison.source,
            origin=comparison.origin,
            domain=domain,
            relation=comparison.relation,
            dual=dual,
            sign=1 if op in ("=", self._positive_op) else -1,
            terms=terms,
            finite=finite,
            description=comparison.description,
        )

    def _constant_side(self, terms: tuple[Term, ...], domain: ast.Domain) -> Expr:
        """Return the part of b_k that holds no player's variables. Only this part can be infinite."""
        variables = self._model.variables
        parts: list[Term] = []
        for term in terms:
            given = term.expression()
            may_hide_one = holds_variables(given, variables) and self._infinity(given) is not None
            parts += self._full_expander.terms(given) if may_hide_one else [term]  # as 2 * (x + cap) does
        constants = (-term for term in parts if not holds_variables(term.expression(), variables))
        return self._naming.settle(total(constants), domain.names)

    def _finiteness(self, constant: Expr, op: str) -> Expr | None:
        """Return the condition under which a side with this constant is finite, or None if it always is."""
        if op == "=":
            return None
        threshold = self._infinity(constant)
        if threshold is None:
            return None
        if op == "<=":
            return relation(constant, "<", ast.Number(threshold))
        return relation(constant, ">", ast.Negate(ast.Number(threshold)))

    def _dual_row(self, variable: ast.Var, sides: Summed, objective: Summed) -> DualRow:
        """Return the row `sum_k s_k u_k a_kj op df/dy_j` of one variable."""
        left = self._gradient(sides, variable)
        right = self._gradient(objective, variable)

        zero_bound = sign_bound(variable)
        if zero_bound is None:
            op = "="
        elif zero_bound.ops == (">=",):
            op = _FLIPPED[self._positive_op]
        else:
            op = self._positive_op
        name = self._naming.fresh(f"{variable.name}_stationarity")
        return DualRow(ast.Constraint(name, variable.domain, relation(left, op, right)), variable, zero_bound)

    def _gradient(self, terms: Summed, variable: ast.Var) -> Expr:
        """Return the derivative, by one member of the variable, of the terms' sum."""
        parts: list[Term] = []
        for term, over in terms:
            parts += derivative(term, over, variable, self._naming)
        return self._naming.settle(total(parts), variable.domain.names)
