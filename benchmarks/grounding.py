"""Whole-process time and memory of `bldsl check`, beside building the same rows in Pyomo; and of a toy solve."""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import BLDSL, ROOT, data_file, header, measure, row

TOY = """leader top { var x >= 0, <= 8; minimize goal: x - 4 * y; }
follower low { var y >= 0; minimize aim: y;
  a: x + y >= 3; b: y <= 2 * x; c: 2 * x + y <= 12; d: 3 * x - 2 * y <= 4; }"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", nargs="+", default=["100x1000", "500x1000", "1000x1000"])
with tempfile.TemporaryDirectory() as folder:
    header("sites x customers", "check, s", "MB", "Pyomo, s", "MB", "ratio")
    for size in parser.parse_args().sizes:
        data = data_file(folder, "preferences", size)
        ours = measure(*BLDSL, "check", ROOT / "models" / "preferences.bl", "--data", data, repeats=5)
        theirs = measure(sys.executable, ROOT / "benchmarks" / "pyomo_baseline.py", data)
        figures = [text for cost in (ours, theirs) for text in (f"{cost.seconds:.2f}", f"{cost.megabytes:.0f}")]
        row([size, *figures, f"{theirs.seconds / ours.seconds:.1f}"])
    Path(folder, "toy.bl").write_text(TOY)
    toy = measure(*BLDSL, "solve", Path(folder, "toy.bl"), repeats=5)
    bare = measure(sys.executable, "-c", "import highspy, scipy.sparse", repeats=5)
    print(f"\nA toy solve: {toy.seconds:.2f} s. Importing highspy and scipy.sparse alone: {bare.seconds:.2f} s.")
