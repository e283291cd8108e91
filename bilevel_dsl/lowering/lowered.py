"""What lowering gives."""

from dataclasses import dataclass

import numpy as np

from bilevel_dsl.ground.grounder import Grounded
from bilevel_dsl.lowering.draft import Filler
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem


@dataclass(frozen=True, eq=False)
class Lowered:
    grounded: Grounded
    problem: Problem
    fillers: tuple[Filler, ...] = ()

    def with_helpers(self, point: Floats) -> Floats:
        """Return the point with the values that its helpers have, as far as it tells them. NaN is unknown."""
        atoms = self.problem.atoms
        point = atoms.completed(point)
        with np.errstate(all="ignore"):
            for fill in self.fillers:
                fill(self.grounded, point)
                point = atoms.completed(point)
        return point
