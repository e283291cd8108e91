"""The joined dual and the covering cuts, against enumeration."""

import itertools

import highspy
import networks
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, error_of, run_script, toy
from interdiction_cases import opposed_case
from oracle import decision_value, decisions, optimum, random_case, text_of
from searching import holds, search_of, search_of_case

import bilevel_dsl as bl
from bilevel_dsl.analysis.bounds.big_m import prove_big_m
from bilevel_dsl.analysis.patterns.opposed import opposed, value_step
from bilevel_dsl.methods.interdiction.covering import Covering
from bilevel_dsl.reformulate.joined_dual import JoinedDual
from bilevel_dsl.solvers.protocol import Status


def path_model(seed, size=2, budget=4):
    return bl.load(MODELS / "paths.bl", networks.paths(size, size, budget, seed))


def test_objectives_are_opposed_only_in_proportion():
    case = opposed_case(1)
    assert opposed(search_of_case(case).structure) is not None
    case.leader_cost[-1] += 1
    assert opposed(search_of_case(case).structure) is None
    assert "not opposite in" in error_of(text_of(case), method="joined-dual")


@pytest.mark.parametrize("leader", ["binary", "integer"])
@pytest.mark.parametrize("seed", range(8))
def test_the_joined_dual_gives_each_decision_its_value(seed, leader):
    case = opposed_case(seed, leader)
    search = search_of_case(case)
    big_m = prove_big_m(search.structure, search.solvers)
    program = JoinedDual(big_m, has_indicators=True).apply(search.structure).program
    for decision in decisions(case):
        outcome = search.solvers.solve(program.with_fixed(np.arange(case.leaders), decision))
        value = decision_value(case, decision)
        assert search.problem.user_value(outcome.bound) == (value if value == np.inf else close(value))


@pytest.mark.parametrize("follower", ["continuous", "integer"])
@pytest.mark.parametrize("seed", range(10))
def test_a_covering_cut_keeps_each_decision_that_reaches_the_target_and_no_other_of_its_own(seed, follower):
    case = opposed_case(seed, follower=follower)
    search = search_of_case(case)
    covering, everything = Covering(search), decisions(case)
    values = np.array([decision_value(case, decision) for decision in everything]) * search.problem.objective_scale
    allowed = np.isfinite(values)
    for target, (own, value) in itertools.product(set(values[allowed]), zip(everything[allowed], values[allowed])):
        answer = search.response.followers.solve(np.r_[own, np.zeros(3)])
        assert answer.status is Status.OPTIMAL
        cut = covering.cut(answer.point, target + 1e-7)
        assert all(holds(cut, decision) for decision in everything[values <= target])
        assert holds(cut, own) == (value <= target + 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_covering_cut_holds_where_the_leader_sets_costs(seed):
    search = search_of(path_model(seed))
    covering, links = Covering(search), np.flatnonzero(search.structure.linking)
    everything = np.array(list(itertools.product([0.0, 1.0], repeat=len(links))))
    points = np.zeros((len(everything), search.problem.width))
    points[:, links] = everything
    answers = [search.response.followers.solve(point).point for point in points]
    values = np.array([search.problem.value(answer) for answer in answers])
    step = search.structure.fact(value_step)
    assert step > 0
    assert values / step == pytest.approx(np.round(values / step))
    for target in set(values):
        for answer in answers[::16]:
            cut = covering.cut(answer, target)
            assert all(holds(cut, decision) for decision in everything[values <= target])
            assert holds(cut, answer[links]) == (search.problem.value(answer) <= target)


@pytest.mark.parametrize(
    ("method", "follower", "solver"),
    [("joined-dual", "continuous", "auto"), ("covering", "continuous", "highs"), ("covering", "mixed", "auto")],
)
@pytest.mark.parametrize("seed", range(8))
def test_each_method_alone_finds_the_optimum(seed, method, follower, solver):
    case = opposed_case(seed, follower=follower)
    result = bl.loads(text_of(case)).solve(method, solver=solver)
    assert_optimum(result, optimum(case))
    assert not any("stopped short" in note for note in result.notes)


@pytest.mark.parametrize("seed", range(3))
def test_the_methods_agree_on_paths(seed):
    model = path_model(seed, size=3, budget=6)
    best = model.solve("kkt").objective
    for method in ("auto", "joined-dual", "covering"):
        assert_optimum(model.solve(method), best)


@pytest.mark.parametrize("name", ["paths", "attack"])
def test_the_emitted_joined_dual_is_indexed_and_has_the_same_optimum(name):
    model = bl.load(MODELS / f"{name}.bl")
    text = model.emit("bl", stage="joined-dual")
    assert "follower" not in text
    assert "complements" not in text
    assert "sum(" in text
    assert r"\sum" in model.emit("latex", stage="joined-dual")
    assert bl.loads(text).solve(time_limit=60).objective == close(model.solve().objective)


@pytest.mark.parametrize("kind", ["lp", "mps", "pyomo"])
def test_the_joined_duals_files_stand_alone(kind, tmp_path):
    model, path = path_model(1, size=3), tmp_path / f"joined.{kind.replace('pyomo', 'py')}"
    model.emit(kind, path, stage="joined-dual")
    if kind == "pyomo":
        value = float(run_script(path).rpartition("objective:")[2])
    else:
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        value = highs.getObjectiveValue()
    assert value == close(model.solve().objective)


def test_other_objectives_have_no_joined_dual():
    with pytest.raises(bl.ModelError, match="no stage 'joined-dual'"):
        bl.loads(text_of(random_case(1, "binary"))).emit("bl", stage="joined-dual")


def test_the_joined_dual_keeps_the_bounds_that_only_the_followers_rows_imply():
    """The leader does not care for u, but x > 5 leaves it no value. So x = 5 and k = 1 are best, for 5 + 4."""
    leader = "var x integer >= 0, <= 9; var k binary; maximize g: x + (1 + 3 * k) * y + 5 * z;"
    follower = """var y >= 0; var z >= 0; var u >= 0, <= 3; minimize f: (1 + 3 * k) * y + 5 * z + u;
      one: y + z = 1; need: 2 * u >= x + 0.5;"""
    search = search_of(bl.loads(toy(leader, follower)))
    program = JoinedDual(prove_big_m(search.structure, search.solvers), False).apply(search.structure).program
    assert search.problem.user_value(search.solvers.solve(program).bound) == close(9)
