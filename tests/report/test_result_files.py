import csv
import io
import json
import threading

import openpyxl
import pytest
from helpers import close

import bilevel_dsl as bl
from bilevel_dsl.language.literals import quote
from bilevel_dsl.problem.clock import RUNNING_CLOCK
from bilevel_dsl.report.autosave import saving_as_it_goes
from bilevel_dsl.report.spreadsheets import Worksheet, workbook_bytes

LABELS = ["=1+1", "@cmd", "-2", "<script>alert(1)</script>", "'quoted", "007"]
TEXT = """set i "<b>sites</b>";
leader top { var x(i) >= 0, <= ord(i) "<img src=x>"; maximize goal: sum(i, x(i) - 2 * y(i)); }
follower low { var y(i) >= 0; maximize aim: sum(i, y(i)); cap(i): 4 * y(i) <= x(i); }"""


@pytest.fixture(scope="module")
def solved():
    model = bl.loads(TEXT, {"i": LABELS})
    return model, model.solve()


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_saved_results_verify_and_start_a_solve(suffix, solved, tmp_path):
    model, result = solved
    path = (tmp_path / "out").with_suffix(suffix)
    model.save(result, path)
    verdict = model.verify(path)
    assert (verdict.feasible, verdict.objective) == (True, close(10.5))
    assert model.solve("kkt", start=path).history[0].objective == close(10.5)
    assert list(tmp_path.iterdir()) == [path]


def test_labels_never_become_formulas(solved, tmp_path):
    model, result = solved
    model.save(result, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as stream:
        labels = [row[2] for row in csv.reader(stream) if row[:2] == ["variable", "x"]]
    assert len(labels) == len(LABELS)
    assert not [label for label in labels if label.startswith(("=", "@"))]
    model.save(result, tmp_path / "out.xlsx")
    cells = next(openpyxl.load_workbook(tmp_path / "out.xlsx")["x"].iter_cols(min_row=2))
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in LABELS]


def test_a_failed_write_keeps_the_old_file(solved, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    model, result = solved
    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr("os.replace", fail)
    with pytest.raises(bl.ModelError, match="No space"):
        model.save(result, tmp_path / "out.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


AWKWARD = [
    *(f"a{chr(code)}b" for code in [*range(32), 0x7F, 0x85, 0x9B, 0x2028, 0x202E, 0xD800, 0xFFFF]),
    *("ab", "a\r\nb", "\x1b[2J", "\x00", "", "\u00e9", "=\x07", "'\tx"),
    *(r"a\u{1b}b", r"\u{}", "a_x001B_b", "_x005F_", "x005F_", "a,b", 'a"b', "a;b", "1.0", "1", "TRUE", "<&>"),
]


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_any_label_survives_a_round_trip(suffix, tmp_path):
    members = ", ".join(map(quote, AWKWARD))
    model = bl.loads(f"""set i = {{{members}}}; set k = {{"\\u{{0}}", ""}};
    leader top {{ var x(i); var y(k,i); minimize goal: 0; a(i): x(i) = ord(i); b(k,i): y(k,i) = ord(k) / ord(i); }}""")
    path = (tmp_path / "out").with_suffix(suffix)
    model.save(model.solve(), path)
    assert model.verify(path).feasible  # each member is fixed at a value of its own


@pytest.mark.parametrize(
    "text",
    [
        "Value,Index1,Name,Kind,remark\n4,b,x,variable,sure\n2.5,a,x,variable\n",
        "kind,name,town,amount\nvariable,x,a,2.5\nvariable,x,b,4\n",
    ],
)
def test_a_table_that_a_user_has_rearranged(text, tmp_path):
    model = bl.loads("set i = {a, b}; leader top { var x(i); minimize goal: sum(i, ord(i) * x(i)); }")
    (tmp_path / "mine.csv").write_text(text)
    assert model.verify(tmp_path / "mine.csv").objective == 10.5


def test_a_table_holds_no_control_character_but_line_breaks_and_tabs(tmp_path):
    model = bl.loads(TEXT, {"i": ["a\x1b[2Jb", "two\nlines", "site_x2024_a"]})
    model.save(model.solve(), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as stream:
        labels = [row[2] for row in csv.reader(stream) if row[:2] == ["variable", "x"]]
    assert labels == [r"a\u{1b}[2Jb", "two\nlines", "site_x2024_a"]


def test_a_workbook_has_every_value_and_the_marginals(solved, tmp_path, monkeypatch):
    monkeypatch.setattr("bilevel_dsl.report.columns._ROWS_AT_ONCE", 3)
    monkeypatch.setattr("bilevel_dsl.report.xlsx._SHEET_ROWS", 4)
    model, result = solved
    model.save(result, tmp_path / "out.xlsx")
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx")}
    assert list(sheets) == ["result", "result1", "result2", "x", "x1", "y", "y1", "cap", "cap1"]
    assert dict(sheets["y"][1:] + sheets["y1"][1:]) == result["y"]
    assert sheets["cap1"] == [("i", "marginal(cap)"), ("'quoted", close(0.25)), ("007", close(0.25))]
    assert model.verify(tmp_path / "out.xlsx").feasible


def test_a_workbook_keeps_each_kind_of_cell_under_a_legal_title():
    cells = (1, 0.1 + 0.2, True, None, float("inf"), "a < b", *range(30))
    content = workbook_bytes(Worksheet(title, ["h"], [cells]) for title in ("a/b", "A:B", "History"))
    book = openpyxl.load_workbook(io.BytesIO(content))
    assert book.sheetnames == ["a_b", "A_B1", "History1"]
    assert list(book["a_b"].values)[1] == (1, 0.1 + 0.2, True, None, "inf", "a < b", *range(30))


def test_an_infinite_expression_is_null_in_json():
    result = bl.loads("param top = inf; expr room = top - x; leader a { var x >= 1; minimize g: x; }").solve()
    assert json.loads(result.to_json())["expressions"] == {"room": None}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_search_never_waits_for_a_save_and_its_end_breaks_one_off(suffix, solved, tmp_path):
    _, result = solved
    began = threading.Event()

    def describe_until_the_end(found):
        stopped = threading.Event()
        with RUNNING_CLOCK.get().interruptible(stopped.set):
            began.set()
            stopped.wait()
        return found

    path = (tmp_path / "out").with_suffix(suffix)
    path.write_text("old")
    with saving_as_it_goes(path, describe_until_the_end) as save:
        save(result)
        began.wait()
        save(result)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
