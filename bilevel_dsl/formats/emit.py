"""From a model, a format and a stage to text."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bilevel_dsl.analysis.big_m import BigM, in_user_units, prove_big_m
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.formats.listing import Listing, listing
from bilevel_dsl.formats.lp import write_lp
from bilevel_dsl.formats.mps import write_mps
from bilevel_dsl.formats.pyomo_ground import write_pyomo_ground
from bilevel_dsl.methods.solve import analyse
from bilevel_dsl.methods.table import METHODS
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.kkt import kkt
from bilevel_dsl.solvers.choice import Solvers

STAGES = ("kkt", "milp")
_WRITERS: dict[str, Callable[[Listing], str]] = {"lp": write_lp, "mps": write_mps, "pyomo": write_pyomo_ground}


@dataclass(frozen=True)
class Emission:
    text: str
    remarks: list[str] = field(default_factory=list)


def proved_in_user_units(problem: Problem, stage: str) -> tuple[Structure, BigM]:
    """Files keep the user's units; whether a constant is safe is still judged on the scaled problem."""
    structure = analyse(problem)
    if obstacle := METHODS["kkt"].obstacle(structure):
        message = f"this model has no stage '{stage}': {obstacle.message}"
        raise ModelError(message, obstacle.span, "Duality needs optimistic, continuous followers.")
    return Structure(problem, weighted=False), in_user_units(structure, prove_big_m(structure, Solvers()))


def emit(problem: Problem, to: str, stage: str | None) -> Emission:
    choose("format", to, _WRITERS)
    stage = stage or "milp"
    choose("stage", stage, STAGES)
    program = kkt(*proved_in_user_units(problem, stage), Encoding("auto" if stage == "milp" else "sos1")).program
    listed = listing(program, problem.sense, problem.objective_names.families[0].name, [])
    return Emission(_WRITERS[to](listed), listed.remarks)


def build_pyomo(script: str) -> Any:
    """The model that an emitted script builds, so that the two can never differ."""
    namespace: dict[str, Any] = {"__name__": "emitted"}
    exec(compile(script, "<emitted model>", "exec"), namespace)
    return namespace["build_model"]()
