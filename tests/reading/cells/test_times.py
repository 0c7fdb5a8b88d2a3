from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.clock import SECOND
from stream_app.errors import InputError
from stream_app.reading.cells.times import UNREADABLE, TimeStyle, parse_times
from tests.reading.outcome import NINE

SPELLINGS = [
    *(f"{NINE}{end}" for end in ("", "000", "000000", "000000000", ".0", ",0")),
    *("1.7419428e9", "1.7419428E+12", " 2025-03-14 09:00 ", "2025-03-14T09:00:00.000000000Z"),
    *("2025-03-14 04:00:00-05", "2025-03-14 14:30:00 +0530", "2025-03-14 09:00:00 UTC"),
    *("2025-03-14 10:00:00 +0100 CET", "2025-03-14T10:00+01:00[Europe/Paris]", "20250314T090000Z"),
    *("Fri, 14 Mar 2025 01:00:00 -0800 (PST)", "14 Mar 25 04:00 EST", "Fri Mar 14 09:00:00 2025"),
    *("Fri Mar 14 09:00:00 +0000 2025", "14/Mar/2025:09:00:00 +0000", "14-MAR-25 09.00.00 AM"),
    *("March 14th, 2025 at 9:00\u202fAM", "14. März 2025, 09:00 Uhr", "14 de marzo de 2025 9:00"),
    *("14/03/2025 09:00", "14.3.25 9:00:00", "2025/3/14 9:00", "2025年3月14日 09:00"),
]


def table(*times):
    return "from\tto\ttime\n" + "".join(f"a\tb\t{time}\n" for time in times)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, spelling):
    assert read(table(spelling), strict=True).rows == [("a", "b", NINE)]


def test_spellings_mix_in_one_column():
    times = parse_times(pa.array(SPELLINGS), TimeStyle(date_order="dmy"))
    assert times.tolist() == [NINE * SECOND] * len(SPELLINGS)


@pytest.mark.parametrize(
    "text",
    [
        *("2025-02-29", "2025-13-01", "2025-03-14 24:01", "2025-03-14 09:60", "14 Foo 2025"),
        *(
            "2025-03-14 13:00 PM",
            "2025-03-14 09:00 IST",
            "2025-03-14T09:00:00+25:00",
            "nan",
            "1e999",
        ),
    ],
)
def test_what_is_no_time(text):
    assert parse_times(pa.array([text]), TimeStyle()).tolist() == [UNREADABLE]


@given(
    st.lists(st.datetimes(datetime(1970, 1, 2), datetime(2060, 1, 1)), min_size=1),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S.%f%z", "%a, %d %b %Y %T.%f %z", "%m/%d/%y %I:%M:%S.%f %p %z"]
    ),
    st.integers(-48, 56),
)
def test_dates_agree_with_the_standard_library(moments, spelling, quarters):
    moments = [
        moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters))) for moment in moments
    ]
    texts = pa.array([moment.strftime(spelling) for moment in moments])
    since = [moment - datetime.fromtimestamp(0, UTC) for moment in moments]
    expected = [span // timedelta(microseconds=1) for span in since]
    assert parse_times(texts, TimeStyle(date_order="mdy")).tolist() == expected


def test_the_zone_follows_summer_time_and_leaves_offsets_alone(read):
    found = read(
        table("2025-03-14 10:00", "2025-03-14T09:00Z", "2025-04-14 11:00"), zone="Europe/Berlin"
    )
    assert [row[2] for row in found.rows] == [NINE, NINE, NINE + 31 * 86_400]
    assert "taken as UTC; see --zone" in read(table("2025-03-14 10:00")).notes


def test_a_date_far_into_the_file_settles_day_and_month(read):
    found = read(table(*["03/04/2025"] * 30_000, "03/14/2025 09:00"))
    assert found.events.time[[0, -1]].tolist() == [(NINE - 249 * 3600) * SECOND, NINE * SECOND]


@pytest.mark.parametrize(
    ("times", "message", "flags", "first"),
    [
        (["03/04/2025 9:00"], "--date-order", {"date_order": "dmy"}, NINE + 20 * 86_400),
        (["14/03/2025 9:00", "03/15/2025"], "day first and others", {"date_order": "dmy"}, NINE),
        (["45730.375"], "--time-unit excel", {"time_unit": "excel"}, NINE),
        (["1,147"], "--decimal", {"decimal": "point"}, 1147),
        (["1.147", "999", "2.000"], "--decimal", {"decimal": "point"}, 1.147),
    ],
)
def test_a_doubt_is_refused_and_the_flag_settles_it(read, times, message, flags, first):
    with pytest.raises(InputError, match=message):
        read(table(*times))
    assert read(table(*times), **flags).rows[0][2] == first


def test_grouped_digits_and_small_units(read):
    assert read(table("1,741,942,800")).rows[0][2] == NINE
    assert read(table("1.741.942.800,5")).rows[0][2] == NINE + 0.5
    assert read(table("1500"), time_unit="ms").rows[0][2] == 1.5
    assert read(table("25/03/14 09:00"), date_order="ymd").rows[0][2] == NINE
