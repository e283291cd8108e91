"""Independent tasks on the search's threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from bilevel_dsl.methods.search import Search

Task = TypeVar("Task")
Done = TypeVar("Done")


def run_all(
    search: Search, work: Callable[[Task], Done], tasks: Iterable[Task], threads: int | None = None
) -> list[Done]:
    if (threads or search.threads) == 1:
        return list(map(work, tasks))
    with ThreadPoolExecutor(threads or search.threads) as pool:
        return list(pool.map(work, tasks))


def stream(search: Search, number: int) -> np.random.Generator:
    """A run's random numbers depend on the seed and its number, never on the threads."""
    return np.random.default_rng([search.options.seed, number])
