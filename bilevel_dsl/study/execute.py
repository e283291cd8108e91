"""Each run in a process of its own, so that one crash ends only one run. None outlives the process that began it."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path

from bilevel_dsl.study import guard
from bilevel_dsl.study.keep import Kept
from bilevel_dsl.study.plan import Inputs, Run
from bilevel_dsl.study.records import Record, failure, record_of

POLL_SECONDS = 0.2  # how soon a run notices that it is no longer wanted

Outcomes = Generator[tuple[Run, Record], None, None]


def run_locally(runs: Sequence[Run], keep: Sequence[Kept], jobs: int) -> Outcomes:
    """Each run with its record, as they finish, `jobs` at a time. Closing the generator ends those still running."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(execute, run.inputs, run.flags, keep, stop.is_set): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def execute(inputs: Inputs, flags: Sequence[str], keep: Sequence[Kept], is_unwanted: Callable[[], bool]) -> Record:
    """Run `bldsl solve` on a copy of the inputs. It is killed as soon as it `is_unwanted`."""
    command = [sys.executable, "-m", "bilevel_dsl", "solve", *inputs.arguments, *flags, "--json"]
    try:
        with tempfile.TemporaryDirectory(prefix="bldsl-run-") as folder:
            for name, content in inputs.files.items():
                path = Path(folder, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            ended = _run_guarded(command, folder, is_unwanted)
    except OSError as error:  # such as a full disk, or too many processes; a later run may have more luck
        return failure(f"cannot start the run: {error}")
    return record_of(ended, keep, inputs.copies)


def _run_guarded(
    command: list[str], folder: str, is_unwanted: Callable[[], bool]
) -> subprocess.CompletedProcess[bytes]:
    """The guard kills the command when the lifeline is closed, by us or by our death."""
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb") as guards_end, open(writing_end, "wb") as lifeline:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, folder, *command],
            stdin=guards_end,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
            start_new_session=True,  # Ctrl-C is the sweep's to handle, and a kill of its group must spare the guard
        )
        while True:
            with suppress(subprocess.TimeoutExpired):
                stdout, stderr = process.communicate(timeout=POLL_SECONDS)
                return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
            if is_unwanted():
                lifeline.close()
