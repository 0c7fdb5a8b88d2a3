"""Plain values and numpy arrays as compressed bytes, for internal topics and stored state."""

import struct
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from sketches.graph.arrays import Ragged, offsets_of
from stream_app.errors import HopwatchError
from stream_app.events import MAIL, Events

VERSION = 2

_HEADER = struct.Struct("<BQ")  # version, length before compression
_CODEC = pa.Codec("lz4_raw")


def pack(value: object) -> bytes:
    """MessagePack, with arrays as an extension type. Tuples come back as lists."""
    body = _ENCODER.encode(value)
    return _HEADER.pack(VERSION, len(body)) + bytes(_CODEC.compress(body, asbytes=True))


def unpack(packed: bytes) -> Any:
    try:
        version, length = _HEADER.unpack_from(packed)
        if version > VERSION:
            raise HopwatchError(
                f"found a record in format {version}, and this hopwatch reads up to {VERSION}: "
                "upgrade hopwatch"
            )
        body = _CODEC.decompress(memoryview(packed)[_HEADER.size :], length, asbytes=True)
        return _DECODER.decode(body)
    except (struct.error, OSError, ValueError, OverflowError, MemoryError) as error:
        raise HopwatchError(f"found a damaged record: {error}") from None


def columns_of(events: Events) -> list[Any]:
    """Events as something that `pack` takes."""
    mail = [] if events.mail is None else events.mail.flatten()
    ends = map(_plain, (events.sender, events.recipient))
    return [*ends, events.time, events.delete, *map(_plain, mail)]


def events_of(columns: list[Any]) -> Events:
    senders, recipients, time, delete, *facts = columns
    mail = pa.StructArray.from_arrays(list(map(_arrow, facts)), fields=MAIL) if facts else None
    return Events(_arrow(senders), _arrow(recipients), time, delete, mail)


def _plain(column: pa.Array) -> Any:
    if column.type != pa.string():
        return column.to_numpy(zero_copy_only=False)
    text = Ragged.from_text(column)
    return text.lengths.astype(np.int32), text.values


def _arrow(column: Any) -> pa.Array:
    return pa.array(column) if isinstance(column, np.ndarray) else ragged_of(*column).to_text()


def ragged_of(lengths: Any, values: Any) -> Ragged:
    return Ragged(offsets_of(lengths), values)


def _encode_array(array: Any) -> msgspec.msgpack.Ext:
    return msgspec.msgpack.Ext(
        0, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes()))
    )


def _decode_array(_: int, data: memoryview) -> Any:
    dtype, shape, values = _ARRAY.decode(data)
    return np.frombuffer(values, dtype).reshape(shape)


_ARRAY = msgspec.msgpack.Decoder(tuple[str, list[int], bytearray])
_ENCODER = msgspec.msgpack.Encoder(enc_hook=_encode_array)
_DECODER = msgspec.msgpack.Decoder(ext_hook=_decode_array)
