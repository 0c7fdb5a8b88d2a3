import pytest

from tests.spam.mailing import DAY, EVE, HOUR, WEEK, fresh, sent, summary_of, verdicts


def known(size):
    """An address book, and mail that made it one contact at a time."""
    book = fresh(size, "example.org")
    return book, sent(EVE, book, -size * HOUR - DAY, HOUR)


def kinds(rows, **chosen):
    return [(level, kind) for level, kind, _ in verdicts(rows, **chosen)]


@pytest.mark.parametrize(("size", "pause"), [(30, 0), (30, 3), (100, 20), (900, 3)])
def test_mail_to_the_whole_address_book_draws_one_warning(size, pause):
    book, past = known(size)
    [alert] = summary_of(past + sent(EVE, book, 0, pause))["alerts"]
    assert (alert["level"], alert["kind"]) == ("warn", "sweep")
    limit = {30: 24, 100: 69, 900: 150}[size]
    assert alert["reason"].endswith(f"a sweep of its address book, past its limit of {limit}.")


def test_half_of_it_draws_none_however_often_it_is_written_to():
    book, past = known(100)
    assert kinds(past + sent(EVE, book[:50] * 20, 0, 3)) == []


def test_a_sender_that_has_done_so_before_may_do_it_again():
    book, past = known(60)
    circulars = [row for week in range(4) for row in sent(EVE, book, week * WEEK)]
    assert kinds(past + circulars, warm_up=5 * DAY) == []
    assert kinds(past + circulars) == [("warn", "sweep")] * 2


def test_a_blast_at_strangers_buys_no_right_to_a_sweep():
    book, past = known(60)
    assert kinds(past + sent(EVE, fresh(500), 0) + sent(EVE, book, WEEK))[-1] == ("warn", "sweep")
