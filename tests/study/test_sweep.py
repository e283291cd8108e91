import csv
import json
import subprocess
import sys
import time
from contextlib import ExitStack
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


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_cluster_without_the_files_survives_the_loss_of_a_worker(study, tmp_path):
    with ExitStack() as stack:

        def launch(folder, *words):
            folder.mkdir(exist_ok=True)
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, words)], cwd=folder))
            stack.callback(process.kill)
            return process

        found, local = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        local.append("--no-dashboard")
        launch(tmp_path, "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", found)
        wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        worker = ["distributed.cli.dask_worker", address, *local, "--nthreads", 1, "--no-nanny"]
        workers = [launch(tmp_path / name, *worker) for name in "ab"]
        flags = ["--data", "cap2.json", "--set", "gain=1..10", "--scheduler", address]
        sweep = launch(study, "bilevel_dsl", "sweep", "m.bl", *flags)
        journal = study / "sweep.csv.journal"
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 2)
        (study / "cap2.json").unlink()
        workers[0].kill()
        assert sweep.wait(120) == 0
    assert [float(row["objective"]) for row in table(study)] == close(list(range(2, 22, 2)))
