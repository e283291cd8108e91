import networks
import numpy as np
import pytest
from helpers import MODELS, assert_optimum, close, error_of, toy
from price_cases import TOLL_CHANGES, toll_case
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.analysis.patterns.tolls import recognise_tolls
from bilevel_dsl.methods.prices import paths
from bilevel_dsl.methods.prices.path_lists import PathList
from bilevel_dsl.methods.prices.path_program import PathTable, path_program
from bilevel_dsl.problem.arrays import group_members, group_min
from bilevel_dsl.subroutines.prices.answers import Answers


def listed(model, count):
    search = search_of(model)
    tolls, structure = search.structure.fact(recognise_tolls), search.structure
    arcs = group_members(structure.column_block[tolls.journeys.columns], structure.block_count)
    lists = [PathList(tolls, block, own) for block, own in enumerate(arcs)]
    for each in lists:
        each.extend(count)
    return search, tolls, PathTable.of(tolls, lists)


def grid(seed, commodities=5):
    return bl.load(MODELS / "network_tolls.bl", networks.network_tolls(5, 5, commodities, seed))


@pytest.mark.parametrize("count", [1, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_at_any_prices_a_shortest_path_is_listed_or_no_shorter_than_the_rest(seed, count):
    search, tolls, table = listed(grid(seed), count)
    assert np.isfinite(table.rest).any() == (count == 1)
    assert len(table.block) < 200  # of some 8,000 paths for a commodity that crosses the grid
    answers, random = Answers(search), np.random.default_rng(seed)
    for _ in range(30):
        point = random.exponential(8, search.problem.width) * search.structure.linking
        costs = search.structure.costs_at(point)
        true = search.structure.block_values(search.response.followers.solve(point).point)
        assert answers.values(answers.best(costs), costs) == close(true)
        charges = tolls.usage[table.arcs] @ point
        by_path = table.length + table.incidence @ charges
        best = group_min(table.block, by_path, len(true))
        assert (np.isclose(best, true) | ((best > true) & (table.rest <= true + 1e-9))).all()
        path, use = table.incidence[np.isclose(by_path, true[table.block])].nonzero()
        most = table.most_charge[np.isclose(by_path, true[table.block])].toarray()
        assert (charges[use] <= most[path, use] + 1e-9).all()


@pytest.mark.parametrize("change", TOLL_CHANGES)
@pytest.mark.parametrize("seed", range(4))
def test_the_program_bounds_the_optimum_with_short_lists_and_equals_it_with_whole_ones(seed, change):
    case = toll_case(seed, change)
    bounds = []
    for count in (1, 1000):
        search, tolls, table = listed(bl.loads(case.text), count)
        bounds.append(search.problem.user_value(search.solvers.solve(path_program(search, tolls, table).program).bound))
    assert bounds[0] >= bounds[1] - 1e-5
    assert bounds[1] == close(case.optimum)


@pytest.mark.parametrize("change", TOLL_CHANGES)
@pytest.mark.parametrize("seed", range(4, 7))
def test_the_method_lengthens_its_lists_until_it_has_the_proof(seed, change, monkeypatch):
    monkeypatch.setattr(paths, "_FIRST_PATHS", 1)
    monkeypatch.setattr(paths, "_LP_PATHS", 100 * (seed % 2))
    case = toll_case(seed, change)
    result = bl.loads(case.text).solve("paths")
    assert_optimum(result, case.optimum)
    assert not result.notes


def test_whole_tolls_and_a_choice_of_arcs_to_toll():
    text = (MODELS / "network_tolls.bl").read_text().replace("toll(tolled) >= 0;", "toll(tolled) integer >= 0;")
    booths = "var z(i,j where tolled(i,j)) binary; few: sum((i,j) where tolled(i,j), z(i,j)) <= 2;"
    text = text.replace("maximize", f"{booths} booth(i,j where tolled(i,j)): toll(i,j) <= 40 * z(i,j); maximize")
    model = bl.loads(text, networks.network_tolls(3, 4, 4, 1))
    result = model.solve()
    assert result.method in ("paths", "revenue-bound")
    assert_optimum(result, model.solve("kkt").objective)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("x(k,arc) >= 0;", "x(k,arc) >= 0, <= 0.5;", "cannot carry all of the flow"),
        ("demand(k) * toll(", "val(i) * toll(", "not in proportion"),
        ("toll(tolled) >= 0;", "toll(tolled) >= -50;", "less than nothing"),
    ],
)
def test_a_near_miss_is_named(old, new, words):
    text = (MODELS / "network_tolls.bl").read_text().replace(old, new)
    assert words in error_of(text, MODELS / "network_tolls.json", method="paths")


def test_a_cycle_that_is_free_but_for_rounding_is_no_path():
    """At p = 3 the follower may go round u and back at no cost, and the leader earns on it."""
    follower = """var y >= 0; var z >= 0; var u >= 0, <= 1; var back >= 0;
      minimize f: (0.1 * p - 0.3) * u + (1 + 0.1 * p) * y + 1.35 * z; start: y + z + u - back = 1; turn: u = back;"""
    model = bl.loads(toy("var p >= 3, <= 9; maximize g: p * y + p * u;", follower))
    assert "costs the follower nothing" in recognise_tolls(search_of(model).structure).message
    assert_optimum(model.solve(), 6)
