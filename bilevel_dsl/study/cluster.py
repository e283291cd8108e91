"""Runs on the workers of a Dask cluster.

Dask cannot stop a task that has begun. But when a client leaves, in whatever way, the scheduler has the workers mark
its tasks as cancelled, and a worker that loses its scheduler closes. Each task watches for both, and ends its run.
"""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from bilevel_dsl.problem.errors import ModelError
from bilevel_dsl.study.execute import POLL_SECONDS, Outcomes, execute
from bilevel_dsl.study.keep import Kept
from bilevel_dsl.study.plan import Inputs, Run
from bilevel_dsl.study.records import Record, failure

_CONNECT_SECONDS = 15  # a wrong address should fail while the user is still watching
_WANTED_STATES = ("executing", "long-running", "resumed")  # of a task
_CLOSED_STATES = ("closing", "closed", "failed")  # of a worker


class LostScheduler(Exception):
    """The connection has ended, so no further run will be heard of."""


def run_on_cluster(runs: Sequence[Run], keep: Sequence[Kept], scheduler: str) -> Outcomes:
    """Each run with its record, as they finish. Closing the generator ends those still running."""
    with _connected(scheduler) as client:
        finished: SimpleQueue[Any] = SimpleQueue()
        pending = dict(zip(client.compute(_tasks(runs, keep)), runs))
        for future in pending:
            future.add_done_callback(finished.put)
        while pending:
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except Empty:
                _require_connection(client)
            else:
                yield pending.pop(future), _record_of(future, client)


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise ModelError("--scheduler needs Dask", mend='Run `pip install "dask[distributed]"`.') from None
    # Dask logs a lost connection with a traceback for each coroutine that meets it.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        message = f"cannot reach the scheduler {scheduler}: {error}"
        raise ModelError(message, mend="Give its address, as tcp://HOST:8786.") from None
    with client:
        yield client


def _tasks(runs: Sequence[Run], keep: Sequence[Kept]) -> list[Any]:
    """As nodes of the graph, the files go over once, and the scheduler can hand them out again if a worker dies."""
    import dask

    inputs = {run.inputs: dask.delayed(run.inputs, name=f"inputs-{run.inputs.digest}", traverse=False) for run in runs}
    kept = dask.delayed(list(keep), traverse=False)
    return [dask.delayed(_execute_on_worker, pure=False)(inputs[run.inputs], run.flags, kept) for run in runs]


def _execute_on_worker(inputs: Inputs, flags: Sequence[str], keep: Sequence[Kept]) -> Record:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_unwanted() -> bool:
        return task.state not in _WANTED_STATES or worker.status.name in _CLOSED_STATES

    record = execute(inputs, flags, keep, is_unwanted)
    if is_unwanted():
        raise distributed.Reschedule  # if it is only this worker that leaves, another takes the run over
    return record


def _require_connection(client: Any) -> None:
    stream = client.scheduler_comm
    if client.status != "running" or stream is None or stream.closed():
        raise LostScheduler


def _record_of(future: Any, client: Any) -> Record:
    try:
        return future.result()
    except (Exception, CancelledError) as error:  # such as a worker that died too often: this run's fault alone
        _require_connection(client)
        return failure(f"{type(error).__name__}: {error}")
