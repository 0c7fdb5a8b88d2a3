"""What to send in place of a record that is too large for its topic."""

import base64
import json
import logging

from stream_app.broker.kafka import Topics
from stream_app.worker.wire import (
    Pushed,
    decode_merges,
    decode_parcel,
    encode_merges,
    encode_parcel,
)

_log = logging.getLogger("hopwatch")


def smaller(topics: Topics, topic: str, value: bytes) -> list[bytes]:
    """In the order in which they must be sent. Empty if it cannot be made smaller."""
    ways = {
        topics.by_vertex: _parcels,
        topics.merges: _merges,
        topics.dead_letters: _dead_letter,
        topics.top: _ranking,
    }
    return ways[topic](value) if topic in ways else []


def _parcels(value: bytes) -> list[bytes]:
    parcel = decode_parcel(value)
    halves = parcel.halves() if len(parcel.events) > 1 else ()
    return [record for half in halves for record in encode_parcel(half)]


def _merges(value: bytes) -> list[bytes]:
    pushed = decode_merges(value)
    if not isinstance(pushed, Pushed) or len(pushed.merges.targets) < 2:
        return []
    halves = pushed.merges.pieces(2)
    return [record for half in halves for record in encode_merges(pushed.generation, half)]


def _dead_letter(value: bytes) -> list[bytes]:
    letter = json.loads(value)
    kept = base64.b64decode(letter["base64"])
    kept = kept[: len(kept) // 2]
    letter |= {"base64": base64.b64encode(kept).decode(), "text": letter["text"][: len(kept)]}
    return [shorter] if len(shorter := json.dumps(letter).encode()) < len(value) else []


def _ranking(value: bytes) -> list[bytes]:
    ranking = json.loads(value)
    lists = {key: rows for key, rows in ranking.items() if isinstance(rows, list) and len(rows) > 1}
    if not lists:
        return []
    _log.warning("the ranking is too large for its topic, and is cut short there: lower --top")
    return [json.dumps(ranking | {k: rows[: len(rows) // 2] for k, rows in lists.items()}).encode()]
