"""A replay that a program feeds and questions."""

from typing import Any, TypedDict

import numpy as np

from sketches.balls.ranking import ranked
from sketches.graph.hashing import keys_of_ids
from sketches.graph.keytable import MISSING
from stream_app.clock import NO_TIME, rfc3339
from stream_app.errors import InputError
from stream_app.library.arguments import checked_count, reading_of, settings_of
from stream_app.library.inputs import as_files
from stream_app.local.replay import Replay
from stream_app.queries.nearby import Suggestion, suggest
from stream_app.queries.rankings import Ranking, measured, places
from stream_app.reading.files import read_events
from stream_app.reading.ids import normalise_id
from stream_app.spam.alerts import Alert


class Edge(TypedDict):
    sender: str
    recipient: str
    since: str | None


class Hopwatch:
    """What `hopwatch replay` does, in this process and with nothing kept on disk.

    >>> watch = Hopwatch(window="10m")
    >>> watch.feed([("ana", "bo", "2025-03-14 09:00"), ("bo", "cy", "2025-03-14 09:05")])
    []
    >>> watch.next("ana")[0]["vertex"]
    'cy'

    Settings are named and spelt as the flags of `replay` are; none comes from the environment.
    Bad input raises `InputError`. It is for one thread at a time.
    """

    def __init__(self, **settings: object) -> None:
        self._replay = Replay(settings_of(settings))
        self.notes: list[str] = []
        """How the last `feed` read its input, and the rows that it skipped."""
        self.skipped = 0
        """The bad rows of all feeds."""

    def feed(self, *events: Any, **reading: object) -> list[Alert]:
        """Take more events, and return the alerts that they raise. Refused input changes nothing.

        Give files; or a pandas or Arrow table, or a dict of columns; or a list of rows; or a
        list each of senders, recipients and times. `reading` takes the reading flags of `replay`.
        """
        replay, before, self.notes = self._replay, len(self._replay.alerts), []
        options = reading_of(reading, replay.settings)
        with as_files(events, self.notes.append) as (paths, note):
            source = read_events(paths, options, note, lambda share: None)
            replay.feed(source)
        replay.finish()
        self.skipped += source.skipped
        return replay.alerts[before:]

    @property
    def alerts(self) -> list[Alert]:
        """Those of all feeds, oldest first."""
        return list(self._replay.alerts)

    def ranking(self, count: int | None = None) -> Ranking:
        """The most central vertices: `top` by the two-hop score, `harmonic` by true centrality."""
        replay = self._replay
        count = checked_count(replay.settings.top if count is None else count)
        true = measured(replay.graph.edges(), replay.settings.directed, count, "harmonic")["top"]
        latest = replay.partition.counts.last_time
        time = None if latest is None else rfc3339(latest)
        lazy = replay.partition.balls.lazy
        rows = np.arange(len(lazy.vertices), dtype=np.int32)
        top = places(ranked(lazy.scores(rows), lambda some: lazy.vertices.names(rows[some]), count))
        return Ranking(time=time, top=top, harmonic=true, harmonic_time=time)

    def edges(self) -> list[Edge]:
        """The graph: each directed edge once, with the time of its first event."""
        names, senders, recipients, since = self._replay.graph.edges()
        return [
            Edge(sender=u, recipient=v, since=None if time == NO_TIME else rfc3339(time))
            for u, v, time in zip(
                names.take(senders).to_pylist(),
                names.take(recipients).to_pylist(),
                since.tolist(),
                strict=True,
            )
        ]

    def next(self, vertex: str | int, count: int = 10) -> list[Suggestion]:
        """Whom this vertex is likely to write to next, with the mutual contacts that say so."""
        graph, name = self._replay.graph, normalise_id(str(vertex))
        key = keys_of_ids([name])
        if self._replay.partition.index.vertices.find(key)[0] == MISSING:
            raise InputError(f"unknown vertex {name!r}")
        return suggest(graph, key, checked_count(count), self._replay.settings.directed)
