"""How records and tables spell what a mail server knows of an event.

Producers may use these names for something else, so a value of another shape says nothing.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.events import MAIL, Direction, Outcome
from stream_app.reading.arrays import map_distinct, mask_of, offsets_of, strings_of
from stream_app.reading.ids import MAX_ID_BYTES
from stream_app.reading.rows import normalise_ids

MAIL_KEYS = ("origin", "message", "claimed_sender", "direction", "outcome", "asked")
"""In the order of `Mail`'s fields."""

_MAX_NAME_BYTES = 255
_DIRECTIONS = {"in": Direction.IN, "out": Direction.OUT, "internal": Direction.INTERNAL}
_OUTCOMES = {"refused": Outcome.REFUSED, "bounced": Outcome.BOUNCED}


def mail_of(columns: Mapping[str, pa.Array]) -> pa.StructArray | None:
    """From columns of text, under any of `MAIL_KEYS`. None if no row has anything to say."""
    if not columns:
        return None
    nothing = pa.repeat("", len(next(iter(columns.values()))))
    origin, message, claimed, direction, outcome, asked = (
        pc.utf8_trim_whitespace(columns.get(key, nothing).fill_null("")) for key in MAIL_KEYS
    )
    texts = [
        _unless(origin, r"[\x00-\x1f]", _MAX_NAME_BYTES),
        # A queue id is one word. Anything else may be a subject or a body, which alerts would show.
        _unless(message, r"[\x00-\x20]", _MAX_NAME_BYTES),
        _unless(normalise_ids(claimed), r"[\x00-\x1f]", MAX_ID_BYTES),
    ]
    codes = [
        map_distinct(direction, lambda text: _DIRECTIONS.get(text.lower(), 0), pa.uint8()),
        map_distinct(outcome, lambda text: _OUTCOMES.get(text.lower(), 0), pa.uint8()),
        map_distinct(asked, lambda text: text.lower() == "true", pa.bool_()),
    ]
    said = any(np.ptp(offsets_of(text)) for text in texts) or any(
        code.to_numpy(zero_copy_only=False).any() for code in codes
    )
    return pa.StructArray.from_arrays(texts + codes, fields=MAIL) if said else None


def spelt(mail: pa.StructArray) -> list[list[Any]]:
    """A list for each of `MAIL_KEYS`, with None where a row has nothing to say."""
    *texts, direction, outcome, asked = mail.flatten()
    return [
        *([text or None for text in strings_of(column)] for column in texts),
        _names(direction, _DIRECTIONS),
        _names(outcome, _OUTCOMES),
        [flag or None for flag in mask_of(asked).tolist()],
    ]


def _unless(texts: pa.Array, forbidden: str, most_bytes: int) -> pa.Array:
    odd = pc.or_(
        pc.match_substring_regex(texts, forbidden), pc.greater(pc.binary_length(texts), most_bytes)
    )
    return pc.if_else(odd, "", texts)


def _names(codes: pa.Array, spellings: Mapping[str, int]) -> list[str | None]:
    names = {code: name for name, code in spellings.items()}
    return list(map(names.get, codes.to_numpy().tolist()))
