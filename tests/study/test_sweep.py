import csv
import json
from xml.etree import ElementTree

import pytest
from helpers import bldsl, close, toy

MODEL = "param cap; param gain default 1;" + toy(
    "var x >= 0, <= cap; maximize goal: gain * y;", "var y; maximize aim: y; link: y <= x;"
)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "m.bl").write_text(MODEL)
    for cap in (2, 3):
        (tmp_path / "study" / f"cap{cap}.json").write_text(json.dumps({"cap": cap}))
    return tmp_path / "study"


def table(folder):
    with (folder / "sweep.csv").open(encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def test_a_failed_run_ends_no_other_and_only_changed_runs_are_repeated(study):
    (study / "cap4.json").write_text("{")
    words = ["sweep", "m.bl", "--data", "cap*.json", "--set", "gain=1,10"]
    assert bldsl(*words, cwd=study).returncode == 1
    assert [row["status"] for row in table(study)] == ["optimal"] * 4 + ["error"] * 2
    assert "cap4.json:1" in table(study)[-1]["message"]
    (study / "cap4.json").write_text('{"cap": 4}')
    (study / "cap3.json").write_text('{"cap": 5}')
    with (study / "sweep.csv.journal").open("a") as stream:
        stream.write('\n{"key": "cut sho')
    done = bldsl(*words, cwd=study)
    assert (done.returncode, "2 of 6 runs are taken" in done.stderr) == (0, True)
    assert [float(row["objective"]) for row in table(study)] == close([2, 20, 5, 50, 4, 40])
    assert ElementTree.parse(study / "sweep.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("flags", [["--method", "kkt,nope"], ["--set", "gian=1"], ["--seed", "x"], ["--data", "no*"]])
def test_wrong_flags_stop_it_before_any_run(flags, study):
    assert bldsl("sweep", "m.bl", *flags, cwd=study).returncode == 2
    assert not (study / "sweep.csv.journal").exists()


def test_kept_columns_whole_messages_labels_and_an_encoding(tmp_path):
    (tmp_path / "m.bl").write_text(
        "set town; param need(town); param hub in town; param cap;\n"
        "leader top { var x >= 0, <= cap; minimize goal: x + y(hub); }\n"
        "follower mill { var y(town) >= need(town); minimize bill: sum(town, 2 * y(town));\n"
        "room: sum(town, y(town)) <= x; }"
    )
    (tmp_path / "need.csv").write_text("town,need\nОмск\x1b[2J,3\n007,4\n", encoding="cp1251")
    words = ["sweep", "m.bl", "--data", "need.csv", "--encoding", "cp1251", "--set", "cap=6.5..7.5:1", "-o", "t.json"]
    words += ["--set", "hub=007"]
    done = bldsl(*words, "--keep", "followers", cwd=tmp_path)
    assert "the bounds of y(Омск\\u{1b}[2J)" in done.stderr
    assert "\x1b" not in done.stderr + done.stdout
    assert "2 of 2 runs are taken" in bldsl(*words, "--keep", "bill,y,y(Rome)", cwd=tmp_path).stderr
    infeasible, solved = json.loads((tmp_path / "t.json").read_text())
    assert "These cannot all hold:\n  room\n    m.bl:4:1:  room:" in infeasible["message"]
    assert (solved["set cap"], solved["set hub"], solved["objective"]) == (7.5, "007", close(11))
    assert [solved[key] for key in ("follower mill", "var y(Омск\x1b[2J)", "var y(007)")] == close([14, 3, 4])
    assert (infeasible["var y(007)"], solved["var y(Rome)"]) == (None, None)
    assert "this run has no var y(Rome) to keep" in solved["message"]
