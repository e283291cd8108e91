"""`bldsl solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bilevel_dsl.cli import STARTED, common

if TYPE_CHECKING:
    from bilevel_dsl.problem.arrays import Floats
    from bilevel_dsl.problem.bilevel import Problem


def solve(
    model: common.ModelPath,
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="`bldsl explain` lists the methods that fit.")] = "auto",
    solver: Annotated[str, typer.Option(metavar="NAME", help="auto, highs, scip, gurobi or pyomo:NAME.")] = "auto",
    stance: common.Stance = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For the whole process.")] = None,
    gap: Annotated[float, typer.Option(help="The relative gap that counts as optimal.")] = 1e-6,
    threads: Annotated[int | None, typer.Option(help="Use at most this many cores.")] = None,
    seed: Annotated[int, typer.Option(help="For solvers and heuristics.")] = 0,
    start: Annotated[Path | None, typer.Option(metavar="SOLUTION.json", help="Begin from this point.")] = None,
    complementarity: Annotated[
        str, typer.Option(metavar="auto|bigm|sos1|indicator", help="How kkt writes its pairs.")
    ] = "auto",
    big_m: Annotated[float | None, typer.Option(help="Your own constant; the status is then at best feasible.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the method.")] = None,
    as_json: common.AsJson = False,
    output: common.Output = None,
) -> None:
    """Solve a model and verify the answer."""
    from bilevel_dsl.cli.progress import progress_display
    from bilevel_dsl.data.solution import read_point
    from bilevel_dsl.formats.files import write_file
    from bilevel_dsl.methods import solve as solving
    from bilevel_dsl.problem.options import Options

    def load() -> "tuple[Problem, Floats | None]":
        problem = common.read(model, data, overrides, aux).problem
        return problem, None if start is None else read_point(problem, start)

    with common.reporting():
        settings = common.pairs("--option", option)
        options = Options(method, solver, time_limit, gap, threads, seed, complementarity, big_m, settings)
        common.require_output(output, [model, *(data or ())])
        with common.stdout_guarded(), progress_display() as on_progress:
            result = solving.solve(solving.Job(load, options, stance, STARTED, on_progress))
        if as_json:
            print(result.to_json())
        else:
            from bilevel_dsl.cli.render import show_result

            show_result(result)
        if output:
            write_file(output, result.to_json() + "\n")
    raise typer.Exit(0 if result.verified else 1)
