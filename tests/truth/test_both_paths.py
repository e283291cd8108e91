"""The known answers again, with a row that changes nothing but sends the model down the nonlinear path."""

import re

import pytest
from helpers import MODELS, assert_optimum, close, error_of
from truth.claims import assert_nothing_false
from truth.test_known_answers import FOLDER, OPTIMA

import bilevel_dsl as bl

# That path may find these optima without a proof. It needs a box, which the first three lack, and it has no certified
# solver for the wide ranges of the others.
UNPROVED = ("complements_ray", "flat_direction", "three_buses", "forbidding_cost", "integer_penalty_1e9")
PESSIMISTIC = "pessimistic_penalty_1e8"
PUBLISHED = {"moore_bard": 22, "tuy": -3.25, "wen_yang": -3035 / 3}


def curved(path):
    """A global solver is slow on a crowd of 200 idle variables, so that has five."""
    text = path.read_text().replace("set z = 1..200;", "set z = 1..5;")
    return re.sub(r"(?m)^leader \w+ \{", r"\g<0> var unused >= 0, <= 1; curve: exp(unused) <= 2;", text)


def solved(path):
    model = bl.loads(curved(path))
    result = model.solve(threads=1)
    assert result.method == "bounding"
    return model, result


@pytest.mark.parametrize("name", [name for name in OPTIMA if name not in (*UNPROVED, PESSIMISTIC)])
def test_the_answer_is_the_same(name):
    _, result = solved(FOLDER / f"{name}.bl")
    assert_optimum(result, OPTIMA[name])


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_answer_is_the_same(name):
    _, result = solved(MODELS / f"{name}.bl")
    assert_optimum(result, PUBLISHED[name])


@pytest.mark.parametrize("name", UNPROVED)
def test_without_a_proof_the_point_is_the_same_and_nothing_false_is_said(name):
    model, result = solved(FOLDER / f"{name}.bl")
    assert result.objective == close(OPTIMA[name])
    assert_nothing_false(model, result, OPTIMA[name])


@pytest.mark.parametrize("name", ["price_without_cap", "free_price"])
def test_an_unbounded_model_gets_no_bound(name):
    _, result = solved(FOLDER / f"{name}.bl")
    assert result.status in ("feasible", "unbounded")
    assert result.bound is None


def test_a_pessimistic_model_is_refused():
    assert "the pessimistic stance cannot be used" in error_of(curved(FOLDER / f"{PESSIMISTIC}.bl"))
