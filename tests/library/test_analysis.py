"""`Hopwatch` gives what `hopwatch replay` does, whatever holds the events."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rig.pipeline import write_csv
from rig.streams import rows_of
from stream_app import Hopwatch, InputError
from stream_app.clock import rfc3339
from stream_app.demo.traffic import generate_traffic
from tests.cli.test_query import ask

NINE = datetime(2025, 3, 14, 9, tzinfo=UTC)
LATER = NINE + timedelta(minutes=5)
SENDERS, RECIPIENTS, TIMES = ["Ana@X.org", "7"], ["7", "cy@x.org"], [NINE, LATER]
COLUMNS = {"subject": ["a", "b"], "To": RECIPIENTS, "From": SENDERS, "Date": TIMES}
EDGES = [
    {"sender": "ana@x.org", "recipient": "7", "since": "2025-03-14T09:00:00Z"},
    {"sender": "7", "recipient": "cy@x.org", "since": "2025-03-14T09:05:00Z"},
]


def test_feeds_add_up_to_a_replay(tmp_path):
    events = generate_traffic(seed=1, people=150).events
    file, state = write_csv(events, tmp_path / "mail.csv"), ("--state", tmp_path / "state")
    expected = ask("replay", file, "--window", "5m", *state)
    assert expected["alerts"]

    watch, rows = Hopwatch(window="5m"), [(u, v, rfc3339(t)) for u, v, t in rows_of(events)]
    cuts = np.searchsorted(events.time, events.time[:: len(rows) // 4 + 1]).tolist()
    raised = [
        watch.feed(rows[start:stop]) for start, stop in zip(cuts, [*cuts[1:], None], strict=True)
    ]
    assert [alert for some in raised for alert in some] == watch.alerts
    # The filters behind an upper bound hold the rest of the batch too.
    loose = {"upper_bound": None}
    assert [one | loose for one in watch.alerts] == [one | loose for one in expected["alerts"]]
    assert len(watch.edges()) == expected["edges"]
    assert watch.ranking(120) == ask("query", "top", "--top", 120, *state)
    vertex = expected["top"][5]["vertex"]
    assert watch.next(vertex) == ask("query", "next", vertex, *state) != []
    assert Hopwatch(window=timedelta(minutes=5)).feed(file) == expected["alerts"]


@pytest.mark.parametrize(
    "given",
    [
        lambda: [SENDERS, RECIPIENTS, TIMES],
        lambda: [np.array(SENDERS), pa.array(RECIPIENTS), np.array([t.timestamp() for t in TIMES])],
        lambda: [zip(SENDERS, RECIPIENTS, TIMES, strict=True)],
        lambda: [[("Ana@X.org", [7], "2025-03-14 10:00+01:00"), (7, "Cy <cy@x.org>", LATER)]],
        lambda: [COLUMNS],
        lambda: [pa.table(COLUMNS)],
        lambda: [pa.table(COLUMNS).to_batches()[0]],
        lambda: [pa.table(COLUMNS).to_pylist()],
        lambda: [pd.DataFrame(COLUMNS, index=[9, 4])],
        lambda: [pd.DataFrame(COLUMNS).set_index("Date").astype({"From": "category"})],
        lambda: [pd.DataFrame(COLUMNS | {"To": [7, "cy@x.org"], "extra": [{}, object()]})],
        lambda: [pd.DataFrame(zip(SENDERS, RECIPIENTS, TIMES, strict=True))],
    ],
)
def test_every_shape_of_input_gives_the_same_graph(given):
    watch = Hopwatch()
    watch.feed(*given())
    assert (watch.edges(), watch.skipped) == (EDGES, 0)


def test_reading_flags_are_keywords(tmp_path):
    watch, local = Hopwatch(), ["14/03/25 10:00", "14/03/25 10:05"]
    table = {"x": RECIPIENTS, "y": SENDERS, "z": local}
    watch.feed(
        table,
        sender_column=2,
        recipient_column="x",
        time_column="z",
        zone="Europe/Rome",
        date_order="dmy",
    )
    assert watch.edges() == EDGES


def test_a_bad_row_is_skipped_and_named_or_refuses_the_whole_feed():
    watch, rows = Hopwatch(), [("a", "b", NINE), (None, "c", NINE), ("b", "d", LATER)]
    with pytest.raises(InputError, match=r"^the table, row 2: .*sender"):
        watch.feed(rows, strict=True)
    assert watch.edges() == watch.feed([]) == watch.ranking()["harmonic"] == []
    watch.feed(rows)
    assert (len(watch.edges()), watch.skipped) == (2, 1)
    assert watch.notes[-1].startswith("the table: skipped row 2")


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Hopwatch(windows=5), TypeError, "did you mean 'window'"),
        (lambda: Hopwatch(kafka="127.0.0.1:1"), TypeError, "unexpected keyword argument 'kafka'"),
        (lambda: Hopwatch(window="soon"), InputError, "window must be a duration"),
        (lambda: Hopwatch().feed("missing.csv"), InputError, "cannot read missing.csv"),
        (lambda: Hopwatch().feed(7), InputError, "not int"),
        (lambda: Hopwatch().feed([("a", "b"), ("c",)]), InputError, "row 2 is"),
        (lambda: Hopwatch().feed(["a", "b"], ["c"]), InputError, "recipient has 1"),
        (lambda: Hopwatch().feed(COLUMNS, time_unit="h"), InputError, "time_unit must be one of"),
        (lambda: Hopwatch().next("zed"), InputError, "unknown vertex 'zed'"),
        (lambda: Hopwatch().ranking(0), InputError, "count must be a whole number"),
    ],
)
def test_a_wrong_argument_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, stream_app; print({'numpy', 'pyarrow', 'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("kind", [set, np.array, pd.Series])
def test_a_setting_may_be_any_collection(kind):
    rows = [(f"{name}@x.org", f"{n}@far.example", NINE) for name in "abc" for n in range(20)]
    watch = Hopwatch(warm_up=0, local_domain=kind(["x.org"]), exempt=kind(["a@x.org", "b@x.org"]))
    assert [alert["sender"] for alert in watch.feed(rows)] == ["c@x.org"]


def test_times_in_minutes_are_read_and_two_tables_are_refused():
    watch, table = Hopwatch(), pd.DataFrame(COLUMNS)
    with pytest.raises(InputError, match="one table to each feed"):
        watch.feed(table, table)
    watch.feed(SENDERS, RECIPIENTS, np.array(["2025-03-14T09:00", "2025-03-14T09:05"], "M8[m]"))
    assert watch.edges() == EDGES


def test_rows_of_numpy_floats_name_whole_numbers():
    watch = Hopwatch()
    watch.feed(np.array([[1.0, 2.0], [2.0, 3.0]]))
    assert [row["vertex"] for row in watch.next(1)] == ["3"]
