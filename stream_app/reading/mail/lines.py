"""A block of a log as columns. Only the lines that are not plain syslog are peeled in Python."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.reading.arrays import Ints, Mask, mask_of, matches, strings_of
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.stamps import CLASSIC, ISO
from stream_app.reading.mail.wrappers import peel
from stream_app.reading.raw.text import Block

Source = tuple[str, str, str]
"""A host, a program and a process id."""

_STAMP = pattern(rf"\n(?:{ISO}|{CLASSIC}) ".encode())
_SOURCE = pattern(rb"([\w.-]+) ([\w./-]+)(?:\[(\d+)\])?")
_WRAPPED = r"^(?:\[ID |[0-9]{4}-|1[0-9]{9}\.|[A-Za-z]{3} +[0-9])"
"""Text that may start with a second time stamp, or with Solaris's note."""


@dataclass(frozen=True)
class Lines:
    """A line's text is its `first` part, and if it is `parted`, a colon and the `rest`."""

    stamps: pa.Array
    stamp: Ints
    """A position in `stamps`, as `source` is in `sources`."""
    sources: list[Source]
    source: Ints
    first: pa.Array
    parted: Mask
    rest: pa.Array

    def texts(self, rows: Ints) -> pa.Array:
        first = self.first.take(rows)
        whole = pc.binary_join_element_wise(first, self.rest.take(rows), ": ")
        return pc.if_else(self.parted[rows], whole, first)


class Parts:
    """Texts split at a mark, into so many parts at most. A part that a row lacks is empty."""

    def __init__(self, texts: pa.Array, mark: str, most: int = 2) -> None:
        self._lists = pc.split_pattern(texts, mark, max_splits=most - 1)
        self._offsets = self._lists.offsets.to_numpy()
        self.counts: Ints = np.diff(self._offsets)

    def __getitem__(self, at: int) -> pa.Array:
        lacking = self.counts <= at
        if not lacking.any():
            return self._lists.values.take(self._offsets[:-1] + at)
        part = self._lists.values.take(pa.array(self._offsets[:-1] + at, mask=lacking))
        return pa.StringArray.from_buffers(len(part), *part.buffers()[1:])  # nulls have no text


def lines_of(block: Block) -> Lines:
    # With each line feed at the start of its line, it is cut off with the stamp.
    data = b"\n" + block.data
    feeds = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")).astype(np.int32)
    whole = pa.StringArray.from_buffers(len(feeds) - 1, pa.py_buffer(feeds), pa.py_buffer(data))
    parts = Parts(whole, ": ", 3)
    start, first, rest = parts[0].cast(pa.binary()), parts[1], parts[2]
    width = len(found[0]) if (found := _STAMP.search(data, 0, 4096)) else 0
    stamps, stamp = _coded(pc.binary_slice(start, 0, width))
    tags, source = _coded(pc.binary_replace_slice(start, 0, width, b""))
    tagged = [width and _SOURCE.fullmatch(tag) for tag in tags.to_pylist()]
    sources = [_source(tag) if tag else ("", "", "") for tag in tagged]
    dated = matches(stamps, f"^{_STAMP.pattern.decode()}$")
    stamps = pc.ascii_trim_whitespace(pc.if_else(dated, stamps, b"").cast(pa.string()))
    usual = np.array(list(map(bool, tagged)))[source] & dated[stamp] & (parts.counts > 1)
    wordy = np.flatnonzero(~mask_of(pc.ascii_is_alnum(first)))
    usual[wordy[matches(first.take(wordy), _WRAPPED)]] = False
    lines = Lines(stamps, stamp, sources, source, first, parts.counts > 2, rest)
    return lines if usual.all() else _peeled(lines, ~usual, strings_of(whole.filter(~usual)))


def _peeled(lines: Lines, odd: Mask, texts: list[str]) -> Lines:
    entries = [peel(text[1:]) for text in texts]
    codes = {entry[1:4]: 0 for entry in entries}
    codes = {source: at for at, source in enumerate(codes, len(lines.sources))}
    lines.source[odd] = [codes[entry[1:4]] for entry in entries]
    stamps = pa.array([entry[0] for entry in entries], pa.string())
    stamps, stamp = _coded(pc.replace_with_mask(lines.stamps.take(lines.stamp), odd, stamps))
    parts = Parts(pa.array([entry[4] for entry in entries], pa.string()), ": ")
    lines.parted[odd] = parts.counts > 1
    first = pc.replace_with_mask(lines.first, odd, parts[0])
    rest = pc.replace_with_mask(lines.rest, odd, parts[1])
    return Lines(stamps, stamp, [*lines.sources, *codes], lines.source, first, lines.parted, rest)


def _source(tag: re.Match[bytes]) -> Source:
    return tag[1].decode(), tag[2].decode(), (tag[3] or b"").decode()


def _coded(texts: pa.Array) -> tuple[pa.Array, Ints]:
    coded = texts.dictionary_encode()
    return coded.dictionary, coded.indices.to_numpy().astype(np.int64)
