"""Programs and circumstances in which a solver is known to err, and what its interface does about each."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest
from helpers import assert_optimum, bldsl, close, toy
from scipy.sparse import csr_array

import bilevel_dsl as bl
from bilevel_dsl.problem.products import Products
from bilevel_dsl.problem.program import Rows, plain_program
from bilevel_dsl.solvers.highs import Highs
from bilevel_dsl.solvers.highs_tree import HighsTree
from bilevel_dsl.solvers.protocol import Caution, Listener, Request, Status, start_work
from bilevel_dsl.solvers.selection import Solvers

INF = np.inf
# The least is 2, at (2, 0).
SMALL = plain_program(
    np.array([1.0, 2.0]),
    np.zeros(2),
    np.full(2, 3.0),
    Rows(csr_array(np.ones((1, 2))), np.array([1.5]), np.array([INF])),
    np.ones(2, bool),
)


def on_a_new_thread(work):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def strong_duality_of_tuy():
    """Columns: x, y, the duals u, those of y's bounds, the digits of x, and the products of a digit and a dual.

    The dual rows force u = (2, 1.5), and the optimum is -3.25.
    """
    rows = [
        ({0: 1, 1: 1}, -INF, 2),
        ({0: 2, 2: -1, 3: 1}, 2.5, INF),
        ({0: 1, 1: -3, 3: 1}, -INF, 2),
        ({4: -1, 6: 1}, -2, -2),
        ({4: 1, 5: -1, 7: 1}, 0.5, 0.5),
        ({2: -2, 3: 0.5, 4: -2.5, 5: 2, 12: 2, 13: -1, 14: 4, 15: -2, 16: 3, 17: 6}, -INF, 0),
        ({0: 1, 8: -1, 9: -2}, 0, 0),
        ({1: 1, 10: -1, 11: -2}, 0, 0),
    ]
    products = [(12, 8, 4, 2), (13, 8, 5, 1.5), (14, 9, 4, 2), (15, 9, 5, 1.5), (16, 10, 5, 1.5), (17, 11, 5, 1.5)]
    rows += [({w: 1, digit: -u}, 0, INF) for w, digit, _, u in products]
    rows += [({w: 1, digit: -u}, -INF, 0) for w, digit, _, u in products]
    rows += [({dual: 1, digit: u, w: -1}, u, INF) for w, digit, dual, u in products]
    rows += [({dual: 1, digit: u, w: -1}, -INF, u) for w, digit, dual, u in products]
    matrix = np.array([[terms.get(column, 0) for column in range(18)] for terms, _, _ in rows], float)
    sides = np.array([row[1:] for row in rows], float).T
    lower = np.r_[np.zeros(4), 2, 1.5, np.zeros(12)]
    upper = np.r_[2, 2, INF, INF, 2, 1.5, 0, 0, np.ones(4), [u for *_, u in products]]
    integer = np.isin(np.arange(18), [0, 1, 8, 9, 10, 11])
    return plain_program(np.r_[-2, 1, 0.5, np.zeros(15)], lower, upper, Rows(csr_array(matrix), *sides), integer)


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize("room", [4e-16, 1e-13, 1e-11])
def test_a_narrow_range_loses_no_optimum(room, as_row, tight):
    program, is_dual = strong_duality_of_tuy(), np.arange(18) == 5
    if as_row:
        narrow = Rows(csr_array(is_dual[None].astype(float)), np.array([1.5 - room]), np.array([1.5 + room]))
        program = program.within(program.lower - is_dual, program.upper + is_dual).with_rows(narrow)
    else:
        program = program.within(program.lower - room * is_dual, program.upper + room * is_dual)
    assert Highs(caution=Caution(tight=tight)).solve(program).bound == pytest.approx(-3.25, abs=1e-4)


@pytest.mark.parametrize(("tolerance", "tight"), [(1e-6, False), (1e-9, True)])
def test_nor_does_a_range_of_two_tolerances(tolerance, tight):
    program, middle = strong_duality_of_tuy(), np.nextafter(1.5, 0)
    program.lower[5], program.upper[5] = middle - tolerance, middle + tolerance
    assert Highs(caution=Caution(tight=tight)).solve(program).bound == pytest.approx(-3.25, abs=1e-4)


def test_scip_keeps_the_optimum_with_indicators_beside_sos1_sets():
    assert_optimum(bl.load(Path(__file__).parent / "fixtures/complements_with_indicators.bl").solve(), 3)


@pytest.mark.parametrize(("square", "is_doubted"), [(1.0, False), (-1.0, True)])
def test_one_run_of_scip_has_no_quadratic_handler_and_is_audited_unless_convex(square, is_doubted):
    doubts, first = [], np.zeros(1, int)
    program = replace(SMALL, cost_products=Products(first, first, first, np.array([square])))
    solver = Solvers("scip", listener=Listener(on_doubt=doubts.append)).open()
    assert solver.solve(program).bound == close(4 if square > 0 else -6)
    assert bool(doubts) == is_doubted
    assert not solver._prepared(program, Request()).model.getParam("nlhdlr/quadratic/enabled")


def test_scip_does_not_hang_in_its_search_for_symmetry():
    """At x = 0 the follower takes y = 2, and otherwise y = 0. The second run of the proof has no presolve."""
    leader = "var x integer >= -2, <= 0; maximize F: 1.5 * x - 2 * y;"
    follower = "var y >= 0, <= 2; minimize f: -0.4 * abs(y^2 - 0.3) + 0.15 * y - 3 * x * y;"
    assert_optimum(bl.loads(toy(leader, follower)).solve(time_limit=120), -1.5)


def test_the_iteration_count_of_a_failed_run_is_not_charged(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: (highspy.HighsStatus.kWarning, 2**30))
    solver, lp = Highs(), SMALL.relaxed()
    assert solver.solve(lp).status is Status.STOPPED
    assert solver.clock.work == close(2 * start_work(lp))


@pytest.fixture
def runs(monkeypatch):
    """The options `parallel` and `threads` of each run of HiGHS."""
    seen, run = [], highspy.Highs.run

    def watched(highs):
        seen.append(tuple(highs.getOptionValue(name)[1] for name in ("parallel", "threads")))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    return seen


@pytest.mark.parametrize("threads", [None, 1, 3])
def test_highs_searches_on_one_thread(runs, threads):
    assert on_a_new_thread(lambda: Solvers("highs", threads=threads).solve(SMALL)).bound == close(2)
    assert runs == [("off", 1)]


def test_a_parallel_search_has_the_threads_that_were_allowed(runs):
    solvers = Solvers("highs", threads=3, options={"parallel": "on"})
    order = solvers.open, solvers.open_main, solvers.open
    assert on_a_new_thread(lambda: [opened().solve(SMALL).bound for opened in order]) == close([2, 2, 2])
    assert runs == [("off", 1), ("on", 3), ("off", 1)]


@pytest.mark.parametrize("kind", [Highs, HighsTree])
def test_highs_runs_on_a_thread_whose_scheduler_has_another_size(kind):
    def after_the_callers_own_run():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addVariable()
        highs.run()
        return kind().solve(SMALL)

    assert on_a_new_thread(after_the_callers_own_run).bound == close(2)


def test_gurobi_is_disposed_of_when_its_thread_ends_and_starts_again_on_the_next():
    import gurobipy

    solver, lp, used = Solvers("gurobi").open(), SMALL.relaxed(), []

    def solve():
        from bilevel_dsl.solvers.gurobi import _session

        bound = solver.solve(replace(lp)).bound
        used.append((bound, solver._model, _session().environment))

    for _ in range(2):
        thread = threading.Thread(target=solve)
        thread.start()
        thread.join()
    assert [bound for bound, _, _ in used] == close([1.5, 1.5])
    for _, model, environment in used:
        with pytest.raises(gurobipy.GurobiError):
            model.optimize()
        with pytest.raises(gurobipy.GurobiError):
            gurobipy.Model(env=environment)


def test_scip_keeps_the_optimum_under_indicators_alone():
    """Columns n, x, t, w, v. With n + x = 1 and t = w + v, the least of w - x is -1, at x = 1 and w = 0."""
    rows = Rows(csr_array([[1.0, 1, 0, 0, 0], [0, 0, 1, -1, -1]]), np.array([1.0, 0]), np.array([1.0, 0]))
    upper = np.array([2, 1, INF, INF, INF])
    program = plain_program(np.array([0.0, -1, 0, 1, 0]), np.zeros(5), upper, rows, np.arange(5) < 2)
    assert Solvers().solve(replace(program, indicators=np.array([[1, 0, 3], [1, 1, 4]]))).bound == close(-1)


def test_scip_does_not_crash_on_followers_that_are_alike(tmp_path):
    """Each member takes y = 2 + x, so the optimum is 4."""
    (tmp_path / "alike.bl").write_text("""set j = 1..2; alias k = j;
        leader planner { var x >= 0, <= 1; minimize total: sum(j, y(j)) + x; }
        follower member(j) { var y(j) >= 0, <= 10; var z(j); minimize cost: z(j) + sum(k where k != j, z(k));
          own(j): z(j) >= (y(j) - 2 - x)^2 + 2 * sum(k where k != j, y(k)); }""")
    done = bldsl("solve", tmp_path / "alike.bl", "--threads", 1, "--json")
    assert json.loads(done.stdout)["objective"] == close(4)


def test_an_interrupt_that_scip_refuses_does_not_break_the_stop(monkeypatch):
    solvers, refused = Solvers(name="scip"), []

    class BetweenStages(pyscipopt.Model):
        def interruptSolve(self):
            refused.append(True)
            raise Exception("SCIP: method cannot be called at this time in solution process!")

        def optimizeNogil(self):
            with ThreadPoolExecutor(1) as pool:
                stops.append(pool.submit(solvers.clock.stop).exception())
            monkeypatch.delattr(BetweenStages, "interruptSolve")
            super().optimizeNogil()

    stops = []
    monkeypatch.setattr(pyscipopt, "Model", BetweenStages)
    solvers.solve(SMALL)
    assert (refused, stops) == ([True], [None])
