"""A model together with its data."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from bilevel_dsl.analysis.nonlinear.kinds import is_curved
from bilevel_dsl.data.solution import Solution, read_point, read_values
from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.ground.grounder import Grounded, evaluating
from bilevel_dsl.ground.store import Store
from bilevel_dsl.instance.readout import Readout
from bilevel_dsl.language import ast
from bilevel_dsl.lowering.lowered import Lowered
from bilevel_dsl.lowering.needs import needs_lowering
from bilevel_dsl.lowering.plain import plain
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.problem.options import STANCES
from bilevel_dsl.problem.result import Result

if TYPE_CHECKING:
    from bilevel_dsl.search.as_written import AsWritten


class Instance:
    """A model and its data. It is grounded on first use, so that its algebra can be shown without data.

    Attributes:
        model: The checked syntax tree, as it is written.
        dataset: The tables and the `--set` values, as read.
        warnings: What was doubtful in reading the files.
        store: The sets and parameters, bound to the data. Its model has the named expressions written out.
    """

    def __init__(self, model: ast.Model, dataset: Dataset, absent: ModelError | None = None) -> None:
        """`absent` is the error for a missing default data file. It is raised only once the data is needed."""
        self._absent = absent
        self.model = model
        self.dataset = dataset
        self.warnings = [*model.warnings, *dataset.warnings]
        with evaluating(model):
            self._plain = plain(model)
        self.store = Store(self._plain.model, dataset)
        self._lowered: dict[tuple[str | None, bool], tuple[Lowered, Readout]] = {}

    @cached_property
    def needs_lowering(self) -> bool:
        return needs_lowering(self.store.model)

    def lowered(self, stance: str | None = None, *, switches: bool = True) -> Lowered:
        """Return the lowered model and its problem. How it is lowered depends on the followers' `stance`."""
        return self._prepared(stance, switches)[0]

    def _prepared(self, stance: str | None, switches: bool) -> tuple[Lowered, Readout]:
        if self._absent:
            raise self._absent
        key = (stance, switches) if self.needs_lowering else (None, True)
        if key not in self._lowered:
            lowered = self._lower(*key)
            self._lowered[key] = lowered, Readout(self._plain.reported, lowered.grounded)
        return self._lowered[key]

    def _lower(self, stance: str | None, switches: bool) -> Lowered:
        if not self.needs_lowering:
            grounded = Grounded(self.store)
            return Lowered(grounded, grounded.problem)
        from bilevel_dsl.lowering.passes import lower  # it imports the solvers, which `check` can mostly do without

        return lower(self._store_under(stance), switches=switches)

    def _store_under(self, stance: str | None) -> Store:
        if stance is None:
            return self.store
        choose("stance", stance, STANCES)
        model = self.store.model
        players = (
            replace(each, pessimistic=each.role == "follower" and stance == "pessimistic") for each in model.players
        )
        return self.store.of(replace(model, players=tuple(players)))

    @property
    def problem(self) -> Problem:
        """The ground problem."""
        return self.lowered().problem

    def posed(self, stance: str | None, start: Solution | None = None) -> tuple[Problem, Floats | None]:
        """Return the problem under a stance, and the start as a point of it."""
        lowered, readout = self._prepared(stance, True)
        if start is None:
            return lowered.problem, None
        return lowered.problem, lowered.with_helpers(read_point(lowered.problem, start, readout.variables))

    def written(self, stance: str | None) -> "AsWritten | None":
        """Return the judge of points, unless the problem's matrices are the user's own expressions, multiplied out."""
        lowered = self.lowered(stance)
        has_all_variables = all(each.kind != "variable" for each in self._plain.reported)
        if not self.needs_lowering and has_all_variables and not is_curved(lowered.problem):
            return None
        from bilevel_dsl.written.judge import Judge

        return Judge(self._plain, self._store_under(stance), lowered)

    def to_verify(self, stance: str | None, solution: Solution) -> tuple[Problem, Floats, list[str]]:
        """Return the problem, the solution as a point of it, and the faults of the variables that have no column."""
        lowered, readout = self._prepared(stance, False)
        point, others = read_values(lowered.problem, solution, readout.variables)
        return lowered.problem, lowered.with_helpers(point), readout.faults(point, others)

    def described(self, result: Result, stance: str | None) -> Result:
        """Return the result with the values of the named expressions, and of whatever else has no column."""
        return self._prepared(stance, True)[1].described(result) if result.verified else result

    @property
    def has_data(self) -> bool:
        """Whether the model can be grounded. It is false only if data is needed and none was given.

        Any other fault is raised: data that is given has to be right.
        """
        try:
            self.check()
        except ModelError:
            if self.dataset.tables or not any(map(_needs_data, self.model.declarations)):
                raise
            return False
        return True

    def check(self) -> Problem:
        """Ground the model, which raises its faults, and return the problem."""
        return self.problem


def _needs_data(node: ast.Declaration) -> bool:
    """Return whether the model's text leaves a declaration without members or values."""
    if isinstance(node, ast.Set):
        return node.members is None
    if isinstance(node, ast.Param):
        return node.definition is None and node.default is None
    return False
