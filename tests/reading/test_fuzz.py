"""Any input ends in a result or a clear error."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.clock import NO_TIME, rfc3339
from stream_app.errors import InputError
from stream_app.reading.ids import normalise_id
from stream_app.reading.records import decode_records
from tests.reading.outcome import INPUTS, read_paths

SEEDS = {path.name: path.read_bytes() for path in sorted((INPUTS / "same").iterdir())}
SEEDS["syslog"] = SEEDS["postfix.log"].replace(b"2025-03-14T", b"Feb 29 ").replace(b"+00:00", b"")
SEEDS["array"] = b"[%s]" % b",\n".join(SEEDS["milliseconds.jsonl"].splitlines())
SEEDS["matrix"] = b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 1e3\n"
for name in ("docker-json.log", "exim-mainlog.log", "filter-hands-back.log", "sendmail.log"):
    SEEDS[name] = (INPUTS / "mail" / name).read_bytes()[:3000]
SPLINTERS = st.binary(max_size=4) | st.sampled_from(
    [
        *(bytes([code]) for code in b"\n\r\t\0\"',;|<>@[]{}#%\\ :.-\xff"),
        *(b"9" * 30, b"1e999", b"null", b"to=<", b"removed", "٣".encode(), b"\xef\xbb\xbf"),
    ]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 7, 90, 9999]), SPLINTERS), max_size=6
)
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.from_regex(
        r"\A[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}([T ][0-9:.]{1,12}(Z|\+[0-9:]{1,5})?)?\Z"
    )
    | st.sampled_from(["delete", "link", "\ud800", 2**63, -(2**63)])
)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3), max_leaves=4)
EVENTS = st.fixed_dictionaries(
    {"sender": VALUES, "recipient": VALUES}, optional={"time": VALUES, "op": VALUES}
)
RECORDS = st.one_of(
    (EVENTS | st.lists(EVENTS | VALUES, max_size=3)).map(json.dumps),
    st.lists(EVENTS.map(json.dumps), max_size=3).map("\n".join),
).map(str.encode)


def mangle(data, edits):
    for share, removed, inserted in edits:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


def assert_sound(events):
    for vertex in events.sender.to_pylist() + events.recipient.to_pylist():
        assert vertex == normalise_id(vertex) != ""
    assert len(events.sender) == len(events.recipient) == len(events.time) == len(events.delete)
    assert all(rfc3339(time) >= "1900" for time in events.time.tolist() if time != NO_TIME)


@pytest.mark.parametrize("seed", SEEDS)
@settings(max_examples=settings().max_examples // 3)
@given(edits=EDITS)
def test_a_mangled_file(seed, edits):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        path.write_bytes(mangle(SEEDS[seed], edits))
        try:
            events = read_paths(path).events
        except InputError as error:
            refusal = str(error)
        else:
            assert_sound(events)
            assert (events.time[1:] >= events.time[:-1]).all()
            return
    assert refusal.startswith(str(path))


@given(
    st.lists(RECORDS | st.builds(mangle, RECORDS, EDITS) | st.binary() | st.none(), max_size=5),
    st.integers(-(2**63), 2**63 - 1) | st.just(0),
)
def test_any_records_decode_together_as_they_do_alone(values, stamp):
    together = decode_records(values, [stamp] * len(values))
    assert_sound(together.events)
    for index, value in enumerate(values):
        alone = decode_records([value], [stamp])
        mine = together.events[np.flatnonzero(together.record == index)]
        assert (mine.sender, mine.recipient) == (alone.events.sender, alone.events.recipient)
        assert mine.time.tolist() == alone.events.time.tolist()
        assert [at for at, _ in together.rejects].count(index) == len(alone.rejects)
