"""What `solve` and `verify` return."""

import json
import math
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import suggest
from bilevel_dsl.problem.names import Family
from bilevel_dsl.problem.options import Options

if TYPE_CHECKING:
    import pandas

FORMAT = 1
_CLOSED_GAP = 1e-6  # the default of --gap
_LEAST_SHOWN_GAP = 1e-4  # 0.01%


@dataclass(frozen=True)
class Progress:
    """The state of a search, in the leader's own sense.

    Attributes:
        seconds: Since the solve began.
        method: The step under way.
        iteration: The number of the step's iteration that has just ended; None between iterations.
        objective: The value of the best verified point; None without one.
        bound: The step's bound, which has not been audited yet; None without one.
        gap: Between the two, relative to the objective.
    """

    seconds: float
    method: str
    iteration: int | None
    objective: float | None
    bound: float | None
    gap: float | None


class Values(NamedTuple):
    """One declaration's values, for each of its members. The family starts at 0."""

    kind: str  # follower, variable, dual, expression or marginal
    family: Family
    values: Floats

    def nested(self) -> Any:
        return self.family.nest(self.values)


class Settings(NamedTuple):
    """What a solve was asked for, which the report states."""

    options: Options
    stance: str | None = None
    start: str | None = None  # a file's path, or else a few words


@dataclass(frozen=True, eq=False)
class Result:
    """The answer of `Model.solve`. `result["y"]` gives a variable's or an `expr`'s values, nested by label.

    Attributes:
        status: `optimal`, `feasible`, `infeasible`, `unbounded` or `unknown`.
        objective: The leader's objective at the verified point, in its own sense; None without a point.
        bound: No point is better than this; None where nothing is proved.
        gap: Between the two, relative to the objective.
        method: The step whose bound gave the proof, or without a proof the last step that ran.
        solver: The solver of the main program.
        seconds: The time taken.
        notes: What else there is to know, such as why there is no proof.
        history: A `Progress` for each better point, each iteration, and the bound as it rose.
        cause: Why the problem is infeasible: `conflict`, `unbounded follower` or `coupling`.
        assumed_bound: No point is better than this, if the bounds that `big_m` gave for some rows' duals are true.
        follower_tolerance: In a nonlinear model, the most that any follower could gain by another answer, in its
            objective's units. None for other models, and without a point.
        confirmed_by: What gave the second proof that `audit` asked for; None if there is none.
    """

    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    method: str
    solver: str
    seconds: float
    _problem: Problem | None = field(default=None, repr=False)
    _point: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    history: tuple[Progress, ...] = field(default=(), repr=False)
    cause: str | None = None
    assumed_bound: float | None = None
    _marginals: Floats | None = field(default=None, repr=False)  # for each row
    _derived: tuple[Values, ...] = field(default=(), repr=False)  # of what has no column or row
    _settings: Settings | None = field(default=None, repr=False)
    follower_tolerance: float | None = None
    confirmed_by: str | None = None

    @property
    def verified(self) -> bool:
        """Whether there is a point. Every point that is reported has been verified."""
        return self._point is not None

    @property
    def iterations(self) -> list[Progress]:
        """The entries of `history` that end an iteration."""
        return [step for step in self.history if step.iteration is not None]

    def _tables(self, kind: str) -> list[Values]:
        problem, point = self._problem, self._point
        if problem is None or point is None:
            return []
        families: list[Family] = []
        values = point
        if kind == "follower":
            families, values = (
                list(problem.follower_names),
                problem.follower_sense * problem.follower_objectives.evaluate(point),
            )
        elif kind in ("variable", "dual"):
            families = problem.column_families(duals=kind == "dual")
        elif kind == "marginal" and self._marginals is not None:
            families, values = problem.marginal_families(), self._marginals
        tables = [Values(kind, replace(family, start=0), values[family.slice]) for family in families]
        tables += [table for table in self._derived if table.kind == kind]
        return _told_apart(tables) if kind == "marginal" else tables

    def _nested(self, kind: str) -> dict[str, Any]:
        return {table.family.name: table.nested() for table in self._tables(kind)}

    @cached_property
    def variables(self) -> dict[str, Any]:
        """Every variable's values, nested by label."""
        return self._nested("variable")

    @cached_property
    def duals(self) -> dict[str, Any]:
        """The values of the `dual(...)` terms that the leader uses."""
        return self._nested("dual")

    @cached_property
    def followers(self) -> dict[str, Any]:
        """Each follower's objective, in its own sense; a family of followers nests by label."""
        return self._nested("follower")

    @cached_property
    def expressions(self) -> dict[str, Any]:
        """The value of each `expr`, nested by label."""
        return self._nested("expression")

    @cached_property
    def marginals(self) -> dict[str, Any]:
        """The dual of each constraint of each continuous follower, with the sign of `dual(...)`, nested by label."""
        return self._nested("marginal")

    def _table(self, name: str) -> Values:
        if self._point is None:
            raise KeyError(f"there are no values: the status is '{self.status}'")
        tables = {table.family.name: table for kind in ("expression", "variable") for table in self._tables(kind)}
        if name not in tables:
            raise KeyError(f"the model has no variable '{name}'. {suggest(name, tables)}".strip())
        return tables[name]

    def __getitem__(self, name: str) -> Any:
        return self._table(name).nested()

    def to_frame(self, name: str) -> "pandas.DataFrame":
        """One row for each member: a column for each index, then the values under the variable's name.

        Args:
            name: A variable or an `expr` of the model.

        Raises:
            KeyError: If there is no such variable, or no point.
        """
        import pandas

        _, family, values = self._table(name)
        frame = pandas.DataFrame(family.all_labels() if family.indices else None, columns=list(family.indices))
        return frame.assign(**{name: values + 0.0})

    def to_dict(self) -> dict[str, Any]:
        """What `bldsl solve --json` prints."""
        content: dict[str, Any] = {"format": FORMAT}
        for key in ("status", "objective", "bound", "gap", "method", "solver", "seconds", "verified"):
            content[key] = getattr(self, key)
        content["followers"] = self.followers
        content["variables"] = self.variables
        content["expressions"] = self.expressions
        content["marginals"] = self.marginals
        if self.duals:
            content["duals"] = self.duals
        if self.cause:
            content["cause"] = self.cause
        if self.assumed_bound is not None:
            content["assumed_bound"] = self.assumed_bound
        if self.follower_tolerance is not None:
            content["follower_tolerance"] = self.follower_tolerance
        if self.confirmed_by is not None:
            content["confirmed_by"] = self.confirmed_by
        content["notes"] = list(self.notes)
        content["iterations"] = [asdict(step) for step in self.iterations]
        return content

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        content = self.to_dict()
        if not all(np.isfinite(table.values).all() for table in self._derived):
            content["expressions"] = _finite(content["expressions"])
        if self._marginals is not None and np.isnan(self._marginals).any():
            content["marginals"] = _finite(content["marginals"])
        return json.dumps(content, allow_nan=False)


def _finite(nested: Any) -> Any:
    """JSON has no infinity or NaN, so an expression or a marginal without a finite value is null there."""
    if isinstance(nested, dict):
        return {label: _finite(child) for label, child in nested.items()}
    return nested if math.isfinite(nested) else None


def _told_apart(tables: list[Values]) -> list[Values]:
    """Constraints of the same name in several followers get the follower's name in front: `farm.water`."""
    counts = Counter(table.family.name for table in tables)
    return [
        table._replace(family=replace(family, name=f"{family.player}.{family.name}"))
        if counts[family.name] > 1
        else table
        for table in tables
        for family in [table.family]
    ]


@dataclass(frozen=True)
class Verdict:
    """Whether a given point is bilevel feasible, and what its leader decision is worth.

    Attributes:
        feasible: Whether every row holds and each follower's answer is optimal.
        objective: The leader's objective at the point as given.
        decision_value: The same with the followers solved afresh; None if the decision is not allowed.
        faults: A line for each thing that is wrong with the point.
    """

    feasible: bool
    objective: float
    decision_value: float | None
    faults: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `bldsl verify --json` prints."""
        content = {"format": FORMAT, **asdict(self), "faults": list(self.faults)}
        if self.decision_value is not None and math.isinf(self.decision_value):  # JSON has no infinity
            content |= {"decision_value": None, "unbounded": True}
        return content


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.9g}"


def percent(gap: float | None) -> str:
    """With two decimals, unless a gap that is still open would then read as zero."""
    if gap is None:
        return "-"
    if _CLOSED_GAP < gap < _LEAST_SHOWN_GAP:
        return f"{100 * gap:.2g}%"
    return f"{100 * gap:.2f}%"
