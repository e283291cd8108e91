"""A cancel passes, and a stop reaches every phase."""

import threading

from bilevel_dsl.problem.clock import Clock
from bilevel_dsl.search.supervise import supervise


class WatchedClock(Clock):
    """Counts the looks that the main thread takes at it."""

    def __init__(self):
        super().__init__()
        self.looks = threading.Semaphore(0)

    @property
    def until_end(self):
        self.looks.release()
        return super().until_end

    def stop(self):
        super().stop()
        self.looks.release(100)


def test_the_supervisor_does_not_take_a_cancel_for_the_end():
    clock = WatchedClock()

    def work():
        with clock.cancellable() as cancel:
            cancel()
            while not clock.stopped and clock.looks.acquire(blocking=False):
                pass
            for _ in range(4):
                clock.looks.acquire()

    supervise(work, clock)
    assert not clock.expired


def test_a_cancel_lasts_exactly_as_long_as_its_block():
    clock = Clock()
    with clock.cancellable() as cancel:
        cancel()
        with clock.cancellable():
            pass
        assert clock.expired
    cancel()
    assert not clock.expired


def test_a_cancel_stops_the_phases_that_began_in_its_block_and_no_others():
    clock = Clock()
    with clock.phase() as before, clock.cancellable() as cancel, clock.phase() as within:
        cancel()
        assert (before.expired, within.expired) == (False, True)


def test_a_stop_reaches_a_phase_that_is_just_beginning():
    class StoppedMeanwhile(Clock):
        def interruptible(self, interrupt):
            self.stop()
            return super().interruptible(interrupt)

    with StoppedMeanwhile().phase() as phase:
        assert phase.expired
