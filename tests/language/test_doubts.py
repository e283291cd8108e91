"""A follower that cannot change its own objective."""

import pytest
from helpers import bldsl

import bilevel_dsl as bl
from bilevel_dsl.language.parser import parse

MODEL = """set i = 1..2; expr paid = 2 * price; expr bill = paid + 1; expr own = 3 * hit;
leader top {{ var price >= 0, <= 1; minimize goal: price; }}
follower attacker {{ var hit binary;
  maximize damage: {}; }}
follower operator {{ var flow(i) >= 0, <= 1; minimize cost: sum(i, flow(i)); }}"""


@pytest.mark.parametrize(
    ("objective", "whose"),
    [("price", "'top'"), ("bill", "'top'"), ("goal", "'top'"), ("cost", "'operator'"), ("cost - bill", "and 'top'")],
)
def test_an_objective_with_only_the_variables_of_others_warns(objective, whose):
    (warning,) = parse(MODEL.format(objective)).warnings
    assert "own variables" in warning.message
    assert whose in warning.message
    assert warning.span.line == 4


@pytest.mark.parametrize("objective", ["0", "card(i)", "hit", "cost + own", "price * hit"])
def test_a_constant_objective_or_one_with_an_own_variable_does_not(objective):
    assert not parse(MODEL.format(objective)).warnings


def test_the_warning_reaches_python_and_the_command(tmp_path):
    path = tmp_path / "three.bl"
    path.write_text(MODEL.format("cost"))
    with pytest.warns(UserWarning, match="own variables"):
        bl.load(path)
    assert "three.bl:4:12: warning" in bldsl("solve", path, "--json").stderr
