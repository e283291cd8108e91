import generators
import pytest
from helpers import MODELS, assert_optimum, error_of
from location_cases import preference_case, pricing_case

import bilevel_dsl as bl

pytestmark = pytest.mark.usefixtures("compiled_kernels")


@pytest.fixture
def without_local_search(monkeypatch):
    """So that the exact searches have to find the optimum, not only confirm it."""
    monkeypatch.setattr("bilevel_dsl.methods.location.local_search.Walk.until_stalled", lambda *_: None)


@pytest.mark.parametrize("seed", range(24))
def test_preferences_agree_with_enumeration(seed, without_local_search):
    model, best = preference_case(seed)
    assert_optimum(model.solve("choice"), best)
    assert_optimum(model.solve("choice", options={"milp": 1}), best)
    assert_optimum(model.solve(stance="pessimistic"), preference_case(seed, worst=True)[1])


@pytest.mark.parametrize("seed", range(24))
def test_pricing_agrees_with_enumeration(seed, without_local_search):
    model, best = pricing_case(seed)
    assert_optimum(model.solve("choice"), best)
    assert_optimum(model.solve("choice", options={"milp": 1}), best)


@pytest.mark.parametrize("seed", range(4))
def test_larger_sets_of_priced_sites_agree_with_the_milp(seed, without_local_search):
    model = bl.load(MODELS / "pricing.bl", generators.pricing(8, 9, 4 + seed, seed))
    assert_optimum(model.solve("choice"), model.solve("choice", options={"milp": 1}).objective)


@pytest.mark.parametrize("seed", range(6))
def test_duality_applies_to_choice_followers(seed):
    for model, best in (preference_case(seed), pricing_case(seed, 3)):
        for method in ("auto", "kkt", "strong-duality"):
            assert_optimum(model.solve(method, solver="highs"), best)


REWORDED = """
set i; set j; param setup(i); param cost(i,j); param rank(i,j);
leader firm { var shut(i) integer >= 0, <= 1;
  maximize gain: -sum(i, setup(i) * (1 - shut(i))) - sum((i,j), cost(i,j) * go(j,i)); }
follower everyone { var go(j,i) >= 0; maximize liking: sum((i,j), -1e3 * rank(i,j) * go(j,i));
  somewhere(j): -3 * sum(i, go(j,i)) <= -3;
  gate(i): card(j) * (1 - shut(i)) >= sum(j, go(j,i)); cap(i,j): go(j,i) <= 1; }
"""


def test_structure_is_recognised_in_other_words():
    data = generators.preferences(7, 9)
    model = bl.loads(REWORDED, data)
    assert model.explain()["structure"][1] == "a location problem with 7 sites"
    assert_optimum(model.solve(), -bl.load(MODELS / "preferences.bl", data).solve().objective)
    pinned = (MODELS / "pricing.bl").read_text().replace("count:", "pin(i): p(i) <= 100 * y(i); count:")
    assert "a location problem" in bl.loads(pinned, MODELS / "pricing.json").explain()["structure"][1]


def test_one_row_more_falls_back_and_explain_names_it():
    data = generators.preferences(5, 6)
    tight = bl.loads(REWORDED.replace("card(j) *", "4 *"), data)
    assert "but gate(1) does more than open or close" in tight.explain()["structure"][0]
    assert_optimum(tight.solve(), tight.solve("kkt").objective)
    coupled = bl.loads(
        (MODELS / "preferences.bl").read_text().replace("count:", "load(i): sum(j, x(i,j)) <= 3; count:"), data
    )
    assert "load(1) holds the followers' variables" in coupled.explain()["structure"][1]
    assert_optimum(coupled.solve("choice"), coupled.solve("kkt").objective)
    assert "depends on a price" in error_of(REWORDED, data, method="vns")


def test_network_followers_are_integral_but_others_are_never_relaxed():
    text = (MODELS / "tolls.bl").read_text().replace("road,k) >= 0, <= 1", "road,k) binary")
    assert_optimum(bl.loads(text).solve("kkt"), 360)
    assert "is integer" in error_of(text.replace("= net(n,k)", "= 0.5 * net(n,k)"), method="kkt")
    triangle = """set i = 1..3; leader t { var x binary; minimize g: x; }
    follower f { var y(i) binary; maximize h: sum(i, y(i));
      a: y(1) + y(2) <= x; b: y(2) + y(3) <= 1; c: y(1) + y(3) <= 1; }"""
    assert "branch-and-cut" in error_of(triangle, method="kkt")
