"""However a sweep ends, its runs end with it, and none that was cut short counts as finished."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import psutil
import pytest
from helpers import close, toy

from bilevel_dsl.study.execute import execute
from bilevel_dsl.study.plan import Inputs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

QUICK = "param gain;" + toy("var x >= 0, <= 2; maximize goal: gain * y;", "var y; maximize aim: y; link: y <= x;")
# A market split problem: points come at once, and a proof takes hours.
ENDLESS = """set i = 1..7; set j = 1..60; param a(i,j) = mod(floor(1e4 * sqrt(val(i) * 61 + val(j))), 100);
leader top { var x(j) binary; var miss(i); minimize goal: sum(i, abs(miss(i)));
  split(i): sum(j, a(i,j) * x(j)) + miss(i) = floor(sum(j, a(i,j)) / 2); }"""
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def runs_below(owner):
    with suppress(psutil.Error):
        below = psutil.Process(owner.pid).children(recursive=True)
        return [each for each in below if each.cmdline()[1:4] == ["-m", "bilevel_dsl", "solve"]]
    return []


class Bench:
    """Starts processes in folders of their own, and kills what is left of them."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.scratch = folder / "scratch"
        self.scratch.mkdir()

    def launch(self, name, *words, **streams):
        (self.folder / name).mkdir(exist_ok=True)
        command = [sys.executable, "-m", *map(str, words)]
        env = os.environ | {"TMPDIR": str(self.scratch)}
        # A shell's background job ignores Ctrl-C, and its children would too.
        heeds_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        process = subprocess.Popen(command, cwd=self.folder / name, env=env, preexec_fn=heeds_ctrl_c, **streams)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def sweep(self, model, *flags):
        (self.folder / "study").mkdir(exist_ok=True)
        (self.folder / "study" / "m.bl").write_text(model)
        return self.launch("study", "bilevel_dsl", "sweep", "m.bl", *flags, stderr=subprocess.PIPE, text=True)

    def cluster(self, workers):
        found = self.folder / "scheduler.json"
        options = [*LOOPBACK, "--port", 0, "--scheduler-file", found]
        scheduler = self.launch("scheduler", "distributed.cli.dask_scheduler", *options)
        wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        worker = ["distributed.cli.dask_worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny"]
        return scheduler, address, [self.launch(name, *worker) for name in workers]

    def frozen_run(self, *owners):
        """A run below these processes, stopped, as one is that is deep in a solver: only a kill can end it."""
        run = wait_for(lambda: [run for owner in owners for run in runs_below(owner)])[0]
        run.suspend()
        self.stack.callback(lambda: has_ended(run) or run.kill())
        return run

    def wait_until_gone(self, run):
        wait_for(lambda: has_ended(run) and not list(self.scratch.glob("bldsl-run-*")))

    def column(self, name):
        with (self.folder / "study" / "sweep.csv").open(encoding="utf-8-sig") as stream:
            return [row[name] for row in csv.DictReader(stream)]

    @property
    def journal(self):
        return self.folder / "study" / "sweep.csv.journal"


@pytest.fixture
def bench(tmp_path):
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_run_ends_with_its_sweep(name, bench):
    sweep = bench.sweep(ENDLESS, "--seed", "1..2", "--jobs", 1)
    run = bench.frozen_run(sweep)
    sweep.send_signal(getattr(signal, name))
    said = sweep.communicate(timeout=90)[1]
    bench.wait_until_gone(run)
    assert not bench.journal.exists()
    if name != "SIGKILL":
        assert (sweep.returncode, said) == (1, "interrupted; the same command goes on from here\n")
        assert bench.column("status") == ["not run"] * 2


def test_a_run_that_is_killed_alone_has_failed():
    with ThreadPoolExecutor() as pool:
        record = pool.submit(execute, Inputs({"0/m.bl": ENDLESS.encode()}, ("0/m.bl",)), [], [], lambda: False)
        wait_for(lambda: runs_below(psutil.Process()))[0].kill()
    assert record.result() == {"status": "error", "message": "the run was ended by signal 9"}


def test_a_cluster_survives_the_loss_of_a_worker_and_ends_the_runs_of_a_sweep_that_is_gone(bench):
    scheduler, address, workers = bench.cluster("ab")
    sweep = bench.sweep(QUICK, "--set", "gain=1..2", "--scheduler", address)
    run = bench.frozen_run(*workers)
    busy, other = workers if run in runs_below(workers[0]) else workers[::-1]
    (bench.folder / "study" / "m.bl").unlink()  # the workers need no shared disk
    busy.kill()
    assert sweep.wait(120) == 0
    assert list(map(float, bench.column("objective"))) == close([2, 4])
    bench.wait_until_gone(run)

    sweep = bench.sweep(ENDLESS, "--scheduler", address)
    run = bench.frozen_run(other)
    sweep.kill()
    bench.wait_until_gone(run)

    journalled = bench.journal.read_text()
    sweep = bench.sweep(ENDLESS, "--seed", "1..3", "--scheduler", address)
    run = bench.frozen_run(other)
    scheduler.kill()
    said = sweep.communicate(timeout=90)[1]
    assert said == f"error: lost the scheduler {address}; once it is back, the same command goes on from here\n"
    assert (sweep.returncode, bench.column("status"), bench.journal.read_text()) == (1, ["not run"] * 3, journalled)
    bench.wait_until_gone(run)
