"""A sweep's table: a row for each run."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bilevel_dsl.export.files import write_file
from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.report.spreadsheets import Worksheet, csv_bytes, workbook_bytes
from bilevel_dsl.study.keep import Kept, cells, is_stored
from bilevel_dsl.study.plan import Plan
from bilevel_dsl.study.records import RESULT_KEYS, Record

_SHEET_COLUMNS = 16_384  # the most that Excel opens


def write_table(path: Path, plan: Plan, records: Mapping[str, Record]) -> None:
    """Write the table as a workbook, CSV or JSON, by the path's suffix. The records are by the runs' keys."""
    found = [records.get(run.key, {"status": "not run"}) for run in plan.runs]
    kept = kept_columns(plan.keep, found)
    header = (*plan.runs[0].labels, *RESULT_KEYS, "message", *kept)
    rows = []
    for place, (run, record) in enumerate(zip(plan.runs, found)):
        row: list[Any] = [_number(label) if key in plan.numeric else label for key, label in run.labels.items()]
        row += [record.get(key) for key in RESULT_KEYS]
        row.append(message_of(record, plan.keep))
        rows.append(row + [column.get(place) for column in kept.values()])
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        _require_room_in_sheet(path, len(header))
        write_file(path, workbook_bytes([Worksheet("sweep", header, rows)]))
    elif suffix == ".csv":
        write_file(path, csv_bytes([header, *rows]))
    else:
        write_file(path, json.dumps([dict(zip(header, row)) for row in rows], indent=1) + "\n")


def kept_columns(keep: Sequence[Kept], records: Sequence[Record]) -> dict[str, dict[int, float]]:
    """By header, the values by their record's place. Data files may differ in their members, so a column has gaps."""
    columns: dict[str, dict[int, float]] = {}
    for kept in keep:
        members = [cells(kept, record.get("values", {})) for record in records]
        if not any(members):
            columns.setdefault(kept.header, {})
        for place, values in enumerate(members):
            for header, value in values.items():
                columns.setdefault(header, {})[place] = value
    return columns


def message_of(record: Record, keep: Sequence[Kept]) -> str | None:
    """The run's own message, and a line for each thing to keep that its point does not have."""
    stored = record.get("values", {})
    absent = [kept for kept in keep if is_stored(kept, stored) and not cells(kept, stored)]
    if not absent:
        return record.get("message")
    lines = [f"this run has no {kept.header} to keep" for kept in absent]
    return "\n".join(filter(None, [record["message"], *lines]))


def _number(label: str) -> float | str:
    """An infinite value stays text, since JSON and workbooks have no such number."""
    if not math.isfinite(float(label)):
        return label
    return int(label) if re.fullmatch("-?[0-9]{1,15}", label) else float(label)


def _require_room_in_sheet(path: Path, columns: int) -> None:
    if columns > _SHEET_COLUMNS:
        message = f"{path} would have {columns:,} columns, and a sheet holds {_SHEET_COLUMNS:,}"
        raise ModelError(message, mend='Keep fewer members, as in --keep "y(1)". The finished runs are not lost.')
