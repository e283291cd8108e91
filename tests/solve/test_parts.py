import re

import numpy as np
import pytest
from helpers import assert_optimum, error_of, toy
from oracle import optimum, random_case, text_of
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.presolve.parts import part_count

KINDS = [("continuous", "continuous"), ("binary", "mixed"), ("integer", "integer")]
TWO = "var x >= 0, <= 4; var w >= 0, <= 4; minimize g: x + w - y - z {term}; {row}"
FOLLOWER = "var y >= 0, <= 9; var z >= 0, <= 9; minimize f: y + z {term}; a: y >= x; b: z >= w;"


def side_by_side(cases):
    """One leader and one follower, who play all the cases at once."""
    bodies, objectives = ["", ""], [[], []]
    for number, case in enumerate(cases):
        text = re.sub(r"\b(x|y|row)(\d)", rf"\1\2_{number}", text_of(case))
        for level, body in enumerate(re.findall(r"\{(.*?)\}", text, re.DOTALL)):
            rows, objective = re.split(r"minimize \w+:", body)
            bodies[level] += rows
            objectives[level].append(objective.strip("; \n"))
    leader, follower = (f"{bodies[k]} minimize o{k}: {' + '.join(objectives[k])};" for k in range(2))
    return toy(leader, follower, "pessimistic" * cases[0].pessimistic)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_is_the_sum_of_the_parts(seed):
    pessimistic = seed > 5
    cases = [random_case(3 * seed + k, *kind, pessimistic) for k, kind in enumerate(KINDS[pessimistic:])]
    model = bl.loads(side_by_side(cases))
    assert "parts" in model.explain()["route"]
    assert_optimum(model.solve("parts"), sum(map(optimum, cases)))


@pytest.mark.parametrize(
    ("term", "row", "followers_term", "count"),
    [
        ("", "", "", 2),
        ("+ x * z", "", "", 1),
        ("", "both: x + w <= 5;", "", 1),
        ("", "both: y * z <= 5;", "", 1),
        ("", "", "+ x * z", 1),
        ("", "", "+ x * w", 2),
    ],
)
def test_whatever_is_shared_joins_two_parts(term, row, followers_term, count):
    text = toy(TWO.format(term=term, row=row), FOLLOWER.format(term=followers_term))
    assert part_count(search_of(bl.loads(text)).structure) == count
    if count == 1:
        assert "of a piece" in error_of(text, method="parts")


def test_an_unbounded_part_makes_the_whole_unbounded_unless_another_is_infeasible():
    leader = "var x >= 0; var w >= 0, <= 4; minimize g: w - y; {row}"
    follower = "var y >= 0; var z >= 0, <= 9; minimize f: y + z; a: y >= x; b: z >= w;"
    statuses = [bl.loads(toy(leader.format(row=row), follower)).solve("parts").status for row in ("", "c: z >= 5;")]
    assert statuses == ["unbounded", "infeasible"]


def test_many_parts_are_split_in_groups_and_values_that_cancel_still_close():
    text = """set k = 1..34; leader a { var x(k) integer >= 0, <= 8; maximize g: sum(k, x(k) + 10 * y(k)) - 747; }
    follower f(k) { var y(k) integer >= 0; minimize h: y(k); a(k): -25 * x(k) + 20 * y(k) <= 30;
      b(k): x(k) + 2 * y(k) <= 10; c(k): 2 * x(k) - y(k) <= 15; d(k): 2 * x(k) + 10 * y(k) >= 15; }"""
    result = bl.loads(text).solve()
    assert_optimum(result, 34 * 22 - 747)
    assert np.isclose(result.bound, 1)


def test_parts_that_are_all_closed_from_the_start_give_their_bound():
    """By hand: q = 4 earns 4, and p = 6 earns 6."""
    leader = "var p >= 0, <= 6; var q >= 1; maximize g: q * y + 0.5 * p * z;"
    buyer = "var y binary; var z integer >= 0, <= 2; maximize s: (4 - q) * y + (8 - 0.5 * p) * z; any: 3 * y + z >= 0;"
    result = bl.loads(toy(leader, buyer)).solve()
    assert_optimum(result, 10)
    assert (result.method, result.notes) == ("parts", ())
