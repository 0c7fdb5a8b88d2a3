"""Find a log again after it has been renamed, copied or compressed."""

import os
import re
from hashlib import sha256
from pathlib import Path

import msgspec

from stream_app.errors import InputError
from stream_app.reading.raw.source import Source, open_source

_FINGERPRINT_BYTES = 4096


class Mark(msgspec.Struct, frozen=True):
    """A place in a log. The log is known by its first bytes, which no rotation changes."""

    inode: int
    fingerprint: str = sha256().hexdigest()
    offset: int = 0
    line: int = 1

    def advanced(self, head: bytes, size: int, lines: int) -> "Mark":
        offset = self.offset + size
        return Mark(self.inode, _fingerprint(head, offset), offset, self.line + lines)

    def is_in(self, source: Source) -> bool:
        long_enough = source.packing or source.size >= self.offset
        return bool(long_enough) and _fingerprint(source.head, self.offset) == self.fingerprint


def generations(path: Path) -> list[Path]:
    """mail.log.2.gz, mail.log.1, mail.log: oldest first, whether numbered or dated."""
    number = r"[._-](\d[\d._-]*?)"
    spellings = (
        f"{re.escape(path.name)}{number}|{re.escape(path.stem)}{number}{re.escape(path.suffix)}"
    )
    ages: dict[int, Path] = {}
    for other in path.parent.glob("*"):
        if found := re.fullmatch(rf"(?:{spellings})(?:\.gz|\.bz2|\.xz)?", other.name):
            digits = re.sub(r"\D", "", found[1] or found[2])
            # While it is being compressed, a generation exists twice; the plain one is whole.
            age = int(digits) if len(digits) >= 6 else -int(digits)
            ages[age] = min(other, ages.get(age, other))
    return [*(ages[age] for age in sorted(ages)), path]


def find_mark(path: Path, mark: Mark) -> Path | None:
    """The generation that holds the mark. Among look-alikes, the same inode or else the newest."""
    alike = []
    for other in reversed(generations(path)):
        try:
            with open_source(str(other)) as source:
                if mark.is_in(source):
                    if inode_of(source) == mark.inode:
                        return other
                    alike.append(other)
        except InputError:
            continue
    return alike[0] if alike else None


def inode_of(source: Source) -> int:
    return os.fstat(source.file.fileno()).st_ino


def _fingerprint(head: bytes, offset: int) -> str:
    return sha256(head[: min(offset, _FINGERPRINT_BYTES)]).hexdigest()
