import math

import pytest
from helpers import assert_optimum, close, error_of, toy
from price_cases import basket_case
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.methods.prices.answer_cuts import answer_program, run
from bilevel_dsl.subroutines.prices.answers import Answers
from bilevel_dsl.subroutines.prices.revenue_bound import bound_revenue

KINDS = [(True, True), (True, False), (False, True)]


@pytest.mark.parametrize(("revenue", "capped"), KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_integer_followers_under_continuous_prices(seed, revenue, capped):
    case = basket_case(seed, revenue, capped)
    result = bl.loads(case.text).solve("answer-cuts", solver=["highs", "scip"][seed % 2])
    assert_optimum(result, case.optimum)
    assert not result.notes


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_with_the_derived_caps_and_every_answers_cut_the_program_is_exact(seed):
    case = basket_case(seed, capped=False)
    search = search_of(bl.loads(case.text))
    answers = Answers(search)
    program, values = answer_program(search, answers, bound_revenue(search))
    assert (program.upper[:3] < 30).all()
    assert not len(program.indicators)
    first, second = (buyer.answers for buyer in case.buyers)
    for y in [*([0] * 3 + [*one, *second[0]] for one in first), *([0] * 3 + [*first[0], *two] for two in second)]:
        planes = answers.planes(search.problem.cost * 0 + y)
        program = program.with_rows(planes.rows(answers.leaders, values, program.width))
    assert search.problem.user_value(search.solvers.solve(program).bound) == close(case.optimum)


def test_a_coupling_row_and_a_continuous_purchase():
    """The buyer switches on if the price is at most 8 - 6 / 4, and then takes all four units."""
    follower = "var on binary; var y >= 0, <= 4; minimize f: 6 * on + (p - 8) * y; c: y <= 4 * on;"
    assert_optimum(bl.loads(toy("var p >= 0, <= 20; maximize g: p * y;", follower)).solve(), 26)
    assert_optimum(bl.loads(toy("var p >= 0, <= 20; minimize g: p; idle: y <= 1;", follower)).solve(), 6.5)
    assert bl.loads(toy("var p >= 0, <= 6; minimize g: p; idle: y <= 1;", follower)).solve().status == "infeasible"


def test_a_price_without_a_bound_is_named_where_none_can_be_derived():
    follower = "var y integer >= 0, <= 4; var z integer >= 0, <= 4; minimize f: p * y + z; c: 2 * y + 3 * z >= 5;"
    text = toy("var p >= 0; maximize g: p * z;", follower)
    assert "p has none" in error_of(text, method="answer-cuts")
    result = bl.loads(text).solve()
    assert result.status == "feasible" and "there is none for p" in result.notes[0]


@pytest.mark.parametrize(("seed", "unit", "scale"), [(198, 1e-3, 1e4), (513, 1e5, 1), (7, 1e7, 1e-3)])
def test_other_units_keep_the_proof(seed, unit, scale):
    case = basket_case(seed)
    best = case.optimum * unit * scale
    for buyer in case.buyers:
        buyer.cost, buyer.gain, buyer.earning = buyer.cost * unit, buyer.gain * unit * scale, buyer.earning * scale
    case.upper, case.total = case.upper * unit, case.total * unit
    assert_optimum(bl.loads(case.text).solve(), best)


def test_a_follower_without_a_whole_answer_is_infeasible_at_an_unbounded_price():
    buyer = "var y integer >= 0, <= 3; var z integer >= 0, <= 3; minimize f: (1 + p) * y + 5 * z; c: y + z = 2.5;"
    search = search_of(bl.loads(toy("var p >= 0; maximize g: p * y;", buyer)))
    run(search)
    assert search.bound == math.inf
