import csv
import json

import openpyxl
import pytest
from helpers import bldsl, close, toy

import bilevel_dsl as bl

FARM = """set crop = {wheat, cotton}; param profit(crop) = [2, 5]; param water(crop) = [1, 4];
expr used(crop) = water(crop) * area(crop) "by each crop";
expr rent = quota * dual(irrigation) + abs(income - 400);
leader agency { var quota >= 250, <= 500; minimize granted: quota; }
follower farm { var area(crop) >= 0; maximize income: sum(crop, profit(crop) * area(crop));
  field: 1000 * sum(crop, area(crop)) <= 100000; irrigation: sum(crop, used(crop)) <= quota;
  rotation(crop): 5 <= area(crop) <= 90; }"""


def test_every_format_holds_them(tmp_path):
    (tmp_path / "farm.bl").write_text(FARM)
    for suffix in ("json", "csv", "xlsx"):
        shown = bldsl("solve", "farm.bl", "-o", f"r.{suffix}", "--report", "r.html", cwd=tmp_path).stdout
        assert bldsl("verify", "farm.bl", f"r.{suffix}", cwd=tmp_path).returncode == 0
    content = json.loads((tmp_path / "r.json").read_text())
    assert content["expressions"] == {"used": close({"wheat": 50, "cotton": 200}), "rent": close(300)}
    assert content["marginals"] == {
        "field": close(0.001),
        "irrigation": close(1),
        "rotation": {"wheat": 0, "cotton": 0},
    }
    rows = {tuple(row[:3]): row[3] for row in csv.reader((tmp_path / "r.csv").read_text().splitlines())}
    assert float(rows["expression", "used", "cotton"]) == close(200)
    assert float(rows["marginal", "irrigation", ""]) == close(1)
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["used"]["B1"].value == "expression(used)"
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in shown for words in ("by each crop", "marginal of irrigation = 1"))
    assert all(words in page for words in ("by each crop", "<th>irrigation</th><td>≤ 0</td><td>1.000</td>"))


@pytest.mark.parametrize(
    ("leader", "follower"),
    [
        ("var x >= 1, <= 2; minimize g: x;", "var y; minimize f: 3 * y; c: 0.01 * y >= x + d;"),
        ("var x >= 1, <= 2; minimize g: x;", "var y; maximize f: -y^2; c: y >= x + d;"),
        ("var x >= 1, <= 2; minimize g: x + dual(e);", "var y; maximize f: y; c: 2 * y = x + d; e: y <= 9;"),
        ("var x >= 1, <= 2; minimize g: x;", "var y; minimize f: 2 * abs(y - 7); c: y <= x + d;"),
        ("var x binary; maximize g: x;", "var y >= 0; var w; maximize f: w; c: y <= 3 + d; e: w = 2 * x * y;"),
        ("var x >= 1, <= 2; maximize g: x;", "var y; maximize f: y; c: x * y <= 3 + d;"),
    ],
)
def test_a_marginal_is_the_change_in_the_followers_optimum(leader, follower):
    text = "param d = 0;" + toy(leader, follower)
    before, after = (bl.loads(text, set={"d": step}).solve() for step in (0, 1e-3))
    assert before.marginals["c"] == pytest.approx((after.followers["low"] - before.followers["low"]) / 1e-3, rel=1e-2)


def test_marginals_agree_with_the_duals_that_the_leader_picks():
    text = toy("maximize g: dual(second);", "var y; minimize f: 4 * y; first: y >= 1; second: y >= 1;")
    assert bl.loads(text).solve().marginals == close({"first": 0, "second": 4})


def test_only_continuous_followers_have_them_and_equal_names_are_told_apart():
    text = """leader top { minimize g: 0; }
        follower a { var y; minimize f: y; c: y >= 1; } follower b { var z; minimize f: 2 * z; c: z >= 1; }
        follower whole { var w integer; minimize f: w; d: w >= 0.5; }"""
    assert bl.loads(text).solve().marginals == {"a.c": 1, "b.c": 2}
