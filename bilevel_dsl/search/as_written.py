"""What a search needs of the model as it is written, where its own problem is a rewriting of that.

The package `written` provides it. Any problem that is posed from the model can be handed in, since variables and rows
are matched by their names. Points are in the user's units.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.feasibility import Allowance
from bilevel_dsl.response.followers import with_integers_rounded
from bilevel_dsl.solvers.selection import Solvers


class Ruling(NamedTuple):
    """What the user's own expressions say of a point that the rewritten problem admits.

    Attributes:
        faults: Empty if the point stands.
        refutes_rewriting: Whether a fault is beyond what the rewritten problem's own tolerances explain.
        objective: The leader's objective, if it differs from the rewritten problem's.
        remark: What could not be checked, if anything.
    """

    faults: tuple[str, ...] = ()
    refutes_rewriting: bool = False
    objective: float | None = None
    remark: str = ""


class AsWritten(Protocol):
    is_lowered: bool  # whether the problem has helpers or lacks variables; otherwise it is only nonlinear

    def ruling(self, problem: Problem, point: Floats, allowance: Allowance, solvers: Solvers) -> Ruling: ...

    def decisions(self, problem: Problem) -> Mask:
        """The leader's variables that a follower sees, or that stand in a term which is not linear."""

    def posed_at(self, problem: Problem, point: Floats) -> Iterator[tuple[Problem, Floats]]:
        """The model with the point's decisions put in, and the point in its columns. The least rewritten is first."""

    def in_lowered_terms(self, result: Result) -> Result:
        """A result of a problem from `posed_at`, as one of the problem that is being solved."""


def faults_as_written(
    written: AsWritten | None, problem: Problem, point: Floats, allowance: Allowance
) -> tuple[str, ...]:
    """For a point from outside, whose integers may be off by their tolerance."""
    if written is None:
        return ()
    return written.ruling(problem, with_integers_rounded(point, problem.integer), allowance, Solvers()).faults
