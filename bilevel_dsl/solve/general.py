"""The general methods, which give a second proof. They use no presolve, no recognised structure and no big-M."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.options import Options
from bilevel_dsl.solve.attempt import Attempt, ConditionsAttempt, LinearAttempt, NonlinearAttempt, Task
from bilevel_dsl.solve.table import METHODS


def general_attempts(first: Attempt) -> Iterator[Attempt]:
    """Those that fit the problem, in the order in which to try them. One that repeats the first attempt comes last."""
    task, done = first.task, first.result()
    is_linear = not is_nonlinear(task.problem) and task.problem.conditions is None
    structure = analyse(task.problem) if is_linear else None
    if structure is not None:
        methods = _for_linear_followers(structure)
    else:
        methods = ["bounding", "kkt"] if task.problem.conditions else ["bounding"]

    def repeats(method: str) -> bool:
        return method == done.method and (method != "kkt" or done.solver == "scip")

    for method in sorted(methods, key=repeats):
        again = replace(task, options=_options(method, task.options))
        attempt: Attempt | None = None
        with suppress(ModelError):  # the bounding loop refuses a model without a box
            attempt = _attempt(again, structure)
        if attempt is not None:
            yield attempt


def _for_linear_followers(structure: Structure) -> list[str]:
    """That an integer follower may be relaxed is a recognised structure too, so its KKT conditions come late."""
    order = ["kkt", "branch-and-cut", "answer-cuts"]
    if not needs.meets(structure, needs.continuous_followers):
        order = ["branch-and-cut", "answer-cuts", "kkt"]
    if not structure.block_count:
        order = ["kkt"]
    return [*(name for name in order if METHODS[name].obstacle(structure) is None), "bounding"]


def _options(method: str, first: Options) -> Options:
    options = Options(method=method, gap=first.gap, threads=first.threads, seed=int(not first.seed))
    return replace(options, solver="scip", complementarity="sos1") if method == "kkt" else options


def _attempt(task: Task, structure: Structure | None) -> Attempt:
    if task.options.method == "bounding":
        return NonlinearAttempt(replace(task, problem=replace(task.problem, conditions=None)))
    return ConditionsAttempt(task) if structure is None else LinearAttempt(task, structure)
