"""Every MPS + aux instance below a folder, as a whole process, beside a `mibs` on PATH if there is one."""

import argparse
import json
import re
import shutil
import subprocess
import time
from pathlib import Path

from harness import BLDSL, header, row

Answer = tuple[str, float | None]


def ours(mps: Path, aux: Path, limit: float) -> Answer:
    command = [*BLDSL, "solve", str(mps), "--aux", str(aux), "--time-limit", str(limit), "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, text=True).stdout or "{}")
    return result.get("status", "refused"), result.get("objective")


def theirs(mps: Path, aux: Path, limit: float) -> Answer:
    command = ["mibs", "-Alps_instance", str(mps), "-MibS_auxiliaryInfoFile", str(aux), "-Alps_timeLimit", str(limit)]
    try:
        printed = subprocess.run(command, capture_output=True, text=True, timeout=limit + 10).stdout
    except subprocess.TimeoutExpired:
        return "unknown", None
    costs = re.findall(r"Cost\s*=\s*(\S+)", printed)
    status = "optimal" if "Search completed" in printed else "feasible"
    return (status, float(costs[-1])) if costs else ("unknown", None)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--limit", type=float, default=20)
given = parser.parse_args()
tools = {"bldsl": ours} | ({"mibs": theirs} if shutil.which("mibs") else {})
proved, count = dict.fromkeys(tools, 0), 0
header("instance", *tools)
for path in sorted([*given.folder.rglob("*.mps"), *given.folder.rglob("*.mps.gz")]):
    stem = path.name.removesuffix(".gz").removesuffix(".mps")
    beside = [aux for end in (".aux", ".txt", ".aux.gz") if (aux := path.with_name(stem + end)).exists()]
    shown = []
    for name, tool in tools.items() if beside else ():
        started = time.perf_counter()
        status, objective = tool(path, beside[0], given.limit)
        proved[name] += status in ("optimal", "infeasible", "unbounded")
        shown.append(
            f"{status} {'-' if objective is None else f'{objective:.8g}'}, {time.perf_counter() - started:.1f} s"
        )
    count += bool(beside)
    row([stem, *(shown or ["no aux file of the same name"] * len(tools))])
row(["proved", *(f"{number}/{count}" for number in proved.values())])
