"""A problem that was read as matrices."""

from dataclasses import dataclass, field

from bilevel_dsl.data.solution import Solution, read_point
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic
from bilevel_dsl.problem.result import Result


@dataclass(frozen=True)
class FlatInstance:
    """It has no indexed model and nothing to lower, and stands in for an `Instance`."""

    problem: Problem
    warnings: list[Diagnostic] = field(default_factory=list)

    def check(self) -> Problem:
        """Return the problem, whose faults were raised when it was read."""
        return self.problem

    def posed(self, stance: str | None, start: Solution | None = None) -> tuple[Problem, Floats | None]:
        return self.problem, None if start is None else read_point(self.problem, start)

    def written(self, stance: str | None) -> None:
        """The matrices are the model as it is written."""

    def to_verify(self, stance: str | None, solution: Solution) -> tuple[Problem, Floats, list[str]]:
        return self.problem, read_point(self.problem, solution), []

    def described(self, result: Result, stance: str | None) -> Result:
        return result
