"""Commands in Redis's protocol. redis-py's own packer looks at each argument in Python."""

from typing import Any, NamedTuple

import hiredis
import numpy as np

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bytes, Ints, kernel

_FRAME = 16
"""The most bytes around an argument."""


class Packed(NamedTuple):
    """So many arguments that are in the protocol already. It must come last in a command."""

    arguments: int
    data: bytes

    @classmethod
    def of(cls, fields: Ragged, values: Ragged | None = None) -> "Packed":
        """Each field, followed by its value if there are any."""
        width = 1 if values is None else 2
        data = _pack(*fields, *(fields if values is None else values), width)
        return cls(width * (len(fields.offsets) - 1), data.tobytes())


class Packer:
    def pack(self, name: str, *arguments: str | bytes | float | Packed) -> list[bytes]:
        words: Any = (*name.split(), *arguments)
        if not isinstance(rest := words[-1], Packed):
            return [hiredis.pack_command(words)]
        first = hiredis.pack_command(words[:-1]).partition(b"\r\n")[2]
        return [b"*%d\r\n%b%b" % (len(words) - 1 + rest.arguments, first, rest.data)]


def compile_packing() -> None:
    Packed.of(Ragged.from_bytes([b"field"]))


@kernel
def _pack(starts: Ints, fields: Bytes, offsets: Ints, values: Bytes, width: int) -> Bytes:
    count = len(starts) - 1
    room = starts[-1] - starts[0] + offsets[-1] - offsets[0] + 2 * _FRAME * count
    data, at = np.empty(room, np.uint8), 0
    for i in range(count):
        at = _put(data, at, fields[starts[i] : starts[i + 1]])
        if width > 1:
            at = _put(data, at, values[offsets[i] : offsets[i + 1]])
    return data[:at]


@kernel
def _put(data: Bytes, at: int, argument: Bytes) -> int:
    """A dollar sign, the length in decimal and a line's end; then the bytes and a line's end."""
    data[at], power = ord("$"), 1
    while 10 * power <= len(argument):
        power *= 10
    while power:
        at += 1
        data[at], power = ord("0") + len(argument) // power % 10, power // 10
    start, end = np.uint64(at + 3), at + 3 + len(argument)
    for i in range(np.uint64(len(argument))):
        data[start + i] = argument[i]
    data[at + 1], data[at + 2], data[end], data[end + 1] = 13, 10, 13, 10
    return end + 2
