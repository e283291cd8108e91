"""What a sweep keeps of one run, and whether that run counts as finished."""

import json
import re
from collections.abc import Iterable, Sequence
from subprocess import CompletedProcess
from typing import Any

from bilevel_dsl.study.guard import KILLED
from bilevel_dsl.study.keep import Kept, to_store

# The RESULT_KEYS of a result, a "message", and if there is a point, some of its "values". A failed run has only the
# status and the message.
Record = dict[str, Any]
RESULT_KEYS = ("status", "objective", "bound", "gap", "seconds", "solver")
FAILED = "error"  # the status of a run that gave no result, or was cut short

# How `bldsl solve` says that it was stopped. The second leaves open by what, but nothing has been searched by then.
_CUT_SHORT = ("interrupted", "stopped before the model was read and analysed")
_BETWEEN_NOTES = re.compile(r"\n|; ")  # release 0.1 put the second between them
_PROGRESS_LINE = re.compile(r"^ *[0-9]+\.[0-9]+ s  .*\n?", re.MULTILINE)


def failure(message: str) -> Record:
    return {"status": FAILED, "message": message}


def is_finished(record: Record) -> bool:
    """Whether the same run need not be made again."""
    notes = _BETWEEN_NOTES.split(record.get("message") or "")
    return record["status"] != FAILED and not any(note in _CUT_SHORT for note in notes)


def record_of(process: CompletedProcess[bytes], keep: Sequence[Kept], copies: Iterable[str]) -> Record:
    """The record of a `bldsl solve --json` that has ended. It read the files named `copies`."""
    said = process.stderr.decode(errors="replace").replace("\r\n", "\n")
    said = _PROGRESS_LINE.sub("", said).strip()
    if process.returncode > KILLED:
        return failure(f"the run was ended by signal {process.returncode - KILLED}")
    try:
        result = json.loads(process.stdout)
    except ValueError:
        reasons = _diagnostics("error", said) or said.splitlines()[-1:] or [f"exit {process.returncode}"]
        return failure(_message(reasons, copies))
    record = {key: result[key] for key in RESULT_KEYS}
    record["message"] = _message([*result["notes"], *_diagnostics("warning", said)], copies)
    if result["verified"]:
        record["values"] = to_store(result, keep)
    return record if is_finished(record) else failure(record["message"])


def _diagnostics(severity: str, said: str) -> list[str]:
    """Each error or each warning, with its source line and its mend."""
    return re.findall(rf"^(?:\S.*: )?{severity}: .*(?:\n  .*)*", said, re.MULTILINE)


def _message(parts: Sequence[str], copies: Iterable[str]) -> str:
    """The numbered folder of a file's copy means nothing to the user, so it is left out."""
    message = "\n".join(parts)
    for copy in copies:
        number, _, name = copy.partition("/")
        message = re.sub(rf"(?<![\w/]){number}[/\\](?={re.escape(name)})", "", message)
    return message
