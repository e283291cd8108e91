"""What each format holds besides plain cells: errors, merged cells, dates, number formats and encodings."""

import datetime
import io
import json
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from data.sheets import read, save_files, save_workbook

import bilevel_dsl as bl

MODEL = "set i; set j; param cost(i,j) default 0;"
COST = {"007,2026-01-31": 1.5, "007,08:00:00": 2}
RECORDS = [{"i": "n", "j": "a", "cost": 1}, {"j": "b", "i": "n", "cost": 0.1}]
OF_RECORDS = {"i": ["n"], "j": ["a", "b"], "cost": {"n,a": 1, "n,b": 0.1}}


def xlsx(path, last):
    book = openpyxl.Workbook()
    for row in (["i", "j", "cost"], [7, datetime.date(2026, 1, 31), 1.5], [None, datetime.time(8), last]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.active.merge_cells("A2:A3")
    book.save(path)


def bare_xlsx(path, last):
    """With prefixes on its tags and no addresses on its cells, as some libraries write it."""
    xlsx(plain := io.BytesIO(), last)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            if "worksheets/" in name:
                text = re.sub(r' r="[AC]\d"| r="B[12]"', "", text)
                text = re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace("xmlns=", "xmlns:x=")
            new.writestr(name, text)


def xls(path, last):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for column, title in enumerate(["i", "j", "cost"]):
        sheet.write(0, column, title)
    sheet.write_merge(1, 2, 0, 0, 7, xlwt.easyxf(num_format_str="000"))
    sheet.write(1, 1, datetime.date(2026, 1, 31), xlwt.easyxf(num_format_str="dd/mm/yyyy"))
    sheet.write(2, 1, datetime.time(8), xlwt.easyxf(num_format_str="hh:mm"))
    sheet.write(1, 2, 1.5)
    if isinstance(last, str):
        sheet.row(2).set_cell_error(2, last)
    else:
        sheet.write(2, 2, last)
    book.save(path)


def ods(path, last, time="PT08H00M00S"):
    def cell(kind, shown, more=""):
        return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{shown}</text:p></table:table-cell>'

    error = 'table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
    rows = [
        [cell("string", title) for title in ("i", "j", "cost")],
        [
            cell("float", "007", 'office:value="7" table:number-rows-spanned="2"'),
            cell("date", "31.01.26", 'office:date-value="2026-01-31"'),
            cell("float", "1,5", 'office:value="1.5"'),
        ],
        [
            "<table:covered-table-cell/>",
            cell("time", "8:00", f'office:time-value="{time}"'),
            cell("string", last, error) if isinstance(last, str) else cell("float", last, f'office:value="{last}"'),
        ],
    ]
    oasis = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = "".join(f' xmlns:{name}="{oasis}:{name}:1.0"' for name in ("office", "table", "text"))
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    body = f'<office:spreadsheet><table:table table:name="Sheet">{table}</table:table></office:spreadsheet>'
    content = f"<office:document-content{spaces}><office:body>{body}</office:body></office:document-content>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)


WORKBOOKS = [("a.xlsx", xlsx), ("a.xlsx", bare_xlsx), ("a.xls", xls), ("a.ods", ods), ("misnamed.xls", xlsx)]


@pytest.mark.parametrize(("name", "write"), WORKBOOKS)
def test_merged_labels_dates_and_leading_zeros(name, write, tmp_path):
    write(tmp_path / name, 2)
    found, warnings = read(MODEL, tmp_path)
    assert (found["cost"], warnings) == (COST, "")


@pytest.mark.parametrize(("name", "write"), WORKBOOKS)
def test_a_formulas_error_never_takes_the_default(name, write, tmp_path):
    write(tmp_path / name, "#DIV/0!")
    with pytest.raises(bl.ModelError, match=r"\[Sheet\]:3:3: error: '#DIV/0!'"):
        read(MODEL, tmp_path)


def test_a_duration_of_more_than_a_day_is_one_label_in_every_workbook(tmp_path):
    length = datetime.timedelta(hours=25, minutes=30)
    save_workbook(tmp_path / "a.xlsx", {"Sheet": [["i", "j", "cost"], ["007", length, 2]]})
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for column, (title, value) in enumerate([("i", "007"), ("j", length / datetime.timedelta(1)), ("cost", 2)]):
        sheet.write(0, column, title)
        sheet.write(1, column, value, xlwt.easyxf(num_format_str="[h]:mm" if title == "j" else "General"))
    book.save(tmp_path / "a.xls")
    ods(tmp_path / "a.ods", 2, time="PT25H30M00S")
    for name in ("a.xlsx", "a.xls", "a.ods"):
        assert read(MODEL, tmp_path / name)[0]["cost"]["007,25:30:00"] == 2


@pytest.mark.parametrize("spelling", ["25:30", "1 day, 1:30:00", "1900-01-01 01:30:00"])
def test_other_spellings_of_a_duration_are_the_same_member(spelling):
    found, _ = read(MODEL, {"j": ["25:30:00"], "cost": {"n": {spelling: 2}}})
    assert found["cost"] == {"n,25:30:00": 2}


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls", "a.ods", "a.parquet"])
def test_a_damaged_file_is_named(name, tmp_path):
    (tmp_path / name).write_bytes(b"i,j,cost\n")
    with pytest.raises(bl.ModelError, match=f"{name} is not a readable"):
        read(MODEL, tmp_path)


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(bl.ModelError, match="stray cells"):
        read(MODEL, tmp_path)


def test_formulas_in_notes_and_hidden_copies_do_no_harm(tmp_path):
    sheets = {"old": "i,j,cost|n,a,9", "new": "i,j,cost|n,a,1", "Notes": "checked,=1+1", "Sheet3": []}
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", sheets))
    book.active = 1
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "a.xlsx")
    found, warnings = read(MODEL, tmp_path)
    assert found["cost"] == {"n,a": 1}
    assert "[old] C2 is not read" in warnings


def test_a_merged_value_is_reported(tmp_path):
    found, warnings = read(MODEL, save_workbook(tmp_path / "a.xlsx", {"cost": "i,a,b|n,5,"}, ["cost!B2:C2"]))
    assert found["cost"] == {"n,a": 5, "n,b": 5}
    assert ":2:3: warning: a merged cell" in warnings


@pytest.mark.parametrize("form", ["long", "indexed", "filtered", "wide"])
def test_parquet(form, tmp_path):
    long = pd.DataFrame(RECORDS).astype({"cost": "float32"})
    frames = {"long": long, "indexed": long.set_index(["j", "i"]), "filtered": long.set_axis([7, 3])}
    frames["wide"] = long.pivot(index="i", columns="j", values="cost")
    frames[form].to_parquet(tmp_path / "cost.parquet")
    assert read(MODEL, tmp_path) == (OF_RECORDS, "")


@pytest.mark.parametrize("content", [RECORDS, {"cost": RECORDS}, {"routes": RECORDS}])
def test_records(content, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(content))
    assert read(MODEL, tmp_path) == (OF_RECORDS, "")


def test_records_by_label_and_rows_in_set_order():
    assert read("set i; param cap(i);", {"plants": {"n": {"cap": 2}}}) == ({"i": ["n"], "cap": {"n": 2}}, "")
    assert read(MODEL, {"i": ["n"], "cost": [{"i": 1, "j": 2}]})[0]["cost"] == {"n,i": 1, "n,j": 2}


def test_a_fault_names_its_record():
    with pytest.raises(bl.ModelError, match=r"<records cost>:2:3: error: 'much'"):
        read(MODEL, {"cost": [RECORDS[0], {"i": "n", "j": "b", "cost": "much"}]})


def test_the_levels_of_a_series_are_matched_as_headers_are():
    series = pd.Series([5], pd.MultiIndex.from_tuples([("a", "n")], names=["j_id", "i_id"]))
    assert read(MODEL, {"cost": series})[0]["cost"] == {"n,a": 5}
    assert "by position alone" in read(MODEL, {"cost": series.rename_axis(["p", "q"])})[1]


NUMBERS = {"$1,200": 1200, "-$3.50": -3.5, "($1,200.50)": -1200.5, "1.200,50 €": 1200.5, "EUR 7": 7, "$ -": 0}
NUMBERS |= {"£ 2": 2, "CHF 1'200": 1200, "₹1,20,000": 120000, "TRUE": 1, "no": 0, "2,5": 2.5, "5 %": 0.05}
NUMBERS |= {"3.25-": -3.25}


@pytest.mark.parametrize("text", NUMBERS)
def test_numbers(text, tmp_path):
    assert read(MODEL, save_files(tmp_path, {"a": f'i,j,cost|n,a,"{text}"'}))[0]["cost"] == {"n,a": NUMBERS[text]}


def test_a_neighbouring_column_settles_the_decimal_mark(tmp_path):
    model = "set i; param cost(i); param cap(i);"
    assert read(model, save_files(tmp_path, {"a": "i;cost;cap|n;1,5;1.200"}))[0]["cap"] == {"n": 1200}
    with pytest.raises(bl.ModelError, match="could be"):
        read(model, save_files(tmp_path, {"a": "i\tcost\tcap|n\t1,5\t1.200"}))


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "Тверь"), ("shift_jis", "東京"), ("iso2022_jp", "東京")])
def test_a_named_encoding_is_for_the_files_that_are_not_utf8(encoding, label, tmp_path):
    (tmp_path / "i.csv").write_bytes(f"i\n{label}\n".encode())
    (tmp_path / "a.csv").write_bytes(f"i,j,cost\n{label},a,1\n".encode(encoding))
    found, warnings = read(MODEL, tmp_path, encoding=encoding)
    assert (found["cost"], warnings) == ({f"{label},a": 1}, "")


@pytest.mark.parametrize(("encoding", "words"), [("ascii", "a.csv:2:2: error"), ("rot13", "unknown encoding")])
def test_a_wrong_encoding(encoding, words, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"i,j,cost\nZ\xfcrich,a,1\n")
    with pytest.raises(bl.ModelError, match=words):
        bl.loads(f"{MODEL} leader top {{ minimize goal: 0; }}", tmp_path, encoding=encoding)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_control_characters_survive(line_end, tmp_path):
    labels = ["a\x1b[31m", "b\tc", "d\ne", "f\rg", "\x1fh\x07", "k\x85", "l\0m"]
    lines = ["i,j,cost", *(f'"{label}",a,1' for label in labels)]
    (tmp_path / "a.csv").write_bytes(line_end.join(lines).encode())
    assert read(MODEL, tmp_path)[0]["i"] == labels
