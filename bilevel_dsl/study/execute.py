"""Runs in processes of their own, here or on a Dask cluster, so that one crash ends one run."""

import json
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.study.plan import Inputs, Run

Record = dict[str, Any]
FAILED = "error"
_KEPT = ("status", "objective", "bound", "gap", "seconds", "solver")
_CONNECT_SECONDS = 15


def execute(inputs: Inputs, flags: Sequence[str], stop: threading.Event | None = None) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in inputs.files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        command = [sys.executable, "-m", "bilevel_dsl", "solve", *inputs.arguments, *flags, "--json"]
        # In a session of its own, a run does not see Ctrl-C and pass a cut-short result off as finished.
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
        ) as process:
            while True:
                try:
                    printed, said = process.communicate(timeout=0.2)
                    break
                except subprocess.TimeoutExpired:
                    if stop is not None and stop.is_set():
                        process.kill()
    try:
        result = json.loads(printed)
    except ValueError:
        lines = said.decode(errors="replace").strip().splitlines()
        reason = next(
            (line for line in lines if "error:" in line), lines[-1] if lines else f"exit {process.returncode}"
        )
        return {"status": FAILED, "message": re.sub(r"^\d+/", "", reason)}
    return {key: result[key] for key in _KEPT} | {"message": "; ".join(note.split("\n")[0] for note in result["notes"])}


def run_locally(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, Record], None, None]:
    stop, pool = threading.Event(), ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(execute, run.inputs, run.flags, stop): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], _outcome(future)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _outcome(future: Any) -> Record:
    try:
        return future.result()
    except Exception as error:  # a worker that died too often, a full disk: this run's fault alone
        return {"status": FAILED, "message": f"{type(error).__name__}: {error}"}


def run_on_cluster(runs: Sequence[Run], scheduler: str) -> Generator[tuple[Run, Record], None, None]:
    try:
        import dask
        import distributed
    except ImportError:
        raise ModelError("--scheduler needs Dask", mend='Run `pip install "dask[distributed]"`.') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"cannot reach the scheduler {scheduler}: {error}", mend="Give its address, as tcp://HOST:8786."
        ) from None
    with client:
        # As nodes of the graph, the files go over once, and the scheduler can hand them out again if a worker dies.
        inputs = {
            run.inputs: dask.delayed(run.inputs, name=f"inputs-{run.inputs.digest}", traverse=False) for run in runs
        }
        tasks = [dask.delayed(execute, pure=False)(inputs[run.inputs], run.flags) for run in runs]
        futures = dict(zip(client.compute(tasks), runs))
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], _outcome(future)
