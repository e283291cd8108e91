"""How to solve: everything that the command's flags and `solve`'s arguments set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from bilevel_dsl.problem.errors import ModelError, choose

COMPLEMENTARITY = ("auto", "bigm", "sos1", "indicator")
STANCES = ("optimistic", "pessimistic")


@dataclass(frozen=True)
class _Range:
    """The values that a numeric flag may take. None, for a flag that is left out, is always allowed."""

    flag: str
    kind: type
    least: float
    most: float
    in_words: str

    def check(self, value: Any) -> None:
        if value is not None and not (isinstance(value, self.kind) and self.least <= value <= self.most):  # type: ignore[operator]
            raise ModelError(f"{self.flag} cannot be {value!r}", mend=f"Give {self.in_words}.")


_TIME_LIMIT = _Range("--time-limit", Real, least=1e-9, most=math.inf, in_words="a positive number of seconds")
_GAP = _Range("--gap", Real, least=0, most=1e9, in_words="a relative gap such as 1e-6")
_THREADS = _Range("--threads", Integral, least=1, most=1024, in_words="a whole number from 1 to 1024")
_SEED = _Range("--seed", Integral, least=0, most=2e9, in_words="a whole number from 0 to 2,000,000,000")
_BIG_M = _Range("--big-m", Real, least=1e-9, most=1e12, in_words="a positive number up to 1e12")


@dataclass(frozen=True)
class Options:
    """Build it with keywords. `Model.solve` documents each field; a value out of range raises a ModelError."""

    method: str = "auto"
    solver: str = "auto"
    time_limit: float | None = None
    gap: float = 1e-6
    threads: int | None = None
    seed: int = 0
    complementarity: str = "auto"
    big_m: float | None = None
    row_big_m: Mapping[str, float] = field(default_factory=dict)  # from --big-m ROW=VALUE
    settings: Mapping[str, Any] = field(default_factory=dict)  # the method's own, from --option
    solver_options: Mapping[str, Any] = field(default_factory=dict)  # the solver's own, from --solver-option
    audit: bool = False

    def __post_init__(self) -> None:
        choose("complementarity", self.complementarity, COMPLEMENTARITY)
        _TIME_LIMIT.check(self.time_limit)
        _GAP.check(self.gap)
        _THREADS.check(self.threads)
        _SEED.check(self.seed)
        _BIG_M.check(self.big_m)
        for row, value in self.row_big_m.items():
            if not isinstance(row, str) or value is None:
                raise ModelError(
                    f"--big-m cannot be {row!r}: {value!r}", mend="Give a number for each constraint's name."
                )
            replace(_BIG_M, flag=f"--big-m {row}").check(value)
        if self.row_big_m and self.big_m is not None:
            mend = "Give either one value for every constant, or a value for each row that needs one."
            raise ModelError("--big-m VALUE and --big-m ROW=VALUE do not go together", mend=mend)
        if not (isinstance(self.solver_options, Mapping) and all(isinstance(key, str) for key in self.solver_options)):
            mend = "Give a dictionary by name, such as {'presolve': 'off'}."
            raise ModelError(f"solver_options cannot be {self.solver_options!r}", mend=mend)
        if self.big_m is not None and self.complementarity in ("sos1", "indicator"):
            message = f"--big-m has no use with --complementarity {self.complementarity}"
            raise ModelError(message, mend="Leave out one of the two.")

    @property
    def has_big_m(self) -> bool:
        return self.big_m is not None or bool(self.row_big_m)

    @property
    def encoding_flags(self) -> list[str]:
        """Those of the flags on how complementarity is written that the user gave."""
        given = {
            "--complementarity": self.complementarity != "auto",
            "--big-m": self.big_m is not None,
            "--big-m ROW=VALUE": bool(self.row_big_m),
        }
        return [flag for flag, is_given in given.items() if is_given]
