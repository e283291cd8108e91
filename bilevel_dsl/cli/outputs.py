"""Where `bldsl solve` puts its result: standard output, the file of `-o`, and the page of `--report`."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bilevel_dsl.cli import common, interrupts
from bilevel_dsl.problem.errors import Diagnostic, ModelError, raise_all

if TYPE_CHECKING:
    from bilevel_dsl.instance.flat import FlatInstance
    from bilevel_dsl.instance.instance import Instance
    from bilevel_dsl.problem.bilevel import Problem
    from bilevel_dsl.problem.result import Result

# A time limit covers the writing too, so the search leaves it this much; `benchmarks/saving.py` measures it.
_SECONDS_TO_SAVE = 3e-6  # one variable, or one row's marginal
_SECONDS_TO_SHOW = 1e-6  # the same, as JSON or in the report
_VALUES_PER_NAME = 20  # cost as much as one declaration, of which an MPS file has one for each row and column
_MOST_WRITING_SHARE = 0.25  # of the limit
# The report solves a relaxation, and is left this share of the limit for that.
_RELAXATION_SHARE = 0.1
_SECONDS_AFTER_INTERRUPT = 1.0  # who pressed Ctrl-C does not want to wait for that solve
_CLOSING_SECONDS = 0.3  # kept back from that solve, to write the page and to end the process


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    file: Path | None
    report: Path | None

    def check(self, inputs: list[Path | None], start: Path | None) -> None:
        """The result may replace the start, which is how a solve is taken up again. No other input may be lost."""
        from bilevel_dsl.report.result_files import require_format

        common.require_output(self.file, inputs)
        common.require_output(self.report, [*inputs, start])
        if self.file:
            require_format(self.file)
        if self.replaces(self.report):
            raise ModelError("-o and --report name the same file", mend="Give each its own.")

    def replaces(self, path: Path | None) -> bool:
        """Whether `-o` names this file, which need not exist yet."""
        if self.file is None or path is None:
            return False
        if self.file.exists() and path.exists():
            return self.file.samefile(path)
        return self.file.resolve() == path.resolve()

    def seconds_needed(self, problem: "Problem", time_limit: float) -> float:
        """The part of a time limit that the search must leave."""
        names = len(problem.column_names.families) + len(problem.row_names.families)
        values = problem.width + problem.height + names * _VALUES_PER_NAME
        # Every search leaves time to print its variables, and only JSON has each row's marginal.
        printed = names * _VALUES_PER_NAME + (problem.height if self.as_json else 0)
        for_writing = printed * _SECONDS_TO_SHOW
        for_relaxation = 0.0
        if self.file:
            for_writing += values * _SECONDS_TO_SAVE
        if self.report:
            from bilevel_dsl.report.figures import RELAXATION_SECONDS

            for_writing += values * _SECONDS_TO_SHOW
            for_relaxation = min(_RELAXATION_SHARE * time_limit, RELAXATION_SECONDS)
        return min(for_writing, _MOST_WRITING_SHARE * time_limit) + for_relaxation

    def deliver(self, instance: "Instance | FlatInstance | None", result: "Result", deadline: float) -> None:
        """Write each output, although another may fail. `deadline` is a time of `time.monotonic`."""
        from bilevel_dsl.report.result_files import save_result

        steps: list[Callable[[], None]] = []
        if self.file:
            steps.append(partial(save_result, result, self.file))
        steps.append(partial(self._show, result))
        if self.report:
            steps.append(partial(_write_report, instance, result, self.report, deadline))
        faults: list[Diagnostic] = []
        for step in steps:
            try:
                step()
            except ModelError as error:
                faults += error.diagnostics
        raise_all(faults)

    def _show(self, result: "Result") -> None:
        if self.as_json:
            print(result.to_json(), flush=True)
        else:
            from bilevel_dsl.report.terminal import show_result

            show_result(result)


def _write_report(instance: "Instance | FlatInstance | None", result: "Result", path: Path, deadline: float) -> None:
    """The page shows the high-point relaxation's value, and its solve gets what time is left."""
    from bilevel_dsl.report.figures import RELAXATION_SECONDS, page_figures
    from bilevel_dsl.report.page import Page

    page = Page(instance, result)
    most = _SECONDS_AFTER_INTERRUPT if interrupts.any_came() else RELAXATION_SECONDS
    seconds = min(most, deadline - time.monotonic() - _CLOSING_SECONDS)
    figures = page_figures(result, seconds=0)
    with common.solvers_silenced(), suppress(KeyboardInterrupt), interrupts.obeyed():
        figures = page_figures(result, seconds)
    page.write(path, figures)
