"""A short search for a point that is better than a proof allows.

It tries the leader's decisions one at a time, on the problem before presolve, and with no recognised structure. Where
that problem is itself a rewriting, the decision is put into the model's text, which is then lowered afresh.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.frozen import coefficient_columns, frozen
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.problem.arrays import Floats, Mask
from bilevel_dsl.problem.bilevel import LEADER
from bilevel_dsl.problem.clock import OutOfTime
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.result import Result
from bilevel_dsl.response.completion import leader_choices
from bilevel_dsl.search.ledger import Incumbent, Ledger
from bilevel_dsl.search.side import side_options
from bilevel_dsl.solve.attempt import Attempt, LinearAttempt, NonlinearAttempt, Task
from bilevel_dsl.solve.candidates import candidates

# The work around the solves of one decision, for a small problem and for each coefficient.
_ANSWERING_WORK = 2.0
_POSING_WORK = 8.0
_NONLINEAR_WORK = 25.0  # more, where the followers are solved globally
_WORK_PER_ENTRY = 1e-3

_CLOSELY = 1e-11  # of the size of a row's terms


def counterexample(first: Attempt, work: float) -> Result | None:
    """A verified point that contradicts the attempt's bound, if one is found within this work."""
    with first.task.clock.phase(work) as clock, suppress(OutOfTime):
        task = replace(first.task, options=replace(side_options(first.task.options), method="auto"), clock=clock)
        trial = _Trial(first, replace(task, closing=clock))
        if not trial.decisions.any():
            return None
        centre, problem = first.result()._point, task.problem
        if centre is None:
            centre = np.clip(0.0, problem.lower, problem.upper)
        for point in candidates(problem, trial.decisions, centre, int(work / trial.work), task.options.seed):
            clock.check()
            if found := trial.refutation_at(point):
                return found
    return None


class _Trial:
    def __init__(self, first: Attempt, task: Task) -> None:
        self._first = first
        self._task = task
        problem, written = task.problem, task.written
        self.work = (_POSING_WORK if written else _ANSWERING_WORK) + _WORK_PER_ENTRY * problem.matrix.nnz
        self.decisions = written.decisions(problem) if written else _linking(first)
        self._warm: Attempt | None = None

    def refutation_at(self, point: Floats) -> Result | None:
        task, written = self._task, self._task.written
        task.clock.spend(self.work)
        if written is None:
            self._warm = self._warm or self._opened(task, point)
            return self._tried(self._warm, point)
        for problem, posed_point in written.posed_at(task.problem, point):
            try:
                attempt = self._opened(replace(task, problem=problem), posed_point)
            except ModelError:  # a follower has no box, or a function has no value at this decision
                continue
            found = self._tried(attempt, posed_point)
            return found and written.in_lowered_terms(found)
        return None

    def _tried(self, attempt: Attempt, point: Floats) -> Result | None:
        _offer_decision(attempt, point)
        if isinstance(attempt, NonlinearAttempt):
            self._task.clock.spend(_NONLINEAR_WORK)
        found = attempt.result()
        refutes = found.verified and self._first.search.is_refuted_by(found) and _holds_closely(attempt.search)
        return found if refutes else None

    def _opened(self, task: Task, point: Floats) -> Attempt:
        """Its search takes only points that are better than the bound."""
        problem = task.problem
        has_open_coefficient = (problem.lower < problem.upper)[coefficient_columns(problem)].any()
        attempt: Attempt
        if task.written is None and isinstance(self._first, LinearAttempt):
            attempt = LinearAttempt(task, self._first.search.structure)
        elif has_open_coefficient or is_nonlinear(frozen(problem, point)):
            attempt = NonlinearAttempt(task)
        else:
            attempt = LinearAttempt(task, analyse(frozen(problem, point)))
        first = self._first.search
        scale = attempt.search.problem.objective_scale / first.problem.objective_scale
        attempt.search.incumbent = Incumbent(first.audited_bound * scale)
        return attempt


def _holds_closely(search: Ledger) -> bool:
    """Whether the incumbent needs none of the rows' tolerance. One that does may beat a bound that is true."""
    problem, point = search.problem, search.incumbent.point
    assert point is not None
    activity = problem.rows.evaluate(point)
    violation = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
    return bool((violation <= _CLOSELY * (1 + problem.rows.magnitude(point))).all())


def _linking(attempt: Attempt) -> Mask:
    assert isinstance(attempt, LinearAttempt | NonlinearAttempt)
    return attempt.search.structure.linking & (attempt.task.problem.column_owner == LEADER)


def _offer_decision(attempt: Attempt, point: Floats) -> None:
    if isinstance(attempt, LinearAttempt):
        search = attempt.search
        held = search.structure.fact(leader_choices) if len(search.structure.leader_products) else False
        search.offer_decision(point, held, search.value)
    elif isinstance(attempt, NonlinearAttempt):
        structure = attempt.search.structure
        attempt.search.offer_decision(structure.problem.atoms.completed(point / structure.units), has_answers=False)
