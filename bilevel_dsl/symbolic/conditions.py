"""The optimality conditions of one follower, from which every stage is assembled.

The follower chooses y, and takes all other variables as given. Its constraints and bounds are split into *sides*, each
a single comparison:

    minimise or maximise   f(y) = f0 + c'y + q(y)           q is the quadratic part, if any
    subject to             a_k'y  (<=, >= or =)  b_k        for each side k

Each side has a dual u_k, which is non-negative for an inequality and free for an equality, and a sign s_k:

    s_k          a'y >= b    a'y <= b    a'y = b
    minimise        +1          -1         +1
    maximise        -1          +1         +1

The Lagrangian is f(y) - sum_k s_k u_k (a_k'y - b_k) in both senses. So s_k u_k is the change in the optimum for each
unit added to b_k, which is what `dual(...)` means.

Each variable has a *dual row*. A bound written as 0 is no side: it makes that row an inequality, as in a textbook.

    sum_k s_k u_k a_kj  (op)  df/dy_j        op          y_j >= 0    y_j <= 0    otherwise
                                             minimise       <=          >=           =
                                             maximise       >=          <=           =

Suppose that y is continuous, the sides are linear in y, and f is convex if minimised or concave if maximised. Then a
feasible y is optimal exactly if some u satisfies the dual rows and complementary slackness. These are the
Karush-Kuhn-Tucker conditions, and linear sides need no constraint qualification. A nonlinear side has its derivative
for a_kj; it has to be convex, and needs a qualification. Nothing in this package checks those suppositions; `export`
does so before it asks for a stage.
"""

from dataclasses import dataclass, replace

from bilevel_dsl.language import ast
from bilevel_dsl.language.ast import Expr
from bilevel_dsl.language.walk import conjuncts
from bilevel_dsl.symbolic.algebra import ONE, ZERO, Term, as_term, filtered, relation, summed, total
from bilevel_dsl.symbolic.indices import Naming


@dataclass(frozen=True)
class Origin:
    """Where a side is found in the ground problem.

    Attributes:
        family: The name of the family of rows or, for a bound, of columns.
        is_bound: Whether the side is a variable's bound.
        is_upper: Whether it is the upper side or bound.
    """

    family: str
    is_bound: bool
    is_upper: bool


@dataclass(frozen=True)
class Side:
    """One comparison `a_k'y op b_k` for each member of a domain, with its dual.

    Attributes:
        name: The constraint's name, or a new one for a bound or for one end of a chain.
        source: The name of the constraint whose `dual(...)` this side adds to. It is empty for a bound.
        origin: Where the side is in the ground problem.
        domain: The members. Those whose b_k is infinite are filtered out.
        relation: The comparison, as the user wrote it.
        dual: The declaration of u_k.
        sign: The sign s_k.
        terms: The terms of left minus right, which is a_k'y - b_k.
        finite: The condition that b_k is finite, if the side may be infinite and has no indices to filter.
        description: The constraint's description.
    """

    name: str
    source: str
    origin: Origin
    domain: ast.Domain
    relation: ast.Relation
    dual: ast.Var
    sign: int
    terms: tuple[Term, ...]
    finite: Expr | None
    description: str

    @property
    def is_equality(self) -> bool:
        return self.relation.ops == ("=",)

    @property
    def multiplier(self) -> Term:
        """The signed dual s_k u_k."""
        return Term(self.sign, (ast.Ref(self.dual.name, self.domain.indices),))

    @property
    def right_hand_side(self) -> Expr:
        """The right-hand side b_k: all that is free of the follower's own variables."""
        return total(-term for term in self.terms if not term.unknowns)


@dataclass(frozen=True)
class DualRow:
    """The dual row of one variable.

    Attributes:
        constraint: The row `sum_k s_k u_k a_kj op df/dy_j`.
        variable: The variable y_j.
        sign_bound: The bound `y >= 0` or `y <= 0` that the row complements, or None if the row is an equality.
    """

    constraint: ast.Constraint
    variable: ast.Var
    sign_bound: ast.Relation | None


@dataclass(frozen=True)
class Conditions:
    """The sides and the dual rows of one follower, or of one family of followers.

    Attributes:
        follower: The follower, with the family's filter on each of its declarations.
        sides: The sides of the constraints, and then those of the bounds.
        rows: The dual rows, one for each variable.
        objective: The terms of f, in the user's own sense.
    """

    follower: ast.Player
    sides: tuple[Side, ...]
    rows: tuple[DualRow, ...]
    objective: tuple[Term, ...]

    def dual_objective(self, naming: Naming, *, per_member: bool) -> list[Term]:
        """Return `sum_k s_k u_k b_k`, for one member of the family or summed over all."""
        outside = self.follower.domain if per_member else ast.Domain()
        terms = []
        for side in self.sides:
            indices = tuple(name for name in side.domain.names if name not in outside.names)
            where = tuple(part for part in conjuncts(side.domain.where) if part not in conjuncts(outside.where))
            if side.finite is not None:
                where += (side.finite,)
            over_members = Term(indices=indices, conditions=where)
            terms.append(over_members * as_term(naming.detach(side.right_hand_side)) * side.multiplier)
        return terms

    def objective_terms(self, degree: int, *, per_member: bool) -> list[Term]:
        """Return f0, c'y or q(y) for the degree 0, 1 or 2, for one member of the family or summed over all."""
        over_members = Term() if per_member else summed(self.follower.domain)
        return [over_members * term for term in self.objective if len(term.unknowns) == degree]


def bound_of(variable: ast.Var, op: str) -> Expr | None:
    """Return a variable's lower bound for ">=" or its upper bound for "<=", or None. Of several, the tightest holds."""
    is_upper = op == "<="
    values = [bound.value for bound in variable.bounds if bound.op in (op, "=")]
    if variable.kind == "binary":
        values.append(ONE if is_upper else ZERO)
    distinct = tuple(dict.fromkeys(values))
    if len(distinct) > 1:
        return ast.Call("min" if is_upper else "max", distinct)
    return distinct[0] if distinct else None


def sign_bound(variable: ast.Var) -> ast.Relation | None:
    """Return `y >= 0` or `y <= 0` if the variable has a bound written as 0. Of two, the lower is taken."""
    for op in (">=", "<="):
        if bound_of(variable, op) == ZERO:
            return relation(ast.Ref(variable.name, variable.domain.indices), op, ZERO)
    return None


def with_member_filters(player: ast.Player) -> ast.Player:
    """Return the player with the family's own `where` on each of its variables and constraints."""

    def narrowed(domain: ast.Domain) -> ast.Domain:
        return filtered(replace(domain, where=player.domain.where), domain.where)

    variables = tuple(replace(variable, domain=narrowed(variable.domain)) for variable in player.variables)
    constraints = tuple(replace(row, domain=narrowed(row.domain)) for row in player.constraints)
    return replace(player, variables=variables, constraints=constraints)
