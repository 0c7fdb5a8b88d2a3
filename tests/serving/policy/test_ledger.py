"""Both ledgers: whom accounts have just heard from, and how long entries last."""

import pytest

from stream_app.clock import DAY, SECOND
from stream_app.serving.policy.ledger import MemoryLedger, RedisLedger
from stream_app.stores.redis import RedisStore

NOW = 20_000 * DAY - SECOND


@pytest.mark.parametrize("is_shared", [False, True])
def test_it_knows_who_has_written_to_whom(settings, is_shared):
    writer = reader = MemoryLedger()
    if is_shared:
        writer, reader = (RedisLedger(RedisStore(settings)) for _ in range(2))
    writer.hear([(1, 2**64 - 1), (3, 4)], NOW)
    asked = [(3, 4), (4, 3), (1, 4), (1, 2**64 - 1)]
    for now in (NOW, NOW + 300 * SECOND):
        assert reader.has_heard(asked, now) == [True, False, False, True]


def test_only_lasting_entries_outlive_a_pause(settings):
    store, memory = RedisStore(settings), MemoryLedger()
    for account in (0, 1):
        RedisLedger(store).enter(account, 7, NOW, lasting=bool(account))
        memory.enter(account, 7, NOW, lasting=bool(account))
    assert [memory.enter(one, 8, NOW + 3600 * SECOND, False) for one in (0, 1)] == [1, 2]
    brief, lasting = (store.client.ttl(store.key(f"asked:{one:016x}")) for one in (0, 1))
    assert 0 < brief <= 600 < 22 * 3600 < lasting
