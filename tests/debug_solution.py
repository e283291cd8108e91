"""A debug solution, as in SCIP: a solve is told the optima, and fails at the first step that excludes them all.

A step is a presolve reduction, a single-level or master program with its constants, a cut, or a claimed bound. It may
drop some optima, so all are handed in. A program holds an optimum if, with the optimum's variables fixed, it has a
point that is no worse. These may rightly exclude every optimum, and are let through:

- a program for the points below a ceiling, or a cut for those that reach a target, if the optimum is not among them;
- the cuts of a loop that has settled an optimal decision;
- whatever rests on a constant that is not proved, or on a trial box.

The nodes of a tree are not looked at, only the bound that the tree claims. A part is held to its own share of the
optimum. The source knows nothing of this: each `_watch_...` wraps a function that such steps pass through.
"""

import math
from collections import Counter

import numpy as np
import pytest

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.nonlinear.programs import variables_of
from bilevel_dsl.methods.decomposition.benders import _Benders
from bilevel_dsl.methods.interdiction import joined
from bilevel_dsl.methods.interdiction.covering import Covering
from bilevel_dsl.methods.nonlinear.bounding import _Loop
from bilevel_dsl.problem.names import display
from bilevel_dsl.response.nonlinear.global_solve import solve_globally
from bilevel_dsl.response.verify import Verifier
from bilevel_dsl.search.ledger import Ledger
from bilevel_dsl.search.twin import AssumingTwin, Twin
from bilevel_dsl.solve import normal_form
from bilevel_dsl.solve.parts import _PartSearch
from bilevel_dsl.solvers.protocol import Request
from bilevel_dsl.solvers.selection import Solvers
from bilevel_dsl.subroutines.cut_loop import CutLoop
from bilevel_dsl.subroutines.prices.master import PriceMaster
from bilevel_dsl.subroutines.single_level import _OuterTree

_TOLERANCE = 1e-5  # relative, on a value; ten times the gap of a solve
_FEASIBILITY = 1e-6  # the solvers' tolerance on a row


class Excluded(AssertionError):
    """Names the first step that excluded every optimum."""


class DebugSolution:
    """`value` is the optimum in the user's terms, and `points` has each optimal point as values by name.

    `checked` counts the steps that were looked at, by kind, so that a test can show that it has reached them.
    """

    def __init__(self, value, points):
        self.value = value
        self.points = [{name: float(value) for name, value in point.items()} for point in points]
        self.checked = Counter()
        self._failure = None

    def solve(self, model, method="auto", **flags):
        """On one thread, since a companion's process would not be watched."""
        self._failure = None
        with pytest.MonkeyPatch.context() as patch:
            for owner, name, watch in _WATCHES if self.points else ():
                patch.setattr(owner, name, self._wrapped(getattr(owner, name), watch))
            result = model.solve(method, threads=1, **flags)
        if self._failure:
            raise self._failure
        return result

    def _wrapped(self, original, watch):
        return lambda *arguments, **keywords: watch(self, original, *arguments, **keywords)

    def require(self, holds, kind, where):
        """The first failure is kept, in case the solve swallows it."""
        self.checked[kind] += 1
        if not holds:
            self._failure = self._failure or Excluded(f"{kind} ({where}) excludes every optimum, as {self.points[0]}")
            raise self._failure

    def on_columns(self, members):
        """A line for each optimum, with NaN for a column that is none of the user's variables."""
        names = [display(member) for member in members]
        return np.array([[point.get(name, np.nan) for name in names] for point in self.points])

    def value_in(self, search):
        """The optimum in the units of a search. That of a part is its own objective at an optimum of the whole."""
        problem = search.problem
        if isinstance(search, Twin):
            return self.value_in(search._real) / search._to_real
        if isinstance(search, _PartSearch):
            return problem.value(self.on_columns(problem.column_names.members())[0])
        return problem.sense * self.value * problem.objective_scale


def _margin(value):
    return _TOLERANCE * max(1.0, abs(value))


def _lifted(program, optimum, value):
    """The program's best point with the optimum's values, if it is no worse than `value`."""
    columns = np.flatnonzero(~np.isnan(optimum))
    within = np.clip(optimum[columns], program.lower[columns], program.upper[columns])
    if (np.abs(within - optimum[columns]) > _FEASIBILITY).any():
        return None
    fixed = program.with_fixed(columns, np.where(program.integer[columns], np.round(within), within))
    point = (solve_globally(Solvers().open, fixed, Request()) if program.atoms else Solvers().solve(fixed)).point
    return point if point is not None and program.value(point) <= value + _margin(value) else None


class _Survivors:
    """The optima that a program still holds as cuts are added to it. The first has a point of it as its witness."""

    def __init__(self, debug, search, optima):
        self._debug = debug
        self._method = search.method
        self._value = debug.value_in(search)
        self._optima = list(optima)
        self._is_assumed = isinstance(search, AssumingTwin)
        self._program = self._witness = None

    @classmethod
    def of(cls, debug, search, program, kind):
        """Check a program whose columns have the user's names."""
        survivors = cls(debug, search, debug.on_columns(program.column_members()))
        survivors.check(program, kind)
        return survivors

    def check(self, program, kind, clauses=None):
        self._program, self._witness = program, None
        self._find_witness(kind, clauses)

    def add(self, cuts, kind, clauses=None):
        self._program = self._program.with_rows(cuts)
        if self._witness is not None and (cuts.violation(self._witness) > _FEASIBILITY).any():
            self._witness = None
        self._find_witness(kind, clauses)

    def _find_witness(self, kind, clauses):
        """The optimum fixes every column that a clause speaks of, so no other point of it could meet a broken one."""
        while self._optima:
            if self._witness is None:
                optimum = np.pad(
                    self._optima[0], (0, self._program.width - len(self._optima[0])), constant_values=np.nan
                )
                self._witness = _lifted(self._program, optimum, self._value)
            if self._witness is not None and not (clauses and len(clauses.broken(self._witness))):
                break
            self._witness = None
            del self._optima[0]
        self._debug.require(self._optima or self._is_assumed, kind, self._method)


def _watch_presolve(debug, presolve, *arguments, **keywords):
    """After each reduction some optimum is still bilevel feasible, and has its value."""
    presolved = presolve(*arguments, **keywords)
    for reduction in presolved.reductions:
        if not reduction.problem.width:
            continue
        structure = analyse(reduction.problem)
        problem, verifier = structure.problem, Verifier(structure, Solvers())
        survives = any(
            abs(problem.user_value(problem.value(point)) - debug.value) <= _margin(debug.value)
            and not verifier.faults(point)
            for point in debug.on_columns(problem.column_names.members())
        )
        debug.require(survives, "a presolve reduction", f"{', '.join(reduction.names)}: {reduction.did}")
    return presolved


def _watch_bound(debug, claim, search, bound, *arguments, **keywords):
    """A twin hands each bound that counts to the real search."""
    if bound > -math.inf and not isinstance(search, Twin):
        value = debug.value_in(search)
        where = f"{search.method}: {search.problem.user_value(bound):g} against {search.problem.user_value(value):g}"
        debug.require(bound <= value + _margin(value), "a bound", where)
    return claim(search, bound, *arguments, **keywords)


def _watch_single_level(debug, run, tree):
    value = debug.value_in(tree._search)
    if value + _margin(value) < tree._outside:
        _Survivors.of(debug, tree._search, tree._reformulated.program, "a single-level program")
    return run(tree)


def _watch_joined_dual(debug, solve, search, program, request, target=-math.inf):
    """Its followers' columns mean nothing. With a target it is the same program, with another objective."""
    if target == -math.inf:
        optima = debug.on_columns(search.problem.column_names.members())
        optima[:, search.structure.follower_columns] = np.nan
        _Survivors(debug, search, optima).check(program, "a single-level program")
    return solve(search, program, request, target)


def _watch_cut_loop(debug, run, loop, master, separate, tighten=None, clauses=None):
    if not loop._is_relaxation:
        return run(loop, master, separate, tighten, clauses)
    search = loop.search
    survivors = _Survivors.of(debug, search, master, "a master program")
    optimal = {
        search.structure.decision_key(point) for point in debug.on_columns(search.problem.column_names.members())
    }

    def watched(separator):
        def cuts_at(point):
            cuts = separator(point)
            if not optimal & loop._settled:
                survivors.add(cuts, "a clause" if clauses else "a cut", clauses)
            return cuts

        return cuts_at if separator else None

    return run(loop, master, watched(separate), watched(tighten), clauses)


def _watch_benders(debug, run, benders):
    """A subproblem's cut holds at a settled decision too. Those of the root come before the cut loop."""
    if benders._loop._is_relaxation:
        survivors = _Survivors.of(debug, benders._search, benders._decomposition.master, "a master program")
        cut_source = benders._cuts

        def cuts_at(point, optimal):
            cuts = cut_source(point, optimal)
            survivors.add(cuts, "a Benders cut")
            return cuts

        benders._cuts = cuts_at
    return run(benders)


def _watch_covering(debug, cut, covering, answer, target):
    cuts, search = cut(covering, answer, target), covering._search
    if debug.value_in(search) <= target:
        optima = debug.on_columns(covering._master.column_members())
        debug.require(any((cuts.violation(x) <= _FEASIBILITY).all() for x in optima), "a covering cut", search.method)
    return cuts


def _watch_prices(debug, solve, master, program, *arguments):
    """Each round's program has all the answer cuts, or all the paths, so far."""
    _Survivors.of(debug, master._search, program, "a program of prices")
    return solve(master, program, *arguments)


def _watch_bounding(debug, run, loop):
    """The relaxation's first columns are the scaled problem's."""
    if not loop._proves:
        return run(loop)
    structure, relaxation, add = loop._search.structure, loop._relaxation, loop._relaxation.add
    optima = debug.on_columns(structure.problem.column_names.members()) / structure.units
    optima[:, ~variables_of(structure.program)] = np.nan
    survivors = _Survivors(debug, loop._search, optima)
    survivors.check(relaxation.program(), "a nonlinear relaxation")

    def add_watched(cut):
        is_new = add(cut)
        survivors.check(relaxation.program(), "a value cut")
        return is_new

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relaxation, "add", add_watched)
        return run(loop)


_WATCHES = (
    (normal_form, "presolve", _watch_presolve),
    (Ledger, "raise_bound", _watch_bound),
    (Ledger, "confirm", _watch_bound),
    (_OuterTree, "run", _watch_single_level),
    (joined, "_solve", _watch_joined_dual),
    (CutLoop, "run", _watch_cut_loop),
    (_Benders, "run", _watch_benders),
    (Covering, "cut", _watch_covering),
    (PriceMaster, "solve", _watch_prices),
    (_Loop, "run", _watch_bounding),
)
