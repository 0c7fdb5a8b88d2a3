import json
import time

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketches.graph.arrays import Ragged
from stream_app.clock import NO_TIME, SECOND
from stream_app.events import Direction, Events, Mail, Outcome
from stream_app.reading.ids import normalise_id
from stream_app.reading.plain_records import plain_rows
from stream_app.reading.record_keys import Keys
from stream_app.reading.records import (
    MAX_RECORD_BYTES,
    decode_column,
    decode_records,
    encode_records,
)
from stream_app.reading.rows import normalise_ids
from tests.reading.outcome import NINE, rows_of


def event(**changes):
    return json.dumps({"sender": "a", "recipient": "b", "time": 1} | changes).encode()


def decode(*values):
    return decode_records(values, [7000] * len(values))


def test_a_record_holds_one_event_an_array_or_lines():
    decoded = decode(
        event(recipient=["b", 7], subject={"any": ["thing"]}),
        b"[%s, %s]" % (event(time=2), event(time=None)),
        b"[]",
        b"\xef\xbb\xbf%s\r\n\r\n%s\n" % (event(op="delete"), event(op="link")),
    )
    assert rows_of(decoded.events) == [
        *[("a", "b", 1), ("a", "7", 1), ("a", "b", 2)],
        *[("a", "b", 7), ("a", "b", 1), ("a", "b", None)],
    ]
    assert decoded.record.tolist() == [0, 0, 1, 1, 3, 3]
    assert np.flatnonzero(decoded.events.delete).tolist() == [4]
    assert decoded.rejects == []


@pytest.mark.parametrize(
    ("literal", "expected"),
    [
        ("7", "7"),
        ("7.0", "7"),
        ("1e3", "1000"),
        ("1.10", "1.10"),
        ("123456789012345678901234567890", "123456789012345678901234567890"),
        ('"007"', "007"),
        ('" BJO\\u0308RN@X.org "', "björn@x.org"),
        ('"Ana"', "Ana"),
    ],
)
def test_ids(literal, expected):
    decoded = decode(b'{"sender": %s, "recipient": "b"}' % literal.encode())
    assert decoded.events.sender.to_pylist() == [expected]


def test_times_in_any_unit_in_one_batch():
    spellings = [NINE + 0.5, NINE * 10**3 + 500, NINE * 10**6 + 500_000, NINE * 10**9 + 500_000_999]
    spellings += [f"{NINE}.5", "2025-03-14T11:00:00.5+02:00", "2025-03-14t09:00:00.500000000z"]
    decoded = decode(*(event(time=spelling) for spelling in spellings))
    assert decoded.events.time.tolist() == [NINE * SECOND + 500_000] * len(spellings)


REJECTED = {
    "empty": None,
    "not valid JSON": b"{oops",
    "not UTF-8": b'{"sender": "\xff", "recipient": "b"}',
    "expected `object`": b"12",
    "nested too deeply": b'{"sender":' + b"[" * 100_000,
    "larger than 32 MiB": b" " * (MAX_RECORD_BYTES + 1),
    "more than 3,000,000 values": b"[" + b"{}," * 2_000_000 + b"{}]",
    "so long a sender": event(sender="s" * 1000, recipient=[1] * 600_000),
    "no sender": event(sender=" "),
    "no recipient": event(recipient=[]),
    "recipient is true or false": event(recipient=["b", True]),
    "time is true or false": event(time=True),
    "sender is a list": event(sender=["a"]),
    "longer than 1,024 bytes": event(recipient="x" * 1025),
    "'soon' is not a valid": event(time="soon"),
    "'03/04/2025' is not a valid": event(time="03/04/2025"),
    "not a valid date or number": event(time=10**40),
    "before 1900": event(time="0001-01-01T00:00:00Z"),
    "in the future": event(time=time.time() + 2 * 86_400),
    "the op 'drop'": event(op="drop"),
    "gave up after": b"x\n" * 100_000,
}


@pytest.mark.parametrize("reason", REJECTED)
def test_a_bad_record_is_explained_and_harms_no_other(reason):
    decoded = decode(event(), REJECTED[reason], event())
    assert decoded.record.tolist() == [0, 2]
    [(index, explained)] = decoded.rejects
    assert index == 1
    assert reason in explained


@pytest.mark.parametrize("frame", [b"[%s,%s,%s,%s]", b"%s\n%s\n%s\n%s"])
def test_the_good_events_of_a_packed_record_are_kept(frame):
    decoded = decode(frame % (event(time=1), b"3", event(sender=None), event(time=4)))
    assert rows_of(decoded.events) == [("a", "b", 1), ("a", "b", 4)]
    [(_, reason)] = decoded.rejects
    assert reason.startswith("2 of 4 events rejected: event 2: not an event")
    assert reason.endswith("event 3: no sender")


def test_a_blast_passes():
    assert len(decode(event(recipient=list(range(200_000)))).events) == 200_000


def test_an_event_needs_a_time_from_somewhere():
    assert decode_records([event(time=None)], [-1]).rejects == [(0, "no time")]


@given(st.lists(st.text(st.sampled_from("aZ@ \t\x1c\x85\xa0İÖo\u0308ẞΣ\u2003\u200b"), max_size=6)))
def test_a_column_of_ids_is_normalised_as_each_id_would_be(ids):
    assert normalise_ids(pa.array(ids, pa.string())).to_pylist() == list(map(normalise_id, ids))


IDS = st.text(min_size=1, max_size=8).map(normalise_id).filter(bool)
TIMES = st.just(NO_TIME) | st.integers(-SECOND, SECOND) | st.integers(0, NINE * SECOND)


@given(st.lists(st.tuples(IDS, IDS, TIMES, st.booleans())), st.sampled_from([1, 300, 900_000]))
def test_encoding_round_trips(rows, max_bytes):
    events = Events.of([row[:3] for row in rows])
    events.delete[:] = [row[3] for row in rows]
    records = list(encode_records(events, max_bytes))
    back = decode(*records).events
    columns = back.sender.to_pylist(), back.recipient.to_pylist(), back.time, back.delete
    assert list(zip(*columns, strict=True)) == rows
    assert all(len(record) <= max_bytes or record.count(b"\n") == 1 for record in records)


def test_records_are_cut_where_the_time_changes():
    events = Events.of([("a", str(row), row // 3 * SECOND) for row in range(9)])
    assert [record.count(b"\n") for record in encode_records(events, 200)] == [3, 3, 3]


def mail_in(events):
    return [Mail(**row) for row in events.full_mail().to_pylist()]


def test_what_the_mail_server_knows_goes_with_each_recipient():
    known = {"origin": 33, "message": "4F2A", "claimed_sender": "Eve@X.org", "direction": "out"}
    decoded = decode(
        event(sender=None, origin="192.0.2.1"),
        event(recipient=["b", "c"], outcome="refused", asked=True, **known),
        event(),
    )
    told = Mail("33", "4F2A", "eve@x.org", Direction.OUT, Outcome.REFUSED, True)
    assert mail_in(decoded.events) == [told, told, Mail()]


@pytest.mark.parametrize(
    "key", [b"origin", b"message", b"claimed_sender", b"direction", b"outcome", b"asked"]
)
def test_a_value_of_another_shape_says_nothing_and_rejects_nothing(key):
    shapes = [b'{"a": 1}', b'["in"]', b"1.5", b"1e999", b"false", b"null", b'""', b'"\xff"']
    shapes += [b'"two\\nlines"', b'"%s"' % (b"x" * 2000), b'"%s"' % (b"x" * 100_000), b"9" * 5000]
    decoded = decode(*(b'{"sender": "a", "recipient": "b", "%s": %s}' % (key, s) for s in shapes))
    assert (len(decoded.events), decoded.rejects, decoded.events.mail) == (len(shapes), [], None)


def test_the_text_of_a_message_is_no_queue_id():
    assert decode(event(message="See you at nine", asked="true")).events.mail is None


WORDS = st.text('ab1.:é"', max_size=6)
MAILS = st.builds(Mail, *[WORDS] * 3, st.integers(0, 3), st.integers(0, 2), st.booleans())


@given(st.lists(MAILS, min_size=2), st.sampled_from([1, 900_000]))
def test_mail_round_trips(mails, max_bytes):
    events = Events.of([("a", "b", SECOND)] * len(mails), mails)[1:]
    assert mail_in(decode(*encode_records(events, max_bytes)).events) == mails[1:]


def test_a_company_s_own_keys():
    keys = Keys("message.from.address", "message.to", "@timestamp")
    nested = {"message": {"from": {"address": "a"}, "to": ["b", 7]}, "@timestamp": 1.5}
    values = [
        json.dumps(nested | {"op": "c", "sender": "x", "time": "?", "origin": "192.0.2.1"}),
        json.dumps([{"message.from.address": "c", "message.to": "d", "op": "delete"}]),
        json.dumps({"message": None}) + "\n" + json.dumps({"message": "hello"}),
        *encode_records(Events.of([("e", "f", 3 * SECOND)], [Mail(message="4F2A")])),
    ]
    values = [value.encode() if isinstance(value, str) else value for value in values]
    decoded = decode_records(values, [7000] * 4, keys, own={3})
    assert decoded.events.time.tolist() == [1_500_000, 1_500_000, 7 * SECOND, 3 * SECOND]
    assert [row[:2] for row in rows_of(decoded.events)] == [*map(tuple, ["ab", "a7", "cd", "ef"])]
    assert decoded.events.delete.tolist() == [False, False, True, False]
    assert mail_in(decoded.events) == [*[Mail("192.0.2.1")] * 2, Mail(), Mail(message="4F2A")]
    [(index, reason)] = decoded.rejects
    assert index == 2
    assert "no sender" in reason
    assert "$.message" in reason


ODD_IDS = [
    b"7",
    b"null",
    b'""',
    b'" A@X "',
    b'"\\u00e9\\n"',
    b'"\xff"',
    b'"\\udc00"',
    b'["c"]',
    b'"}{"',
]
ODD_TIMES = [
    b"null",
    b"1e3",
    b"-0.5",
    b"NaN",
    b"01",
    b'"5"',
    b'"soon"',
    b"%d" % (NINE * 10**9 + 999),
]
LINES = st.builds(
    lambda *parts: b'{"sender":%s,"recipient":"b","time":%s%s}' % parts,
    st.sampled_from([b'"a"'] * 40 + ODD_IDS),
    st.sampled_from([b"1", b"%d.000123" % NINE, b"%d123" % NINE] * 12 + ODD_TIMES),
    st.sampled_from([b""] * 30 + [b',"op":"delete"', b',"op":"x"', b',"origin":"o"', b',"time":2']),
)
GLUE = st.sampled_from([b"\n"] * 12 + [b"", b"\n\n", b"\r\n", b","])
VALUES = LINES | st.builds(lambda *parts: b"".join(parts), LINES, GLUE, LINES, GLUE)


@settings(max_examples=200)
@given(st.lists(VALUES, max_size=3))
def test_a_column_of_records_is_read_as_each_record_would_be(values):
    stamps, own = np.full(len(values), 7000), np.zeros(len(values), np.bool_)

    def outcome(decoded):
        events, bad = decoded.events, [index for index, _ in decoded.rejects]
        columns = events.sender, events.recipient, events.time, events.delete, decoded.record
        return [column.tolist() for column in columns], mail_in(events), bad

    assert outcome(decode_column(Ragged.from_bytes(values), stamps, Keys(), own)) == outcome(
        decode(*values)
    )


@pytest.mark.parametrize("time", [1.5, "2025-03-14T09:00:00Z", None])
def test_plain_records_need_no_python_objects(time):
    line = event(time=time)
    _, sizes = plain_rows(Ragged.from_bytes([line, b"%s\n%s\n" % (line, line), line]))
    assert sizes.tolist() == [1, 2, 1]
    assert plain_rows(Ragged.from_bytes([line + line, b'{"sender": "}', b'{"}'])) is None
