"""CPU time of reading a table into a model, in each format, beside pandas reading the same file.

A table of half the size is read too, so that the last column shows whether reading stays linear.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import BLDSL, header, measure, row

import bilevel_dsl as bl

MODEL = (
    "set plant; set town; param cost(plant,town); leader top { minimize goal: sum((plant,town), cost(plant,town)); }"
)
TOWNS = 1000
GROUP = 10  # rows between empty ones
REPEATS = 3


def write_files(folder: Path, count: int) -> dict[str, tuple[Path, Callable[[Path], object]]]:
    """Each file with pandas' way to read it. All hold the same `count` values."""
    costs = np.random.default_rng(1).uniform(1, 1000, (count // TOWNS, TOWNS)).round(2)
    wide = pd.DataFrame(costs).rename(index="P{}".format, columns="T{}".format).rename_axis(index="plant")
    long = wide.rename_axis(columns="town").stack().rename("cost").reset_index()
    long.to_csv(folder / "long.csv", index=False)
    long.to_csv(folder / "european.csv", index=False, sep=";", decimal=",")
    title, *lines = long.to_csv(index=False).splitlines(keepends=True)
    groups = ("".join(lines[start : start + GROUP]) for start in range(0, count, GROUP))
    (folder / "spaced.csv").write_text(title + "\n".join(groups))
    wide.to_csv(folder / "cost.csv")
    long.to_excel(folder / "long.xlsx", index=False)
    wide.to_excel(folder / "wide.xlsx", sheet_name="cost")
    long.to_parquet(folder / "long.parquet")
    long.to_json(folder / "records.json", orient="records")
    read_excel = partial(pd.read_excel, engine="calamine")
    return {
        "CSV, long": (folder / "long.csv", pd.read_csv),
        "CSV, long, decimal commas": (folder / "european.csv", lambda path: pd.read_csv(path, sep=";", decimal=",")),
        "CSV, long, an empty row after every ten": (folder / "spaced.csv", pd.read_csv),
        "CSV, wide": (folder / "cost.csv", pd.read_csv),
        "xlsx, long": (folder / "long.xlsx", read_excel),
        "xlsx, wide": (folder / "wide.xlsx", read_excel),
        "Parquet": (folder / "long.parquet", pd.read_parquet),
        "JSON records": (folder / "records.json", pd.read_json),
    }


def cpu_seconds(work: Callable[[Path], object], path: Path, repeats: int = REPEATS) -> float:
    """The least of some runs."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work(path)
        times.append(time.process_time() - started)
    return min(times)


def read(path: Path) -> None:
    bl.loads(MODEL, path).check()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=300_000, help=f"a multiple of {2 * TOWNS}")
    count = parser.parse_args().values
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        files, halves = write_files(Path(folder), count), write_files(Path(other), count // 2)
        model = Path(folder, "model.bl")
        model.write_text(MODEL)
        header(f"{count:,} values", "`bldsl check`, s", "reading, s", "pandas, s", "to half the size")
        for name, (path, baseline) in files.items():
            whole = measure(*BLDSL, "check", model, "--data", path, repeats=REPEATS)
            ours, theirs = cpu_seconds(read, path), cpu_seconds(baseline, path, repeats=1)
            growth = ours / cpu_seconds(read, halves[name][0])
            row([name, f"{whole.seconds:.2f}", f"{ours:.2f}", f"{theirs:.2f}", f"{growth:.1f}"])


if __name__ == "__main__":
    main()
