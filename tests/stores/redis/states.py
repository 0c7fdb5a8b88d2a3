"""Stores with something in them, for the tests of this folder."""

import random
import uuid

from stream_app.configuration import load_settings
from stream_app.stores.redis import Lease, RedisStore
from stream_app.stores.tables import Changes, field_of


def settings_for(url, **flags):
    flags = {"redis": url, "prefix": f"test-{uuid.uuid4().hex[:12]}"} | flags
    return load_settings(flags, environment={}, file=None)


def store_at(url, timeout=None, **flags):
    return RedisStore(settings_for(url, **flags), timeout)


def rows(count, size=8, seed=0):
    draw = random.Random(seed).randbytes
    return {field_of(number): draw(size) for number in range(count)}


def putting(**tables):
    changes = Changes()
    for table, content in tables.items():
        changes.put(table, content, content.values())
    return changes


def filled(store, part=0, count=20_000):
    """A lease of the partition, whose table `names` has been given `rows(count)`."""
    lease = Lease(store, part)
    lease.commit(putting(names=rows(count)))
    return lease


def joined(pieces):
    return {field: value for piece in pieces for field, value in piece.items()}


def keys_under(store):
    """What each hash of partition 0 holds, but for the counts of removals."""
    stem = store.key("", 0).encode()
    names = {key.removeprefix(stem).decode() for key in store.client.keys(stem + b"*")}
    return {n: store.client.hgetall(store.key(n, 0)) for n in names - {"fence", "removed"}}
