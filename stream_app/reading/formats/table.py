"""What every format is turned into: columns of cells, with the line that each row came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from stream_app.reading.arrays import Ints

SAMPLE_ROWS = 5000


@dataclass(frozen=True)
class Cells:
    """Some rows of the chosen columns. `faults` has (line, reason) for rows that were left out."""

    line: Ints
    columns: list[pa.Array]
    faults: list[tuple[int, str]] = field(default_factory=list)
    mail: pa.StructArray | None = None


class Table(ABC):
    kind: str
    """The format, in words."""
    names: list[str] | None = None
    """The columns' names, if the file gives any."""
    place = "line"
    """What `Cells.line` counts."""
    is_log = False
    """A log has the columns sender, recipient and time, with one recipient in a cell."""
    is_snapshot = False
    """In a snapshot, a row with no time is an edge that came with none, not a bad row."""

    @abstractmethod
    def sample(self) -> list[pa.Array]:
        """Every column of the first rows, as text or lists of text."""

    @abstractmethod
    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        """One pass over all rows. Nothing in the last `optional` columns makes a row bad."""

    def is_empty(self) -> bool:
        """Whether there is no row at all, good or bad."""
        return not any(map(len, self.sample()))

    def remarks(self) -> list[str]:
        """What the user should know once the rows have been read."""
        return []
