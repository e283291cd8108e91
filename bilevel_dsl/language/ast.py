"""The typed syntax tree. Nodes compare by content, whatever their place in the source."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

from bilevel_dsl.problem.errors import Span


@dataclass(frozen=True)
class Node:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Number(Node):
    value: float
    text: str = field(default="", compare=False)  # as a label, 007 is not 7


@dataclass(frozen=True)
class Label(Node):
    text: str


@dataclass(frozen=True)
class Index(Node):
    name: str


@dataclass(frozen=True)
class Ref(Node):
    """A parameter, a variable or a subset."""

    name: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Dual(Node):
    """`dual(name(args))`, where `name` is a follower's constraint."""

    name: str
    args: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Negate(Node):
    operand: Expr


@dataclass(frozen=True)
class Add(Node):
    """Flat, so that a long sum is not a deep tree. A subtracted term is a `Negate`."""

    terms: tuple[Expr, ...]


@dataclass(frozen=True)
class Binary(Node):
    op: str  # * / ^
    left: Expr
    right: Expr


@dataclass(frozen=True)
class Relation(Node):
    ops: tuple[str, ...]
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Logic(Node):
    op: str  # and, or, not
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class If(Node):
    condition: Expr
    then: Expr
    otherwise: Expr


@dataclass(frozen=True)
class Call(Node):
    function: str
    args: tuple[Expr, ...]


@dataclass(frozen=True)
class Domain(Node):
    indices: tuple[Index, ...] = ()
    where: Expr | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(index.name for index in self.indices)


@dataclass(frozen=True)
class Aggregate(Node):
    op: str
    domain: Domain
    body: Expr


Expr: TypeAlias = Number | Label | Index | Ref | Dual | Negate | Add | Binary | Relation | Logic | If | Call | Aggregate

AGGREGATES = ("sum", "prod", "smin", "smax", "exists", "forall")
SET_FUNCTIONS = ("card", "ord", "val")
# The least and the greatest number of arguments.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(("abs", "sqrt", "exp", "log", "floor", "ceil", *SET_FUNCTIONS), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, float("inf"))),
    "round": (1, 2),
    "mod": (2, 2),
}
RESERVED = frozenset(
    {"data", "set", "alias", "param", "leader", "follower", "optimistic", "pessimistic", "var", "minimize"}
    | {"maximize", "and", "or", "not", "where", "if", "then", "else"}
)


@dataclass(frozen=True)
class Range(Node):
    first: Expr
    last: Expr


@dataclass(frozen=True)
class Listing(Node):
    members: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Values(Node):
    """A list of values in set order, or, with `keys`, by label."""

    items: tuple[Values | Expr, ...]
    keys: tuple[tuple[str, ...], ...] | None = None


@dataclass(frozen=True)
class Bound(Node):
    op: str
    value: Expr


@dataclass(frozen=True)
class Set(Node):
    """A set, or with a domain a subset."""

    name: str
    domain: Domain = Domain()
    members: Range | Listing | Expr | None = None
    description: str = ""


@dataclass(frozen=True)
class Alias(Node):
    name: str
    target: str
    description: str = ""


@dataclass(frozen=True)
class Param(Node):
    name: str
    domain: Domain = Domain()
    bounds: tuple[Bound, ...] = ()
    default: Expr | None = None
    definition: Values | Expr | None = None
    description: str = ""


@dataclass(frozen=True)
class Var(Node):
    name: str
    domain: Domain = Domain()
    kind: str = ""  # binary, integer or nothing
    bounds: tuple[Bound, ...] = ()
    description: str = ""


@dataclass(frozen=True)
class Objective(Node):
    sense: str
    name: str
    expression: Expr
    description: str = ""

    @property
    def sign(self) -> int:
        return 1 if self.sense == "minimize" else -1


@dataclass(frozen=True)
class Constraint(Node):
    name: str
    domain: Domain
    relation: Relation
    complement: Relation | None = None
    description: str = ""


@dataclass(frozen=True)
class Player(Node):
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
        return self.objectives[0]


@dataclass(frozen=True)
class Data(Node):
    path: str


Declaration: TypeAlias = Set | Alias | Param


@dataclass(frozen=True)
class Model(Node):
    declarations: tuple[Declaration, ...]
    players: tuple[Player, ...]
    data: tuple[Data, ...] = ()

    @property
    def leader(self) -> Player:
        return next(player for player in self.players if player.role == "leader")

    @property
    def followers(self) -> tuple[Player, ...]:
        return tuple(player for player in self.players if player.role == "follower")

    @cached_property
    def variables(self) -> dict[str, Var]:
        return {variable.name: variable for player in self.players for variable in player.variables}

    @cached_property
    def symbols(self) -> dict[str, Declaration | Var]:
        return {**{declaration.name: declaration for declaration in self.declarations}, **self.variables}

    def root(self, index: str) -> str:
        """The set that an index ranges over."""
        for _ in self.declarations:
            alias = self.symbols.get(index)
            if not isinstance(alias, Alias):
                break
            index = alias.target
        return index

    def follower_constraints(self, name: str) -> list[Constraint]:
        return [row for follower in self.followers for row in follower.constraints if row.name == name]
