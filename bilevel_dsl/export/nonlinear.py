"""Which formats and stages a nonlinear model has, and what its KKT conditions are worth."""

from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import degree, is_beyond_quadratic
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import ModelError

_FORMATS = ("bl", "latex", "pyomo")
_USE_ORIGINAL = "Use --stage original."


def is_nonlinear_model(instance: Instance | FlatInstance) -> bool:
    if isinstance(instance, FlatInstance):
        return False
    if instance.has_data:
        return is_nonlinear(instance.problem)
    model = instance.store.model
    return not instance.needs_lowering and is_beyond_quadratic(model)


def require_format(to: str) -> None:
    if to not in _FORMATS:
        raise ModelError(f"--to {to} cannot hold a nonlinear model", mend="Use --to pyomo, bl or latex.")


def remarks_on_stage(instance: Instance, stage: str) -> list[str]:
    """Return what a reader must know of a stage that is not the original. Raises if the model has no such stage."""
    model = instance.store.model
    has_dual = all(map(_is_quadratic, model.followers))
    if stage != "kkt" and not (has_dual and stage in ("dual", "strong-duality")):
        raise ModelError(
            f"this model has no stage '{stage}', since it is nonlinear", mend="Use --stage kkt or original."
        )
    if not instance.has_data:
        return ["These conditions describe a convex follower with multipliers. Without data, neither was checked."]
    return _remarks_on_conditions(instance.problem, stage)


def _is_quadratic(follower: ast.Player) -> bool:
    """Whether it is an LP or a QP in its own variables, whatever its coefficients are."""
    own = {variable.name for variable in follower.variables}
    return degree(follower.objective.expression, own) <= 2 and all(
        degree(row.relation, own) <= 1 for row in follower.constraints
    )


def _remarks_on_conditions(problem: Problem, stage: str) -> list[str]:
    from bilevel_dsl.analysis.nonlinear.requirements import convex_followers
    from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
    from bilevel_dsl.reformulate.nonlinear.qualification import qualified

    structure = NonlinearStructure(problem)
    if obstacle := convex_followers(structure):
        raise ModelError(f"this model has no stage '{stage}': {obstacle.message}", obstacle.span, _USE_ORIGINAL)
    if obstacle := qualified(structure):
        _, _, reason = obstacle.message.partition(", but ")
        return [f"These conditions may miss optimal answers, so their optimum is no bound: {reason}."]
    return []
