"""Other solvers' readers. Each gives the optimum of an LP or MPS file, or says that it has none or is refused."""

import re
import shutil
import subprocess

import gurobipy
import highspy
import pyscipopt
import pytest

INFEASIBLE = "infeasible"
REFUSED = "refused"


def _highs(path):
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        return REFUSED
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    return {"Optimal": highs.getObjectiveValue(), "Infeasible": INFEASIBLE}.get(status, REFUSED)


def _gurobi(path):
    with (
        gurobipy.Env(params={"OutputFlag": 0, "DualReductions": 0, "MIPGap": 0}) as env,
        gurobipy.read(str(path), env) as model,
    ):
        model.optimize()
        return INFEASIBLE if model.Status == gurobipy.GRB.INFEASIBLE else model.ObjVal


def _scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return INFEASIBLE if model.getStatus() == "infeasible" else model.getObjVal()


def _run(command, solution):
    """What the program printed, and the solution file that it wrote, if any."""
    solution.unlink(missing_ok=True)
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=60)
    assert done.returncode >= 0, f"{command[0]} crashed"
    return done.stdout, solution.read_text() if solution.exists() else ""


def _cbc(path):
    solution = path.with_suffix(".sol")
    log, found = _run(["cbc", path, "solve", "solution", solution], solution)
    if not found:
        return REFUSED
    assert "###" not in log, log  # the mark of its LP reader's complaints, after which it renames everything
    return INFEASIBLE if "infeasible" in found.splitlines()[0].lower() else float(found.splitlines()[0].split()[-1])


def _glpk(path):
    solution = path.with_suffix(".sol")
    log, found = _run(["glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-w", solution], solution)
    if not found:
        return REFUSED
    if re.search("HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        return INFEASIBLE
    assert re.search(r"Status: +(INTEGER )?OPTIMAL", found), log
    return float(re.search(r"^s .* (\S+)$", found, re.MULTILINE)[1])


def _needing(program, reader):
    return pytest.param(reader, marks=pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}"))


CBC, GLPK = _needing("cbc", "cbc"), _needing("glpsol", "glpk")
READERS = ["highs", "gurobi", "scip", CBC, GLPK]


def read_with(reader, path):
    return {"highs": _highs, "gurobi": _gurobi, "scip": _scip, "cbc": _cbc, "glpk": _glpk}[reader](path)
