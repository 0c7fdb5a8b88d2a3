"""Arrow, SQLite and the kernels release the GIL, so a second core can make the next item."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_SWITCH_SECONDS = 0.00005
"""Each of those calls waits so long to get the GIL back, if the other thread runs Python."""


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    with _switching_often(), ThreadPoolExecutor(1) as pool:
        ahead = pool.submit(next, items, None)
        while (item := ahead.result()) is not None:
            ahead = pool.submit(next, items, None)
            yield item


@contextmanager
def _switching_often() -> Iterator[None]:
    """Of blocks that overlap, only the one that found the usual interval puts it back."""
    usual = sys.getswitchinterval()
    if is_first := usual > 1.5 * _SWITCH_SECONDS:
        sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        if is_first:
            sys.setswitchinterval(usual)
