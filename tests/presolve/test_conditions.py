"""For each condition of a rule, a model on which the rule would be wrong without it. Presolve alone is judged."""

import pytest
from helpers import close, problem_of, toy

from bilevel_dsl.presolve.rules import presolve
from bilevel_dsl.problem.options import Options
from bilevel_dsl.solve.run import Job, solve

FIRM = "var smoke >= 0, <= 10; maximize profit: (2.5 - tax) * smoke + rebate;"
TAX = "var tax integer >= 0, <= 5; minimize harm: 2 * smoke + tax;"
MODELS = {
    # The firm takes the rebate as given, so it stops from a tax of 3 on.
    "the leader's variable in a follower's objective": (toy(f"{TAX} var rebate; refund: rebate = 2 * smoke;", FIRM), 3),
    "a follower's variable in another's objective": (
        toy(TAX, FIRM) + "follower fund { var rebate; minimize paid: rebate; refund: rebate = 2 * smoke; }",
        3,
    ),
    # Its own rebate does count: the firm stops only at a tax of 5.
    "a follower's variable in its own objective": (toy(TAX, f"{FIRM} var rebate; refund: rebate = 2 * smoke;"), 5),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_presolved_problem_has_the_same_optimum(name):
    text, optimum = MODELS[name]
    presolved = presolve(problem_of(text))
    assert presolved.reductions
    assert solve(Job(lambda: (presolved.problem, None), Options(threads=1))).objective == close(optimum)
