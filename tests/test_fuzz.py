"""Damaged input gives a result or our own error, and oversized input is refused before memory is taken."""

import io
import random
import re
from contextlib import suppress

import openpyxl
import pytest
from helpers import MODELS, UNPROVED, error_of

import bilevel_dsl as bl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ODD = ["", "0", "-1", "1e999", "nan", "inf", '"', "\0", "\n", ",", ";", "(", "é", "9" * 400, "1.5", "[]", "null", "{}"]
TABLE_MODEL = """set i; set j; set road(i,j); param cost(i,j) default 1; param size(i) default 1; param fee default 0;
leader top { minimize goal: fee + sum((i,j), cost(i,j) * size(i)); }"""
TABLES = {
    "cost.csv": ",a,b\nx,1,2\ny,3,4.5\n",
    "all.csv": "i;j;cost\nx;a;1,5\ny;b;2\n",
    "size.csv": "x,1\ny,2\n",
    "road.csv": "i,j\nx,a\ny,b\n",
    "i.csv": "x\ny\n",
    "fee.csv": "fee,3\n",
    "all.json": '{"i": ["x"], "road": [["x", "a"]], "cost": {"x": {"a": 1}}, "size": [2], "fee": 1}',
}


def damaged(text, seed):
    chance, parts = random.Random(seed), re.findall(r"\w+|\s+|.", text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(parts) + 1)
        parts[at : at + chance.randrange(3)] = [chance.choice(chance.choice([ODD, parts or ODD]))]
    return "".join(parts)


def survivors(attempt, count):
    """How many of the damaged inputs were accepted. Any exception but ours fails the test."""
    accepted = 0
    for seed in range(count):
        with suppress(bl.ModelError):
            attempt(seed)
            accepted += 1
    return accepted


@pytest.mark.parametrize("name", ["market", "bfndl", "bidding", "pricing", "quantile_b"])
def test_models(name):
    text = (MODELS / f"{name}.bl").read_text()
    data = MODELS / re.search(r'data "(.*)"', text)[1] if 'data "' in text else None
    text = re.sub(r'#.*|data ".*";', "", text)
    assert 0 < survivors(lambda seed: bl.loads(damaged(text, seed), data).check(), 400) < 400


@pytest.mark.parametrize("name", TABLES)
def test_tables(name, tmp_path):
    def attempt(seed):
        (tmp_path / name).write_text(damaged(TABLES[name], seed), encoding="utf-8")
        bl.loads(TABLE_MODEL, [{"i": ["x", "y"], "j": ["a", "b"], "road": []}, tmp_path / name]).check()

    assert 0 < survivors(attempt, 400) < 400


def test_workbooks(tmp_path):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["fee", 3])
    book.save(content)

    def attempt(seed):
        chance, changed = random.Random(seed), bytearray(content.getvalue())
        changed[chance.randrange(len(changed))] = chance.randrange(256)
        (tmp_path / "book.xlsx").write_bytes(changed)
        bl.loads("param fee; leader top { minimize goal: fee; }", tmp_path / "book.xlsx").check()

    assert 0 < survivors(attempt, 100) < 100


@pytest.mark.parametrize("suffix", [".mps", ".aux"])
def test_mibs_files(suffix, tmp_path):
    bl.loads(UNPROVED).emit("mibs", tmp_path / "m.mps")
    path = (tmp_path / "m").with_suffix(suffix)
    text = path.read_text()

    def attempt(seed):
        path.write_text(damaged(text, seed), encoding="utf-8")
        bl.load(tmp_path / "m.mps").check()

    assert 0 < survivors(attempt, 500) < 500


@pytest.mark.parametrize(
    "text",
    [
        "set i = 1..1e12; leader top { var x(i); minimize goal: 0; }",
        "set i = 1..100000; alias j = i; leader top { var x(i,j); minimize goal: 0; }",
        "set i = 1..100000; alias j = i; leader top { minimize goal: sum((i,j), 1); }",
        "leader top { minimize goal: " + "abs(" * 5000 + "1" + ")" * 5000 + "; }",
    ],
    ids=["set", "variables", "sum", "nesting"],
)
def test_limits(text):
    assert re.search("limit|deep", error_of(text))
