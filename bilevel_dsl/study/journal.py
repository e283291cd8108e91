"""The file from which a sweep resumes."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.study.keep import Kept, is_stored
from bilevel_dsl.study.plan import Run
from bilevel_dsl.study.records import Record, is_finished


class Journal:
    """It lies beside the table, and has a line of JSON for each run that has ended."""

    def __init__(self, table: Path) -> None:
        self.path = table.with_name(table.name + ".journal")
        self.records: dict[str, Record] = {}  # by the run's key
        if self.path.is_file():
            self._read()

    def _read(self) -> None:
        """Runs that did not finish are left out, so that they are tried again. So is a line that a crash cut short."""
        for line in self.path.read_bytes().splitlines():
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                record = json.loads(line)
                if is_finished(record):
                    self.records[record["key"]] = record

    def has(self, run: Run, keep: Sequence[Kept]) -> bool:
        """Whether the run has finished, and left all the values that are to be kept."""
        record = self.records.get(run.key)
        if record is None or not is_finished(record):
            return False
        has_no_point = record.get("objective") is None
        return has_no_point or all(is_stored(kept, record.get("values", {})) for kept in keep)

    def add(self, run: Run, record: Record) -> None:
        self.records[run.key] = record
        try:
            with self.path.open("a", encoding="utf-8") as stream:
                # The line break comes first, so that a line which was cut short does not spoil this one.
                stream.write("\n" + json.dumps({"key": run.key, **record}))
        except OSError as error:
            message = f"cannot write {self.path}: {error.strerror}"
            raise ModelError(message, mend="Free some space and run again.") from None
