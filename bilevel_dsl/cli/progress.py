"""Bounds on standard error: a live line on a terminal, and a line for each iteration anywhere."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bilevel_dsl.cli import STARTED
from bilevel_dsl.cli.common import say
from bilevel_dsl.cli.streams import Stream
from bilevel_dsl.problem.result import Progress, percent

_EVERY_ITERATION_UNTIL = 100  # later ones are thinned to one a second
_WIDTH = 79  # some terminals of 80 columns wrap as soon as the last is filled
_DIGITS = range(9, 1, -1)  # of the objective and the bound: the first that fits is taken
_LARGEST_GAP = 9.99  # a wider one is shown as ">999%"
_REDRAW_SECONDS = 0.1
_HINTS = ("  (Ctrl-C stops with the best point)", "  (Ctrl-C stops)")


def with_figures(lead: str, step: Progress, width: int = _WIDTH) -> str:
    """Return the lead and the step's figures, with as many digits as fit the width."""
    gap = f">{_LARGEST_GAP:.0%}" if step.gap is not None and step.gap > _LARGEST_GAP else percent(step.gap)
    for digits in _DIGITS:
        best, bound = ("-" if value is None else f"{value:.{digits}g}" for value in (step.objective, step.bound))
        line = f"{lead}  best {best}  bound {bound}  gap {gap}"
        if len(line) <= width:
            break
    return line[:width]


def live_line(seconds: float, step: Progress | None, width: int = _WIDTH) -> str:
    """Return the line for the latest step, with a word on Ctrl-C where there is room."""
    lead = f"{seconds:7.1f} s"
    line = with_figures(f"{lead}  {step.method}", step, width) if step else f"{lead}  reading and analysing"
    hint = next((hint for hint in _HINTS if len(line) + len(hint) <= width), "")
    return (line + hint)[:width]


class _Display:
    def __init__(self) -> None:
        self._step: Progress | None = None
        self._printed_at = 0.0

    def update(self, step: Progress) -> None:
        self._step = step
        if step.iteration and (step.iteration <= _EVERY_ITERATION_UNTIL or step.seconds > self._printed_at + 1):
            self._printed_at = step.seconds
            say(with_figures(f"{step.seconds:7.2f} s  {step.method} {step.iteration:>4}", step))

    def redraw_until(self, ended: threading.Event, terminal: Stream) -> None:
        while not ended.wait(_REDRAW_SECONDS):
            terminal.show_status(live_line(time.monotonic() - STARTED, self._step, _width_of(terminal)))
        terminal.show_status("")


def _width_of(terminal: Stream) -> int:
    columns = 0  # which is also what a terminal says if it does not know
    with suppress(OSError):
        columns = os.get_terminal_size(terminal.fileno()).columns
    return min(columns - 1, _WIDTH) if columns else _WIDTH


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    """Give the function to call with each step of the search."""
    display = _Display()
    if not (isinstance(sys.stderr, Stream) and sys.stderr.isatty()):
        yield display.update
        return
    ended = threading.Event()
    drawing = threading.Thread(target=display.redraw_until, args=(ended, sys.stderr), daemon=True)
    drawing.start()
    try:
        yield display.update
    finally:
        ended.set()
        drawing.join()
