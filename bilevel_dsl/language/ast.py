"""The typed syntax tree. Nodes compare by content, whatever their place in the source."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from bilevel_dsl.problem.errors import Diagnostic, Span


@dataclass(frozen=True)
class Node:
    """Any part of a model. `span` is its place in the source; a node that a pass made may have none."""

    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)


# Expressions


@dataclass(frozen=True)
class Number(Node):
    """A number or `inf`. The parser reads a minus sign as a `Negate` around it."""

    value: float
    text: str = field(default="", compare=False)  # as typed, since the label 007 is not the label 7


@dataclass(frozen=True)
class Label(Node):
    """A member of a set, in quotes: `"north"`."""

    text: str


@dataclass(frozen=True)
class Index(Node):
    """The name of a set or of an alias, which stands for the current member: the `i` of `x(i)`."""

    name: str


@dataclass(frozen=True)
class Mapped(Node):
    """`bus(g)`, a use of a parameter whose values are members of the set `name`."""

    name: str
    parameter: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class End(Node):
    """`first(name)` or `last(name)`."""

    name: str
    which: str


@dataclass(frozen=True)
class Circular(Node):
    """`t++steps`, a shift that goes round: after the last member comes the first. `t--1` has the steps -1."""

    start: Expr
    steps: Expr

    @property
    def name(self) -> str:
        start = self.start
        while isinstance(start, Add):
            start = start.terms[0]
        assert isinstance(start, Member)
        return start.name


# What stands for a member of a set. Its `name` is an index over that set.
Member: TypeAlias = Index | Mapped | End | Circular


@dataclass(frozen=True)
class Ref(Node):
    """A use of a parameter, a variable, a subset or a named expression, with its subscripts: `cost(i,j)`."""

    name: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Dual(Node):
    """`dual(name(args))`, where `name` is a follower's constraint."""

    name: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Negate(Node):
    """`-operand`."""

    operand: Expr


@dataclass(frozen=True)
class Add(Node):
    """`a + b - c`, kept flat so that a long sum is not a deep tree. A subtracted term is a `Negate`."""

    terms: tuple[Expr, ...]


@dataclass(frozen=True)
class Binary(Node):
    """A product, a quotient or a power."""

    op: str  # * / ^
    left: Expr
    right: Expr


@dataclass(frozen=True)
class Relation(Node):
    """A chain of comparisons, `a <= b <= c`: `ops[k]` stands between `operands[k]` and `operands[k + 1]`."""

    ops: tuple[str, ...]
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Logic(Node):
    """Conditions joined by `and` or by `or`, or one condition under `not`."""

    op: str  # and, or, not
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class If(Node):
    """`if condition then a else b`."""

    condition: Expr
    then: Expr
    otherwise: Expr


@dataclass(frozen=True)
class Call(Node):
    """A use of one of the built-in `FUNCTIONS`."""

    function: str
    args: tuple[Expr, ...]


@dataclass(frozen=True)
class Domain(Node):
    """The indices that a declaration or an aggregate runs over, and their filter: `(i,j where near(i,j))`."""

    indices: tuple[Index, ...] = ()
    where: Expr | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(index.name for index in self.indices)


@dataclass(frozen=True)
class Aggregate(Node):
    """`sum(i where condition, body)`, or another of the `AGGREGATES`."""

    op: str
    domain: Domain
    body: Expr


@dataclass(frozen=True)
class Piecewise(Node):
    """`piecewise(argument, k, at(k), value(k))`: the line through the points, which the domain numbers."""

    argument: Expr
    domain: Domain
    at: Expr
    value: Expr


Binder: TypeAlias = Aggregate | Piecewise
Expr: TypeAlias = Number | Label | Member | Ref | Dual | Negate | Add | Binary | Relation | Logic | If | Call | Binder

AGGREGATES = ("sum", "prod", "smin", "smax", "exists", "forall")
SET_FUNCTIONS = ("card", "ord", "val")  # their argument is a set or an index, not a number
SMOOTH_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos")
ENDS = ("first", "last")
OTHER_FORMS = ("dual", "piecewise", "sqr", *ENDS)  # written like functions, but with nodes of their own


class ArgumentCount(NamedTuple):
    """How many arguments a built-in function takes."""

    least: int
    most: float


FUNCTIONS: dict[str, ArgumentCount] = {
    **dict.fromkeys(("abs", *SMOOTH_FUNCTIONS, "floor", "ceil", *SET_FUNCTIONS), ArgumentCount(1, 1)),
    **dict.fromkeys(("min", "max"), ArgumentCount(2, math.inf)),
    "round": ArgumentCount(1, 2),
    "mod": ArgumentCount(2, 2),
}
# The words that cannot name a declaration. The names of functions and aggregates can.
RESERVED = frozenset(
    {"data", "set", "alias", "param", "leader", "follower", "optimistic", "pessimistic", "var", "minimize"}
    | {"maximize", "and", "or", "not", "where", "if", "then", "else"}
)
# These have a meaning only where no name can stand.
CONTEXTUAL = ("binary", "integer", "default", "table", "complements", "expr", "in", "inf")


# Statements and their parts


@dataclass(frozen=True)
class Range(Node):
    """The members `first..last` of a set."""

    first: Expr
    last: Expr


@dataclass(frozen=True)
class Listing(Node):
    """The members of a set, written out. Each is a tuple of labels: `{(a, 1), (b, 2)}`."""

    members: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Values(Node):
    """A parameter's values: in set order (`[3, 5]`), or, with `keys`, by label (`{a: 3, b: 5}` or a `table`)."""

    items: tuple[Values | Expr, ...]
    keys: tuple[tuple[str, ...], ...] | None = None


@dataclass(frozen=True)
class Bound(Node):
    """A bound on a variable, or a check on a parameter's values: `>= 0`."""

    op: str
    value: Expr


@dataclass(frozen=True)
class Set(Node):
    """A set, or, with a domain, a subset. `members` is a condition for a computed subset, and None if data gives it."""

    name: str
    domain: Domain = Domain()
    members: Range | Listing | Expr | None = None
    description: str = ""


@dataclass(frozen=True)
class Alias(Node):
    """`alias name = target`: a second index over the same set."""

    name: str
    target: str
    description: str = ""


@dataclass(frozen=True)
class Param(Node):
    """A parameter. With no `definition` its values come from data; `default` fills the entries left out.

    `within` names a set if the values are its members. `written` holds the indices as written if a subset is among
    them, as in `cost(arc,t)`: a list of values follows that subset's order. Its filter is the first in the domain's.
    """

    name: str
    domain: Domain = Domain()
    bounds: tuple[Bound, ...] = ()
    default: Expr | None = None
    definition: Values | Expr | None = None
    description: str = ""
    within: str = ""
    written: tuple[str, ...] = ()


@dataclass(frozen=True)
class Definition(Node):
    """`expr name(i) = expression`. Members that the domain's filter leaves out count as zero."""

    name: str
    domain: Domain
    expression: Expr
    description: str = ""


@dataclass(frozen=True)
class Var(Node):
    """A family of variables, one for each member of the domain."""

    name: str
    domain: Domain = Domain()
    kind: str = ""  # "binary", "integer", or "" for continuous
    bounds: tuple[Bound, ...] = ()
    description: str = ""
    is_helper: bool = field(default=False, compare=False)  # added by lowering, and left out of results


@dataclass(frozen=True)
class Objective(Node):
    """`minimize name: expression`, or `maximize`."""

    sense: str
    name: str
    expression: Expr
    description: str = ""

    @property
    def sign(self) -> int:
        """The factor that turns the expression into one to minimise."""
        return 1 if self.sense == "minimize" else -1


@dataclass(frozen=True)
class Constraint(Node):
    """A family of constraints. With a `complement`, both relations hold and at least one is tight."""

    name: str
    domain: Domain
    relation: Relation
    complement: Relation | None = None
    description: str = ""
    is_helper: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Player(Node):
    """The leader or a follower. A follower with a domain stands for one follower for each member."""

    role: str  # leader or follower
    name: str
    domain: Domain
    variables: tuple[Var, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    pessimistic: bool = False
    description: str = ""

    @property
    def objective(self) -> Objective:
        """A checked model gives each player exactly one objective."""
        return self.objectives[0]


@dataclass(frozen=True)
class Data(Node):
    """`data "path"`: the model's default data, relative to its file."""

    path: str


Declaration: TypeAlias = Set | Alias | Param


@dataclass(frozen=True)
class Model(Node):
    """A whole `.bl` file. A named expression means the same inside a block as outside, so all are kept together."""

    declarations: tuple[Declaration, ...]
    players: tuple[Player, ...]
    data: tuple[Data, ...] = ()
    expressions: tuple[Definition, ...] = ()
    warnings: tuple[Diagnostic, ...] = field(default=(), compare=False, repr=False)

    @property
    def leader(self) -> Player:
        return next(player for player in self.players if player.role == "leader")

    @property
    def followers(self) -> tuple[Player, ...]:
        return tuple(player for player in self.players if player.role == "follower")

    @cached_property
    def variables(self) -> dict[str, Var]:
        """The variables of all players, by name."""
        return {variable.name: variable for player in self.players for variable in player.variables}

    @cached_property
    def symbols(self) -> dict[str, Declaration | Var]:
        """The sets, aliases, parameters and variables by name. They share one namespace."""
        declared = {declaration.name: declaration for declaration in self.declarations}
        return {**declared, **self.variables}

    @cached_property
    def definitions(self) -> dict[str, Definition]:
        """The names that stand for an expression: each `expr`, and each objective whose name nothing else has."""
        uses = Counter(goal.name for player in self.players for goal in player.objectives)
        objectives = {
            goal.name: Definition(goal.name, player.domain, goal.expression, goal.description, span=goal.span)
            for player in self.players
            for goal in player.objectives
            if goal.name not in self.symbols and uses[goal.name] == 1
        }
        return objectives | {node.name: node for node in self.expressions}

    def width(self, index: str) -> int:
        """The number of labels in one member of a set or a subset."""
        symbol = self.symbols[index]
        return max(len(symbol.domain.indices), 1) if isinstance(symbol, Set) else 1

    def is_subset(self, name: str) -> bool:
        symbol = self.symbols.get(name)
        return isinstance(symbol, Set) and bool(symbol.domain.indices)

    def root(self, index: str) -> str:
        """The set that an index ranges over, found by following its aliases."""
        for _ in self.declarations:  # not `while`: before the checks, aliases may form a circle
            alias = self.symbols.get(index)
            if not isinstance(alias, Alias):
                break
            index = alias.target
        return index

    def follower_constraints(self, name: str) -> list[Constraint]:
        """The followers' constraints of this name. Each follower may have one."""
        return [row for follower in self.followers for row in follower.constraints if row.name == name]
