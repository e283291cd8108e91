from functools import cache

import pytest
from file_readers import READERS, read_with
from helpers import MODELS, UNPROVED, close, run_script
from oracle import optimum, random_case, text_of

import bilevel_dsl as bl

AWKWARD = r"""
set i = {"a b", a_b, "a-b", "León", Leon, "e1", "'); raise SystemExit(3) #\"\"\"", "价", "x\u{a}y"};
leader end { var inflow(i) >= 0, <= ord(i); var free integer >= -3; var e1 <= -1;
  maximize max: sum(i, model(i) - 0.5 * inflow(i)) - free + e1 + 7 "it's \"\"\" quoted"; }
follower st { var model(i) >= 0; maximize bounds: sum(i, model(i)); lambda(i): 0 <= inflow(i) - model(i) <= 20; }
"""


@cache
def files_with_optima(to):
    market = bl.load(MODELS / "market.bl")
    cases = [random_case(seed, leader) for seed in (1, 2, 4) for leader in ("continuous", "integer")]
    known = [(bl.loads(text_of(case)), optimum(case)) for case in cases if optimum(case) < 1e9]
    assert len(known) >= 3
    known += [(market, market.solve().objective), (bl.loads(AWKWARD), 31.5)]
    return [(model.emit(to), value) for model, value in known]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("to", ["lp", "mps-min"])
def test_files_solve_to_the_optimum(to, reader, tmp_path):
    path = tmp_path / f"m.{to.removesuffix('-min')}"
    for text, value in files_with_optima(to):
        path.write_text(text)
        sign = -1 if "is negated" in text else 1
        assert sign * read_with(reader, path) == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("reader", ["gurobi", "scip"])
@pytest.mark.parametrize("to", ["lp", "mps"])
def test_sos1_and_products_are_written_and_announced(to, reader, tmp_path):
    path = tmp_path / f"m.{to}"
    assert "Gurobi and SCIP read it" in bl.loads(UNPROVED).emit(to, path)
    assert read_with(reader, path) == close(102)
    bl.loads("leader t { var a >= 0; var b >= 0; maximize g: a * b - a^2; c: 1 <= a * b + b^2 <= 3; d: a >= 1; }").emit(
        to, path
    )
    assert read_with(reader, path) == pytest.approx((13**0.5 - 3) / 2, abs=1e-3)


def test_names_are_readable():
    text = bl.load(MODELS / "market.bl").emit("lp")
    assert all(name in text for name in ("y(2,3)", "supply_dual(1)", "capacity_open(4)", "earnings:"))


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_pyomo_script_keeps_labels_as_text(solver, tmp_path):
    assert "bilevel_dsl" not in bl.loads(AWKWARD).emit("pyomo", tmp_path / "m.py")
    assert float(run_script(tmp_path / "m.py", "--solver", solver).split("objective:")[-1]) == close(31.5)
