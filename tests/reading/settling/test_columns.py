import random

import pytest

from stream_app.errors import InputError
from tests.reading.outcome import NINE

TIMED = [
    f"TIME,Receiver_ID,weight,SenderAddress\n{NINE},b,3,a\n",
    f"source,from,from_name,to,date\nweb,a,Ann,b,{NINE}\n",
    f"Absender;Empfänger;Zeitstempel\na;b;{NINE}\n",
    f"id,caller,callee,duration,start\n1,a,b,60,{NINE}\n",
    f"id,payer,payee,amount,booked\n1,a,b,{NINE - 5},{NINE}\n",
    "from,to,time,date\na,b,60,2025-03-14 09:00\n",
    f"u,v,t\na,b,{NINE}\n",
    f"a b 1 {NINE}\n",
    f"a b {NINE * 1000} 1\n",
    f"{NINE} a b\n",
    f"17,a,b,{NINE}\n",
    "a b 2025-03-14 09:00:00\n",
    "2025-03-14 10:00:00 +0100 a b\n",
    "a b Fri, 14 Mar 2025 09:00:00 +0000\n",
    'a b "14 March 2025 9:00 AM"\n',
    "from to time\na b 2025-03-14 09:00:00\n",
    "Time,Date,From,To\n09:00,2025-03-14,a,b\n",
    "a,b,2025-03-14,09:00:00\n",
    "a,b,20250314090000\n",
]


@pytest.mark.parametrize("content", TIMED)
def test_columns_are_found_by_name_or_content(read, content):
    assert read(content, strict=True).rows == [("a", "b", NINE)]


def listing(third):
    chance = random.Random(0)
    return "".join(f"{chance.randrange(50)} {chance.randrange(50)} {value}\n" for value in third)


@pytest.mark.parametrize(
    ("third", "timed"),
    [
        (range(0, 4000, 40), True),
        ([1] * 100, False),
        ([row / 100 for row in range(100)], False),
        ([row * 37 % 500 for row in range(100)], False),
        ([1, 2, 3], False),
    ],
)
def test_a_weight_is_not_taken_for_a_time(read, third, timed):
    assert read(listing(third)).timed == timed


def test_telephone_numbers_are_not_taken_for_times(read):
    assert read("1415555010 1415555011 3\n").rows == [("1415555010", "1415555011", None)]


def test_copies_count_as_recipients_unless_the_flag_picks(read):
    table = "from,to,cc,bcc\na,b;c,d,\na,,,e\n"
    assert [pair[1] for pair in read(table).pairs] == ["b", "c", "d", "e"]
    assert read(table, recipient_columns=("BCC",)).pairs == [("a", "e")]


CONTACTS = "".join(f"{20 * row} {row % 13} {row * 7 % 13}\n" for row in range(1, 60))


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (
            listing(row * 7_654_321 % 10**7 for row in range(50)),
            "column 3 could be a time or a weight.*--time-column 3 or --time-column none",
            {"time_columns": ("3",)},
        ),
        (f"a b {NINE} {NINE}\n", "time could be column 3 or column 4", {"time_columns": ("4",)}),
        ("sender,peer\na,b\n", "no column holds the recipient", {"recipient_columns": ("2",)}),
        ("from,from,to\na,b,c\n", "sender could be .*--sender-column", {"sender_column": "2"}),
        (CONTACTS, "the sender, a time or a row number", {"time_columns": ("1",)}),
        ("from,to,time\na,b,09:00\n", "have no date", {"time_columns": ("none",)}),
        (
            f"room,guest,host,time\nx,a,b,{NINE}\n",
            "'room', 'guest', 'host'.*--sender-column",
            {"sender_column": "guest", "recipient_columns": ("host",)},
        ),
    ],
    ids=["weight", "two times", "one name", "two senders", "time first", "clock", "unknown names"],
)
def test_a_doubt_is_refused_and_the_flag_settles_it(read, content, message, flags):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, strict=True, **flags).rows


def test_a_flag_that_picks_no_column_lists_them(read):
    with pytest.raises(InputError, match=r"--time-column 'when' .*'from', 'to'.*from 1 to 2"):
        read("from,to\na,b\n", time_columns=("when",))
