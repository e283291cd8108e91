"""Clauses of bounds in SCIP's tree."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT

from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.clauses import TOLERANCE, Clauses


class ClauseTree:
    def __init__(self, loaded: Any, clauses: Clauses) -> None:
        self._model, self._clauses = loaded.model, clauses
        self._originals = [loaded.variables[column] for column in clauses.columns]
        self._variables: list[Any] = []
        self._steps = [float(variable.vtype() != "CONTINUOUS") for variable in self._originals]

    def prepare(self) -> None:
        """A variable that presolve writes as a sum of others can no longer take bounds."""
        self._variables = [self._model.getTransformedVar(variable) for variable in self._originals]
        for variable in self._variables:
            self._model.markDoNotMultaggrVar(variable)
            self._model.markDoNotAggrVar(variable)

    def _least(self) -> Floats:
        return np.array([v.getLbLocal() for v in self._variables] + [-v.getUbLocal() for v in self._variables])

    def propagate(self) -> Any:
        limits, count = self._clauses.limits, len(self._variables)
        if not len(limits):
            return SCIP_RESULT.DIDNOTRUN
        live = limits >= self._least() - TOLERANCE
        options = np.count_nonzero(live, axis=1)
        if not options.all():
            return SCIP_RESULT.CUTOFF
        result, unit = SCIP_RESULT.DIDNOTFIND, options == 1
        if unit.any():
            forced = np.where(live[unit], limits[unit], np.inf).min(axis=0)
            for literal in np.flatnonzero(forced < np.inf).tolist():
                tighten, sign = (self._model.tightenVarUb, 1) if literal < count else (self._model.tightenVarLb, -1)
                infeasible, tightened = tighten(self._variables[literal % count], sign * forced[literal])
                if infeasible:
                    return SCIP_RESULT.CUTOFF
                result = SCIP_RESULT.REDUCEDDOM if tightened else result
        return result

    def branch(self, point: Floats) -> Any:
        """On the broken clause with the fewest live literals; None if no clause is broken."""
        broken, model, count = self._clauses.broken(point), self._model, len(self._variables)
        if not len(broken):
            return None
        least = self._least()
        live = broken >= least - TOLERANCE
        chosen = int(np.count_nonzero(live, axis=1).argmin())
        limits, literals = broken[chosen], np.flatnonzero(live[chosen])
        signed = self._clauses.signed(point)
        literals = literals[
            np.argsort((signed - limits)[literals] / np.maximum(signed - least, 1e-9)[literals])
        ].tolist()
        estimate = model.getLocalEstimate()
        for place, literal in enumerate(literals):
            child = model.createChild(-place, estimate)
            # The children are disjoint: each also denies the literals before its own.
            wanted = {literal: max(limits[literal], least[literal])}
            for other in literals[:place]:
                opposite = (other + count) % (2 * count)
                wanted[opposite] = min(wanted.get(opposite, np.inf), -limits[other] - self._steps[other % count])
            for each, limit in wanted.items():
                change, sign = (model.chgVarUbNode, 1) if each < count else (model.chgVarLbNode, -1)
                if limit < -least[(each + count) % (2 * count)]:
                    change(child, self._variables[each % count], sign * limit)
        return SCIP_RESULT.BRANCHED if literals else SCIP_RESULT.CUTOFF
