"""The audit, against solvers that are made to lie; and the budgets that keep a route apart from the time limit."""

import math

import pytest
from helpers import MODELS, assert_optimum, bldsl, toy

import bilevel_dsl as bl
from bilevel_dsl.methods.location import choice
from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.search.audit import steps
from bilevel_dsl.search.proof import Proof
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.protocol import Outcome, Status


def soft_row(penalty):
    """The follower answers a = min(4, 6 - x), so the optimum is 10 at x = 2."""
    return toy(
        "var x >= 0, <= 5; maximize g: x + 2 * a - 3 * b;",
        f"""var a >= 0, <= 4; var b >= 0, <= 1; var over >= 0, <= 1;
        maximize f: 2 * a - b - {penalty} * over;\n room: a + x <= 6 + over;""",
    )


def lie(monkeypatch, claim, *, cautious_too=False):
    """HiGHS's answer to every MILP is replaced."""
    honest = Highs._solve

    def solve(self, program, request):
        lies = program.integer.any() and (cautious_too or not self.caution.tight)
        return claim(program) if lies else honest(self, program, request)

    monkeypatch.setattr(Highs, "_solve", solve)


def without_tree(monkeypatch):
    monkeypatch.setattr(steps, "certified_search", lambda *arguments, **named: None)


@pytest.mark.fallback
def test_a_false_infeasible_is_caught_in_a_well_scaled_model(monkeypatch):
    lie(monkeypatch, lambda program: Outcome(Status.INFEASIBLE), cautious_too=True)
    result = bl.loads(soft_row(5)).solve("kkt")
    assert_optimum(result, 10)
    assert "the solver's proof was wrong" in result.notes[0]


@pytest.mark.fallback
def test_a_second_run_catches_it_where_the_tree_is_too_large(monkeypatch):
    lie(monkeypatch, lambda program: Outcome(Status.INFEASIBLE))
    without_tree(monkeypatch)
    assert_optimum(bl.loads(soft_row(5)).solve("kkt"), 10)


def test_a_second_run_that_crawls_gives_way_to_a_third(monkeypatch):
    honest = Highs._solve

    def crawling(self, program, request):
        while not self.caution.presolve and not self.clock.expired:
            self.clock.spend(1)
        return honest(self, program, request)

    monkeypatch.setattr(Highs, "_solve", crawling)
    without_tree(monkeypatch)
    assert_optimum(bl.loads(soft_row(1e5).replace("- 3 * b", "+ 3 * b")).solve("kkt"), 10)


@pytest.mark.fallback
def test_a_false_ray_is_not_reported(monkeypatch):
    model = bl.loads(soft_row(5))
    monkeypatch.setattr(
        "bilevel_dsl.methods.single_level.reformulated.run_kkt",
        lambda search: search.claim_unbounded(search.offer_decision(search.problem.lower).point),
    )
    assert_optimum(model.solve("kkt"), 10)


@pytest.mark.fallback
def test_a_false_bound_is_caught_under_a_wide_range(monkeypatch):
    lie(monkeypatch, lambda program: Outcome(Status.OPTIMAL, bound=program.constant), cautious_too=True)
    assert_optimum(bl.loads(soft_row(1e5)).solve("kkt"), 10)


def test_where_nothing_confirms_a_bound_the_status_drops_and_the_numbers_are_named(monkeypatch):
    without_tree(monkeypatch)
    result = bl.loads(soft_row(1e10).replace("- 3 * b", "+ 3 * b")).solve("kkt")
    assert (result.status, result.objective, result.bound) == ("feasible", 10, 14)  # the relaxation's bound
    assert "the solver's bound 10" in result.notes[-1]
    assert "<model>:3:18: f has coefficients from 1 on b to 10000000000 on over" in result.notes[-1]


@pytest.mark.parametrize("name", ["market", "bfndl", "bfndl_harm", "preferences", "pricing", "quantile", "tolls"])
def test_well_scaled_models_pay_for_no_audit(name, monkeypatch):
    for step in ("certified_search", "relaxation_bound"):
        monkeypatch.setattr(steps, step, lambda *arguments, **named: pytest.fail("audited"))
    assert bl.load(MODELS / f"{name}.bl").solve().status == "optimal"


@pytest.mark.parametrize(
    ("proof", "bound"),
    [
        (Proof(claim=3), 3),
        (Proof(claim=3, doubts={"wide": None}, certain=1), 1),
        (Proof(claim=3, earlier_claims=[2], doubts={"wide": None}), 2),
        (Proof(claim=3, earlier_claims=[2], doubts={"wide": None}, runs_can_agree=False), -math.inf),
        (Proof(claim=3, earlier_claims=[9]), -math.inf),  # the first is refuted, so the second stands alone
        (Proof(claim=3, earlier_claims=[9, 4]), 3),
    ],
)
def test_a_claim_in_doubt_needs_a_second(proof, bound):
    assert proof.bound(refuted=lambda claim: claim > 5) == bound


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("5 * over", "1e6 * over"), "3:18: warning: f has coefficients from 1 on b to 1000000 on over"),
        (("6 + over", "6 + 50000 * over"), "4:2: warning: room has coefficients from 1 on"),
        (("2 * a - b - 5 * over", "2000001 * a - 2000000 * b"), "f has whole coefficients up to 2000001"),
        (("2 * a - b", "1.5 * a - 1.5000001 * b"), "f has two costs that differ by only one part in"),
        (("x >= 0, <= 5", "x >= 40000, <= 40005"), "x lies between 40000 and 40005"),
        (("<= 6 +", "<= 6e7 +"), "room has a side of 60000000"),
        (("3 * b", "3e7 * b"), "g has coefficients from 1 on x to 30000000 on b"),
    ],
)
def test_check_warns_of_ranges(change, words):
    with pytest.warns(UserWarning, match=words):
        bl.loads(soft_row(5).replace(*change)).check()


def test_the_command_warns_and_succeeds(tmp_path):
    for penalty, warns in ((5, False), (1e6, True)):
        (tmp_path / "m.bl").write_text(soft_row(penalty))
        done = bldsl("check", tmp_path / "m.bl")
        assert (done.returncode, "a proof will be audited" in done.stderr) == (0, warns)


@pytest.mark.parametrize("name", ["bfndl_harm", "bidding", "market", "quantile"])
def test_the_route_is_the_same_with_a_limit_and_without(name, monkeypatch):
    budgets, phase = [], Clock.phase
    monkeypatch.setattr(Clock, "phase", lambda clock, work=math.inf: budgets.append(work) or phase(clock, work))
    runs = []
    for limit in (None, 200):
        result = bl.load(MODELS / f"{name}.bl").solve(time_limit=limit, threads=1)
        runs.append((result.status, result.method, result.variables, budgets.copy()))
        budgets.clear()
    assert runs[0] == runs[1]


def test_a_phase_ends_with_its_work_and_the_search_goes_on():
    clock = Clock()
    with clock.phase(10) as step:
        clock.spend(9)
        assert not step.expired
        clock.spend(1)
        assert step.expired
    assert not clock.expired


@pytest.mark.parametrize("name", ["preferences", "pricing"])
def test_a_direct_search_out_of_budget_hands_over(name, monkeypatch, compiled_kernels):
    model = bl.load(MODELS / f"{name}.bl")
    best = model.solve().objective
    monkeypatch.setattr(choice, "_LIST_ENTRIES", 0)
    monkeypatch.setattr(choice, "_PRICE_BOXES", 0)
    result = model.solve()
    assert_optimum(result, best)
    assert result.notes == ("the direct search did not finish within its budget, so the MILP took over",)


def test_prices_with_no_common_step_are_proved_without_a_limit():
    """Each client can be charged all that it is willing to pay at a site of its own."""
    data = {"i": list("abcde"), "j": list("xyz"), "budget": [30_001, 70_003, 90_007], "r": 4}
    data["travel"] = [[0, 69_000, 89_000], [29_000, 0, 89_000], [29_000, 69_000, 0], [29_500] * 3, [28_000] * 3]
    assert_optimum(bl.load(MODELS / "pricing.bl", data).solve(), 190_011)
