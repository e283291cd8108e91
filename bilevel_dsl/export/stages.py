"""A stage of a `.bl` model in indexed form: the transformers of `symbolic/`, fed with what only the data can tell.

The data tells whether the followers can be dualised, which sides are infinite, the big-M values, and the bounds of
integers.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from bilevel_dsl.analysis.analyse import analyse, refuse_unsolvable_problem
from bilevel_dsl.analysis.bounds.big_m import BigM, in_user_units, prove_big_m
from bilevel_dsl.analysis.bounds.linking import linking_box
from bilevel_dsl.analysis.bounds.safe_answer import always_answered
from bilevel_dsl.analysis.intervals import Range
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.patterns.opposed import opposed
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.export.big_m_tables import BigMTables
from bilevel_dsl.export.stated_bounds import with_integer_bounds
from bilevel_dsl.ground.inline import inlined
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.language import ast
from bilevel_dsl.language.walk import degree, holds_variables, player_expressions
from bilevel_dsl.problem.arrays import activity_range
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.errors import Diagnostic, ModelError, Span
from bilevel_dsl.problem.names import first_offender
from bilevel_dsl.solve.table import METHODS
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.symbolic.dual import dual
from bilevel_dsl.symbolic.expand import holds_siblings
from bilevel_dsl.symbolic.infinities import Infinity, infinities
from bilevel_dsl.symbolic.joined_dual import joined_dual
from bilevel_dsl.symbolic.kkt import kkt
from bilevel_dsl.symbolic.milp import milp
from bilevel_dsl.symbolic.strong_duality import strong_duality

_USE_DUALITY = "For other objectives, use --stage strong-duality or --stage kkt."

Transformer = Callable[[ast.Model, Infinity], ast.Model]

_TRANSFORMERS: dict[str, Transformer] = {
    "dual": dual,
    "kkt": kkt,
    "strong-duality": strong_duality,
    "joined-dual": partial(joined_dual, always_answered=False),
}


def staged(instance: Instance, stage: str, *, has_data: bool = True, inline: bool = True) -> ast.Model:
    """The stage of the lowered model. With `inline`, the data is written into it."""
    store = instance.lowered().grounded.store if has_data else instance.store
    if stage == "original":
        return inlined(store, store.model) if inline else store.model
    if has_data:
        transform, bounds = _checked_transformer(instance.problem, stage)
        store = with_integer_bounds(instance.lowered().grounded, *bounds)
    else:
        _require_dualisable_text(store.model, stage)
        if stage == "joined-dual":
            _require_opposed_text(store.model)
        transform = _TRANSFORMERS[stage]
    model = inlined(store, store.model) if inline else store.model
    return transform(model, infinities(store.model, store.largest_data()))


def _checked_transformer(problem: Problem, stage: str) -> tuple[Transformer, Range]:
    """What makes the stage, and the bounds that it rests on. Raises if the data shows that there is no such stage."""
    bounds = Range(problem.lower, problem.upper)
    if stage == "milp":
        return partial(milp, prover=BigMTables(*proved_in_user_units(problem, stage)).constants), bounds
    if stage == "joined-dual":
        structure = dualisable(problem, stage)
        _require_no_idle_ray(structure)
        if (answered := _answered_box(structure)) is not None and _holds_without_answer(structure, answered):
            return partial(joined_dual, always_answered=True), answered
    elif is_nonlinear(problem):
        pass  # `nonlinear.remarks_on_stage` has checked it
    elif problem.conditions is not None:
        refuse_unsolvable_problem(problem)
    else:
        dualisable(problem, stage)  # for its error alone
    return _TRANSFORMERS[stage], bounds


def _answered_box(structure: Structure) -> Range | None:
    """Bounds that admit every allowed decision, and within which each block always has an answer; or None.

    They may follow from the followers' rows, so a stage that drops those rows must state them.
    """
    if not structure.fact(always_answered):
        return None
    problem, seen = structure.problem, structure.row_linking
    lower, upper = structure.fact(linking_box)
    return Range(np.where(seen, lower, problem.lower), np.where(seen, upper, problem.upper))


def _holds_without_answer(structure: Structure, box: Range) -> bool:
    """Whether those rows of the followers that hold none of their variables are true throughout the box."""
    problem, rows = structure.problem, structure.follower_rows & (structure.row_block < 0)
    least, most = activity_range(problem.matrix, *box)
    return bool(((least >= problem.row_lower) & (most <= problem.row_upper))[rows].all())


def _require_no_idle_ray(structure: Structure) -> None:
    """The indexed joined dual knows only the leader's objective, so it cannot see a block outside it be unbounded.

    Such a block has an optimum if each of its variables is bounded in the direction in which its cost may fall.
    """
    found = opposed(structure)
    assert found is not None
    lower, upper = structure.fact(linking_box)
    least, most = structure.cost + np.array(activity_range(structure.cross, lower, upper))
    may_run_off = ((least < 0) & np.isinf(upper)) | ((most > 0) & np.isinf(lower))
    message = "the follower may gain without limit from {}, which the leader's objective does not count"
    columns = may_run_off & structure.columns_in(found.ratio == 0)
    if obstacle := first_offender(columns, structure.problem.column_names, message):
        mend = "Bound it, or write the stage with --to lp or mps."
        raise ModelError(f"the stage 'joined-dual' has no indexed form: {obstacle.message}", obstacle.span, mend)


def dualisable(problem: Problem, stage: str) -> Structure:
    """The problem's structure, or an error if duality does not describe its followers.

    A follower has its dual whatever its stance, so the stage `dual` takes pessimistic followers too.
    """
    structure = analyse(problem, "optimistic" if stage == "dual" else None)
    if stage == "joined-dual":
        if obstacle := METHODS[stage].obstacle(structure):
            raise _no_joined_dual(obstacle.message, obstacle.span)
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
    (follower,) = model.followers
    theirs = {variable.name for variable in follower.variables}
    if degree(goal.expression, theirs) > 1:
        raise _no_joined_dual("the follower's objective is quadratic", follower.objective.span)
    for row in model.leader.constraints:
        if any(holds_variables(part, theirs) for part in (row.relation, row.complement) if part):
            raise _no_joined_dual(f"the leader's constraint {row.name} holds the follower's variables", row.span)
    for row in follower.constraints:
        if holds_siblings(row.relation, follower, follower.variables):
            raise _no_joined_dual(f"the constraint {row.name} may hold another follower's variables", row.span)


def _no_joined_dual(reason: str, span: Span | None) -> ModelError:
    return ModelError(f"this model has no stage 'joined-dual': {reason}", span, _USE_DUALITY)


def _no_stage(stage: str, obstacle: Diagnostic) -> ModelError:
    mend = "Duality needs optimistic followers that are continuous, or proved integral from the data."
    return ModelError(f"this model has no stage '{stage}': {obstacle.message}", obstacle.span, mend)
