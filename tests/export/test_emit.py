import os
import subprocess
import sys

import pytest
from helpers import MODELS, bldsl

import bilevel_dsl as bl


@pytest.mark.parametrize(
    ("to", "arguments", "words"),
    [
        ("mibs", {}, "two files"),
        ("bl", {"stage": "master"}, "no indexed form"),
        ("lp", {"stage": "original"}, "one level only"),
        ("lp", {"method": "benders", "stage": "kkt"}, "Its stages are: master, subproblem"),
        ("lp", {"method": "hyba"}, "method to emit"),
    ],
)
def test_a_format_that_cannot_hold_the_stage_is_refused_with_the_mend(to, arguments, words):
    with pytest.raises(bl.ModelError, match=words):
        bl.load(MODELS / "bfndl.bl").emit(to, **arguments)


@pytest.mark.parametrize(("method", "stage"), [("kkt", "milp"), ("strong-duality",) * 2, ("benders", "master")])
def test_a_method_stands_for_its_first_stage(method, stage):
    model = bl.load(MODELS / "bfndl.bl")
    assert model.emit("lp", method=method) == model.emit("lp", stage=stage)


def test_an_mps_file_has_ground_stages_only(tmp_path):
    bl.load(MODELS / "wen_yang.bl").emit("mibs", tmp_path / "flat.mps")
    flat = bl.load(tmp_path / "flat.mps")
    assert "_stationarity" in flat.emit("lp")
    with pytest.raises(bl.ModelError, match="no algebra"):
        flat.emit("latex")


def test_standard_output_is_utf8_whatever_the_terminal_takes(tmp_path):
    text = 'set i = {"Köln", "Київ"}; leader t { var x(i) >= 1; minimize g: sum(i, x(i)); }'
    (tmp_path / "m.bl").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "bilevel_dsl", "emit", tmp_path / "m.bl", "--to", "bl"]
    done = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "cp1251"}, check=True)
    assert done.stdout.decode("utf-8") == bl.loads(text).emit("bl")


def test_data_in_another_encoding(tmp_path):
    (tmp_path / "m.bl").write_text("set i; param c(i); leader t { var x(i) >= c(i); minimize g: sum(i, x(i)); }")
    (tmp_path / "c.csv").write_text("i,c\nОмск,2\n", encoding="cp1251")
    bldsl("emit", "m.bl", "--data", "c.csv", "--encoding", "cp1251", "--to", "bl", "-o", "out.bl", cwd=tmp_path)
    assert "Омск" in (tmp_path / "out.bl").read_text(encoding="utf-8")
