"""`bldsl solve`."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bilevel_dsl.cli import STARTED, common, interrupts
from bilevel_dsl.cli.outputs import Outputs
from bilevel_dsl.problem.errors import ModelError

if TYPE_CHECKING:
    from collections.abc import Callable

    from bilevel_dsl.instance.flat import FlatInstance
    from bilevel_dsl.instance.instance import Instance
    from bilevel_dsl.problem.arrays import Floats
    from bilevel_dsl.problem.bilevel import Problem
    from bilevel_dsl.problem.options import Options
    from bilevel_dsl.problem.result import Result


def _method_names() -> list[str]:
    from bilevel_dsl.solve.table import METHODS

    return list(METHODS)


def solve(
    model: common.ModelPath,
    data: common.Data = None,
    overrides: common.Overrides = None,
    aux: common.Aux = None,
    encoding: common.Encoding = None,
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="`bldsl explain` lists the methods that fit.", autocompletion=_method_names),
    ] = "auto",
    solver: common.Solver = "auto",
    stance: common.Stance = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For the whole process.")] = None,
    gap: common.Gap = 1e-6,
    threads: Annotated[int | None, typer.Option(help="Use at most this many cores.")] = None,
    seed: Annotated[int, typer.Option(help="For solvers and heuristics.")] = 0,
    start: Annotated[Path | None, typer.Option(metavar="SOLUTION", help="Begin from this saved result.")] = None,
    complementarity: Annotated[
        str, typer.Option(metavar="auto|bigm|sos1|indicator", help="How kkt writes its pairs.")
    ] = "auto",
    big_m: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[ROW=]VALUE",
            help="Your own constant, or a bound on one constraint's duals. The status is then at best feasible.",
        ),
    ] = None,
    option: common.MethodOptions = None,
    solver_option: common.SolverOptions = None,
    audit: Annotated[
        bool, typer.Option("--audit", help="Prove the answer again by a general method, without presolve.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Show each step and the solver's log on standard error.")
    ] = False,
    as_json: common.AsJson = False,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Save as .json, .csv or .xlsx.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page to look at.")] = None,
) -> None:
    """Solve a model and verify the answer."""
    from bilevel_dsl.problem.options import Options

    with common.reporting():
        constant, by_row = _big_m_values(big_m or [])
        options = Options(
            method=method,
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            seed=seed,
            complementarity=complementarity,
            big_m=constant,
            row_big_m=by_row,
            settings=common.pairs("--option", option),
            solver_options=common.pairs("--solver-option", solver_option),
            audit=audit,
        )
        outputs = Outputs(as_json=as_json, file=output, report=report)
        if output or report:
            outputs.check(common.input_files(model, data, aux, encoding), start)
        read = partial(common.read, model, data, overrides, aux, encoding)
        result = _Solve(read, options, stance, start, outputs).run(verbose)
    raise typer.Exit(0 if result.verified else 1)


def _big_m_values(items: list[str]) -> tuple[float | None, dict[str, float]]:
    """The last value without a row, and those with one."""

    def number(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise ModelError(f"--big-m cannot be '{text}'", mend="Write --big-m VALUE or --big-m ROW=VALUE.") from None

    constants = [number(item) for item in items if "=" not in item]
    by_row = common.pairs("--big-m", [item for item in items if "=" in item])
    return constants[-1] if constants else None, {row: number(value) for row, value in by_row.items()}


class _Solve:
    """One solve, from reading the model to writing the result."""

    def __init__(
        self,
        read: "Callable[[], Instance | FlatInstance]",
        options: "Options",
        stance: str | None,
        start: Path | None,
        outputs: Outputs,
    ) -> None:
        self._read = read
        self._options = options
        self._stance = stance
        self._start = start
        self._outputs = outputs
        self._instance: Instance | FlatInstance | None = None  # once it has been read
        if start and outputs.replaces(start) and not (start.exists() and start.stat().st_size):
            self._start_afresh()

    def run(self, verbose: bool) -> "Result":
        from bilevel_dsl.cli.progress import progress_display
        from bilevel_dsl.report.autosave import saving_as_it_goes
        from bilevel_dsl.solve.run import Job, solve
        from bilevel_dsl.solvers.log import logging_to_stderr

        with ExitStack() as finishing:
            with (
                common.solvers_silenced(),
                progress_display() as on_progress,
                logging_to_stderr(verbose, STARTED),
                saving_as_it_goes(self._outputs.file, self._described) as save,
            ):
                job = Job(
                    self._load,
                    self._options,
                    stance=self._stance,
                    started=STARTED,
                    on_progress=on_progress,
                    on_improvement=save,
                    written=lambda: self._instance.written(self._stance) if self._instance else None,
                )
                result = solve(job)
                finishing.enter_context(interrupts.put_off())
            outputs = self._outputs
            if not result.verified and outputs.replaces(self._start):
                outputs = replace(outputs, file=None)  # a result without a point must not replace one with a point
            outputs.deliver(self._instance, self._described(result), STARTED + (self._options.time_limit or math.inf))
        return result

    def _load(self) -> "tuple[Problem, Floats | None]":
        from bilevel_dsl.data.solution import NoPoint
        from bilevel_dsl.search.supervise import keep_back

        self._instance = self._read()
        try:
            problem, point = self._instance.posed(self._stance, self._start)
        except NoPoint:
            if not self._outputs.replaces(self._start):
                raise
            self._start_afresh()
            problem, point = self._instance.posed(self._stance)
        if self._options.time_limit:
            keep_back(self._outputs.seconds_needed(problem, self._options.time_limit))
        return problem, point

    def _start_afresh(self) -> None:
        """The start is also the file to write, and no run has put a point in it yet."""
        common.say(f"note: {self._start} holds no point yet, so this solve starts afresh")
        self._start = None

    def _described(self, result: "Result") -> "Result":
        from bilevel_dsl.problem.result import Settings

        if self._instance is not None:
            result = self._instance.described(result, self._stance)
        start = None if self._start is None else str(self._start)
        return replace(result, _settings=Settings(self._options, self._stance, start))
