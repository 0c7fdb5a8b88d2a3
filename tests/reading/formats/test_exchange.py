import pytest

from stream_app.errors import InputError
from tests.reading.outcome import INPUTS, NINE, read_paths

FIELDS = "#Fields: date-time,event-id,message-id,recipient-address,message-subject,sender-address\n"
EXPORT = '"Timestamp","EventId","MessageId","Recipients","RecipientStatus","Sender"\n'


def test_each_recipient_of_a_message_counts_once_at_its_first_row(read):
    found = read(
        FIELDS
        + "2025-03-14T09:00:00Z,NOTIFYMAPI,,,,a@x\n"
        + "2025-03-14T09:00:00Z,RECEIVE,<1>,b@x;c@x,secret,a@x\n"
        + "2025-03-14T09:00:01Z,DELIVER,<1>,B@x,secret,a@x\n"
        + "2025-03-14T09:00:02Z,DSN,<2>,a@x,secret,<>\n"
        + FIELDS
        + "2025-03-14T09:00:03Z,SEND,<3>,b@x,secret,a@x\n",
        strict=True,
    )
    assert found.rows == [("a@x", "b@x", NINE), ("a@x", "c@x", NINE), ("a@x", "b@x", NINE + 3)]
    assert "secret" not in found.notes


def test_a_message_in_the_logs_of_two_services_counts_once():
    assert len(read_paths(*[INPUTS / "same/exchange-tracking.log"] * 2).rows) == 19


def test_a_powershell_export(read):
    rows = [
        f'"3/14/2025 9:00:00 AM","{kind}","<1>","b@x c@x","","a@x"\n'
        for kind in ("RECEIVE", "SEND")
    ]
    assert read(EXPORT + "".join(rows)).rows == [("a@x", "b@x", NINE), ("a@x", "c@x", NINE)]
    with pytest.raises(InputError, match="-join"):
        read(EXPORT + rows[0].replace("b@x c@x", "System.String[]"))
