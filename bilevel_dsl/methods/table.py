"""The one table of methods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.methods import requirements as needs
from bilevel_dsl.methods.requirements import Requirement
from bilevel_dsl.methods.search import Search
from bilevel_dsl.problem.errors import Diagnostic, ModelError, choose, suggest
from bilevel_dsl.problem.options import Options


@dataclass(frozen=True)
class Setting:
    default: float
    least: float = 1
    most: float = 1e9


@dataclass(frozen=True)
class Method:
    name: str
    entry: str  # module:function, imported only when it runs
    requirements: tuple[Requirement, ...] = ()
    settings: Mapping[str, Setting] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    exact: bool = False  # given the time, it ends in a proof

    def obstacle(self, structure: Structure) -> Diagnostic | None:
        return next(filter(None, (requirement(structure) for requirement in self.requirements)), None)

    def run(self, search: Search, given: Mapping[str, Any] | None = None) -> None:
        search.method, search.settings = self.name, self.read_settings(given or {})
        module, _, function = self.entry.partition(":")
        getattr(import_module(f"bilevel_dsl.methods.{module}"), function or "run")(search)

    def read_settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        values = {name: setting.default for name, setting in self.settings.items()}
        for name, text in given.items():
            if name not in self.settings:
                mend = suggest(name, self.settings, f"Its options are: {', '.join(self.settings) or 'none'}.")
                raise ModelError(f"--method {self.name} has no option '{name}'", mend=mend)
            setting, whole = self.settings[name], isinstance(self.settings[name].default, int)
            try:
                value = float(text)
            except (TypeError, ValueError):
                value = float("nan")
            if not setting.least <= value <= setting.most or (whole and not value.is_integer()):
                mend = f"Give a {'whole ' * whole}number from {setting.least:g} to {setting.most:g}."
                raise ModelError(f"--option {name} cannot be '{text}'", mend=mend)
            values[name] = int(value) if whole else value
        return values


_ENCODING = ("--complementarity", "--big-m")
_CONVEX = (needs.convex_followers, needs.optimistic)
_LINEAR = (*_CONVEX, needs.linear_followers, needs.independent_followers, needs.plain_leader)
_DECOMPOSABLE = (*_LINEAR, needs.integer_links, needs.linearisable)
_CONTINUOUS = (needs.continuous_followers, *_LINEAR)
_FIXED_DUALS = (*_CONTINUOUS, needs.fixed_duals)
_VERTICES = {"iterations": Setting(100), "mu": Setting(1.0, 1e-9)}
_PADM = {"weight": Setting(0.01, 1e-12), "iterations": Setting(300)}
_RUNS = {"runs": Setting(2, most=10_000)}
_EVOLUTION = {
    "runs": Setting(40, most=10_000),
    "population": Setting(100, 2, 100_000),
    "generations": Setting(150),
    "tournaments": Setting(5, most=1000),
    "rho": Setting(0.5, 0, 1),
    "sigma": Setting(1 / 3, 0, 0.5),
}
_VND = {"iterations": Setting(500), "price_iterations": Setting(20), "improvements": Setting(3)}
_GENETIC = {"iterations": Setting(300), "price_iterations": Setting(40), "population": Setting(10, 2, 10_000)}
_VNS = {"iterations": Setting(500), "price_iterations": Setting(20), "k": Setting(3, most=1000), "stall": Setting(10)}

METHODS = {
    method.name: method
    for method in (
        Method("auto", "auto", flags=_ENCODING, exact=True),
        Method(
            "kkt",
            "exact.reformulated:run_kkt",
            (needs.convex_followers, needs.closed_pessimism),
            flags=_ENCODING,
            exact=True,
        ),
        Method("strong-duality", "exact.reformulated:run_strong_duality", _CONVEX, flags=("--big-m",), exact=True),
        Method("benders", "exact.benders", _DECOMPOSABLE, exact=True),
        Method("lagrangian", "exact.lagrangian", _DECOMPOSABLE, {"iterations": Setting(100)}),
        Method(
            "branch-and-cut",
            "exact.branch_and_cut",
            (needs.integer_links, needs.independent_followers, needs.plain_leader),
            exact=True,
        ),
        Method("choice", "location.choice", (needs.choice_followers,), {"milp": Setting(0, 0, 1)}, exact=True),
        Method("epia", "heuristic.vertices:run_epia", _FIXED_DUALS, _VERTICES),
        Method("fgpa", "heuristic.vertices:run_fgpa", _FIXED_DUALS, _VERTICES),
        Method("hyba", "heuristic.vertices:run_hyba", _FIXED_DUALS, _VERTICES),
        Method("padm", "heuristic.padm", _CONTINUOUS, _PADM),
        Method("evolutionary", "heuristic.evolutionary", (needs.binary_links, needs.independent_followers), _EVOLUTION),
        Method("ls-vnd", "location.hybrids:run_vnd", (needs.priced_location,), _RUNS | _VND),
        Method("ls-gen", "location.hybrids:run_genetic", (needs.priced_location,), _RUNS | _GENETIC),
        Method("vns", "location.vns", (needs.priced_location,), _RUNS | _VNS),
    )
}


def fitting(structure: Structure) -> list[str]:
    return [name for name, method in METHODS.items() if name != "auto" and method.obstacle(structure) is None]


def require_fit(method: Method, structure: Structure) -> None:
    if obstacle := method.obstacle(structure):
        others = fitting(structure)
        advice = f"Methods that fit: {', '.join(others)}." if others else "No method fits it as it stands."
        message = f"--method {method.name} does not fit this model: {obstacle.message}"
        raise ModelError(message, obstacle.span, f"{obstacle.mend} {advice}".strip())


def chosen_method(options: Options) -> Method:
    """The method, once the flags are known to mean something to it."""
    choose("method", options.method, METHODS)
    method = METHODS[options.method]
    method.read_settings(options.settings)
    for flag in options.encoding_flags:
        if flag not in method.flags:
            users = ", ".join(other.name for other in METHODS.values() if flag in other.flags)
            raise ModelError(f"--method {method.name} has no use for {flag}", mend=f"Leave it out, or use: {users}.")
    return method
