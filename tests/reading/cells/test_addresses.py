import csv
import io

import pytest


def table(*rows):
    text = io.StringIO()
    csv.writer(text).writerows([("from", "to"), *rows])
    return text.getvalue()


@pytest.mark.parametrize(
    ("cell", "recipients"),
    [
        ("a@x;B@x;", ["a@x", "b@x"]),
        ("a@x, b@x", ["a@x", "b@x"]),
        ("a@x b@x", ["a@x", "b@x"]),
        ("a@x,\n\tb@x", ["a@x", "b@x"]),
        ('"Doe, Jo" <a@x>, Ray, Al <b@x>', ["a@x", "b@x"]),
        ('"ceo@x" <a@x>', ["a@x"]),
        ("a@x (Doe, Jo); 'b@x'", ["a@x", "b@x"]),
        ("Jo [mailto:a@x]", ["a@x"]),
        ("O'Neil <o'neil@x>; Al Ray", ["o'neil@x", "Al Ray"]),
        ("team: a@x, b@x;", ["a@x", "b@x"]),
        ("['a@x', 'b@x']", ["a@x", "b@x"]),
        ("12;13;14", ["12", "13", "14"]),
        ("bob,carol", ["bob", "carol"]),
        ("Doe, Jo; Ray, Al", ["Doe, Jo", "Ray, Al"]),
        ("Doe, Jo", ["Doe, Jo"]),
        ("@jo:matrix.org", ["@jo:matrix.org"]),
        ("<b>Jo</b>", ["<b>Jo</b>"]),
    ],
)
def test_a_cell_of_recipients(read, cell, recipients):
    found = read(table(("Sam <S@x>", cell), ("t", "u")), strict=True)
    assert found.pairs == [*(("s@x", recipient) for recipient in recipients), ("t", "u")]


def test_a_mark_that_senders_have_is_part_of_an_id(read):
    assert read(table(("auth0|1", "auth0|2"))).pairs == [("auth0|1", "auth0|2")]


def test_the_flag_overrides_the_separator(read):
    assert read(table(("s", "a;b")), recipient_separator="none").pairs == [("s", "a;b")]
    assert read(table(("s", "a b")), recipient_separator="space").pairs == [("s", "a"), ("s", "b")]


def test_a_blast_in_one_cell(read):
    blast = "; ".join(f"User {n} <user{n}@example.org>" for n in range(50_000))
    assert read(table(("s", blast))).counts["edges"] == 50_000
