"""What `watch` stores beside the graph, in the same transactions: its alerts, and how far it is."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import msgspec

from stream_app.reading.following.position import Position
from stream_app.serving.blocking.blocks import redacted
from stream_app.spam.alerts import Alert
from stream_app.stores.tables import Changes, Saved, field_of

_ALERTS, _LOGS, _SUMMARY = "alerts", "logs", b"watch"

ALERTS_STORED = 10_000


class Place(msgspec.Struct):
    path: str
    inode: int
    offset: int


class Summary(msgspec.Struct):
    """Alerts are numbered from 0. `pending` counts what has been read but is no event yet."""

    alerts: int = 0
    places: list[Place] = []
    pending: int = 0

    @classmethod
    def load(cls, saved: Saved) -> "Summary":
        return msgspec.json.decode(saved.get("meta", _SUMMARY) or b"{}", type=cls)

    @property
    def stored(self) -> range:
        """The numbers of the alerts that are still there."""
        return range(max(self.alerts - ALERTS_STORED, 0), self.alerts)

    def save(
        self, changes: Changes, alerts: Iterable[Alert], positions: Mapping[Path, Position]
    ) -> None:
        for alert in alerts:
            changes.put(_ALERTS, [field_of(self.alerts)], [json.dumps(alert).encode()])
            if self.alerts >= ALERTS_STORED:
                changes.drop(_ALERTS, [field_of(self.alerts - ALERTS_STORED)])
            self.alerts += 1
        changes.put(_LOGS, map(bytes, positions), (one.to_json() for one in positions.values()))
        self.places = [
            Place(str(path), position.mark.inode, position.mark.offset)
            for path, position in positions.items()
            if position.mark
        ]
        changes.put("meta", [_SUMMARY], [msgspec.json.encode(self)])


def load_position(saved: Saved, log: Path) -> Position:
    stored = saved.get(_LOGS, bytes(log))
    return Position.from_json(stored, f"the position of {log}") if stored else Position()


def read_alerts(saved: Saved, numbers: range) -> dict[int, bytes]:
    """As JSON. One whose sender has been forgotten is missing."""
    [found] = saved.store.fetch(_ALERTS, {0: list(map(field_of, numbers))}).values()
    return {number: value for number, value in zip(numbers, found, strict=True) if value}


def erasure(saved: Saved, ids: Collection[str]) -> Changes:
    """Takes these ids out of the stored alerts and positions."""
    changes = Changes()
    for number, value in read_alerts(saved, Summary.load(saved).stored).items():
        if (alert := json.loads(value))["sender"] in ids:
            changes.drop(_ALERTS, [field_of(number)])
        elif (kept := redacted(alert, ids)) != alert:
            changes.put(_ALERTS, [field_of(number)], [json.dumps(kept).encode()])
    for piece in saved.scan(_LOGS):
        for log, stored in piece.items():
            position = Position.from_json(stored, f"the position of {log!r}")
            position.forget(ids)
            changes.put(_LOGS, [log], [position.to_json()])
    return changes
