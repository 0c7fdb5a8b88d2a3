import pytest

from stream_app.errors import InputError
from stream_app.events import Direction, Mail, Outcome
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


def test_the_members_of_a_group_are_not_recipients(read):
    fields = FIELDS.replace("message-subject", "related-recipient-address")
    rows = "2025-03-14T09:00:00Z,RECEIVE,<1>,all@x,,a@x\n"
    rows += "2025-03-14T09:00:01Z,EXPAND,<1>,b@x;c@x,all@x,a@x\n"
    assert read(fields + rows + "2025-03-14T09:00:02Z,DELIVER,<1>,b@x,,a@x\n").pairs == [
        ("a@x", "all@x")
    ]


def test_a_summary_report_gives_the_direction_the_client_and_failures(read):
    found = read(
        "origin_timestamp_utc,sender_address,recipient_status,original_client_ip,directionality\n"
        '2025-03-14T09:00:00Z,n@far,"all@x##Receive, Expand;b@x##Deliver",192.0.2.1,Incoming\n'
        '2025-03-14T09:00:01Z,a@x,"c@far##Receive, Fail;b@x##Receive, Deliver",,Originating\n'
        '2025-03-14T09:00:02Z,a@x,"b@x##Receive, Deliver",192.0.2.1,Incoming\n'
    )
    assert found.pairs == [
        ("n@far", "all@x"),
        ("a@x", "c@far"),
        ("a@x", "b@x"),
        ("client:192.0.2.1", "b@x"),
    ]
    assert found.mail[:3] == [
        Mail("192.0.2.1", direction=Direction.IN),
        Mail(direction=Direction.OUT, outcome=Outcome.BOUNCED),
        Mail(direction=Direction.INTERNAL),
    ]


def test_an_export_of_get_messagetrace(read):
    found = read(
        "#TYPE Deserialized.MessageTrace\n"
        "MessageId,Received,SenderAddress,RecipientAddress,Status,ToIP,FromIP,MessageTraceId\n"
        "<2>,3/14/2025 9:00:01 AM,a@x,n@far,Delivered,198.51.100.4,203.0.113.9,id-2\n"
        "<1>,3/14/2025 9:00:00 AM,n@far,a@x,Delivered,,198.51.100.4,id-1\n"
    )
    assert found.rows == [("n@far", "a@x", NINE), ("a@x", "n@far", NINE + 1)]
    assert [mail.direction for mail in found.mail] == [Direction.IN, Direction.OUT]


def test_a_group_counts_once_though_its_delivery_log_starts_first(tmp_path):
    fields = FIELDS.replace("message-subject", "related-recipient-address")
    delivery, transport = (tmp_path / f"MSGTRK{kind}2025031409-1.LOG" for kind in ("MD", ""))
    rows = "2025-03-14T09:00:00Z,DELIVER,<0>,c@x,,b@x\n"
    delivery.write_text(fields + rows + "2025-03-14T09:00:04Z,DELIVER,<1>,b@x;c@x,,a@x\n")
    rows = "2025-03-14T09:00:02Z,RECEIVE,<1>,all@x,,a@x\n"
    transport.write_text(fields + rows + "2025-03-14T09:00:03Z,EXPAND,<1>,b@x;c@x,all@x,a@x\n")
    assert read_paths(delivery, transport).pairs == [("b@x", "c@x"), ("a@x", "all@x")]


def test_a_colleague_is_no_outsider_before_any_domain_is_known(read):
    found = read(FIELDS + "2025-03-14T09:00:00Z,RECEIVE,<1>,b@x;c@y,,a@x\n")
    assert [mail.direction for mail in found.mail] == [Direction.INTERNAL, Direction.OUT]
