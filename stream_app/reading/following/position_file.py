"""The file in which `publish --follow` keeps its place in a log."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

from stream_app.errors import HopwatchError
from stream_app.reading.following.position import Position


class PositionFile:
    """One for each log and destination. While it is open, no second follower can use it."""

    def __init__(self, folder: Path, log: Path, destination: str) -> None:
        key = sha256(os.fsencode(f"{log.absolute()}\n{destination}")).hexdigest()[:16]
        self.path = folder / f"{log.name[:100]}-{key}.json"
        with self._explained():
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._lock = self.path.with_suffix(".lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self.close()
            raise HopwatchError(f"another hopwatch publish is following {log}") from None

    def close(self) -> None:
        self._lock.close()

    def load(self) -> Position:
        if not self.path.exists():
            return Position()
        with self._explained():
            return Position.from_json(self.path.read_bytes(), str(self.path))

    def save(self, position: Position) -> None:
        draft = self.path.with_suffix(".new")
        with self._explained():
            draft.touch(0o600)  # it holds the addresses of mail that is still in the queue
            with draft.open("wb") as file:
                file.write(position.to_json())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise HopwatchError(
                f"cannot keep the position in {self.path}: {error.strerror}; "
                "name another folder with --positions"
            ) from None


def default_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "hopwatch"
