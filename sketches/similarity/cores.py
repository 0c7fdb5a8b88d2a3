"""Run a kernel on all cores, in pieces small enough that an interrupt is heard between them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import numba

CORES: int = numba.config.NUMBA_NUM_THREADS

Spread = Callable[[Callable[[int, int], object], Sequence[int]], Iterator[int]]


@contextmanager
def all_cores() -> Iterator[Spread]:
    """Gives `spread(task, bounds)`, which runs `task(low, high)` between each two bounds.

    It yields each `high` when all below it is done.
    """
    pool = ThreadPoolExecutor(CORES)

    def spread(task: Callable[[int, int], object], bounds: Sequence[int]) -> Iterator[int]:
        run = pool.map if len(bounds) > 2 else map
        for high, _ in zip(bounds[1:], run(lambda at: task(*at), pairwise(bounds)), strict=True):
            yield high

    try:
        yield spread
    finally:
        pool.shutdown(cancel_futures=True)
