"""Signals, broken streams and awkward labels cost no result."""

import json
import logging
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import UNPROVED
from typer.testing import CliRunner

import bilevel_dsl as bl
from bilevel_dsl.cli.commands import app
from bilevel_dsl.cli.outputs import Outputs
from bilevel_dsl.cli.progress import live_line, with_figures
from bilevel_dsl.cli.streams import Stream
from bilevel_dsl.problem.result import Progress
from bilevel_dsl.report import terminal
from bilevel_dsl.solvers.log import logging_to_stderr

needs_full_device = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
PLAIN = "param most default 2; leader top { var x >= 0, <= most; maximize g: x; }"
CONTROLS = set("\x00\x07\x1b\r\x9b")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "plain.bl").write_text(PLAIN)
    (tmp_path / "toy.bl").write_text(UNPROVED)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(words, prelude="", **streams):
    """The command, after some lines of Python. The streams that are not given are captured."""
    code = f"{prelude}\nfrom bilevel_dsl.cli import main\nmain()"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([sys.executable, "-c", code, *words.split()], text=True, timeout=120, **streams)


def bldsl(*words):
    """The command within this process, which is quicker where its streams and signals do not matter."""
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    return subprocess.CompletedProcess(words, done.exit_code, done.stdout, done.stderr)


def saved_objective(path):
    return json.loads(Path(path).read_text())["objective"]


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_closed_pipes_change_neither_the_files_nor_the_exit_code(folder, closed_pipe):
    done = run("solve plain.bl --verbose -o r.json --report r.html", stdout=closed_pipe, stderr=closed_pipe)
    assert (done.returncode, saved_objective("r.json")) == (0, 2)
    assert "optimal" in Path("r.html").read_text(encoding="utf-8")
    done = run("--help", stdout=closed_pipe)
    assert (done.returncode, done.stderr) == (0, "")
    assert run("examples nothing", stderr=closed_pipe).returncode == 2


def test_descriptors_that_the_caller_has_closed(folder):
    done = run("solve plain.bl -o r.json", preexec_fn=lambda: os.closerange(0, 3))
    assert (done.returncode, saved_objective("r.json")) == (0, 2)


@needs_full_device
def test_a_full_disk_is_an_error_after_the_files_are_written(folder):
    with open("/dev/full", "w") as full:
        solved = run("solve plain.bl --json -o r.json --report r.html", stdout=full)
        listed = run("examples", stdout=full)
        assert run("examples", stderr=full).returncode == 0
    for done in (solved, listed):
        assert done.returncode == 2
        assert done.stderr.startswith("error: cannot write standard output: No space left on device\n")
    assert (saved_objective("r.json"), Path("r.html").exists()) == (2, True)


@needs_full_device
def test_one_file_that_cannot_be_written_costs_no_other_output(folder):
    done = bldsl("solve", "plain.bl", "--json", "-o", "/dev/full", "--report", "r.html")
    assert (done.returncode, json.loads(done.stdout)["objective"], Path("r.html").exists()) == (2, 2, True)
    assert "cannot write /dev/full" in done.stderr


# A method that finds a point, starts a child that heeds nothing, and is signalled twice, as `timeout` does it.
SIGNALLED = """
import os, signal, time
import bilevel_dsl.methods.single_level.reformulated as method
from bilevel_dsl.problem.processes import Child

def run_kkt(search):
    search.offer_decision(search.problem.lower.clip(1))
    open("child", "w").write(str(Child("deaf")._process.pid))
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.1)
    os.kill(os.getpid(), signal.SIGTERM)
    while True:
        search.clock.check()
        time.sleep(0.01)

method.run_kkt = run_kkt
"""


def test_sigterm_gives_the_best_point_and_leaves_no_process(folder, monkeypatch):
    (folder / "deaf.py").write_text("import time\ndef serve(): time.sleep(60)")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    done = run("solve toy.bl --method kkt --json -o r.json --report r.html", SIGNALLED, stderr=subprocess.DEVNULL)
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["notes"]) == (0, "feasible", ["interrupted"])
    assert json.loads(Path("r.json").read_text()) == result
    assert "interrupted" in Path("r.html").read_text(encoding="utf-8")
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("child").read_text()), 0)


SIGNALLED_WHILE_SAVING = f"""
import os
import bilevel_dsl.report.result_files as files
import bilevel_dsl.report.autosave
save = files.save_result
files.save_result = lambda *arguments: (os.kill(os.getpid(), {int(signal.SIGTERM)}), save(*arguments))
"""


def test_a_signal_does_not_break_off_the_last_save(folder):
    done = run("solve plain.bl -o r.json", SIGNALLED_WHILE_SAVING)
    assert (done.returncode, json.loads(Path("r.json").read_text())["status"]) == (0, "optimal")


def test_one_file_is_start_and_output_from_the_first_run_on(folder):
    def solve(most):
        return bldsl("solve", "plain.bl", "--set", f"most={most}", "-o", "r.csv", "--start", "./r.csv")

    without_file, without_point, taken_up = solve(-1), solve(2), solve(3)
    assert [done.returncode for done in (without_file, without_point, taken_up)] == [1, 0, 0]
    assert ["starts afresh" in done.stderr for done in (without_file, without_point, taken_up)] == [True, True, False]
    assert solve(-1).returncode == 1
    assert "variable,x,3.0" in Path("r.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "text"), [("r.json", "[1]"), ("r.csv", "kind,name,value\nresult,status,feasible\nVariabel,x,1\n")]
)
def test_a_start_that_cannot_be_read_is_not_overwritten(name, text, folder):
    Path(name).write_text(text)
    assert bldsl("solve", "plain.bl", "-o", name, "--start", name).returncode == 2
    assert Path(name).read_text() == text


def test_solve_takes_an_encoding(folder):
    Path("cyrillic.bl").write_bytes(PLAIN.replace(" x", " цена").encode("cp1251"))
    done = bldsl("solve", "cyrillic.bl", "--encoding", "cp1251", "--json", "-o", "r.json")
    assert (json.loads(done.stdout)["variables"], done.stderr) == ({"цена": 2}, "")


def test_the_search_leaves_more_of_its_limit_for_more_output():
    problem = bl.loads("set i = 1..100000; leader top { var x(i); minimize g: 0; }")._problem
    choices = [(None, None), (Path("r.xlsx"), None), (Path("r.xlsx"), Path("r.html"))]
    nothing, one, both = (Outputs(False, file, report).seconds_needed(problem, 30) for file, report in choices)
    assert nothing < 0.001 < one < both < 15


AWKWARD = r"""set i = {"a\u{1b}[2J\u{7}\u{d}\u{9b}\u{0}b"} "\u{1b}"; param p(i);
leader top { var x(i) >= 0, <= 1 "\u{1b}]0;title\u{7}"; maximize g: sum(i, x(i) + y(i)); %s }
follower low { var y(i) >= 0; minimize f: sum(i, y(i)); r(i): y(i) >= x(i); }"""


def test_control_characters_reach_no_message(capsys):
    model = bl.loads(AWKWARD % "")
    result = model.solve()
    wrong = {"x": result["x"], "y": dict.fromkeys(result["y"], 0)}
    terminal.show_result(result)
    terminal.show_explanation(model.explain())
    terminal.show_verdict(verdict := model.verify(wrong))
    with logging_to_stderr(verbose=True):
        logging.getLogger("bilevel_dsl").info("%s", *result["x"])
    messages = [*capsys.readouterr(), verdict.faults[0], bl.loads(AWKWARD % "never(i): x(i) >= 2;").solve().notes[0]]
    for row in ("c(i): x(i) <= p(i);", "c(i): x(i) <= 1 / 0;", r'c: x("a\u{1b}[2J\u{7}\u{d}\u{9b}\u{0}") <= 1;'):
        with pytest.raises(bl.ModelError) as caught:
            bl.loads(AWKWARD.replace("p(i);", "p(i) >= 1 default 0;") % row).check()
        messages.append(str(caught.value))
    for message in messages:
        assert r"a\u{1b}[2J\u{7}" in message
        assert not CONTROLS & set(message)


def test_a_terminal_gets_only_colours_and_a_status_line_that_gives_way():
    screen, device = pty.openpty()
    stream = Stream(device, None)
    stream.show_status("busy")
    stream.write("\x1b[1ma\x1b[0m\x1b[2J\x07")
    stream.show_status("not inside a line")
    stream.write("\n")
    shown = b""
    while not shown.endswith(b"\n"):
        shown += os.read(screen, 1000)
    os.close(screen)
    os.close(device)
    assert shown == b"\rbusy\r\r    \r\x1b[1ma\x1b[0m\\u{1b}[2J\\u{7}\r\n"


@pytest.mark.parametrize("value", [None, 2.5, -1.23456789e-100, -123456789.123])
@pytest.mark.parametrize("gap", [None, 0.41, 1e12])
def test_progress_fits_80_columns(value, gap):
    step = Progress(12345.678, "strong-duality", 123456, value, value, gap)
    for line in (with_figures("12345.68 s  strong-duality 123456", step), live_line(step.seconds, step)):
        assert len(line) < 80
        assert {None: "gap -", 0.41: "gap 41.00%", 1e12: "gap >999%"}[gap] in line
    assert len(live_line(1.0, step, width=30)) <= 30
