"""A stage of a `.bl` model in indexed form: the transformers of `symbolic/`, fed with what only the data can tell.

The data tells whether the followers can be dualised, which sides are infinite, and the big-M values.
"""

from bilevel_dsl.analysis.analyse import analyse, refuse_unsolvable_problem
from bilevel_dsl.analysis.bounds.big_m import BigM, in_user_units, prove_big_m
from bilevel_dsl.analysis.bounds.safe_answer import always_answered
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.export.big_m_tables import BigMTables
from bilevel_dsl.ground.store import Store
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import degree, player_expressions, walk
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError
from bilevel_dsl.solve.table import METHODS
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.symbolic.dual import dual
from bilevel_dsl.symbolic.infinities import infinities
from bilevel_dsl.symbolic.joined_dual import joined_dual
from bilevel_dsl.symbolic.kkt import kkt
from bilevel_dsl.symbolic.milp import milp
from bilevel_dsl.symbolic.strong_duality import strong_duality

_USE_DUALITY = "For other objectives, use --stage strong-duality or --stage kkt."
_TRANSFORMERS = {"dual": dual, "kkt": kkt, "strong-duality": strong_duality}


def staged(instance: Instance, store: Store, model: ast.Model, stage: str, *, has_data: bool) -> ast.Model:
    """The stage of `model`, which is the store's and has been lowered, with or without its data written in."""
    if stage == "original":
        return model
    infinity = infinities(store.model, store.largest_data())
    if stage == "milp":
        structure, big_m = proved_in_user_units(instance.problem, stage)
        return milp(model, infinity, BigMTables(structure, big_m).constants)
    if stage == "joined-dual":
        if not has_data:
            _require_dualisable_text(model, stage)
            _require_opposed_text(model)
        is_answered = has_data and dualisable(instance.problem, stage).fact(always_answered)
        return joined_dual(model, infinity, always_answered=is_answered)
    if has_data and is_nonlinear(instance.problem):
        pass  # `nonlinear.remarks_on_stage` has checked it
    elif has_data and instance.problem.conditions is not None:
        refuse_unsolvable_problem(instance.problem)
    elif has_data:
        dualisable(instance.problem, stage)  # for its error alone
    else:
        _require_dualisable_text(model, stage)
    return _TRANSFORMERS[stage](model, infinity)


def dualisable(problem: Problem, stage: str) -> Structure:
    """The problem's structure, or an error if duality does not describe its followers.

    A follower has its dual whatever its stance, so the stage `dual` takes pessimistic followers too.
    """
    structure = analyse(problem, "optimistic" if stage == "dual" else None)
    if stage == "joined-dual":
        if obstacle := METHODS[stage].obstacle(structure):
            raise ModelError(f"this model has no stage '{stage}': {obstacle.message}", obstacle.span, _USE_DUALITY)
    elif obstacle := METHODS["strong-duality"].obstacle(structure):
        raise _no_stage(stage, obstacle)
    return structure


def proved_in_user_units(problem: Problem, stage: str) -> tuple[Structure, BigM]:
    """The structure and its big-M values in the user's units, which files keep. The proof is on the scaled problem."""
    scaled = dualisable(problem, stage)
    return Structure(problem, weighted=False), in_user_units(scaled, prove_big_m(scaled, Solvers()))


def has_products(model: ast.Model) -> bool:
    """Whether the leader's objective or one of its constraints multiplies variables."""
    return any(degree(node, model.variables) > 1 for node in player_expressions(model.leader))


def _require_dualisable_text(model: ast.Model, stage: str) -> None:
    """Refuse what the text alone shows to have no dual. Without data, convexity cannot be checked."""
    for follower in model.followers:
        if follower.pessimistic and stage not in ("dual", "joined-dual"):
            raise _no_stage(stage, Diagnostic(f"the follower {follower.name} is pessimistic", follower.span))
        for variable in follower.variables:
            if variable.kind:
                raise _no_stage(stage, Diagnostic(f"the follower's variable {variable.name} is integer", variable.span))


def _require_opposed_text(model: ast.Model) -> None:
    """Without data, only the same expression in the other sense is known to be opposed."""
    goal, aims = model.leader.objective, [follower.objective for follower in model.followers]
    if len(aims) != 1 or aims[0].expression != goal.expression or aims[0].sense == goal.sense:
        message = "the text alone does not show that the objectives are opposed"
        raise ModelError(message, goal.span, f"Give --data too. {_USE_DUALITY}")
    theirs = {variable.name for variable in model.followers[0].variables}
    for row in model.leader.constraints:
        if any(
            isinstance(node, ast.Dual) or (isinstance(node, ast.Ref) and node.name in theirs)
            for node in walk(row.relation)
        ):
            reason = f"the leader's constraint {row.name} holds the follower's variables"
            raise ModelError(f"this model has no stage 'joined-dual': {reason}", row.span, _USE_DUALITY)


def _no_stage(stage: str, obstacle: Diagnostic) -> ModelError:
    mend = "Duality needs optimistic followers that are continuous, or proved integral from the data."
    return ModelError(f"this model has no stage '{stage}': {obstacle.message}", obstacle.span, mend)
