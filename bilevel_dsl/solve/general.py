"""The general methods, which give a second proof. They use no presolve, no recognised structure and no big-M."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from bilevel_dsl.analysis import requirements as needs
from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.clock import OutOfTime
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.options import Options
from bilevel_dsl.solve.attempt import Attempt, ConditionsAttempt, LinearAttempt, NonlinearAttempt, Task
from bilevel_dsl.solve.table import METHODS

_FIRST_TURN = 2000  # of work: a few seconds
_GROWTH = 4


def general_attempts(first: Attempt) -> Iterator[Attempt]:
    """The attempts to run, each on a clock of its own. The caller stops asking once one has given a proof.

    Which method is quick cannot be told beforehand, so they take turns, each beginning afresh with ever more work. One
    that ends by itself has no further turn. A repeat of the first attempt comes only when no other is left.
    """
    task, done = first.task, first.result()
    is_linear = not is_nonlinear(task.problem) and task.problem.conditions is None
    structure = analyse(task.problem) if is_linear else None
    if structure is not None:
        methods = _for_linear_followers(structure)
    else:
        methods = ["bounding", "kkt"] if task.problem.conditions else ["bounding"]
    repeats = [name for name in methods if name == done.method and (name != "kkt" or done.solver == "scip")]

    for waiting in ([name for name in methods if name not in repeats], repeats):
        work = _FIRST_TURN
        while waiting:
            for method in list(waiting):
                with task.clock.phase(work if len(waiting) > 1 else math.inf) as clock:
                    # The bounding loop refuses a model without a box.
                    with suppress(ModelError, OutOfTime):
                        yield _attempt(replace(task, options=_options(method, task.options), clock=clock), structure)
                    if not clock.expired:
                        waiting.remove(method)
                task.clock.check()
            work *= _GROWTH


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
