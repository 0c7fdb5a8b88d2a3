"""A checkpoint of any size is atomic for the next owner, fenced, and safe to read meanwhile."""

import itertools
import random

import pytest

from rig.redis import Redis
from rig.relay import Relay
from stream_app.stores.redis import FencedError, Lease, RedisStore, RedisUnavailableError
from stream_app.stores.redis.line import Line
from stream_app.stores.redis.steps import PIECE_BYTES
from stream_app.stores.tables import Changes, field_of
from tests.stores.redis.states import keys_under, putting, rows, settings_for, store_at

OLD = {
    "names": rows(300, 1000),
    "emptied": rows(3),
    "buckets": rows(300, 1000),
    "profiles": rows(9),
    "meta": {b"counts": b"old", b"kept": b"old"},
}


class KilledError(Exception):
    pass


def large():
    """The changes, and the tables after them."""
    buckets = {field: value for field, value in rows(500, 1000, 2).items() if field[0] > 99}
    new = {"names": rows(200, 1000, 1), "buckets": buckets, "profiles": rows(200, 1000, 3)}
    changes = putting(meta={b"counts": b"new"}, **new)
    changes.cleared = {"names", "emptied"}
    changes.drop("buckets", OLD["buckets"])
    return changes, new | {"meta": {b"counts": b"new", b"kept": b"old"}}


def small_steps(url):
    store = store_at(url)
    lease = Lease(store, 0)
    lease.commit(putting(**OLD))
    store.transaction_bytes = 1
    return store, lease


@pytest.fixture
def after_each(monkeypatch):
    """Has a function called after each transaction, with its number, until the next is given."""
    execute = Line.execute

    def install(call):
        numbers = itertools.count(1)

        def wrapped(line, commands):
            execute(line, commands)
            call(next(numbers))

        monkeypatch.setattr(Line, "execute", wrapped)

    return install


def dying_at(last):
    def die(number):
        if number == last:
            raise KilledError

    return die


def test_a_death_at_any_step_and_of_each_successor_leaves_all_or_nothing(redis_url, after_each):
    (changes, new), outcomes = large(), []
    for step in itertools.count(1):
        store, lease = small_steps(redis_url)
        after_each(dying_at(step))
        try:
            lease.commit(changes)
            break
        except KilledError:
            pass
        for patience in itertools.count(1):
            after_each(dying_at(patience))
            try:
                Lease(store, 0)
                break
            except KilledError:
                pass
        after_each(lambda _: None)
        outcomes.append([OLD, new].index(keys_under(store)))
        with pytest.raises(FencedError):
            lease.commit(changes)
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(0), outcomes.count(1)) > 5
    assert keys_under(store) == new


def test_what_readers_see_between_the_steps(redis_url, after_each):
    (changes, new), (store, lease), views = large(), small_steps(redis_url), []
    after_each(lambda _: views.append(keys_under(store)))
    lease.commit(changes)
    assert views.pop() == new
    assert any(view["profiles"] != OLD["profiles"] for view in views)
    for view in views:
        assert all(view[table] == OLD[table] for table in ("meta", "names", "emptied"))
        if view["profiles"] != OLD["profiles"]:
            assert view["buckets"].items() >= new["buckets"].items()
        if view["profiles"] != new["profiles"]:
            assert view["buckets"].keys() >= OLD["buckets"].keys()


@pytest.mark.parametrize("step", [2, 8, 13])
def test_steps_that_a_failover_takes_back_are_made_again(valkey, after_each, step):
    (changes, new), (store, lease) = large(), small_steps(valkey.url)

    def lose_two(number):
        if number == step:
            valkey.run("SAVE")
        elif number == step + 2:
            valkey.restart()

    after_each(lose_two)
    lease.commit(changes)
    assert keys_under(store) == new


@pytest.mark.parametrize("limit", [1, 1 << 30])
def test_a_lost_reply_writes_nothing_twice(valkey, limit):
    with Relay(valkey) as relay:
        (changes, new), (store, lease) = large(), small_steps(relay.url)
        store.transaction_bytes, relay.cut_at = limit, b"EXEC\r\n"
        try:
            lease.commit(changes)
        except RedisUnavailableError:
            lease.commit(changes)
        assert relay.cut_at is None
        assert keys_under(store) == new
        assert store.client.hget(store.key("removed", 0), "names:cleared") == b"1"


def test_a_lease_that_is_taken_after_the_fence_was_read_writes_nothing(redis_url):
    settings = settings_for(redis_url)
    lease = Lease(store := RedisStore(settings), 0)

    def overtaken(changes):
        Lease(RedisStore(settings), 0)
        return Lease._commands(lease, changes)

    lease._commands = overtaken
    with pytest.raises(RedisUnavailableError):
        lease.commit(putting(names=rows(1)))
    assert keys_under(store) == {}


def test_an_ordinary_checkpoint_is_one_transaction(valkey):
    lease = Lease(store_at(valkey.url), 0)
    valkey.run("CONFIG", "RESETSTAT")
    lease.commit(large()[0])
    assert valkey.client().info("commandstats")["cmdstat_exec"]["calls"] == 1


@pytest.mark.parametrize("valkey", [True, pytest.param(False, marks=pytest.mark.system)])
def test_the_smallest_limits_that_redis_can_have(tmp_path, valkey):
    limits = {"client_query_buffer_limit": "1mb", "proto_max_bulk_len": "1mb"}
    with Redis(tmp_path, valkey=valkey, **limits) as server:
        lease = Lease(store := store_at(server.url), 0)
        tables = {"names": rows(40_000), "edges": rows(300, 16_000), "meta": rows(2)}
        changes = putting(**tables)
        changes.cleared.add("edges")
        lease.commit(changes)
        assert keys_under(store) == tables
        assert store.fetch("names", {0: [*tables["names"]]})[0] == [*tables["names"].values()]

        with pytest.raises(RedisUnavailableError, match="raise its client-query-buffer-limit"):
            lease.commit(putting(held=rows(1, 2 << 20)))
        Lease(store, 0)
        assert keys_under(store) == tables


@pytest.mark.parametrize("seed", range(3))
def test_any_changes_give_the_same_tables_in_steps_as_a_dict_would(redis_url, seed):
    chance, expected = random.Random(seed), {}
    lease = Lease(store := store_at(redis_url), 0)
    for _ in range(12):
        changes = Changes(cleared=set(chance.sample(["a", "b", "meta"], chance.randrange(3))))
        for table in chance.sample(["a", "b", "meta"], 3):
            content = {} if table in changes.cleared else expected.get(table, {})
            dropped = list(map(field_of, chance.sample(range(9), chance.randrange(6))))
            put = rows(
                chance.randrange(9), chance.choice([1, 50_000, PIECE_BYTES]), chance.random()
            )
            changes.drop(table, dropped)
            changes.put(table, put, put.values())
            expected[table] = {f: v for f, v in content.items() if f not in dropped} | put
        store.transaction_bytes = chance.choice([1, 3 * PIECE_BYTES, 1 << 30])
        lease.commit(changes)
        assert keys_under(store) == {table: found for table, found in expected.items() if found}
