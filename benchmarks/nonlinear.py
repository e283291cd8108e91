"""Road design with the true travel times: `auto` beside a global solver on the optimality conditions.

The last column solves the staircase model `roads.bl`, and gives its design's worth under the true times.
"""

from harness import GENERATORS, ROOT, arguments, cells, dimensions, header, row

import bilevel_dsl as bl


def main() -> None:
    options = arguments(__doc__, ["3x5", "5x10", "6x14", "10x50"], 20).parse_args()
    header("Grid, proposals", "`auto`", "`bounding`", "Staircase")
    for size in options.sizes:
        data = GENERATORS["roads"](*dimensions(size), seed=1)
        model = bl.load(ROOT / "models" / "traffic.bl", data)
        model.check()
        results = [model.solve(method, time_limit=options.limit) for method in ("auto", "bounding")]
        staircase = bl.load(ROOT / "models" / "roads.bl", data).solve(time_limit=options.limit)
        shown = f"{staircase.seconds:.2f} (no point)"
        if staircase.verified and results[0].verified:
            worth = model.verify({"y": staircase["y"]}).decision_value
            shown = f"{staircase.seconds:.2f} ({worth / results[0].objective - 1:.1%})"
        row([size.replace("x", ", "), *cells(results), shown])


if __name__ == "__main__":
    main()
