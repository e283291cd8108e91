"""What goes wrong inside a solve costs neither the best point nor the process."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import MODELS, ROOT, UNPROVED

import bilevel_dsl as bl
from bilevel_dsl.problem.errors import SolverError
from bilevel_dsl.solvers import scip

METHOD = "bilevel_dsl.methods.single_level.reformulated.run_kkt"


def python(code, *words, **options):
    return subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, **options)


def failing_after_a_point(error):
    def run(search):
        search.offer_decision(search.problem.lower.clip(1))
        raise error

    return run


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (IndexError("no such row"), "fault of its own (IndexError in method.py"),
        (SolverError("the licence ran out"), "the search ended early: the licence ran out"),
        (MemoryError(), "the search ended early: out of memory"),
    ],
)
def test_an_error_leaves_the_best_point_and_says_so(error, words, monkeypatch):
    monkeypatch.delenv("BLDSL_DEBUG")
    monkeypatch.setattr(METHOD, failing_after_a_point(error))
    result = bl.loads(UNPROVED).solve("kkt")
    assert (result.status, result.objective) == ("feasible", 1)
    assert words in result.notes[-1]


def test_the_callers_own_exception_comes_back_with_the_result():
    def progress(step):
        if step.objective is not None:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        bl.load(MODELS / "market.bl").solve("kkt", progress=progress)
    assert caught.value.result.verified


@pytest.mark.fallback
def test_an_error_inside_scip_is_reported_and_the_proof_is_completed(monkeypatch):
    class Breaking(scip.pyscipopt.Model):
        def optimizeNogil(self):
            super().optimizeNogil()
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(scip.pyscipopt, "Model", Breaking)
    result = bl.loads(UNPROVED).solve("kkt", solver="scip")
    assert (result.status, result.objective) == ("optimal", 102)
    assert "a solve broke off, and its bound was not used: SCIP: error in LP solver" in result.notes


def test_the_command_asks_for_a_report_and_shows_no_traceback():
    code = "import bilevel_dsl.instance.reading as r, bilevel_dsl.cli as c; r.read_model = lambda *a: 1 / 0; c.main()"
    for command in ("check", "solve"):
        done = python(code, command, MODELS / "market.bl", env=os.environ | {"BLDSL_DEBUG": ""})
        assert done.returncode == 1
        assert "Please report it" in done.stdout + done.stderr
        assert "Traceback" not in done.stderr


def test_what_solvers_print_stays_off_the_terminal():
    code = f"""import os, sys, bilevel_dsl.cli as c, {METHOD.rpartition(".")[0]} as m
run = m.run_kkt
def noisy(search):
    os.write(1, b"chatter"), os.write(2, b"chatter"), print("ours", file=sys.stderr)
    run(search)
m.run_kkt = noisy
c.main()"""
    done = python(code, "solve", MODELS / "market.bl", "--method", "kkt", "--json")
    assert done.stdout.startswith('{"format": 1, "status": "optimal"')
    assert done.stderr == "ours\n"


def test_nonlinear_solves_on_many_threads_leave_the_process_alive():
    code = """import bilevel_dsl as bl
model = bl.loads("leader a { var x >= 0, <= 9; var y >= 0, <= 9; maximize g: x * y; r: x * x + y * y <= 8; }")
print(sum(abs(model.solve(solver="scip").objective - 4) < 1e-4 for _ in range(70)))"""
    done = python(code)
    assert (done.returncode, done.stdout, done.stderr) == (0, "70\n", "")


def test_an_install_in_which_nothing_can_be_written(tmp_path):
    for folder in ("bilevel_dsl", "grammars"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()  # unlike permissions, this stops root too
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
    code = "import sys, bilevel_dsl as bl; print(bl.load(sys.argv[1]).solve().status, bl.__file__)"
    done = python(code, MODELS / "preferences.bl", cwd=tmp_path, env=os.environ | homeless)
    assert done.stdout.split() == ["optimal", str(tmp_path / "bilevel_dsl" / "__init__.py")], done.stderr
