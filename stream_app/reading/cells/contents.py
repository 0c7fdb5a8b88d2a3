"""What a column holds, judged by a sample of its cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream_app.clock import SECOND
from stream_app.reading.arrays import matches, strings_of
from stream_app.reading.cells.dates import parse_dates
from stream_app.reading.cells.times import NUMBER, TimeStyle, latest_time, parse_times

_EPOCHS_FROM = 315_532_800 * SECOND  # 1980
_CLOCK = r"(?i)^\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|[+-]\d\d:?\d\d)?$"
_AFTER_CLOCK = r"^(?i:[ap]\.?m\.?)$|^(Z|UTC|GMT|[A-Z]{1,2}[SDE]T|[+-]\d\d:?\d\d)$"
_COMPACT_DATE = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?$"


class Contents:
    """Each test holds if it does for most cells, so that a few bad rows change nothing."""

    def __init__(self, cells: pa.Array) -> None:
        cells = pc.utf8_trim_whitespace(cells.flatten() if pa.types.is_list(cells.type) else cells)
        self.cells = cells.filter(pc.not_equal(cells, ""))

    def mostly(self, pattern: str) -> bool:
        return 2 * int(matches(self.cells, pattern).sum()) > len(self.cells)

    @cached_property
    def distinct(self) -> set[str]:
        return set(strings_of(self.cells))

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Empty, unless the column is one of numbers."""
        if not self.mostly(NUMBER):
            return np.empty(0)
        digits = pc.replace_substring(self.cells.filter(matches(self.cells, NUMBER)), ",", ".")
        return np.array(digits.cast(pa.float64()), np.float64).clip(-1e30, 1e30)

    @property
    def are_addresses(self) -> bool:
        return self.mostly(r".@.")

    @property
    def are_clocks(self) -> bool:
        return self.mostly(_CLOCK)

    @property
    def follow_clocks(self) -> bool:
        return self.mostly(_AFTER_CLOCK)

    @cached_property
    def are_compact_dates(self) -> bool:
        return len(self.cells) > 0 and bool(matches(self.cells, _COMPACT_DATE).mean() > 0.9)

    @cached_property
    def are_dates(self) -> bool:
        if len(self.numbers) or not self.mostly(r"\d\d") or self.are_addresses:
            return False
        some = self.cells[:200]
        valid = parse_dates(some, "dmy", None)[1] | parse_dates(some, "mdy", None)[1]
        return bool(valid.mean() >= 0.5)

    @cached_property
    def are_epochs(self) -> bool:
        times = parse_times(pa.array(self.numbers), TimeStyle())
        recent = (times >= _EPOCHS_FROM) & (times <= latest_time())
        return len(times) > 0 and bool(recent.mean() >= 0.5)

    @property
    def are_ascending(self) -> bool:
        steps = np.diff(self.numbers)
        return 20 * int((steps < 0).sum()) < int((steps > 0).sum())


def join_cells(columns: Sequence[pa.Array]) -> pa.Array:
    """A time that is spread over several columns, as one."""
    if len(columns) == 1:
        return columns[0]
    texts = (pc.utf8_trim_whitespace(column.cast(pa.string())) for column in columns)
    return pc.binary_join_element_wise(*texts, " ", null_handling="replace")
