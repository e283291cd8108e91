"""The Python interface. Solvers and formats are imported when they are first used."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from bilevel_dsl.analysis.ranges import range_warnings
from bilevel_dsl.data.solution import Solution
from bilevel_dsl.data.sources import DataSource
from bilevel_dsl.instance.flat import FlatInstance
from bilevel_dsl.instance.instance import Instance
from bilevel_dsl.instance.reading import read_model, read_text
from bilevel_dsl.problem.arrays import Floats
from bilevel_dsl.problem.bilevel import Problem
from bilevel_dsl.problem.options import Options
from bilevel_dsl.problem.result import Progress, Result, Settings, Verdict

Data = DataSource | Sequence[DataSource] | None


class Model:
    """A checked model with its data. Make one with `load` or `loads`, and not by calling this class."""

    def __init__(self, instance: Instance | FlatInstance) -> None:
        self._instance = instance

    @property
    def _problem(self) -> Problem:
        return self._instance.problem

    def check(self) -> None:
        """Check the data against the model, and warn of numbers that trouble solvers. Nothing is solved.

        Raises:
            ModelError: The data does not fit the model.
        """
        for warning in range_warnings(self._instance.check()):
            warnings.warn(warning.render("warning"), stacklevel=2)

    def solve(
        self,
        method: str = "auto",
        *,
        solver: str = "auto",
        stance: str | None = None,
        time_limit: float | None = None,
        gap: float = 1e-6,
        threads: int | None = None,
        seed: int = 0,
        start: Solution | None = None,
        complementarity: str = "auto",
        big_m: float | Mapping[str, float] | None = None,
        options: Mapping[str, Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], object] | None = None,
        verbose: bool = False,
        audit: bool = False,
    ) -> Result:
        """Solve the model, and verify the answer.

        At the time limit, and on Ctrl-C, the best verified point so far is returned.

        Args:
            method: ``"auto"``, or the name of one method. `explain` lists those that fit the model.
            solver: ``"highs"``, ``"scip"``, ``"gurobi"`` or ``"pyomo:NAME"``. ``"auto"`` is HiGHS, or SCIP where the
                route needs more.
            stance: ``"optimistic"`` or ``"pessimistic"`` for every follower, in place of what the model says.
            time_limit: Seconds for the whole call. By default there is no limit.
            gap: The relative gap between the objective and the bound at which a point is ``optimal``.
            threads: The most cores to use. By default all that the process may use.
            seed: The seed of the solvers and the heuristics.
            start: A point to begin from: a `Result`, the path of a saved one, or a dictionary of values by variable.
                The leader's values are enough.
            complementarity: How ``kkt`` writes its pairs: ``"auto"``, ``"bigm"``, ``"sos1"`` or ``"indicator"``.
            big_m: Your own big-M constant, or a bound on the duals of some constraints, by name: ``{"balance": 2}``.
                The status is then at best ``feasible``.
            options: Settings of the method, by name.
            solver_options: Settings of the solver, by its own names, such as ``{"presolve": "off"}``. They reach
                only the method's main programs. After one that can change what the solver proves, such as a
                tolerance, the bound is confirmed without it.
            progress: A function that is called, from another thread, whenever the objective or the bound improves
                and after each iteration. Its argument has the fields ``seconds``, ``method``, ``iteration``,
                ``objective``, ``bound`` and ``gap``.
            verbose: Whether to show each step and the solver's own log on standard error. Without it the same
                records go to the logger ``bilevel_dsl``: the steps at INFO, and the solver's lines at DEBUG.
            audit: Whether a general method is to prove the answer a second time, without presolve or special routes.
                The result's ``confirmed_by`` names it. This can take far longer than the solve itself.

        Returns:
            The status, the best verified point, its objective and the proved bound. An infeasible or unbounded model
            is a status, and raises nothing.

        Raises:
            ModelError: The data does not fit the model, an argument is wrong, the method does not fit the model, or
                the solver cannot run.
            Exception: Whatever ``progress`` raises, with the result so far as its attribute ``result``.
        """
        from bilevel_dsl.solve.run import Job, solve
        from bilevel_dsl.solvers.log import logging_to_stderr

        def load() -> tuple[Problem, Floats | None]:
            return self._instance.posed(stance, start)

        chosen = Options(
            method=method,
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            seed=seed,
            complementarity=complementarity,
            big_m=None if isinstance(big_m, Mapping) else big_m,
            row_big_m=big_m if isinstance(big_m, Mapping) else {},
            settings=options or {},
            solver_options=solver_options or {},
            audit=audit,
        )
        begun_from = str(start) if isinstance(start, str | PathLike) else "a point given in Python"
        settings = Settings(chosen, stance, None if start is None else begun_from)

        def described(result: Result) -> Result:
            return replace(self._instance.described(result, stance), _settings=settings)

        with logging_to_stderr(verbose):
            try:
                written = partial(self._instance.written, stance)
                return described(solve(Job(load, chosen, stance=stance, on_progress=progress, written=written)))
            except Exception as error:
                if isinstance(so_far := getattr(error, "result", None), Result):
                    error.result = described(so_far)  # type: ignore[attr-defined]
                raise

    def verify(self, solution: Solution, *, stance: str | None = None) -> Verdict:
        """Say whether a point is bilevel feasible, and what its leader decision is worth.

        Args:
            solution: A `Result`, the path of a saved one, or a dictionary of values by variable.
            stance: ``"optimistic"`` or ``"pessimistic"`` for every follower, in place of what the model says.

        Returns:
            A verdict with the fields ``feasible``, ``objective`` (of the point as given), ``decision_value`` (with
            the followers solved afresh, or None if the decision is not allowed) and ``faults``.

        Raises:
            ModelError: The solution cannot be read, or does not fit the model's variables.
        """
        from bilevel_dsl.analysis.analyse import with_stance
        from bilevel_dsl.solve.judge import judge

        problem, point, faults = self._instance.to_verify(stance, solution)
        return judge(with_stance(problem, stance), point, faults, self._instance.written(stance))

    def relaxation(self, of: str = "rows", *, integer: bool = False, time_limit: float | None = None) -> float:
        """Solve a relaxation, for a bound on the leader's objective.

        Args:
            of: ``"rows"`` for the high-point relaxation, which has every row and no follower's optimality, or
                ``"milp"`` for the KKT reformulation with its proved big-M values.
            integer: Whether to keep integrality. By default it is dropped.
            time_limit: Seconds for the solve. At the limit, the bound so far is returned.

        Returns:
            A lower bound if the leader minimises, and an upper bound if it maximises. It is infinite if the
            relaxation has no optimum.

        Raises:
            ModelError: An argument is wrong, or the model has no KKT reformulation and ``of`` is ``"milp"``.
        """
        from bilevel_dsl.solve.relaxation_value import relaxation_value

        return relaxation_value(self._instance.posed("optimistic")[0], of, integer, Options(time_limit=time_limit))

    def explain(self, *, stance: str | None = None) -> dict[str, Any]:
        """Describe the model's class and sizes, the route that ``auto`` takes, and each big-M with its reason.

        Args:
            stance: ``"optimistic"`` or ``"pessimistic"`` for every follower, in place of what the model says.

        Returns:
            The dictionary that ``bldsl explain --json`` prints.

        Raises:
            ModelError: The data does not fit the model, or the stance is unknown.
        """
        from bilevel_dsl.analysis.analyse import with_stance
        from bilevel_dsl.solve.explain import explain

        return explain(with_stance(self._instance.posed(stance)[0], stance))

    def emit(
        self, to: str, path: str | PathLike[str] | None = None, *, stage: str | None = None, method: str | None = None
    ) -> str:
        """Write the model, or a reformulation of it, in another format.

        Args:
            to: The format: ``"lp"``, ``"mps"``, ``"mps-min"``, ``"pyomo"``, ``"bl"``, ``"latex"`` or ``"mibs"``.
            path: A file to write the text to. ``"mibs"`` needs one, and writes its aux file beside it.
            stage: ``"original"``, ``"dual"``, ``"kkt"``, ``"strong-duality"``, ``"joined-dual"``, ``"milp"``,
                ``"master"`` or ``"subproblem"``. The default is ``"milp"`` for lp, mps and pyomo, and otherwise
                ``"original"``. For a nonlinear model, pyomo's is ``"kkt"``.
            method: The method whose reformulation is wanted: ``"kkt"``, ``"strong-duality"``, ``"joined-dual"`` or
                ``"benders"``. With ``"pyomo"`` and no stage, ``"benders"`` gives a script that runs the loop.

        Returns:
            The text, whether or not it was also written to a file.

        Raises:
            ModelError: The format, the stage or the method is unknown or does not fit the model, or the file cannot
                be written.
        """
        from bilevel_dsl.export.emit import emit

        target = None if path is None else Path(path)
        emission = emit(self._instance, to, stage, method, target)
        if target is not None:
            emission.write(target)
        return emission.text

    def save(self, result: Result, path: str | PathLike[str]) -> None:
        """Write a result to a file.

        Args:
            result: A result of this model's `solve`.
            path: The file. Its suffix chooses the format: .json, .csv, .xlsx, or .html for a report.

        Raises:
            ModelError: The suffix is unknown, or the file cannot be written.
        """
        from bilevel_dsl.report.page import save_report
        from bilevel_dsl.report.result_files import save_result

        if Path(path).suffix.lower() in (".html", ".htm"):
            save_report(self._instance, result, Path(path))
        else:
            save_result(result, Path(path))

    def _repr_latex_(self) -> str | None:
        from bilevel_dsl.export.typeset.latex import notebook_latex

        return notebook_latex(self._instance.model) if isinstance(self._instance, Instance) else None

    def to_pyomo(self, stage: str | None = None) -> Any:
        """Build one stage of the model in Pyomo.

        Args:
            stage: One of the stages that `emit` takes. The default is ``"milp"``, or ``"kkt"`` for a nonlinear model.

        Returns:
            The ``ConcreteModel`` that ``build_model()`` returns in the script from ``emit("pyomo")``.

        Raises:
            ModelError: The stage is unknown, or does not fit the model.
        """
        from bilevel_dsl.export.emit import build_pyomo

        return build_pyomo(self.emit("pyomo", stage=stage))


def _sources(data: Data) -> list[DataSource]:
    if data is None:
        return []
    if isinstance(data, list | tuple):
        return list(data)
    return [data]  # type: ignore[list-item]


def _warned(instance: Instance | FlatInstance) -> Model:
    for warning in instance.warnings:
        warnings.warn(warning.render("warning"), stacklevel=3)
    return Model(instance)


def load(
    path: str | PathLike[str],
    data: Data = None,
    *,
    set: Mapping[str, float] | None = None,
    aux: str | PathLike[str] | None = None,
    encoding: str | None = None,
) -> Model:
    """Read a model from a file.

    Args:
        path: A .bl file, or a .mps or .mps.gz file in MibS's format.
        data: The sets and parameters. It is the path of a JSON, CSV or Parquet file, a folder or a workbook; or a
            dictionary of values by name; or a list of those. Without it, the model's ``data`` statements are followed.
        set: Values of scalar parameters by name, which override the model's and the data's.
        aux: The aux file of an MPS file, if it is not beside it.
        encoding: The encoding of text files that are not UTF-8, such as ``"cp1251"``.

    Returns:
        The model with its data.

    Raises:
        ModelError: A file cannot be read, or the model has an error. The message gives the place and the mend.
    """
    return _warned(read_model(Path(path), _sources(data), set or {}, None if aux is None else Path(aux), encoding))


def loads(
    text: str, data: Data = None, *, set: Mapping[str, float] | None = None, encoding: str | None = None
) -> Model:
    """Read a model from its text.

    Args:
        text: The model, as it would stand in a .bl file.
        data: The sets and parameters. It is the path of a JSON, CSV or Parquet file, a folder or a workbook; or a
            dictionary of values by name; or a list of those.
        set: Values of scalar parameters by name, which override the model's and the data's.
        encoding: The encoding of text files that are not UTF-8, such as ``"cp1251"``.

    Returns:
        The model with its data.

    Raises:
        ModelError: The data cannot be read, or the model has an error. The message gives the place and the mend.
    """
    return _warned(read_text(text, _sources(data), set or {}, encoding=encoding))
