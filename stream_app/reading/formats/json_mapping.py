"""One JSON object as a table of its keys and values, as `json.dump` writes a dict of labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from stream_app.reading.arrays import as_text
from stream_app.reading.formats.table import SAMPLE_ROWS, Cells, Table
from stream_app.reading.json_values import column_of


class JsonMapping(Table):
    kind = "one JSON object"
    place = "item"

    def __init__(self, mapping: dict[str, Any]) -> None:
        self.names = ["key", "value"]
        values = column_of(list(mapping.values()), "value", {}, lists=True)
        self._columns = [pa.array(list(mapping), pa.string()), as_text(values)]

    def sample(self) -> list[pa.Array]:
        return [column[:SAMPLE_ROWS] for column in self._columns]

    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        yield Cells(1 + np.arange(len(self._columns[0])), [self._columns[at] for at in columns])
