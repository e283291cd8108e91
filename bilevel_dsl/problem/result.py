"""What `solve` and `verify` return."""

import json
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import suggest
from bilevel_dsl.problem.names import Family

if TYPE_CHECKING:
    import pandas

FORMAT = 1


@dataclass(frozen=True)
class Progress:
    """The state of a search, in the leader's own sense. `iteration` is None between a method's iterations."""

    seconds: float
    method: str
    iteration: int | None
    objective: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True, eq=False)
class Result:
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
    cause: str | None = None  # of infeasibility: conflict, unbounded follower or coupling

    @property
    def verified(self) -> bool:
        return self._point is not None

    @property
    def iterations(self) -> list[Progress]:
        return [step for step in self.history if step.iteration is not None]

    def _families(self, *, duals: bool) -> dict[str, Family]:
        if self._problem is None or self._point is None:
            return {}
        return {family.name: family for family in self._problem.column_families(duals=duals)}

    def _nested(self, *, duals: bool) -> dict[str, Any]:
        point = self._point
        return {} if point is None else {name: f.nest(point) for name, f in self._families(duals=duals).items()}

    @cached_property
    def variables(self) -> dict[str, Any]:
        return self._nested(duals=False)

    @cached_property
    def duals(self) -> dict[str, Any]:
        """The values of the `dual(...)` terms that the leader uses."""
        return self._nested(duals=True)

    @cached_property
    def followers(self) -> dict[str, Any]:
        problem = self._problem
        if problem is None or self._point is None:
            return {}
        values = problem.follower_sense * problem.follower_objectives.evaluate(self._point)
        return {family.name: family.nest(values) for family in problem.follower_names}

    def _family(self, name: str) -> tuple[Family, Floats]:
        if self._point is None:
            raise KeyError(f"there are no values: the status is '{self.status}'")
        families = self._families(duals=False)
        if name not in families:
            raise KeyError(f"the model has no variable '{name}'. {suggest(name, families)}".strip())
        return families[name], self._point

    def __getitem__(self, name: str) -> Any:
        family, point = self._family(name)
        return family.nest(point)

    def to_frame(self, name: str) -> "pandas.DataFrame":
        """One row for each member: a column for each index, then the values under the variable's name."""
        import pandas

        family, point = self._family(name)
        frame = pandas.DataFrame(family.all_labels() if family.indices else None, columns=list(family.indices))
        return frame.assign(**{name: point[family.slice] + 0.0})

    def to_dict(self) -> dict[str, Any]:
        keys = ("status", "objective", "bound", "gap", "method", "solver", "seconds", "verified", "followers")
        content = {"format": FORMAT, **{key: getattr(self, key) for key in (*keys, "variables")}}
        content |= {key: value for key, value in (("duals", self.duals), ("cause", self.cause)) if value}
        return content | {"notes": list(self.notes), "iterations": [asdict(step) for step in self.iterations]}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


@dataclass(frozen=True)
class Verdict:
    """Whether a given point is bilevel feasible, and what its leader decision is worth."""

    feasible: bool
    objective: float  # of the point as given
    decision_value: float | None  # with the followers solved afresh; None if the decision is not allowed
    faults: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        content = {"format": FORMAT, **asdict(self), "faults": list(self.faults)}
        return content | ({"decision_value": None, "unbounded": True} if math.isinf(self.decision_value or 0) else {})


def figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.9g}"


def percent(gap: float | None) -> str:
    return "-" if gap is None else f"{100 * gap:.2f}%" if gap >= 1e-4 or gap <= 1e-6 else f"{100 * gap:.2g}%"
