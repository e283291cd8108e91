import numpy as np
import openpyxl
import pandas as pd
import pytest

import bilevel_dsl as bl

MODEL = "set i; set j; param cost(i,j); leader top { var x(i,j) >= cost(i,j); minimize goal: sum((i,j), x(i,j)); }"
COST = {"Zürich": {"007": 1.5, "NA": 2000.0}, "b": {"007": -3.0, "NA": 0.25}}
LONG = "i,j,cost\nZürich,007,1.5\nZürich,NA,2000\nb,007,-3\nb,NA,0.25\n"
WIDE = ",007,NA\nZürich,1.5,2000\nb,-3,0.25\n"
TABLES = {
    "long": LONG,
    "wide": WIDE,
    "wide with a corner": "i" + WIDE,
    "labels last": "007,NA,i\n1.5,2000,Zürich\n-3,0.25,b\n",
    "transposed": "j,Zürich,b\n007,1.5,-3\nNA,2000,0.25\n",
    "columns in another order": "cost,j,i\n1.5,007,Zürich\n2000,NA,Zürich\n-3,007,b\n0.25,NA,b\n",
    "value header": LONG.replace("cost", "Value"),
    "upper-case header": LONG.replace("i,j,cost", "I,J,COST"),
    "title": "Costs for 2026\n\n" + LONG,
    "padded title": "Costs for 2026,,\n,,\n" + WIDE,
    "empty rows": LONG.replace("\n", "\n\n,,\n"),
    "spaces": LONG.replace(",", " , "),
    "tabs": WIDE.replace(",", "\t"),
    "decimal commas": LONG.replace(",", ";").replace(".", ","),
    "thousands": LONG.replace("2000", '"2,000"'),
    "declared separator": "sep=|\n" + LONG.replace(",", "|"),
    "crlf": LONG.replace("\n", "\r\n"),
}


def cost_from(data):
    return bl.loads(MODEL, data).solve()["x"]


def saved(folder, text, encoding="utf-8", name="cost.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("form", TABLES)
def test_ordinary_csv_reads_as_a_clean_one(form, tmp_path):
    assert cost_from(saved(tmp_path, TABLES[form])) == COST


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*1252")
def test_encodings_of_tables_and_models(encoding, tmp_path):
    text = MODEL.replace("set i;", 'set i = {"Zürich", b};\r\n')
    model = bl.load(saved(tmp_path, text, encoding, "m.bl"), saved(tmp_path, WIDE, encoding))
    assert model.solve()["x"] == COST


@pytest.mark.parametrize("text", [LONG, WIDE, TABLES["padded title"]])
def test_workbooks(text, tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Cost"
    for line in text.splitlines():
        book.active.append([float(c) if c in ("1.5", "2000", "-3", "0.25") else c or None for c in line.split(",")])
    book.save(tmp_path / "book.xlsx")
    assert cost_from(tmp_path / "book.xlsx") == COST


def test_a_formula_with_no_saved_value_is_no_missing_entry(tmp_path):
    book = openpyxl.Workbook()
    for row in (["i", "j", "cost"], ["a", "b", "=1+1"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(bl.ModelError, match=r"(?s):2:3.*no saved value"):
        cost_from(tmp_path / "book.xlsx")


def test_pandas_and_numpy():
    wide = pd.DataFrame(COST).T
    series = wide.stack().rename_axis(["i", "j"])
    for value in (wide, wide.rename_axis(index="i", columns="j").T, series, series.swaplevel()):
        assert cost_from({"cost": value}) == COST
    long = series.rename("cost").reset_index()
    assert cost_from({"cost": long}) == cost_from(long) == COST
    assert cost_from({"i": wide.index, "j": np.array(["007", "NA"]), "cost": wide.to_numpy()}) == COST


def test_a_folder_with_sets_scalars_and_several_parameters_in_one_table(tmp_path):
    saved(tmp_path, "i\nb\na\n", name="i.csv")
    saved(tmp_path, "i,price,demand\na,2,10\nb,3,100\n", name="goods.csv")
    saved(tmp_path, "name,value\nfee,0.5\n", name="settings.csv")
    text = "set i; param price(i); param demand(i); param fee;"
    text += "leader top { minimize goal: fee + sum(i, ord(i) * price(i) * demand(i)); }"
    assert bl.loads(text, tmp_path).solve().objective == 340.5


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ('i,j,cost\nb,NA,"1,234"\n', "2:3", "could be 1.234 or 1234"),
        ("i;j;cost\nb;NA;1.234\n", "2:3", "could be"),
        ("i;j;cost\nb;NA;1.5\nb;007;2,5\n", "3:3", "decimal comma"),
        (LONG + "b,NA,7\n", "6:1", "given twice"),
        (LONG.replace("b,NA", "c,NA"), "5:1", "'c' is not a member"),
        (WIDE.replace("-3", "n/a"), "3:2", "not a number"),
        (LONG.replace("0.25", "0,25"), "5:4", "beyond the header"),
        (LONG.replace("b,NA", ",NA"), "5:1", "label is missing"),
    ],
)
def test_faults_give_file_row_and_column(text, place, words, tmp_path):
    with pytest.raises(bl.ModelError) as caught:
        bl.loads(MODEL.replace("set i;", 'set i = {"Zürich", b};'), saved(tmp_path, text)).solve()
    assert f"cost.csv:{place}" in str(caught.value)
    assert words in str(caught.value)


def test_an_empty_cell_is_never_zero(tmp_path):
    with pytest.raises(bl.ModelError, match=r"cost\(b, ?007\)"):
        cost_from(saved(tmp_path, WIDE.replace("-3", "")))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("i,j,cost,costs\na,b,1,2\n", "'costs' is not used"),
        (WIDE + "Total,-1.5,2000.25\n", "'Total' is read as a member"),
        ("north,south\n1.5,2\n3,4\n", "read as labels"),
        ("i,j,cost\n", "no rows"),
    ],
)
def test_doubtful_tables_warn(text, words, tmp_path):
    with pytest.warns(UserWarning, match=words):
        bl.loads(MODEL, saved(tmp_path, text))


def test_one_stray_byte_does_not_turn_utf_8_into_a_code_page(tmp_path):
    (tmp_path / "cost.csv").write_bytes(LONG.encode().replace(b"b,NA", b"b\xff,NA"))
    with pytest.raises(bl.ModelError, match=r"cost\.csv:5"):
        cost_from(tmp_path / "cost.csv")
