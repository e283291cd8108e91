"""A model together with its data."""

from functools import cached_property

from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.ground.grounder import ground
from bilevel_dsl.ground.store import Store
from bilevel_dsl.language import ast
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError


class Instance:
    """Grounded on first use, so that the algebra can be shown without data."""

    def __init__(self, model: ast.Model, dataset: Dataset, absent: ModelError | None = None) -> None:
        """`absent` says that the model's default data is missing, which matters once it is needed."""
        self._absent = absent
        self.model, self.dataset, self.warnings = model, dataset, dataset.warnings
        self.store = Store(model, dataset)

    @cached_property
    def problem(self) -> Problem:
        if self._absent:
            raise self._absent
        return ground(self.store)

    @property
    def has_data(self) -> bool:
        """False if none was given and the model needs some. Data that is given has to be right."""
        try:
            self.check()
        except ModelError:
            needy = (
                node.members is None if isinstance(node, ast.Set) else node.definition is None and node.default is None
                for node in self.model.declarations
                if not isinstance(node, ast.Alias)
            )
            if self.dataset.tables or not any(needy):
                raise
            return False
        return True

    def check(self) -> Problem:
        return self.problem
