"""Where an event's parts stand in its JSON: under hopwatch's own keys, or under a company's."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import msgspec

from stream_app.reading.json_values import number_text
from stream_app.reading.mail_fields import MAIL_KEYS
from stream_app.reading.rows import OPS

_UNSAID: Any = None


class Keys(NamedTuple):
    """Dots join nested keys. A key that is itself spelt with dots is found too."""

    sender: str = "sender"
    recipient: str = "recipient"
    time: str = "time"


OWN_KEYS = Keys()


class RawEvent(msgspec.Struct, gc=False, omit_defaults=True, forbid_unknown_fields=True):
    """Types are checked by column afterwards, so that one bad event cannot fail its record."""

    sender: Any = None
    recipient: Any = None
    # Any value, but spelt out so that a fraction is a float, with no call of the hook for ids.
    time: float | int | str | bool | list[Any] | dict[str, Any] | None = None
    op: Any = None


class WideEvent(RawEvent, forbid_unknown_fields=False):
    """One with further keys. These stay undecoded, so that nothing under them can fail it."""

    origin: msgspec.Raw = _UNSAID
    message: msgspec.Raw = _UNSAID
    claimed_sender: msgspec.Raw = _UNSAID
    direction: msgspec.Raw = _UNSAID
    outcome: msgspec.Raw = _UNSAID
    asked: msgspec.Raw = _UNSAID


class Decoders(NamedTuple):
    single: Callable[[Any], RawEvent]
    single_or_array: Callable[[Any], RawEvent | list[RawEvent]]
    lines: Callable[[Any], list[RawEvent]]
    singles: Callable[[Any], list[RawEvent]]
    """Of many records, each of one event."""


@cache
def decoders_for(keys: Keys) -> Decoders:
    if keys == OWN_KEYS:
        return Decoders._make(map(_either, _decoders(RawEvent), _decoders(WideEvent)))
    wanted = [(tuple(key.split(".")), (key,)) for key in keys]
    paths: dict[tuple[str, ...], Any] = {path: Any for both in wanted for path in both}
    taken = {path[0] for path in paths}
    others = [None if key in taken else key for key in ("op", *MAIL_KEYS)]
    paths |= {(key,): msgspec.Raw for key in others if key}
    theirs = _decoders(_struct_of(paths))
    places = [[tuple(map(_field, path)) for path in dict.fromkeys(both)] for both in wanted]
    fields = [key and _field(key) for key in others]

    def event_of(found: object) -> RawEvent:
        op, *mail = [field and getattr(found, field) for field in fields]
        # Their `op` may mean anything, as in a stream of a database's changes.
        name = op and bytes(op).strip(b'"').decode("latin-1").lower()
        ends = [_first_at(found, choices) for choices in places]
        return WideEvent(*ends, name if name in OPS else None, *mail)  # type: ignore[call-arg]

    def single_or_array(value: Any) -> RawEvent | list[RawEvent]:
        found = theirs.single_or_array(value)
        return list(map(event_of, found)) if isinstance(found, list) else event_of(found)

    return Decoders(
        lambda value: event_of(theirs.single(value)),
        single_or_array,
        lambda value: list(map(event_of, theirs.lines(value))),
        lambda values: list(map(event_of, theirs.singles(values))),
    )


def _decoders(shape: Any) -> Decoders:
    single = msgspec.json.Decoder(shape, float_hook=number_text)
    either = msgspec.json.Decoder(shape | list[shape], float_hook=number_text)
    return Decoders(
        single.decode, either.decode, single.decode_lines, lambda run: list(map(single.decode, run))
    )


def _either(narrow: Callable[[Any], Any], wide: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Most events have no further keys, and should not pay for the room."""

    def decode(value: Any) -> Any:
        try:
            return narrow(value)
        except msgspec.ValidationError:
            return wide(value)

    return decode


def _struct_of(paths: Mapping[tuple[str, ...], Any]) -> Any:
    """A type that decodes these paths, and skips all else unread."""
    fields = []
    for key in dict.fromkeys(path[0] for path in paths):
        below = {path[1:]: kind for path, kind in paths.items() if path[0] == key and path[1:]}
        kind = _struct_of(below) | None if below else paths[key,]
        fields.append((_field(key), kind, msgspec.field(default=None, name=key)))
    return msgspec.defstruct("Event", fields, gc=False)


def _field(key: str) -> str:
    return f"at_{key.encode().hex()}"


def _first_at(found: object, choices: Sequence[tuple[str, ...]]) -> Any:
    for path in choices:
        value = found
        for field in path:
            value = getattr(value, field, None)
        if value is not None:
            return value
    return None
