"""The value of a relaxation, for the Python interface."""

import math
from dataclasses import replace

import numpy as np

from bilevel_dsl.analysis.big_m import prove_big_m
from bilevel_dsl.methods.solve import analyse
from bilevel_dsl.methods.table import METHODS, require_fit
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.errors import choose
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.kkt import kkt
from bilevel_dsl.reformulate.relaxation import relaxation
from bilevel_dsl.solvers.choice import Solvers


def relaxation_value(problem: Problem, of: str, integer: bool, options: Options) -> float:
    choose("relaxation", of, ("rows", "milp"))
    structure = analyse(problem, "optimistic")
    if of == "milp":
        require_fit(METHODS["kkt"], structure)
    program = (
        kkt(structure, prove_big_m(structure, Solvers()), Encoding()).program if of == "milp" else relaxation(structure)
    )
    # Without its SOS1 sets a solver cannot misjudge an unbounded relaxation.
    program = replace(program.relaxed(), integer=program.integer & np.bool_(integer))
    return structure.problem.user_value(Solvers(clock=Clock(options.time_limit or math.inf)).solve(program).bound)
