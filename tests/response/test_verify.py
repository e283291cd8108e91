import pytest
from helpers import MODELS, UNPROVED, close

import bilevel_dsl as bl


def test_a_result_verifies_through_its_file(tmp_path):
    model = bl.load(MODELS / "market.bl")
    result = model.solve()
    (tmp_path / "s.json").write_text(result.to_json())
    verdict = model.verify(tmp_path / "s.json")
    assert (verdict.feasible, verdict.objective, verdict.decision_value) == (
        True,
        close(result.objective),
        close(result.objective),
    )


@pytest.mark.parametrize(
    ("point", "fault", "worth"),
    [
        ({"x": 2, "y": 500}, "low could improve its 'f' by 400", 102),
        ({"x": 2, "y": 99}, "link is broken by 1", 102),
        ({"x": 3, "y": 200}, "x = 3 is outside its bounds", None),
    ],
)
def test_faults_are_named(point, fault, worth):
    verdict = bl.loads(UNPROVED).verify(point)
    assert (verdict.feasible, verdict.faults, verdict.decision_value) == (False, (fault,), worth)


def test_a_decision_alone_is_answered():
    verdict = bl.loads(UNPROVED).verify({"x": 1.5})
    assert (verdict.feasible, verdict.objective) == (True, close(51.5))


@pytest.mark.parametrize(
    ("point", "words"), [({"y": 1}, "no value for 'x'"), ({"xx": 1}, "Did you mean 'x'"), ({"x": "a"}, "no number")]
)
def test_bad_solutions(point, words):
    with pytest.raises(bl.ModelError, match=words):
        bl.loads(UNPROVED).verify(point)
