"""The snapshot format: a graph's edges in one Parquet file that vouches for its own content."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stream_app.clock import NO_TIME
from stream_app.errors import InputError

VERSION = 1
SCHEMA = pa.schema(
    [
        pa.field("sender", pa.string(), nullable=False),
        pa.field("recipient", pa.string(), nullable=False),
        pa.field("time", pa.timestamp("us", "UTC")),
    ]
)

VERSION_KEY, _ABOUT_KEY, _DIGEST_KEY = b"hopwatch.version", b"hopwatch.about", b"hopwatch.sha256"
# Parquet's magic word with the byte next to it, which no text file has there.
_HEAD, _TAIL = b"PAR1\x15", b"\x00PAR1"
# The last bytes of the footer, which hold the two keys that are written after `about`.
_FOOTER_END = 1024


@dataclass(frozen=True)
class Snapshot:
    """`edges` has the columns of `SCHEMA`; `about` says which input they reflect."""

    edges: pa.Table
    about: dict[str, object]


def write_snapshot(path: Path, edges: pa.Table, about: dict[str, object]) -> None:
    """Afterwards `path` holds the whole snapshot or, on any failure, what it held before."""
    edges = edges.select(SCHEMA.names).cast(SCHEMA)
    about_json = json.dumps(about).encode()
    metadata = {
        _ABOUT_KEY: about_json,
        VERSION_KEY: str(VERSION),
        _DIGEST_KEY: _digest(edges, about_json),
    }
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        with draft.open("wb") as file:
            with pq.ParquetWriter(
                file, SCHEMA, compression="zstd", write_page_checksum=True, store_schema=False
            ) as writer:
                writer.write_table(edges)
                writer.add_key_value_metadata(metadata)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write the snapshot {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def is_snapshot(path: Path) -> bool:
    """True for a damaged snapshot too, and for any Parquet file cut short, which may be one."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(len(_HEAD))
            file.seek(max(path.stat().st_size - _FOOTER_END, 0))
            tail = file.read()
    except OSError:
        return False
    if tail.endswith(_TAIL):
        return VERSION_KEY in tail or _DIGEST_KEY in tail
    return head in (_HEAD, _HEAD[:-1])


def read_snapshot(path: Path) -> Snapshot:
    """Raises `InputError` for a file that is cut, damaged, newer or no snapshot at all."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the snapshot {path}: {error.strerror}.") from None
    if not content.endswith(_TAIL) and _HEAD.startswith(content[: len(_HEAD)]):
        raise InputError(f"The snapshot {path} is cut short. Copy it again, or take a new one.")
    try:
        return _decode(path, content)
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError(
            f"The snapshot {path} is damaged: it does not match its checksums. "
            "Copy it again, or take a new one."
        ) from None


def _decode(path: Path, content: bytes) -> Snapshot:
    foreign = InputError(f"{path} is not a snapshot; `hopwatch snapshot OUT` writes one.")
    if not content.startswith(_HEAD) and not content.endswith(_TAIL):
        raise foreign
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    metadata = file.metadata.metadata or {}
    if not metadata.keys() & {VERSION_KEY, _DIGEST_KEY}:
        raise foreign
    if (version := int(metadata[VERSION_KEY])) > VERSION:
        raise InputError(
            f"The snapshot {path} has format version {version}, and this hopwatch reads "
            f"up to {VERSION}. Upgrade hopwatch."
        )
    edges = file.read().cast(SCHEMA)
    if _digest(edges, metadata[_ABOUT_KEY]) != metadata[_DIGEST_KEY]:
        raise ValueError("digest differs")
    return Snapshot(edges, json.loads(metadata[_ABOUT_KEY]))


def _digest(edges: pa.Table, about_json: bytes) -> bytes:
    """Parquet's own checksums leave out the page headers and the footer; this covers them."""
    digest = hashlib.sha256(about_json)
    for name in ("sender", "recipient"):
        ids = edges[name].cast(pa.large_binary()).combine_chunks()
        _, bounds, text = ids.buffers()
        if len(ids):
            offsets = np.frombuffer(bounds, np.int64)[ids.offset :][: len(ids) + 1]
            digest.update(np.diff(offsets).astype("<i8").data)
            digest.update(text[int(offsets[0]) : int(offsets[-1])])
    times = edges["time"].cast(pa.int64()).fill_null(NO_TIME)
    digest.update(times.to_numpy().astype("<i8").data)
    return digest.hexdigest().encode()
