"""The `bldsl` command."""

import gc
import os
import sys
import time

STARTED = time.monotonic()  # --time-limit counts from here
_OBJECTS_PER_COLLECTION = 100_000  # imports and JSON make many objects and no cycles
_CANNOT_WRITE = 2  # the exit code, as for a file that cannot be written
_INTERRUPTED = 130  # the exit code that shells give for Ctrl-C


def main() -> None:
    """Run the command, and end the process.

    A reader that has gone, as after `| head`, wanted no more, so the exit code stays the command's own. Output that is
    lost in any other way is an error, once the command has written its files. A broken standard error changes nothing.
    """
    # Nothing here multiplies dense matrices, and starting BLAS's thread pool slows every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from bilevel_dsl.cli import interrupts, streams

    output, errors = streams.take_over()
    interrupts.heed()
    try:
        code = _run()
        output.flush()
    except KeyboardInterrupt:
        code = _INTERRUPTED
    if output.failure and not isinstance(output.failure, BrokenPipeError):
        reason = output.failure.strerror
        print(f"error: cannot write standard output: {reason}\n  Send it to a file that has room.", file=errors)
        code = _CANNOT_WRITE
    errors.flush()
    interrupts.ignore()
    _leave(code)


def _run() -> int:
    """Return the command's exit code. An unforeseen exception is shown as one line, unless BLDSL_DEBUG is set."""
    from bilevel_dsl.cli.commands import app

    try:
        app(prog_name="bldsl")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except Exception as error:
        if os.environ.get("BLDSL_DEBUG"):
            raise
        from bilevel_dsl.problem.errors import internal_error

        print(f"error: {internal_error(error)}", file=sys.stderr)
        return 1
    return 0


def _leave(code: int) -> None:
    from bilevel_dsl.problem.processes import end_children

    end_children()
    supervisor = sys.modules.get("bilevel_dsl.search.supervise")
    if code == _INTERRUPTED or (supervisor and supervisor.still_running()):
        # Neither a solver that ignores its interrupt, nor a reader that has stalled, may hold the process.
        os._exit(code)
    gc.freeze()  # spares the collection at exit
    sys.exit(code)
