"""What a row of the table of methods holds."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bilevel_dsl.analysis.requirements import first_obstacle
from bilevel_dsl.problem.errors import Diagnostic, ModelError, suggest
from bilevel_dsl.search.ledger import Ledger

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Number:
    """A numeric `--option`. It takes whole numbers only if its default is an `int`."""

    default: float
    least: float = 1
    most: float = 1e9

    def read(self, name: str, given: Any) -> float:
        whole = isinstance(self.default, int)
        try:
            value = float(given)
        except (TypeError, ValueError):
            value = float("nan")
        if not self.least <= value <= self.most or (whole and not value.is_integer()):
            kind = "a whole number" if whole else "a number"
            mend = f"Give {kind} from {self.least:g} to {self.most:g}."
            raise ModelError(f"--option {name} cannot be '{given}'", mend=mend)
        return int(value) if whole else value


@dataclass(frozen=True)
class Word:
    """An `--option` that is one of some words, of which the first is the default."""

    words: tuple[str, ...]

    @property
    def default(self) -> str:
        return self.words[0]

    def read(self, name: str, given: Any) -> str:
        if given not in self.words:
            mend = suggest(str(given), self.words, f"Give one of: {', '.join(self.words)}.")
            raise ModelError(f"--option {name} cannot be '{given}'", mend=mend)
        return str(given)


@dataclass(frozen=True)
class Method:
    name: str
    entry: str  # `module:function` within the package, or a module with `run`; imported only when it runs
    requirements: tuple[Callable[[Any], Diagnostic | None], ...] = ()  # of a `Structure`, or a nonlinear one
    settings: Mapping[str, Number | Word] = field(default_factory=dict)
    flags: tuple[str, ...] = ()  # those of --complementarity and --big-m that it takes
    exact: bool = False  # given the time, it ends in a proof

    def obstacle(self, structure: Any) -> Diagnostic | None:
        return first_obstacle(structure, *self.requirements)

    def run(self, search: Ledger, given: Mapping[str, Any] | None = None) -> None:
        search.begin_step(self.name)
        search.settings = self.read_settings(given or {})
        _log.info("method %s%s", self.name, "".join(f", {name}={value}" for name, value in search.settings.items()))
        module, _, function = self.entry.partition(":")
        getattr(import_module(f"bilevel_dsl.{module}"), function or "run")(search)

    def read_settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's value: as given, or its default."""
        values: dict[str, Any] = {name: setting.default for name, setting in self.settings.items()}
        for name, value in given.items():
            if name not in self.settings:
                mend = suggest(name, self.settings, f"Its options are: {', '.join(self.settings) or 'none'}.")
                raise ModelError(f"--method {self.name} has no option '{name}'", mend=mend)
            values[name] = self.settings[name].read(name, value)
        return values
