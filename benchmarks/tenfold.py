"""Every bundled model at ten times its size, as a whole process with an empty cache and a limit of 5 s.

A model with data gets ten times the sites and ten times the commodities or customers. The quantile models have a term
for every two sites and every two customers, so they get ten times the pairs of a site and a customer. A network gets
ten times the nodes. A model without data is repeated ten times.
The baseline is the route's proving step alone, with no primal side.
"""

import argparse
import json
import os
import re
import tempfile
from pathlib import Path

from harness import BLDSL, GENERATORS, ROOT, generators, header, measure, row

import bilevel_dsl as bl

COPIES = 10
# Each model's generator and its sizes. The scenarios of the quantile models stay two.
GENERATED = {
    "appliances": ("appliances", 24, 20),
    "attack": ("attack", 90, 2),
    "bfndl": ("bfndl", 120, 60),
    "bfndl_harm": ("bfndl_harm", 120, 60),
    "grid_bidding": ("grid_bidding", 50, 24),
    "knockouts": ("knockouts", 100, 220, 3),
    "market": ("market", 50, 40),
    "network_tolls": ("network_tolls", 13, 13, 60),
    "paths": ("paths", 13, 13, 25),
    "preferences": ("preferences", 80, 150),
    "pricing": ("pricing", 60, 120),
    "quantile": ("quantile", 8, 300, 2),
    "quantile_b": ("quantile", 8, 300, 2),
    "quantile_b_prime": ("quantile", 8, 300, 2),
    "retail": ("retail", 40, 30),
    "roads": ("roads", 10, 50),
    "traffic": ("roads", 10, 50),
}
REPEATED = ("bidding", "moore_bard", "tolls", "tuy", "wen_yang")  # these have no data to enlarge


def repeated(text: str) -> str:
    """The model with each player's variables and constraints ten times over, and the sum of the leader's objectives."""
    text = re.sub(r"#.*", "", text)
    head, leader, follower = re.match(r"(.*?)leader \w+ \{(.*?)\}\s*(follower.*)", text, re.DOTALL).groups()
    names = re.findall(r"(?:var|follower|imize) (\w+)|^\s*(\w+)(?:\(.*\))?:", leader + follower, re.MULTILINE)
    declared = re.compile(rf"\b({'|'.join(first or second for first, second in names)})\b")
    goal = re.search(r"(m..imize) \w+:(.*?);", leader, re.DOTALL)

    def copies(part: str) -> list[str]:
        return [declared.sub(rf"\1_{copy}", part) for copy in range(COPIES)]

    body = "".join(copies(leader.replace(goal[0], "")))
    return f"{head}leader all {{{body}{goal[1]} total: {' + '.join(copies(goal[2]))};}}\n{''.join(copies(follower))}"


def inputs(name: str, folder: Path) -> list[object]:
    """The words that give the larger model to `bldsl`."""
    model = ROOT / "models" / f"{name}.bl"
    if name not in GENERATED:
        (folder / model.name).write_text(repeated(model.read_text()))
        return [folder / model.name]
    generator, *sizes = GENERATED[name]
    (folder / "data.json").write_text(generators.as_json(GENERATORS[generator](*sizes, seed=1)))
    return [model, "--data", folder / "data.json"]


def solved(words: list[object], limit: float) -> tuple[dict, float, float]:
    """The result, the seconds and the megabytes of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        output = Path(folder, "result.json")
        command = *BLDSL, "solve", *words, "--time-limit", limit, "-o", output
        cost = measure(*command, environment=environment, exit_codes=(0, 1))
        return json.loads(output.read_text()), cost.seconds, cost.megabytes


def figure(value: float | None) -> str:
    return "none" if value is None else f"{value:,.6g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=sorted([*GENERATED, *REPEATED]))
    parser.add_argument("--limit", type=float, default=5)
    parser.add_argument("--no-baseline", action="store_true")
    arguments = parser.parse_args()
    header("Model", "Status", "Point", "Bound", "Seconds", "MB", "Proving step alone")
    for name in arguments.models:
        with tempfile.TemporaryDirectory() as folder:
            words = inputs(name, Path(folder))
            result, seconds, megabytes = solved(words, arguments.limit)
            alone = ""
            if result["status"] != "optimal" and not arguments.no_baseline:
                step = bl.load(words[0], words[2] if words[1:] else None).explain()["route"][-1]
                alone = figure(solved([*words, "--method", step], arguments.limit)[0]["objective"])
        figures = figure(result["objective"]), figure(result["bound"]), f"{seconds:.1f}", f"{megabytes:.0f}"
        row([name, result["status"], *figures, alone])


if __name__ == "__main__":
    main()
