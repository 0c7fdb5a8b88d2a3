"""Parquet files. Ids become text; times keep their type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from stream_app.errors import InputError
from stream_app.reading.arrays import as_text
from stream_app.reading.formats.table import SAMPLE_ROWS, Cells, Table
from stream_app.reading.raw.source import Source, scratch_file, writing_scratch
from stream_app.stores.snapshot_file import VERSION_KEY

_BATCH_ROWS = 65_536


class ParquetTable(Table):
    kind = "Parquet"
    place = "row"
    names: list[str]

    def __init__(self, source: Source) -> None:
        self._source = source
        with self._explained():
            self._file = pq.ParquetFile(
                _unpacked(source),
                buffer_size=1 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            self.is_snapshot = VERSION_KEY in (self._file.metadata.metadata or {})
            self.names = self._file.schema_arrow.names
            groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
            unpacked = sum(group.total_byte_size + group.num_rows for group in groups)
        source.check_expansion(source.size, unpacked)

    def sample(self) -> list[pa.Array]:
        with self._explained():
            batch = next(self._file.iter_batches(SAMPLE_ROWS, use_threads=False), None)
            if batch is None:
                return [pa.array([], pa.string())] * len(self.names)
            return [as_text(_plain(column)) for column in batch.columns]

    def read(self, columns: Sequence[int], optional: int = 0) -> Iterator[Cells]:
        names, done = [self.names[column] for column in columns], 0
        with self._explained():
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                rows = done + 1 + np.arange(len(batch))
                done += len(batch)
                self._source.share = done / max(self._file.metadata.num_rows, 1)
                yield Cells(rows, [_plain(batch[name]) for name in names])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, KeyError, ValueError) as error:
            raise InputError(
                f"{self._source.name} is damaged or cut short (Parquet): {str(error)[:200]}"
            ) from None


def _plain(column: pa.Array) -> pa.Array:
    """Text, lists of text, 64-bit numbers or timestamps. Any other type reads as empty."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        members = as_text(_plain(column.flatten()))
        if members.type == pa.string():
            sizes = pc.list_value_length(column).fill_null(0).to_numpy()
            return pa.ListArray.from_arrays(
                pa.array(np.append(0, sizes.cumsum()), "int32"), members
            )
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp(kind.unit, kind.tz and "UTC"))
    if pa.types.is_signed_integer(kind):
        return column.cast(pa.int64())
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if isinstance(kind, pa.UuidType):
        return pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowNotImplementedError:
        return pa.nulls(len(column), pa.string())
    except pa.ArrowInvalid:
        cells = column.cast(pa.binary()).to_pylist()
        return pa.array([cell and cell.decode(errors="replace") for cell in cells], pa.string())
    return text


def _unpacked(source: Source) -> IO[bytes]:
    """Parquet is read from its end, which a packed stream cannot offer."""
    if not source.packing:
        return source.file
    copy = scratch_file()
    with writing_scratch():
        copy.writelines(source.chunks())
    return copy
