"""A sweep under way: what it says of each run, and what it writes however it ends."""

from contextlib import closing
from pathlib import Path
from textwrap import indent

from bilevel_dsl.cli import interrupts
from bilevel_dsl.cli.common import say
from bilevel_dsl.problem.printable import printable, printable_lines
from bilevel_dsl.problem.result import figure
from bilevel_dsl.study.cluster import LostScheduler, run_on_cluster
from bilevel_dsl.study.execute import run_locally
from bilevel_dsl.study.journal import Journal
from bilevel_dsl.study.plan import SET_PREFIX, Plan, Run
from bilevel_dsl.study.plot import write_plot
from bilevel_dsl.study.records import FAILED, Record
from bilevel_dsl.study.table import message_of, write_table

_RESUME = "the same command goes on from here"


def carry_out(plan: Plan, jobs: int, scheduler: str | None, table: Path, plot: Path) -> bool:
    """Do the runs that the journal lacks, write the table and the plot, and say whether every run has finished."""
    journal = Journal(table)
    pending = [run for run in plan.runs if not journal.has(run, plan.keep)]
    tally = _Tally(plan, taken=len(plan.runs) - len(pending))
    if tally.ended:
        say(printable(f"{tally.ended} of {len(plan.runs)} runs are taken from {journal.path}"))
    if scheduler and pending:
        outcomes = run_on_cluster(pending, plan.keep, scheduler)
    else:
        outcomes = run_locally(pending, plan.keep, jobs)
    try:
        with closing(outcomes):
            for run, record in outcomes:
                journal.add(run, record)
                tally.count(run, record)
    except KeyboardInterrupt:
        say(f"interrupted; {_RESUME}")
    except LostScheduler:
        say(printable(f"error: lost the scheduler {scheduler}; once it is back, {_RESUME}"))
    with interrupts.put_off():
        write_table(table, plan, journal.records)
        write_plot(plot, plan, journal.records)
    finished = sum(journal.has(run, plan.keep) for run in plan.runs)
    print(printable(f"{finished} of {len(plan.runs)} runs finished, {tally.failed} failed; wrote {table} and {plot}"))
    return finished == len(plan.runs)


class _Tally:
    """Counts the runs as they end, and prints a line for each."""

    def __init__(self, plan: Plan, taken: int) -> None:
        self._plan = plan
        self._first_with: dict[str, int] = {}  # the number of the run under which a message was printed
        self.ended = taken
        self.failed = 0

    def count(self, run: Run, record: Record) -> None:
        self.ended += 1
        self.failed += record["status"] == FAILED
        labels = " ".join(f"{key.removeprefix(SET_PREFIX)}={value}" for key, value in run.labels.items() if value)
        line = f"[{self.ended}/{len(self._plan.runs)}] {labels}: {record['status']}"
        if record.get("objective") is not None:
            line += f" {figure(record['objective'])}"
        message = message_of(record, self._plan.keep)
        if message in self._first_with:
            say(printable(f"{line} (see [{self._first_with[message]}])"))
            return
        say(printable(line))
        if message:
            self._first_with[message] = self.ended
            say(indent(printable_lines(message), "  "))
