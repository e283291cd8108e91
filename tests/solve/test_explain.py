import functools
import json
import re
from dataclasses import replace

import pytest
from helpers import MODELS, error_of, toy

import bilevel_dsl as bl
from bilevel_dsl.report.terminal import show_explanation
from bilevel_dsl.solve.nonlinear.routes import ROUTES as NONLINEAR_ROUTES
from bilevel_dsl.solve.routes import ROUTES, Step
from bilevel_dsl.solve.table import METHODS

NAMES = sorted(path.stem for path in MODELS.glob("*.bl"))
RELEASED_TYPES = {
    "format": int,
    "class": str,
    "sizes": dict,
    "structure": list,
    "route": list,
    "methods": list,
    "refused": dict,
    "big_m": list,
}
KNAPSACK = """set i = 1..3; param size(i) = [2, 3, 4];
leader guard { var cut(i) binary; minimize loss: sum(i, size(i) * take(i)); budget: sum(i, cut(i)) <= 1; }
follower thief { var take(i) binary; maximize loot: sum(i, size(i) * take(i));
  bag: sum(i, size(i) * take(i)) <= 6; gone(i): take(i) <= 1 - cut(i); }"""


@functools.cache
def explained(name):
    return bl.load(MODELS / f"{name}.bl").explain()


def printed(facts, capsys):
    show_explanation(facts)
    return " ".join(capsys.readouterr().out.split())


def changed(name, old, new):
    text = (MODELS / f"{name}.bl").read_text()
    assert old in text
    return bl.loads(text.replace(old, new), MODELS / f"{name}.json").explain()


@pytest.mark.parametrize("name", NAMES)
def test_the_json_keeps_its_released_keys_and_accounts_for_every_method(name):
    facts = json.loads(json.dumps(explained(name), allow_nan=False))
    assert {key: type(facts[key]) for key in RELEASED_TYPES} == RELEASED_TYPES
    assert all(isinstance(text, str) for text in (*facts["structure"], *facts["route"], *facts["refused"].values()))
    assert sorted([*facts["methods"], *facts["refused"], "auto"]) == sorted(METHODS)
    assert set(facts["made_for"]) <= set(facts["refused"])
    for method, why in facts["refused"].items():
        assert re.fullmatch(r"it (needs|is for) .+, but .+", why), method


@pytest.mark.parametrize("name", NAMES)
def test_the_route_is_a_row_of_the_table_and_each_printed_step_is_a_valid_command(name, capsys):
    facts = explained(name)
    nonlinear = [replace(route, steps=tuple(map(Step, route.steps))) for route in NONLINEAR_ROUTES]
    (route,) = [route for route in (*ROUTES, *nonlinear) if route.condition == facts["route_condition"]]
    text = printed(facts, capsys)
    assert route.condition in text and route.reason in text
    steps = re.findall(r"step \d: --method (\S+)((?: --option \S+)*)", text)
    taken = [step for step in route.steps if step.method != "relaxation" or "relaxation" in facts["methods"]]
    assert [method for method, _ in steps] == [step.method for step in taken] == facts["route"]
    for (method, flags), step in zip(steps, taken):
        options = dict(re.findall(r"(\w+)=(\S+)", flags))
        assert method in facts["methods"]
        assert METHODS[method].read_settings(options) == METHODS[method].read_settings(step.options)


def test_a_step_is_printed_with_its_options(capsys):
    facts = explained("market") | {"route": ["relaxation"], "route_options": [{"work": 2_500_000, "nodes": 200}]}
    assert "step 1: --method relaxation --option work=2500000 --option nodes=200" in printed(facts, capsys)


def test_without_a_route_the_reason_says_what_to_change(capsys):
    text = toy("var x >= 0, <= 3; minimize g: y;", "var y integer >= 0; minimize f: y; c: 2 * y >= x;")
    assert bl.loads(text).explain()["route"] == ["bounding"]
    facts = bl.loads(text).explain(stance="pessimistic")
    assert facts["route"] == []
    shown = printed(facts, capsys)
    assert all(words in shown for words in ("no exact method", "y is integer", "x is continuous", "Make it integer"))


@pytest.mark.parametrize(
    "name, findings",
    [
        ("market", ["linking variables: z in the lower level's constraints", "coupling constraints"]),
        ("retail", ["12 linear demand curves in price", "12 independent", "price in the lower level's costs"]),
        (
            "tolls",
            [
                "earns toll from 2 shortest paths",
                "network structure",
                "2 independent problems",
                "toll in the lower level's costs",
            ],
        ),
        ("preferences", ["by fixed preference", "a location problem with 8 sites", "15 independent", "linking"]),
        ("pricing", ["by price", "6 priced sites", "12 independent", "p in the lower level's costs"]),
        ("paths", ["opposed objectives", "network structure", "x in the lower level's costs"]),
        ("knockouts", ["restricting moves: kept", "kept in the lower level's constraints"]),
    ],
)
def test_the_structure_lists_what_was_found_and_nothing_else(name, findings):
    found = explained(name)["structure"]
    assert len(found) == len(findings)
    assert all(words in line for words, line in zip(findings, found)), found


def test_an_integral_follower_is_named():
    found = changed("paths", "y(arc) >= 0", "y(arc) binary")["structure"]
    assert any("relaxing the integrality of y" in line for line in found), found


def test_methods_for_other_kinds_of_models_get_no_lecture(capsys):
    facts = explained("market")
    assert set(facts["made_for"]) >= {"choice", "knapsack-interdiction", "vns"}
    text = printed(facts, capsys)
    assert "ls-vnd, ls-gen, vns: for facility location with a price at each site" in text
    assert "needs integer linking variables, but z(1) is continuous" in text
    assert "y(1,1)" not in text


def test_a_refused_method_says_what_it_is_for_and_what_stands_in_the_way():
    message = error_of((MODELS / "market.bl").read_text(), MODELS / "market.json", method="choice")
    assert "it is for followers that each pick one of the alternatives" in message
    assert "y(1,1) is a quantity that can exceed 1" in message
    assert "var y(i,j) >= 0" in message


def test_a_near_miss_of_a_choice_model_is_named(capsys):
    facts = changed("preferences", "opened(i,j):", "queue(i,j): 2 * x(i,j) <= 1 + y(i); opened(i,j):")
    assert "choice" not in facts["made_for"]
    assert facts["structure"][0].startswith("nearly a discrete choice")
    assert "queue(1,1)" in facts["refused"]["choice"]
    assert facts["refused"]["choice"].removeprefix("it ") in printed(facts, capsys)


def test_a_near_miss_of_a_pricing_model_is_named():
    facts = changed("pricing", "count:", "cheap: sum(i, p(i)) <= 50; count:")
    assert "vns" not in facts["made_for"]
    assert "cheap restricts a price" in facts["refused"]["vns"]
    assert "cheap restricts a price" in facts["structure"][1]


def test_knapsack_interdiction_is_described_in_the_users_names():
    facts = bl.loads(KNAPSACK).explain()
    assert facts["structure"][0].startswith("knapsack interdiction: the leader switches off take by cut")
    assert "knapsack-interdiction" in facts["methods"]


@pytest.mark.parametrize(
    "old, new, obstacle",
    [
        ("gone(i):", "hands: sum(i, take(i)) <= 2; gone(i):", "hands is a second capacity constraint"),
        ("cut(i)) <= 1", "cut(i)) >= 1", "is a plain budget"),
        ("loss: ", "loss: sum(i, cut(i)) + ", "cut(1) has a cost"),
        ("gone(i):", "gone(i where ord(i) > 1):", "cut(1) removes no item"),
    ],
)
def test_a_near_miss_of_knapsack_interdiction_is_named(old, new, obstacle):
    facts = bl.loads(KNAPSACK.replace(old, new)).explain()
    assert facts["structure"][0].startswith("interdiction")
    assert "knapsack-interdiction" not in facts["made_for"]
    assert obstacle in facts["refused"]["knapsack-interdiction"]


def test_a_product_that_stands_in_the_way_is_named_by_both_factors():
    text = toy("var x binary; var p >= 0; minimize g: p * y + x;", "var y >= 0, <= 1; minimize f: y; c: y >= x;")
    refused = bl.loads(text).explain()["refused"]
    assert "multiplies p by y" in refused["benders"]
    assert "multiplies p by y" in refused["epia"]
