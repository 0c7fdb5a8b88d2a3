"""A source as UTF-8 text with plain line ends, in blocks of whole lines."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from stream_app.errors import InputError
from stream_app.reading.raw.encoding import guess_encoding, marked_encoding
from stream_app.reading.raw.source import Source

MAX_LINE_BYTES = 16 << 20
_CONTROLS = bytes([*range(9), *range(14, 27), *range(28, 32)])
_WESTERN = "hopwatch-western"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _as_western)


@dataclass(frozen=True)
class Block:
    """Whole lines, each ended by a line feed. `line` is the number of the first."""

    line: int
    data: bytes

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.frombuffer(self.data, np.uint8) == ord("\n")))

    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def from_line(self, line: int) -> "Block":
        if line <= self.line:
            return self
        parts = self.data.split(b"\n", min(line - self.line, len(self.data)))
        return Block(line, parts[-1])


class Text:
    """`encoding` stays None for as long as all the text has been ASCII."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.source, self.name = source, source.name
        marked = marked_encoding(source.head)
        self.encoding = marked or encoding
        self.guessed = False
        self._declared, self._errors, self._lone_returns = self.encoding, "replace", True
        self.head = b"".join(self.decode([source.head]))
        # A log that was truncated while open begins with a hole of zero bytes.
        start = self.head.lstrip(b"\0")[:4096]
        if len(start.translate(None, _CONTROLS)) < 0.95 * len(start) - 1:
            raise InputError(
                f"{self.name} is not text or Parquet; if it is text, name its --encoding"
            )

    def as_log(self) -> None:
        """Outsiders write part of a log. Their bytes must not choose its encoding or end a line."""
        self._lone_returns = b"\n" not in self.source.head
        if not self._declared:
            self.encoding, self.guessed, self._errors = "utf-8", False, _WESTERN

    def chunks(self) -> Iterator[bytes]:
        return self.decode(self.source.chunks())

    def blocks(self) -> Iterator[Block]:
        """The lines to take events from."""
        return self.whole()

    def whole(self) -> Iterator[Block]:
        return self.cut(self.chunks())

    def first_block(self, skip: int = 0) -> Block:
        """Enough rows to tell the layout by, however long they are or the comments above them."""
        data, lines = b"", 0
        for block in self.whole():
            rows = block.from_line(skip + 1).data
            data += rows
            lines += len(list(islice(re.finditer(rb"(?m)^[^#%\n]", rows), 100)))
            if lines >= 100 or len(data) > MAX_LINE_BYTES // 4:
                break
        return Block(skip + 1, data)

    def decode(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Bytes that the encoding does not allow become U+FFFD."""
        decoder, after_return = None, False
        for chunk in chunks:
            if self.encoding is None and not chunk.isascii():
                self.encoding = guess_encoding(chunk)
                self.guessed = self.encoding != "utf-8"
            as_it_is = self.encoding == "utf-8" and not (decoder and decoder.getstate()[0])
            if self.encoding and chunk and not (as_it_is and chunk.isascii()):
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)(self._errors)
                chunk = self._transcode(decoder, chunk)
            if after_return and self._lone_returns:
                chunk = chunk.removeprefix(b"\n")
            after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                lone = b"\n" if self._lone_returns else b""
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", lone)
            yield chunk
        if decoder and (rest := self._transcode(decoder, b"")):
            yield rest

    def cut(self, chunks: Iterable[bytes], line: int = 1) -> Iterator[Block]:
        rest = b""
        for chunk in chunks:
            end = chunk.rfind(b"\n") + 1
            if end:
                block, rest = Block(line, rest + memoryview(chunk)[:end]), chunk[end:]
                line += block.count
                yield block
            else:
                rest = (rest + chunk).lstrip(b"\0")
                self.check_length(len(rest), f"line {line:,}")
        if rest := rest.rstrip(b"\x1a\0"):  # DOS ends a file with Ctrl-Z
            yield Block(line, rest + b"\n")

    def check_length(self, size: int, what: str) -> None:
        if size > MAX_LINE_BYTES:
            raise InputError(f"{self.name}: {what} is longer than {MAX_LINE_BYTES >> 20} MiB")

    def _transcode(self, decoder: codecs.IncrementalDecoder, chunk: bytes) -> bytes:
        try:
            # Joined files have a byte-order mark wherever one of them began.
            return decoder.decode(chunk, not chunk).replace("\ufeff", "").encode(errors="replace")
        except UnicodeError as error:
            raise InputError(f"{self.name} is not in {self.encoding}: {error}") from None
