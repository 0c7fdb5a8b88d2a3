"""Vertex keys. A vertex's key is XXH64 (seed 0) of its id in UTF-8, in every process."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sketches.graph.arrays import Ragged
from sketches.graph.compiled import Bytes, Ints, Words, kernel

Id = str | int
Ids = Sequence[Id] | NDArray[Any]

_P1 = np.uint64(0x9E3779B185EBCA87)
_P2 = np.uint64(0xC2B2AE3D27D4EB4F)
_P3 = np.uint64(0x165667B19E3779F9)
_P4 = np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)


def text_of(ids: Ids) -> pa.Array:
    """Ids as text: the number 7 is the id "7"."""
    if isinstance(ids, str | bytes):
        raise TypeError(f"expected a sequence of ids, got the single id {ids!r}")
    if isinstance(ids, np.ndarray) and ids.ndim == 1 and ids.dtype.kind in "iu":
        return pa.array(ids).cast(pa.string())
    listed = ids.tolist() if isinstance(ids, np.ndarray) else list(ids)
    kinds = set(map(type, listed))
    for kind in kinds:
        if kind is bool or not issubclass(kind, str | int | np.integer):
            wrong = next(vertex for vertex in listed if type(vertex) is kind)
            raise TypeError(f"an id is text or a whole number, got {wrong!r}")
    return pa.array(listed if kinds == {str} else list(map(str, listed)), pa.string())


def keys_of(ids: Ragged) -> Words:
    return _hash_rows(ids.offsets, ids.values)


def keys_of_ids(ids: Ids) -> Words:
    return keys_of(Ragged.from_text(text_of(ids)))


@kernel
def mix(word: np.uint64) -> np.uint64:
    """XXH64's last step: a one-to-one scramble of 64 bits."""
    word = (word ^ (word >> np.uint64(33))) * _P2
    word = (word ^ (word >> np.uint64(29))) * _P3
    return word ^ (word >> np.uint64(32))


@kernel
def seeded(key: np.uint64, seed: int) -> np.uint64:
    """The hash that sketches with this seed see."""
    return mix(key ^ mix(np.uint64(seed) + _P5))


@kernel
def reseed(keys: Words, seed: int) -> Words:
    hashes = np.empty_like(keys)
    for i in range(len(keys)):
        hashes[i] = seeded(keys[i], seed)
    return hashes


@kernel
def _rotate(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@kernel
def _read(data: Bytes, start: int, size: int) -> np.uint64:
    word = np.uint64(0)
    for i in range(size):
        word |= np.uint64(data[np.uint64(start + i)]) << np.uint64(8 * i)
    return word


@kernel
def _round(lane: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(lane + word * _P2, 31) * _P1


@kernel
def _hash_rows(offsets: Ints, data: Bytes) -> Words:
    keys = np.empty(len(offsets) - 1, np.uint64)
    zero = np.uint64(0)
    for row in range(len(keys)):
        at, end = offsets[row], offsets[row + 1]
        key = _P5
        if end - at >= 32:
            a, b, c, d = _P1 + _P2, _P2, zero, zero - _P1
            while end - at >= 32:
                a, b = _round(a, _read(data, at, 8)), _round(b, _read(data, at + 8, 8))
                c, d = _round(c, _read(data, at + 16, 8)), _round(d, _read(data, at + 24, 8))
                at += 32
            key = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
            for lane in (a, b, c, d):
                key = (key ^ _round(zero, lane)) * _P1 + _P4
        key += np.uint64(end - offsets[row])
        while end - at >= 8:
            key = _rotate(key ^ _round(zero, _read(data, at, 8)), 27) * _P1 + _P4
            at += 8
        if end - at >= 4:
            key = _rotate(key ^ (_read(data, at, 4) * _P1), 23) * _P2 + _P3
            at += 4
        for last in range(at, end):
            key = _rotate(key ^ (np.uint64(data[last]) * _P5), 11) * _P1
        keys[row] = mix(key)
    return keys
