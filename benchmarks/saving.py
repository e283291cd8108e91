"""What it costs to save a large result, and whether a solve that saves keeps its time limit."""

import json
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas
from harness import BLDSL, ROOT, arguments, data_file, header, measure, row

import bilevel_dsl as bl
from bilevel_dsl.report.figures import page_figures
from bilevel_dsl.report.page import Page

MODEL = ROOT / "models" / "market.bl"
SUFFIXES = (".json", ".csv", ".xlsx")
SUMMARY_ROWS = 5  # the objective is among the first rows of a saved table
# A vertex of the market model has about this share of its values above zero. Distinct numbers cost the most.
SHARES = {"sparse": 0.003, "dense": 1.0}


def result_with(model: bl.Model, share: float) -> bl.Result:
    """A result of the model's size, in which this share of the values is random and the rest zero."""
    problem = model._problem
    random = np.random.default_rng(0)
    point = 100 * random.random(problem.width) * (random.random(problem.width) < share)
    empty = bl.Result(status="feasible", objective=1.0, bound=0.0, gap=1.0, method="none", solver="none", seconds=1.0)
    return replace(empty, _problem=problem, _point=point, _marginals=random.random(problem.height))


def cost_of_saving(model: bl.Model, result: bl.Result, path: Path) -> str:
    """The report is timed without the solve of its relaxation, which takes only what time is left."""
    started = time.process_time()
    if path.suffix == ".html":
        Page(model._instance, result).write(path, page_figures(result, seconds=0))
    else:
        model.save(result, path)
    return f"{time.process_time() - started:.2f} s, {path.stat().st_size / 1e6:.2f} MB"


def print_costs(data: dict[str, Path], folder: str) -> None:
    print("Processor time and size of one save")
    suffixes = (*SUFFIXES, ".html")
    header("size", "values", *suffixes)
    for size, path in data.items():
        model = bl.load(MODEL, path)
        for name, share in SHARES.items():
            costs = [cost_of_saving(model, result_with(model, share), Path(folder, f"r{end}")) for end in suffixes]
            row([size, name, *costs])


def print_whole_runs(data: dict[str, Path], folder: str, limit: float, solver: str) -> None:
    print(f"\nSeconds of the whole process under --time-limit {limit:g}, and the objective that it saved")
    variants = {f"-o r{suffix}": ["-o", Path(folder, f"r{suffix}")] for suffix in SUFFIXES}
    variants["-o r.xlsx --report r.html"] = [*variants["-o r.xlsx"], "--report", Path(folder, "r.html")]
    header("size", "no file", *variants)
    for size, path in data.items():
        command = [*BLDSL, "solve", MODEL, "--data", path, "--time-limit", limit, "--solver", solver]
        cells = [f"{measure(*command, exit_codes=(0, 1)).seconds:.1f}"]
        for flags in variants.values():
            seconds = measure(*command, *flags, exit_codes=(0, 1)).seconds
            cells.append(f"{seconds:.1f} ({saved_objective(flags[1])})")
        row([size, *cells])


def saved_objective(path: Path) -> str:
    if path.suffix == ".json":
        value = json.loads(path.read_text())["objective"]
    else:
        read = partial(pandas.read_excel, engine="openpyxl") if path.suffix == ".xlsx" else pandas.read_csv
        value = read(path, nrows=SUMMARY_ROWS).set_index("name").loc["objective", "value"]
    return "no point" if pandas.isna(value) else f"{float(value):.4g}"


def main() -> None:
    settings = arguments(__doc__, ["500x1000"], limit=30).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        data = {size: data_file(folder, "market", size) for size in settings.sizes}
        print_costs(data, folder)
        print_whole_runs(data, folder, settings.limit, settings.solver)


if __name__ == "__main__":
    main()
