"""What a replay can say once it has seen the end: all that each alerted sender sent."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from sketches.graph.compiled import Ints, Words
from sketches.graph.edges import Edges
from stream_app.clock import NO_TIME, rfc3339
from stream_app.graph.index import Indexed
from stream_app.spam.budget import SPAN
from stream_app.spam.evidence import Check

HOW_TO_JUDGE = "To have them judged, replay older logs before this one, or add --warm-up 0."


class Damage(TypedDict):
    """All that one sender sent in its incidents, before its alerts and after them."""

    sender: str
    recipients: int
    first_time: str
    last_time: str
    origins: list[str]


class Unjudged(TypedDict):
    """A burst to strangers that fell in the warm-up."""

    sender: str
    time: str
    recipients: int


class _Sent(NamedTuple):
    recipients: Words
    times: Ints
    origins: pa.Array


@dataclass
class _File:
    """What is held against one sender. `sent` is its mail from its first alert on."""

    name: str
    first: int
    recipients: list[Words] = field(default_factory=list)
    origins: set[str] = field(default_factory=set)
    offences: list[int] = field(default_factory=list)
    sent: list[_Sent] = field(default_factory=list)


class Witness:
    """Keeps the mail of senders in an incident. Each batch must be judged before the next."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._files: dict[int, _File] = {}
        self._recent: set[int] = set()
        self._batch: tuple[Edges, Indexed, pa.StructArray | None] | None = None

    def see(self, edges: Edges, judged: Indexed, mail: pa.StructArray | None) -> None:
        self._file_batch()
        self._batch = edges, judged, mail

    def open(self, check: Check, first: int) -> None:
        """The check draws an alert, for mail from that time on."""
        file = self._files.setdefault(check.sender, _File(check.name, first))
        file.first = min(file.first, first)
        file.recipients.append(check.recipients)

    def note(self, key: int, time: int) -> None:
        if file := self._files.get(key):
            file.offences.append(time)
            self._recent.add(key)

    def add_origins(self, key: int, origins: list[str]) -> None:
        self._files[key].origins.update(origins)

    def damage(self) -> list[Damage]:
        """The worst first."""
        self._file_batch()
        found = map(self._sum_up, self._files.values())
        return sorted(found, key=lambda one: (-one["recipients"], one["sender"]))

    def _file_batch(self) -> None:
        batch, self._batch = self._batch, None
        if not batch or not self._recent or not len(batch[1].times):
            return
        edges, judged, mail = batch
        start = int(judged.times[0])
        self._recent = {key for key in self._recent if self._files[key].offences[-1] + SPAN > start}
        keys = edges.vertices.keys(judged.senders)
        rows = np.flatnonzero(np.isin(keys, np.array(list(self._recent), np.uint64)))
        rows = rows[np.argsort(keys[rows], kind="stable")]
        senders, firsts = np.unique(keys[rows], return_index=True)
        for key, some in zip(senders.tolist(), np.split(rows, firsts[1:]), strict=False):
            recipients = edges.vertices.keys(edges.ends_of(judged.edges[some])[1])
            origins = pa.nulls(len(some), pa.string()) if mail is None else mail.field(0).take(some)
            self._files[key].sent.append(_Sent(recipients, judged.times[some], origins))

    def _sum_up(self, file: _File) -> Damage:
        """Each offence, and what followed it with no pause of a window."""
        offences, recipients, origins = np.sort(file.offences), file.recipients, set(file.origins)
        last = int(offences[-1])
        if file.sent:
            times = np.concatenate([sent.times for sent in file.sent])
            order = np.argsort(times, kind="stable")
            times = times[order]
            begins = np.diff(times, prepend=times[0]) >= self._window
            run_starts = np.maximum.accumulate(np.where(begins, times, times[0]))
            latest = np.append(NO_TIME, offences)[np.searchsorted(offences, times, "right")]
            is_damage = (latest >= run_starts) & (times < latest + SPAN)
            rows, last = order[is_damage], int(times[is_damage].max(initial=last))
            recipients = [*recipients, np.concatenate([one.recipients for one in file.sent])[rows]]
            seen = pa.concat_arrays([sent.origins for sent in file.sent]).take(rows)
            origins.update(filter(None, seen.unique().to_pylist()))
        return {
            "sender": file.name,
            "recipients": len(np.unique(np.concatenate(recipients))),
            "first_time": rfc3339(file.first),
            "last_time": rfc3339(last),
            "origins": sorted(origins),
        }
