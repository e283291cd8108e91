"""`bldsl template` and `bldsl check --show`, run in this process."""

import json

import openpyxl
import pytest
from data.sheets import contents, read
from helpers import MODELS
from typer.testing import CliRunner

from bilevel_dsl.cli.commands import app
from bilevel_dsl.instance.reading import read_model

LONG_NAME = "the_most_that_one_line_may_carry_in_a_day"
DECLARATIONS = f"""set n "=towns"; alias m = n; set N; set t = 1..2; set shift = {{early, late}}; set arc(n,m);
set hub(n); set {LONG_NAME}_set; param length(arc) >= 0; param toll(arc,t) default 0; param size(n) default 1;
param home(N) in n; param value(t); param {LONG_NAME}(t,shift) default 9; param c(shift,t); param C(shift,t);
param budget "EUR"; param name default 3; param depot in n; param twice = 2 * budget;"""
GOAL = "leader top { minimize goal: 0; }"


@pytest.fixture
def bldsl(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.bl").write_text(DECLARATIONS + GOAL)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_a_filled_in_template_reads_back_with_no_warning(bldsl):
    assert bldsl("template", "m.bl", "-o", "d.xlsx").exit_code == 0
    book = openpyxl.load_workbook("d.xlsx")
    by_corner = {sheet["A1"].value: sheet for sheet in book}
    for row in (["007", 5], ["Total"], ["b"]):
        book["n"].append(row)
    by_corner["N"].append(["x", "b"])
    by_corner[f"{LONG_NAME}_set"].append(["only"])
    book["arc"].append(["007", "b", 4])
    book["hub"].append(["b"])
    book["value"]["B2"], book["value"]["B3"] = 6, 7
    book["c"]["C2"] = by_corner["C"]["B4"] = by_corner[LONG_NAME]["C3"] = 8
    book["scalars"]["B2"], book["scalars"]["B4"] = 50, "007"
    book.save("d.xlsx")
    assert read(DECLARATIONS, "d.xlsx") == (
        {
            **{"n": ["007", "Total", "b"], "N": ["x"], "t": ["1", "2"], "shift": ["early", "late"]},
            **{"arc": ["007,b"], "hub": ["b"], f"{LONG_NAME}_set": ["only"], "length": {"007,b": 4}},
            **{"size": {"007": 5}, "home": {"x": "b"}, "value": {"1": 6, "2": 7}, LONG_NAME: {"1,late": 8}},
            **{"c": {"early,2": 8}, "C": {"late,1": 8}, "budget": 50, "depot": "007"},
        },
        "",
    )


@pytest.mark.parametrize("data", sorted(MODELS.glob("*.json")), ids=lambda path: path.stem)
def test_a_bundled_models_data_goes_through_a_template_unchanged(data, bldsl, tmp_path):
    model = data.with_suffix(".bl")
    assert bldsl("template", model, "--data", data).exit_code == 0
    before, after = (read_model(model, [path], {}) for path in (data, tmp_path / "data.xlsx"))
    assert before.warnings == after.warnings == []
    assert contents(after) == contents(before)


def test_odd_labels_and_numbers_go_through_a_template_and_are_shown_safely(bldsl, tmp_path):
    labels = ["=1+1", "a\x1b[31m", "_x0041_", "c\rd", "1e3"]
    costs = {label: dict.fromkeys(labels, 0.1 + 0.2) | {"1e3": "inf"} for label in labels}
    (tmp_path / "d.json").write_text(json.dumps({"cost": costs}))
    (tmp_path / "m.bl").write_text(f"set i; set j; param cost(i,j); {GOAL}")
    bldsl("template", "m.bl", "--data", "d.json")
    assert read("set i; set j; param cost(i,j);", "data.xlsx") == read("set i; set j; param cost(i,j);", "d.json")
    shown = bldsl("check", "m.bl", "--data", "data.xlsx", "--show").stdout
    assert r"5 members: =1+1, a\u{1b}[31m, _x0041_, c\u{d}d, 1e3" in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["m.bl", "-o", "mine.xlsx"], "mine.xlsx exists"),
        (["m.bl", "-o", "d.csv"], "does not end in .xlsx"),
        (["m.mps"], "holds its own data"),
        (["full.bl"], "leaves nothing to the data"),
    ],
)
def test_template_refuses(words, message, bldsl, tmp_path):
    (tmp_path / "mine.xlsx").write_text("a day's work")
    (tmp_path / "full.bl").write_text(GOAL)
    done = bldsl("template", *words)
    assert (done.exit_code, message in done.output) == (2, True), done.output
    assert (tmp_path / "mine.xlsx").read_text() == "a day's work"


def test_show(bldsl, tmp_path):
    model = "set i; set j = 1..3; param cost(i,j) default 9; param cap(i); param fee default 2; param tax default 0;"
    (tmp_path / "m.bl").write_text(model + GOAL)
    (tmp_path / "cost.csv").write_text("Freight\ni,1,2\nn,4,\ns,-1,2.5\n")
    assert bldsl("check", "m.bl", "--data", "cost.csv", "--set", "tax=5", "--show").stdout.splitlines()[:-1] == [
        "set i  from the tables over it",
        "  2 members: n, s",
        "set j  from the model",
        "  3 members: 1, 2, 3",
        "param cost(i,j)  from cost.csv B3:C4",
        "  3 values: least -1 at (s,1), greatest 4 at (n,1)",
        "  3 left to the default 9: (n,2), (n,3), (s,3)",
        "param cap(i)  not in the data",
        "  2 without a value: n, s",
        "param fee  not in the data",
        "  2, the default",
        "param tax  from --set",
        "  5",
        "title 'Freight'  at cost.csv:1:1",
    ]


def test_show_comes_before_the_error(bldsl, tmp_path):
    (tmp_path / "m.bl").write_text(f"set i = {{a}}; param cap(i); {GOAL}")
    (tmp_path / "d.csv").write_text("i,cap\nz,1\n")
    done = bldsl("check", "m.bl", "--data", "d.csv", "--show")
    assert done.exit_code == 2
    assert "  1 member: a\nparam cap(i)  from d.csv B2\n  not read: 'z' is not a member" in done.stdout


def test_the_command_takes_an_encoding(bldsl, tmp_path):
    (tmp_path / "m.bl").write_text(f"set i; param cap(i); {GOAL}")
    (tmp_path / "d.csv").write_bytes("i,cap\nТверь,1\n".encode("cp1251"))
    assert "1 member: Тверь" in bldsl("check", "m.bl", "--data", "d.csv", "--encoding", "cp1251", "--show").stdout
