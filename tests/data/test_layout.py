import pytest
from data.cost_table import COST, LONG, MODEL, WIDE, cost_from, saved

import bilevel_dsl as bl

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


@pytest.mark.parametrize("form", TABLES)
def test_ordinary_csv_reads_as_a_clean_one(form, tmp_path):
    assert cost_from(saved(tmp_path, TABLES[form])) == COST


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
        (WIDE + "Total,-1.5,2000.25\n", "'Total' holds sums"),
        (WIDE + "Total,7,8\n", "'Total' is read as a member"),
        ("north,south\n1.5,2\n3,4\n", "read as labels"),
        ("i,j,cost\n", "no rows"),
    ],
)
def test_doubtful_tables_warn(text, words, tmp_path):
    with pytest.warns(UserWarning, match=words):
        bl.loads(MODEL, saved(tmp_path, text))


@pytest.mark.parametrize("text", ["a,1\nb,2\n", "plant,tons\na,1\nb,2\n", ",a,b\ntons,1,2\n"])
def test_a_parameter_with_one_index_runs_down_or_across(text, tmp_path):
    model = "set i; param size(i); leader top { var x(i) >= size(i); minimize goal: sum(i, x(i)); }"
    assert bl.loads(model, saved(tmp_path, text, name="size.csv")).solve()["x"] == {"a": 1, "b": 2}
