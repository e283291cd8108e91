"""Labels that look like headers or names are still labels, and lines that may be no members get a warning."""

import pytest
from data.sheets import read, save_files

MODEL = """set plant; alias other = plant; set town; param cost(plant,town) default 0; param cap(plant) default 0;
param demand(town) default 0; param dist(plant,other) default 0; param fee default 0;"""
WORDS = ["To", "from", "All", "cost", "cap", "demand", "fee", "plant", "town", "other", "value", "no", "unit"]
WIDE = "plant,Rome,Pisa|north,1,2|south,3,5"


def found_in(folder, files, model=MODEL):
    return read(model, {"town": ["Rome"]} if "Rome" not in str(files) else {}, save_files(folder, files))


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.parametrize("end", ["|", "||"])
def test_any_word_may_label_a_row(word, end, tmp_path):
    wanted = {"north,Rome": 1, "north,Pisa": 2, f"{word},Rome": 3, f"{word},Pisa": 4}
    wide = f"plant,Rome,Pisa|north,1,2|{word},3,4"
    long = f"plant,town,cost|north,Rome,1|north,Pisa,2|{word},Rome,3|{word},Pisa,4"
    for name, text in (("cost", wide), ("routes", long)):
        save_files(tmp_path, {name: text.replace("|", end)})
        assert read(MODEL, tmp_path / f"{name}.csv")[0]["cost"] == wanted


# The files, a parameter with its values, and a part of the warnings, which is empty if there must be none.
CASES = {
    "All by chance": ({"cap": "plant,cap|a,1|b,2|All,3"}, "cap", {"a": 1, "b": 2, "All": 3}, "as a member"),
    "All as sums": ({"cost": "plant,Rome,Pisa|a,1,|b,2,|c,,1|d,,4|All,3,5"}, "plant", list("abcd"), "holds sums"),
    "no header": ({"cap": "fee,1||south,2"}, "cap", {"fee": 1, "south": 2}, "'fee' is read as a member"),
    "value across": ({"cap": "north,value,west|1,2,4"}, "cap", {"north": 1, "value": 2, "west": 4}, ""),
    "a name on both sides": ({"dist": "plant,a,cap|a,1,2|cap,3,5"}, "plant", ["a", "cap"], "'cap' is read as"),
    "a scalar given elsewhere": ({"cap": "plant,cap|a,1|b,2||fee,7", "fee": "4"}, "plant", ["a", "b", "fee"], "label"),
    "a scalar or a short row": ({"cost": f"{WIDE}|fee,7"}, "fee", 7, "is read as the parameter"),
    "a short row among others": (
        {"cost": "plant,Rome,Pisa|a,1,5|fee,7|b,2,9"},
        "plant",
        ["a", "fee", "b"],
        "as a member",
    ),
    "an alias in a list": ({"plant": "plant|other|a|b"}, "plant", ["other", "a", "b"], ""),
    "value among towns": ({"cost": "plant,Rome,Pisa,value|a,1,2,7"}, "town", ["Rome", "Pisa", "value"], ""),
    "a margin of known members": (
        {"cost": f"{WIDE}|demand,7,9", "plant": "plant|north|south"},
        "demand",
        {"Rome": 7, "Pisa": 9},
        "",
    ),
    "numbers beside a matrix": (
        {"cost": "plant,Rome,,1,9|a,1,,2,8"},
        "town",
        ["Rome", "1", "9"],
        ":1:4: warning: '1' f",
    ),
    "numbers below a matrix": ({"cost": f"{WIDE}||1,7,9"}, "plant", ["north", "south", "1"], ":5:1: warning: '1' f"),
    "below a long table": ({"cap": "plant,cap|1,5|2,6||10,7|20,9"}, "plant", ["1", "2", "10", "20"], "'10' follows"),
    "a series with a gap": ({"cap": "plant,cap|p1,5|p2,6||p3,7"}, "cap", {"p1": 5, "p2": 6, "p3": 7}, ""),
    "sums under a label": ({"cost": f"{WIDE}|Group,4,7"}, "plant", ["north", "south", "Group"], "are the sums"),
    "sums under no label": ({"cost": f"{WIDE}|,4,7"}, "plant", ["north", "south"], "no label and holds sums"),
    "a remark below": ({"cost": f"{WIDE}|Version,3"}, "plant", ["north", "south", "Version"], "only one value"),
    "a word among numbers": ({"cap": "plant,cap|1,5|2,6|Best,6"}, "cap", {"1": 5, "2": 6, "Best": 6}, "are numbers"),
    "a calculation": ({"cost": "plant,Rome,Pisa,Rank|a,5,7,1"}, "town", ["Rome", "Pisa", "Rank"], "a calculation"),
    "an identifier": ({"cost": "plant,Plant ID,Rome,Pisa|a,9,5,7"}, "town", ["Plant ID", "Rome", "Pisa"], "a set"),
    "ditto": ({"in": "plant,town,cost|a,Rome,1|ditto,Pisa,2"}, "plant", ["a", "ditto"], "the label above"),
    "two in a cell": ({"cap": 'plant,cap|a,1|"a, b",2'}, "cap", {"a": 1, "a, b": 2}, "a list of several"),
    "a confirmed label": ({"cap": "plant,cap|#a,1", "plant": "plant|#a"}, "cap", {"#a": 1}, ""),
    "a town called value": ({"cost": "plant,Rome,value|a,1,2|b,3,4"}, "town", ["1", "3"], "by position alone"),
}


@pytest.mark.parametrize("case", CASES)
def test_what_is_read_and_doubted(case, tmp_path):
    files, name, wanted, doubt = CASES[case]
    found, warnings = found_in(tmp_path, files)
    assert found[name] == wanted
    assert doubt in warnings
    assert bool(warnings) == bool(doubt), warnings


def test_a_scalar_is_found_below_a_table_with_many_empty_rows(tmp_path):
    rows = "|".join(f"p{number},{number}" + "|" * (number % 2) for number in range(100))
    found, warnings = found_in(tmp_path, {"in": f"plant,cap|{rows}|fee,7"})
    assert (found["cap"], found["fee"], warnings) == ({f"p{number}": number for number in range(100)}, 7, "")
