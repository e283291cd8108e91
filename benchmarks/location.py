"""The location methods beside the papers' MILPs (kkt and strong-duality), and the one-off compile time."""

import os
import tempfile

from harness import BLDSL, ROOT, arguments, cells, data_file, header, instance, measure, row

METHODS = {
    "preferences": ("auto", "evolutionary", "kkt", "strong-duality"),
    "pricing": ("auto", "ls-vnd", "ls-gen", "vns", "kkt", "strong-duality"),
}
SIZES = ["preferences:50x50", "preferences:500x1000", "pricing:20x40", "pricing:40x100"]
given = arguments(__doc__, SIZES, 10).parse_args()

header("model", "first solve, s", "later solves, s")
for name in METHODS:
    with tempfile.TemporaryDirectory() as folder:
        command = (*BLDSL, "solve", ROOT / "models" / f"{name}.bl", "--data", data_file(folder, name, "20x40"))
        costs = [measure(*command, environment=os.environ | {"NUMBA_CACHE_DIR": folder}) for _ in range(2)]
    row([f"{name} 20x40", *(f"{cost.seconds:.1f}" for cost in costs)])

for name, methods in METHODS.items():
    for method in methods[:-2]:
        instance(name, "12x20").solve(method)  # loads the compiled code
    header(name, *methods)
    for size in (entry.split(":")[1] for entry in given.sizes if entry.startswith(name)):
        model = instance(name, size)
        results = [model.solve(method, solver=given.solver, time_limit=given.limit) for method in methods]
        row([size, *cells(results, maximise=name == "pricing")])
