"""The optimal value of a relaxation, for the Python interface."""

import math
from dataclasses import replace

from bilevel_dsl.analysis.analyse import analyse
from bilevel_dsl.analysis.bounds.big_m import prove_big_m
from bilevel_dsl.analysis.nonlinear.kinds import is_nonlinear
from bilevel_dsl.analysis.scaling import scaled
from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.problem.errors import ModelError, choose
from bilevel_dsl.problem.options import Options
from bilevel_dsl.reformulate.complementarity import Encoding
from bilevel_dsl.reformulate.high_point import relaxation
from bilevel_dsl.reformulate.kkt import Kkt
from bilevel_dsl.solve.table import METHODS, require_fit
from bilevel_dsl.solvers.certified.solver import Certified
from bilevel_dsl.solvers.protocol import Request
from bilevel_dsl.solvers.selection import Solvers


def relaxation_value(problem: Problem, of: str, integer: bool, options: Options) -> float:
    """A bound on the optimistic optimum, in the user's sense; at a time limit, the best bound on the relaxation.

    `of` is "rows" for the high-point relaxation, or "milp" for the KKT reformulation without its SOS1 sets and
    indicators. Integer variables stay so only if `integer`.
    """
    choose("relaxation", of, ("rows", "milp"))
    if is_nonlinear(problem):
        return _nonlinear_value(problem, of, integer, options)
    if problem.conditions is None:
        structure = analyse(problem, "optimistic")
    else:
        structure = analyse(problem.conditions.problem) if of == "milp" else Structure(scaled(problem))
    if of == "milp":
        require_fit(METHODS["kkt"], structure)
        program = Kkt(prove_big_m(structure, Solvers()), Encoding()).apply(structure).program
    else:
        program = relaxation(structure)
    # The SOS1 sets go in either case: with them, a solver can misjudge an unbounded relaxation.
    relaxed = program.relaxed()
    if integer:
        relaxed = replace(relaxed, integer=program.integer)
    solvers = Solvers(clock=Clock(options.time_limit or math.inf))
    if structure.ranges.wide and relaxed.is_lp:
        outcome = solvers.make(Certified).solve(relaxed)
    else:
        outcome = solvers.solve(relaxed)
    return structure.problem.user_value(outcome.bound)


def _nonlinear_value(problem: Problem, of: str, integer: bool, options: Options) -> float:
    from bilevel_dsl.analysis.nonlinear.structure import NonlinearStructure
    from bilevel_dsl.response.nonlinear.global_solve import solve_globally

    if of == "milp":
        raise ModelError("a nonlinear model has no relaxation 'milp'", mend="Ask for the relaxation 'rows'.")
    structure = NonlinearStructure(problem)
    program = structure.program if integer else structure.program.relaxed()
    if structure.unboxed(program).any():
        return structure.problem.user_value(-math.inf)
    solvers = Solvers(clock=Clock(options.time_limit or math.inf))
    return structure.problem.user_value(solve_globally(solvers.open, program, Request(gap=options.gap)).bound)
