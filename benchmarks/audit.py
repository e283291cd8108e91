"""What an audit costs: each model as it is, and with a penalised way out that leaves its optimum alone."""

import sys

from harness import ROOT, arguments, cell, dimensions, generators, header, row

import bilevel_dsl as bl

# The follower may exceed its capacity at a penalty. In BFNDL the leader's own row keeps it from having to.
_OVERFLOW = [
    ("minimize transport:", "var over(j) >= 0; minimize transport: PENALTY * sum(j, over(j)) +"),
    ("<= capacity(j);", "<= capacity(j) + over(j);"),
    ("count:", "never: sum(j, over(j)) <= 0; count:"),
]
EDITS = {
    "bfndl": _OVERFLOW,
    "bfndl_harm": _OVERFLOW,
    "market": [
        ("maximize profit:", "var over(j) >= 0; maximize profit: -PENALTY * sum(j, over(j)) +"),
        ("<= plant(j);", "<= plant(j) + over(j);"),
    ],
}
PENALTIES = ("1e6", "1e12")

given = arguments(__doc__, ["market:10x10", "market:25x25", "bfndl:90x30", "bfndl_harm:20x8"], 60).parse_args()
header("model", "as it is", *(f"penalty {penalty}" for penalty in PENALTIES))
for entry in given.sizes:
    name, size = entry.split(":")
    plain = penalised = (ROOT / "models" / f"{name}.bl").read_text()
    for old, new in EDITS[name]:
        penalised = penalised.replace(old, new)
    data = generators.GENERATORS[name](*dimensions(size), seed=1)
    texts = [plain, *(penalised.replace("PENALTY", penalty) for penalty in PENALTIES)]
    results = [bl.loads(text, data).solve(time_limit=given.limit) for text in texts]
    best = results[0].objective
    if any(result.status == "optimal" and abs(result.objective - best) > 1e-5 * abs(best) for result in results):
        sys.exit(f"{entry}: the proofs differ: {[result.objective for result in results]}")
    row([f"{name} {size}", *(cell(result, best) for result in results)])
