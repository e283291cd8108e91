"""`bldsl sweep`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from bilevel_dsl.cli import common
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.problem.processes import usable_cores


def sweep(
    model: common.ModelPath,
    data: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="One instance, or a quoted pattern. May be repeated.")
    ] = None,
    base_data: Annotated[list[Path] | None, typer.Option(metavar="PATH", help="Data that every run has.")] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=A,B,1..5", help="Values of a scalar. 0..1:0.25 has a step."),
    ] = None,
    method: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Methods to compare.")] = None,
    seed: Annotated[list[str] | None, typer.Option(metavar="1..5", help="Seeds.")] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Columns for followers' objectives, variables or exprs: followers,x,y(1,2)."),
    ] = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    solver: common.Solver = "auto",
    stance: common.Stance = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each run.")] = None,
    gap: common.Gap = 1e-6,
    threads: Annotated[int, typer.Option(help="Cores for each run.")] = 1,
    option: common.MethodOptions = None,
    solver_option: common.SolverOptions = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Runs at a time; by default as many as the cores allow.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The table: .csv, .xlsx or .json.")
    ] = Path("sweep.csv"),
    plot: Annotated[Path | None, typer.Option(metavar="FILE.svg", help="By default beside the table.")] = None,
) -> None:
    """Solve for many data files, parameter values, methods and seeds. Run it again to resume."""
    from bilevel_dsl.cli.sweeping import carry_out
    from bilevel_dsl.problem.errors import choose
    from bilevel_dsl.problem.options import STANCES, Options
    from bilevel_dsl.report.result_files import require_format
    from bilevel_dsl.solve.table import chosen_method
    from bilevel_dsl.solvers.selection import check_solver_options
    from bilevel_dsl.study.plan import Files, Variations, expand_patterns, plan
    from bilevel_dsl.study.values import listed

    with common.reporting():
        methods = listed(method or ["auto"])
        seeds = listed(seed or ["0"])
        settings = common.pairs("--option", option)
        solver_options = common.pairs("--solver-option", solver_option)
        # A bad flag is refused here, and not once in each run.
        for name in methods:
            for each in seeds:
                options = Options(
                    method=name,
                    solver=solver,
                    time_limit=time_limit,
                    gap=gap,
                    threads=threads,
                    seed=_whole_if_it_is(each),
                    settings=settings,
                )
                chosen_method(options)
        choose("stance", stance or STANCES[0], STANCES)
        if scheduler and jobs:
            raise ModelError("--jobs has no use with --scheduler", mend="Set the workers' threads instead.")
        if not scheduler:
            check_solver_options(solver, solver_options)
        paths = expand_patterns(data or [])
        require_format(output)
        common.require_output(output, common.input_files(model, [*paths, *(base_data or ())], aux, encoding))
        plot = plot or output.with_suffix(".svg")
        if plot.suffix.lower() != ".svg":
            raise ModelError(f"the plot {plot} would be SVG", mend="End its name in .svg.")
        common.require_output(plot, [model])
        given = {"--solver": solver, "--stance": stance, "--time-limit": time_limit, "--gap": gap, "--threads": threads}
        given["--encoding"] = encoding
        flags = [f"{flag}={value}" for flag, value in given.items() if value is not None]
        flags += [f"--option={item}" for item in option or ()]
        flags += [f"--solver-option={item}" for item in solver_option or ()]
        values = {name: listed([text]) for name, text in common.pairs("--set", overrides).items()}
        files = Files(model, aux, shared=base_data or [], alternatives=paths, encoding=encoding)
        planned = plan(files, Variations(values, methods, seeds), flags, keep or [])
        jobs = jobs or max(1, usable_cores() // threads)
        all_finished = carry_out(planned, jobs, scheduler, output, plot)
    raise typer.Exit(0 if all_finished else 1)


def _whole_if_it_is(text: str) -> Any:
    """Any other text is left for `Options` to refuse."""
    return int(text) if re.fullmatch("[0-9]{1,15}", text) else text
