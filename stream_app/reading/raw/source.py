"""The bytes of a file or of standard input, unpacked, and readable more than once."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import stat
import sys
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from stream_app.errors import HopwatchError, InputError

HEAD_BYTES = 256 << 10
CHUNK_BYTES = 4 << 20
_FREE_BYTES = 32 << 20
_MAX_EXPANSION = 250
_PACKINGS = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ\x00": "xz",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
}
_SAVE_AS_CSV = "save it as CSV"
_FOREIGN = {
    b"\x28\xb5\x2f\xfd": "is packed with zstd; pipe it in through `zstd -dc`",
    b"7z\xbc\xaf": "is a 7-Zip archive; unpack it",
    b"Rar!\x1a": "is a RAR archive; unpack it",
    b"\xd0\xcf\x11\xe0": f"is an Office document; {_SAVE_AS_CSV}",
    b"SQLite format 3": "is an SQLite database; export the table as CSV",
    b"%PDF-": "is a PDF document, not a table or a log",
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)


class Source:
    """`share` says how much of the file the latest pass has read."""

    def __init__(self, name: str, file: IO[bytes], modified: float) -> None:
        self.name, self.file, self.modified = name, file, modified
        self.share = 0.0
        self.refresh()
        if advice := _lookup(_FOREIGN, self.head):
            raise InputError(f"{name} {advice}")
        if self.head[257:265] in (tarfile.POSIX_MAGIC, tarfile.GNU_MAGIC):
            raise InputError(f"{name} is a tar archive; unpack it and name the files to read")
        if self.packing and _lookup(_PACKINGS, self.head):
            raise InputError(f"{name} holds another archive; unpack it first")

    def refresh(self) -> None:
        """Look again at the size and the start of a file that is being written."""
        self.size = self.file.seek(0, os.SEEK_END)
        self.file.seek(0)
        self.packing: str | None = _lookup(_PACKINGS, self.file.read(8))
        self.head: bytes = next(self.chunks(), b"")

    def chunks(self, start: int = 0) -> Iterator[bytes]:
        """One pass, from this offset of the unpacked bytes. A new pass ends the one before it."""
        total = 0
        try:
            self.file.seek(0)
            stream = self._unpacked()
            stream.seek(start)
            while chunk := stream.read(CHUNK_BYTES if total else HEAD_BYTES):
                total += len(chunk)
                self.share = self.file.tell() / max(self.size, 1)
                self.check_expansion(self.file.tell(), total)
                yield chunk
        except EOFError:
            raise InputError(
                f"{self.name} is cut short: its {self.packing} data ends early; copy it again"
            ) from None
        except _DAMAGE as error:
            state = f"damaged or cut short ({self.packing})" if self.packing else "unreadable"
            raise InputError(f"{self.name} is {state}: {error}") from None

    def check_expansion(self, packed: int, unpacked: int) -> None:
        if unpacked > max(_FREE_BYTES, _MAX_EXPANSION * packed):
            raise InputError(
                f"{self.name} expands to over {_MAX_EXPANSION} times its size; "
                "if you trust it, unpack it first"
            )

    def _unpacked(self) -> IO[bytes] | io.BufferedIOBase:
        if self.packing == "zip":
            return self._only_member(zipfile.ZipFile(self.file))
        openers: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
        return openers[self.packing](self.file) if self.packing else self.file

    def _only_member(self, archive: zipfile.ZipFile) -> IO[bytes]:
        members = [
            member
            for member in archive.infolist()
            if not member.filename.endswith(("/", ".DS_Store"))
            and not member.filename.startswith("__MACOSX/")
        ]
        names = [member.filename for member in members]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{self.name} is a spreadsheet or document; {_SAVE_AS_CSV}")
        if len(members) != 1:
            raise InputError(
                f"{self.name} must hold one file, but holds {len(members)} "
                f"({', '.join(names[:5])}); unpack it and name the files to read"
            )
        if members[0].flag_bits & 1:
            raise InputError(f"{self.name} is locked with a password; unpack it first")
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # For the other methods, zipfile puts no bound on what one read expands to.
            raise InputError(f"{self.name} uses a zip method other than deflate; unpack it first")
        return archive.open(members[0])


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    """`-` is standard input. A pipe is copied to a temporary file."""
    name = "standard input" if path == "-" else path
    with ExitStack() as stack:
        try:
            file = (
                sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb", 0))
            )
            status = None if path == "-" else os.fstat(file.fileno())
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        if status and stat.S_ISREG(status.st_mode):
            yield Source(name, file, status.st_mtime)
        else:
            copy = stack.enter_context(scratch_file())
            with writing_scratch():
                shutil.copyfileobj(file, copy)
                copy.flush()
            yield Source(name, copy, time.time())


def scratch_file() -> IO[bytes]:
    """It has no name, so nothing is left behind however the run ends."""
    with writing_scratch():
        return tempfile.TemporaryFile(prefix="hopwatch-")


@contextmanager
def writing_scratch() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HopwatchError(
            f"cannot write a temporary file: {error.strerror or error}; "
            "set TMPDIR to a folder with room"
        ) from None


def _lookup(signatures: dict[bytes, str], head: bytes) -> str | None:
    return next((name for start, name in signatures.items() if head.startswith(start)), None)
