"""A companion's process does not wait for the work beside which it runs."""

import time

from helpers import MODELS
from searching import search_of

import bilevel_dsl as bl
from bilevel_dsl.problem import processes
from bilevel_dsl.solve.companion import companions


def test_a_stop_ends_the_process_although_the_work_here_goes_on():
    search = search_of(bl.load(MODELS / "moore_bard.bl"), threads=2)
    others = set(processes._running)
    with companions(search, [[("primal-search", {"work": 10**9})]]):
        while not (started := processes._running - others):
            time.sleep(0.01)
        search.clock.stop()
        assert [child.is_running for child in started] == [False]
