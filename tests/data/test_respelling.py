import pytest
from data.sheets import read

import bilevel_dsl as bl

MODEL = "set t; param load(t) default 0; param price(t) default 0;"


def both(first, second, model=MODEL):
    return read(model, {"load": dict.fromkeys(first, 1), "price": dict.fromkeys(second, 2)})


@pytest.mark.parametrize(
    ("one", "other"),
    [("Paris", "PARIS"), ("New York", "new  york"), ("P 1", "p_1"), ("007", "7"), ("1.5", "1,50"), ("3", "3.0")],
)
def test_two_spellings_are_one_member_with_a_warning(one, other):
    for model in (MODEL, MODEL.replace("set t;", f'set t = {{"{one}"}};')):
        found, warnings = both([one], [other], model)
        assert (found["t"], found["price"]) == ([one], {one: 2})
        assert f"'{other}' is read as '{one}'" in warnings


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("08:00:00", "8:00"),
        ("13:30", "1:30 PM"),
        ("2026-01-31", "31.01.2026"),
        ("2026-01-31", "1/31/2026"),
        ("31/01/2026", "2026-01-31T00:00:00"),
        ("2026-03-01", "March 2026"),
        ("2026-03-02", "2 Mar 2026"),
    ],
)
def test_dates_and_times_are_matched_without_a_word(one, other):
    assert both([one], [other]) == ({"t": [one], "load": {one: 1}, "price": {one: 2}}, "")


@pytest.mark.parametrize("labels", [["A", "A-"], ["1-12", "11-2"], ["1", "-1"], ["10", "1"], ["1,200", "1.2"]])
def test_other_labels_stay_apart(labels):
    found, warnings = both(labels, labels)
    assert (found["t"], warnings) == (labels, "")


def test_spellings_in_one_table_stay_two_members():
    found, warnings = both(["a", "A"], ["A"])
    assert (found["t"], found["price"]) == (["a", "A"], {"A": 2})
    assert "'a' and 'A' are read as two members" in warnings
    assert both(["a", "A"], ["A"], MODEL.replace("set t;", "set t = {a, A};"))[1] == ""


def test_the_models_own_spelling_is_kept():
    found, _ = both(["PARIS"], ["Paris"], MODEL + 'param there = load("Paris");')
    assert found["load"] == {"Paris": 1}


def test_a_range_takes_padded_numbers():
    assert both(["01"], ["2"], MODEL.replace("set t;", "set t = 1..2;"))[0]["load"] == {"1": 1}


def test_an_open_order_of_day_and_month_is_reported_or_refused():
    found, warnings = both(["2026-02-01", "2026-03-01"], ["01/02/2026", "01/03/2026"])
    assert list(found["price"]) == ["2026-02-01", "2026-03-01"]
    assert "'01/02/2026' is read as '2026-02-01'" in warnings
    with pytest.raises(bl.ModelError, match="day or its month first"):
        both(["2026-02-01", "2026-01-02"], ["01/02/2026"])
