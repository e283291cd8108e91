"""Ranges, kept values, records, the journal and the plot, without a process."""

import json
from subprocess import CompletedProcess
from xml.etree import ElementTree

import pytest
from helpers import toy

import bilevel_dsl as bl
from bilevel_dsl.language.parser import parse
from bilevel_dsl.study.journal import Journal
from bilevel_dsl.study.keep import Kept, cells, is_stored, kept_by, to_store
from bilevel_dsl.study.plan import Files, Variations, plan
from bilevel_dsl.study.plot import write_plot
from bilevel_dsl.study.records import record_of
from bilevel_dsl.study.table import write_table
from bilevel_dsl.study.values import listed

MODEL = 'set i = {a, "b, c"}; set j = 1..400; param cap default 2; param hub in i = "a"; expr twice = 2 * x;' + toy(
    "var x >= 0, <= cap; var z(i,j) >= 1; maximize goal: y - sum((i,j), z(i,j));", "var y; maximize aim: y; c: y <= x;"
)


@pytest.fixture(scope="module")
def result():
    return bl.loads(MODEL).solve().to_dict()


def planned(folder, values, keep=(), text=MODEL):
    (folder / "m.bl").write_text(text)
    return plan(Files(folder / "m.bl", None, [], [], None), Variations(values, ["auto"], ["0"]), [], keep)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("3..1,2,-1..0", "1 2 3 -1 0"),
        ("0..0.5:0.1", "0 0.1 0.2 0.3 0.4 0.5"),
        ("-0.2..0.2:.2", "-0.2 0 0.2"),
        ("1..10:4", "1 5 9"),
        ("10..0:5", "10 5 0"),
        ("1..0:-0.5", "1 0.5 0"),
        ("1e6..3e6:1e6", "1000000 2000000 3000000"),
        ("1e-3 .. 2e-3 : 5e-4", "0.001 0.0015 0.002"),
        ("2..2:1,north,inf,0.10", "2 north inf 0.10"),
    ],
)
def test_ranges(text, values):
    assert listed([text]) == values.split()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1..5:0", "never reaches"),
        ("1..5:-1", "never reaches"),
        ("0.1..0.5", "needs a step"),
        ("1..5..2", "FIRST..LAST:STEP"),
        ("1...5", "FIRST..LAST:STEP"),
        ("1..", "FIRST..LAST:STEP"),
        ("0..1e99:1e-99", "more than 100,000 values"),
    ],
)
def test_a_bad_range_is_refused_with_the_mend(text, words):
    with pytest.raises(bl.ModelError, match=words):
        listed([text])


def test_what_is_kept(result):
    keep = kept_by(['followers, aim,twice, z("b, c", 7)', "x"], parse(MODEL, "m.bl"))
    stored = to_store(result, keep)
    found = {header: value for kept in keep for header, value in cells(kept, stored).items()}
    assert found == pytest.approx({"follower low": 2, "expr twice": 4, 'var z("b, c",7)': 1, "var x": 2})
    assert len(cells(Kept("var", "z", ("a",)), to_store(result, [Kept("var", "z")]))) == 400


def test_small_declarations_are_stored_unasked(result):
    stored = to_store(result, [])
    assert [is_stored(Kept("var", name), stored) for name in "xyz"] == [True, True, False]


@pytest.mark.parametrize(
    ("item", "words"), [("twise", "'twice'"), ("cap", "no follower"), ("z(a", "z\\(a"), ("", "''")]
)
def test_an_unknown_name_to_keep_is_refused(item, words):
    with pytest.raises(bl.ModelError, match=words):
        kept_by([item], parse(MODEL, "m.bl"))


def ended(result, said="", **changes):
    return CompletedProcess([], 0, json.dumps(result | changes).encode(), said.encode())


@pytest.mark.parametrize("note", ["interrupted", "stopped before the model was read and analysed"])
def test_a_run_that_was_cut_short_is_made_again(note, result, tmp_path):
    (run,) = planned(tmp_path, {}).runs
    Journal(tmp_path / "t.csv").add(run, record_of(ended(result, status="feasible", notes=[note]), [], []))
    assert not Journal(tmp_path / "t.csv").has(run, [])
    limited = ended(result, status="feasible", notes=["stopped by the time limit"])
    Journal(tmp_path / "t.csv").add(run, record_of(limited, [], []))
    assert Journal(tmp_path / "t.csv").has(run, [])


def test_warnings_reach_the_record_and_progress_does_not(result):
    warning = "cost.csv:3: warning: this cell was not read\n    4,5\n  Move it."
    said = f"1/{warning}\n   0.10 s  benders    1  best 1/2\n"
    assert record_of(ended(result, said), [], ["0/m.bl", "1/cost.csv"])["message"] == warning


def test_a_journal_of_release_0_1_resumes_unless_it_lacks_what_is_kept(tmp_path):
    text = "param cap;" + toy("var x >= 0, <= cap; maximize goal: y;", "var y; maximize aim: y; link: y <= x;")
    runs = planned(tmp_path, {"cap": listed(["1..3"])}, text=text).runs
    lines = [
        {"key": "832e2c30dab5d714494675d9", "status": "optimal", "objective": 1.0, "message": ""},
        {"key": "739dc953da7fddb0aeadc394", "status": "feasible", "objective": 1.0, "message": "a note; interrupted"},
        {"key": "7bec4d70dba850aaf4c7c217", "status": "infeasible", "objective": None, "message": ""},
    ]
    (tmp_path / "t.csv.journal").write_text("".join(f"\n{json.dumps(line)}" for line in lines))
    journal = Journal(tmp_path / "t.csv")
    assert [journal.has(run, []) for run in runs] == [True, False, True]
    assert [journal.has(run, [Kept("var", "x")]) for run in runs] == [False, False, True]


def test_a_table_too_wide_for_a_sheet_is_refused(tmp_path):
    sweep = planned(tmp_path, {}, keep=["z"])
    record = {"status": "optimal", "message": "", "values": {"var z": dict.fromkeys(map(str, range(17_000)), 1.0)}}
    with pytest.raises(bl.ModelError, match="Keep fewer members"):
        write_table(tmp_path / "t.xlsx", sweep, {sweep.runs[0].key: record})


@pytest.mark.parametrize(
    ("name", "values", "ticks"),
    [
        ("cap", "3..4", "3 4"),
        ("cap", "25..75:25", "25 50 75"),
        ("cap", "1..20", "0 5 10 15 20"),
        ("cap", "-1,0,2", "-1 0 1 2"),
        ("cap", "1000001..1000003", "1000001 1000002 1000003"),
        ("cap", "0..1:0.5", "0 0.2 0.4 0.6 0.8 1"),
        ("cap", "1,inf", "1 inf"),
        ("hub", "a,b", "a b"),
    ],
)
def test_ticks(name, values, ticks, tmp_path):
    sweep = planned(tmp_path, {name: listed([values])})
    write_plot(tmp_path / "p.svg", sweep, {run.key: {"objective": 7.0, "seconds": 1.0} for run in sweep.runs})
    first_chart = ElementTree.parse(tmp_path / "p.svg").find("{*}g")
    centred = [text.text for text in first_chart.findall("{*}text[@text-anchor='middle']")]
    assert centred == [name, *ticks.split()]
