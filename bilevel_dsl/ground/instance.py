"""A model together with its data."""

from functools import cached_property

from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.ground.grounder import ground
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.problem.bilevel import Problem


class Instance:
    """Grounded on first use, so that the algebra can be shown without data."""

    def __init__(self, model: ast.Model, dataset: Dataset) -> None:
        self.model, self.dataset, self.warnings = model, dataset, dataset.warnings
        self.store = Store(model, dataset)

    @cached_property
    def problem(self) -> Problem:
        return ground(self.store)

    def check(self) -> Problem:
        return self.problem
