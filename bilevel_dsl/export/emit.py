"""From a model, a format and a stage to text."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.data.sources import Dataset
from bilevel_dsl.export import nonlinear
from bilevel_dsl.export.benders import benders_listing, benders_script
from bilevel_dsl.export.files import write_file
from bilevel_dsl.export.pyomo.ground import write_pyomo_ground
from bilevel_dsl.export.solver_files.listing import Listing, listing
from bilevel_dsl.export.solver_files.lp import write_lp
from bilevel_dsl.export.solver_files.mibs import write_mibs
from bilevel_dsl.export.solver_files.mps import with_objsense, without_objsense, write_mps
from bilevel_dsl.export.stages import has_products, proved_in_user_units, staged
from bilevel_dsl.export.typeset.latex import write_latex
from bilevel_dsl.ground.inline import inlined
from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language.printer import print_model
from bilevel_dsl.problem.arrays import mask_of
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.problem.program import Program
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.joined_dual import JoinedDual, always_answered
from bilevel_dsl.reformulate.kkt import Kkt
from bilevel_dsl.reformulate.strong_duality import StrongDuality

FORMATS = ("lp", "mps", "mps-min", "pyomo", "bl", "latex", "mibs")
STAGES = ("original", "dual", "kkt", "strong-duality", "joined-dual", "milp", "master", "subproblem")
_SOLVER_FILES = ("lp", "mps", "mps-min")
_WRITERS: dict[str, Callable[[Listing], str]] = {
    "lp": write_lp,
    "mps": write_mps,
    "mps-min": write_mps,
    "pyomo": write_pyomo_ground,
}
_COMMENTS = {"bl": "#", "latex": "%"}
_METHOD_STAGES = {
    "kkt": ("milp", "kkt"),
    "strong-duality": ("strong-duality",),
    "joined-dual": ("joined-dual",),
    "benders": ("master", "subproblem"),
}


@dataclass(frozen=True)
class Emission:
    text: str
    remarks: list[str] = field(default_factory=list)  # for the user, beside the file
    aux: str | None = None  # the second file of MPS + aux

    def write(self, path: Path) -> None:
        for target, text in zip(outputs(path, self.aux is not None), (self.text, self.aux or "")):
            write_file(target, text)


def outputs(path: Path, with_aux: bool) -> list[Path]:
    """The files that `-o path` writes."""
    if with_aux and path.name:
        return [path.with_suffix(".mps"), path.with_suffix(".aux")]
    return [path]


def emit(
    instance: Instance | FlatInstance, to: str, stage: str | None, method: str | None, path: Path | None
) -> Emission:
    """Nothing is written here. `path` only gives its name to MPS + aux, whose two files refer to each other."""
    choose("format", to, FORMATS)
    # The original as algebra needs no ground problem, so it can be shown of any model.
    is_as_written = to in ("bl", "latex") and stage in (None, "original") and method is None
    if not is_as_written and nonlinear.is_nonlinear_model(instance):
        assert isinstance(instance, Instance)
        return _nonlinear(instance, to, stage, method)
    if to == "mibs":
        return _mibs(instance.problem, stage, method, path)
    if (to, stage, method) == ("pyomo", None, "benders"):
        return Emission(benders_script(instance.problem))
    stage = _stage(to, stage, method)
    if stage in _METHOD_STAGES["benders"]:
        if to not in _WRITERS:
            raise ModelError(f"the stage '{stage}' has no indexed form", mend="Write it with --to lp, mps or pyomo.")
        return _written(to, benders_listing(instance.problem, stage))
    if isinstance(instance, FlatInstance):
        if to not in _WRITERS or stage == "dual":
            raise ModelError(
                "an MPS file has no algebra to show", mend="Use --to lp, mps, pyomo or mibs, without --stage dual."
            )
        return _written(to, _ground_listing(instance.problem, stage, indicators=to != "pyomo"))
    if stage == "original" and to in ("bl", "latex"):
        return _algebra(instance, to, stage)
    is_ground = to in _SOLVER_FILES and stage in ("kkt", "strong-duality")
    if (stage == "milp" or is_ground) and instance.needs_lowering and instance.problem.conditions is not None:
        # Only the indexed stages can differentiate rows with products.
        return emit(
            _restaged(instance, stage if is_ground else "kkt"), to, "kkt" if stage == "kkt" else "milp", None, path
        )
    if to in ("bl", "latex"):
        return _algebra(instance, to, stage)
    if to == "pyomo":
        return _indexed_pyomo(instance, stage, [])
    if stage == "dual":
        return _written(to, _ground_listing(_restaged(instance, stage).problem, "milp"))
    return _written(to, _ground_listing(instance.problem, stage))


def _nonlinear(instance: Instance, to: str, stage: str | None, method: str | None) -> Emission:
    """There is no MILP, so the stage that can be solved is kkt."""
    nonlinear.require_format(to)
    stage = _stage(to, stage or ("kkt" if method in (None, "kkt") else None), method)
    remarks = [] if stage == "original" else nonlinear.remarks_on_stage(instance, stage)
    if to == "pyomo":
        return _indexed_pyomo(instance, stage, remarks)
    emission = _algebra(instance, to, stage)
    comments = "".join(f"{_COMMENTS[to]} {remark}\n" for remark in remarks)
    return Emission(comments + emission.text, [*remarks, *emission.remarks])


def _mibs(problem: Problem, stage: str | None, method: str | None, path: Path | None) -> Emission:
    if path is None or method or stage not in (None, "original"):
        mend = "Give -o NAME.mps, and no --stage or --method."
        raise ModelError("--to mibs writes the original model as two files", mend=mend)
    text, aux, remarks = write_mibs(problem, path.stem)
    return Emission(text, remarks, aux)


def _stage(to: str, stage: str | None, method: str | None) -> str:
    if stage is not None:
        choose("stage", stage, STAGES)
    if method is None:
        return stage or ("milp" if to in _WRITERS else "original")
    choose("method to emit", method, _METHOD_STAGES)
    stages = _METHOD_STAGES[method]
    if stage not in (None, *stages):
        raise ModelError(f"--method {method} has no stage '{stage}'", mend=f"Its stages are: {', '.join(stages)}.")
    return stage or stages[0]


def _written(to: str, listed: Listing) -> Emission:
    if to == "mps":
        listed = with_objsense(listed)
    elif to == "mps-min":
        listed = without_objsense(listed)
    return Emission(_WRITERS[to](listed), listed.remarks)


def _ground_listing(problem: Problem, stage: str, *, indicators: bool = True) -> Listing:
    if stage == "original" and problem.follower_count:
        raise ModelError("this format holds one level only", mend="Use --stage milp, or --to bl or --to mibs.")
    structure, big_m = proved_in_user_units(problem, stage)
    if stage == "joined-dual":
        program = _without_idle_parts(structure, JoinedDual(big_m, indicators).apply(structure).program)
    else:
        reformulation = StrongDuality if stage == "strong-duality" else Kkt
        encoding = Encoding("sos1" if stage == "kkt" else "auto", has_indicators=indicators)
        program = reformulation(big_m, encoding).apply(structure).program
    return listing(program, problem.sense, problem.objective_names.families[0].name, [])


def _without_idle_parts(structure: Structure, joined: Program) -> Program:
    """The followers' own columns and rows, where the joined dual has no need of them."""
    if not structure.fact(always_answered):
        return joined
    columns = mask_of(np.flatnonzero(structure.follower_columns), joined.width)
    rows = mask_of(np.flatnonzero(structure.row_block >= 0), joined.height)
    return joined.selected(~columns, ~rows)


def _restaged(instance: Instance, stage: str) -> Instance:
    """The stage as a model of its own, with the data written into it."""
    return Instance(staged(instance, stage), Dataset())


def _algebra(instance: Instance, to: str, stage: str) -> Emission:
    has_data = stage == "milp" or instance.has_data
    if to == "bl" and not has_data and instance.dataset.overrides:
        raise ModelError("--set cannot be written into a model that lacks its other data", mend="Give --data too.")
    with_data = to == "bl" and has_data
    if stage == "original":
        model = inlined(instance.store, instance.model) if with_data else instance.model
    elif has_data or not instance.needs_lowering:
        model = staged(instance, stage, has_data=has_data, inline=with_data)
    else:
        message = f"the stage '{stage}' of this model depends on the signs and the bounds in its data"
        raise ModelError(message, mend="Give --data too.")
    if to == "latex":
        return Emission(*write_latex(model, stage))
    return Emission(print_model(model), [] if has_data else ["No data was given, so the file holds the algebra alone."])


def _indexed_pyomo(instance: Instance, stage: str, remarks: list[str]) -> Emission:
    from bilevel_dsl.export.pyomo.indexed import write_pyomo_indexed

    restaged = _restaged(instance, stage)
    store = restaged.store
    if restaged.needs_lowering and not restaged.model.followers:  # the sides of a `complements` have to be linear
        lowered = restaged.lowered().grounded.store
        store = Instance(inlined(lowered, lowered.model), Dataset()).store
    products = has_products(store.model)
    if products and stage in ("milp", "joined-dual"):
        listed = _ground_listing(instance.problem, stage, indicators=False)
        if not listed.program.has_products:
            listed.remarks.append("The products become linear only with the data filled in, so this is row by row.")
            return _written("pyomo", listed)
    is_nonlinear = nonlinear.is_nonlinear_model(instance)
    if any(row.complement for row in restaged.model.leader.constraints) and not is_nonlinear:
        remarks = [
            *remarks,
            "Some pairs are SOS1 sets. Gurobi reads them; on HiGHS this script branches on them itself.",
        ]
    return Emission(write_pyomo_indexed(store, remarks, has_products=products, is_nonlinear=is_nonlinear), remarks)


def build_pyomo(script: str) -> Any:
    """The model that an emitted script builds, so that the two can never differ."""
    namespace: dict[str, Any] = {"__name__": "emitted"}
    exec(compile(script, "<emitted model>", "exec"), namespace)
    return namespace["build_model"]()
