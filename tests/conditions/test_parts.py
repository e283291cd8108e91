"""Each thing that ties two parts together, and what each part takes with it."""

import pytest
from conditions.witnesses import numbers, problem

from bilevel_dsl.analysis.structure import Structure
from bilevel_dsl.presolve import parts


def two_games(leader="", follower=""):
    return f"""var a >= 0, <= 1; var b >= 2, <= 3; {leader} | var y >= 0; var z >= 1;
        c: y >= a; d: z >= b; {follower}"""


@pytest.mark.parametrize(
    ("blocks", "count"),
    [
        (two_games(), 2),
        (two_games("minimize g: a * y + b + dual(c);", "minimize f: a * y + z * z + a * b;"), 2),
        (two_games("var idle; e: idle <= 1;"), 2),
        (two_games("e: a + z <= 9;"), 1),
        (two_games("e: a + b * b <= 9;"), 1),
        (two_games("e: a * b <= 9;"), 1),
        (two_games("minimize g: a * z;"), 1),
        (two_games("e: a >= 0 complements b >= 2;"), 1),
        (two_games("e: dual(c) <= b;"), 1),
        (two_games("", "minimize f: b * y;"), 1),
        (two_games("", "minimize f: (y + z)^2;"), 1),
    ],
)
def test_what_ties_parts_together(blocks, count):
    structure = Structure(problem(blocks))
    assert (parts.part_count(structure), parts.several_parts(structure) is None) == (count, count > 1)


def test_each_part_is_the_game_that_it_would_be_alone():
    whole = """var a >= 0, <= 1; var b >= 2, <= 3; minimize g: a * y + b * z + dual(d);
        e: 1 <= a * a <= 2; h: 3 <= b * z <= 4; k: b >= 2 complements z >= 1;
        | var y >= 0; var z >= 1; minimize f: a * y + a * b + b * z; c: y >= a; d: z >= b;"""
    alone = [
        "var a >= 0, <= 1; minimize g: a * y; e: 1 <= a * a <= 2; | var y >= 0; minimize f: a * y; c: y >= a;",
        """var b >= 2, <= 3; minimize g: b * z + dual(d); h: 3 <= b * z <= 4; k: b >= 2 complements z >= 1;
        | var z >= 1; minimize m: b * z; d: z >= b;""",
    ]
    found = [numbers(part.problem) for _, part in parts.groups(Structure(problem(whole)))]
    assert found == [numbers(problem(blocks)) for blocks in alone]


def test_a_part_is_pessimistic_only_by_its_own_followers():
    blocks = "var a; var b; | var y; c: y >= a; | pessimistic var z; d: z >= b;"
    found = [part.problem.pessimistic.tolist() for _, part in parts.groups(Structure(problem(blocks)))]
    assert found == [[False, False], [False, True]]


def test_many_parts_are_put_in_groups(monkeypatch):
    monkeypatch.setattr(parts, "MOST_GROUPS", 2)
    structure = Structure(problem("var x(i); | var y(i); c(i): y(i) >= x(i);", "set i = 1..4;"))
    assert [columns.nonzero()[0].tolist() for columns, _ in parts.groups(structure)] == [[0, 1, 4, 5], [2, 3, 6, 7]]
