"""An LP whose verdict does not rest on a solver's tolerances: HiGHS only proposes a basis."""

import math
from contextlib import suppress

from bilevel_dsl.problem.arrays import Sparse
from bilevel_dsl.problem.program import Program
from bilevel_dsl.solvers.certified.basis import Matrix, Singular
from bilevel_dsl.solvers.certified.simplex import Simplex, Start
from bilevel_dsl.solvers.certified.work import Work
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.protocol import Outcome, Status


class Linear:
    """Stays warm while successive programs share their matrix. Integrality and pairs are ignored."""

    def __init__(self, work: Work) -> None:
        self.work, self._highs = work, Highs(work.clock)
        self._prepared: tuple[Sparse, Matrix] | None = None

    def solve(self, program: Program) -> Outcome:
        if program.has_crossed_bounds:
            return Outcome(Status.INFEASIBLE, bound=math.inf)
        self.work.add_solve(program)
        if self._prepared is None or self._prepared[0] is not program.matrix:
            self._prepared = program.matrix, Matrix(program.matrix)
        proposed = self._highs.basis(program.relaxed()) if program.width else None
        for start in [*([Start(*proposed, self._highs.last_ray())] if proposed else []), Start.slack(program)]:
            if self.work.clock.expired:
                break
            with suppress(Singular):
                outcome = Simplex(program, self._prepared[1], start).run(self.work)
                if outcome.status is not Status.STOPPED:
                    return outcome
        return Outcome(Status.STOPPED)
