"""One contract for every exact store, then what is special to SQL and to Redis."""

import sqlite3
import uuid
from contextlib import closing

import networkx as nx
import psycopg
import pytest
import redis

from rig.postgres import postgres
from sketches import NeighbourIndex
from sketches.index.stores import MemoryStore
from stream_app.edge_stores import RedisEdgeStore, SqlEdgeStore

DATABASES = ["sqlite", pytest.param("postgres", marks=pytest.mark.system)]
AWKWARD = ["o'brien", "'); DROP TABLE mail; --", '"', "%s", "?", "%", "*", "\\", "Zoë", "zoë", ""]


@pytest.fixture(scope="module")
def postgres_url():
    with postgres() as url:
        yield url


def connect(request):
    """A connection whose work is never committed."""
    if request.param == "sqlite":
        return closing(sqlite3.connect(":memory:"))
    return closing(psycopg.connect(request.getfixturevalue("postgres_url")))


def make_table(connection, kind="text", rows="", unique=""):
    connection.execute(f"CREATE TABLE mail (sender {kind}, recipient {kind}, weight integer)")
    connection.execute(f"CREATE {unique} INDEX ends ON mail (sender, recipient)")
    if rows:
        connection.execute(f"INSERT INTO mail (sender, recipient) {rows}")


@pytest.fixture(params=DATABASES)
def database(request):
    with connect(request) as connection:
        yield connection


@pytest.fixture
def client(redis_url):
    with redis.Redis.from_url(redis_url) as opened:
        yield opened


@pytest.fixture(params=["memory", "redis", *DATABASES])
def store(request):
    if request.param == "memory":
        yield MemoryStore()
    elif request.param == "redis":
        yield RedisEdgeStore(request.getfixturevalue("client"), uuid.uuid4().hex)
    else:
        with connect(request) as connection:
            make_table(connection, unique="UNIQUE")
            yield SqlEdgeStore(connection, "mail", id_type=str)


def test_a_store_is_a_set_of_edges_whatever_the_ids(store):
    pairs = [(u, v) for u in AWKWARD for v in AWKWARD]
    kept, gone = pairs[::3], pairs[1::3]
    store.add([])
    store.add(kept + gone + kept)
    store.add(gone)
    store.delete([*gone, ("nobody", "?")])
    store.delete([])
    assert store.contains(pairs * 3) == [pair in kept for pair in pairs] * 3
    assert store.contains([]) == list(store.edges([])) == []
    assert sorted(store.edges()) == sorted(kept)
    some = ["%", "zoë", "nobody"]
    assert sorted(store.edges(some)) == sorted(edge for edge in kept if edge[0] in some)


def test_an_index_over_a_store_is_exact_through_growth_deletion_and_restart(store):
    graph = nx.gnm_random_graph(300, 3000, seed=1, directed=True)
    edges, index = sorted(graph.edges, key=lambda edge: edge[1]), NeighbourIndex(store)
    for start in range(0, 3000, 500):
        index.add_edges(*zip(*edges[start : start + 500], strict=True))
    index.delete_edges(*zip(*edges[::7], strict=True))
    graph.remove_edges_from(edges[::7])
    for one in (index, NeighbourIndex(store)):
        for subset in (range(300), range(0, 300, 5)):
            assert one.clustering(subset).links == graph.subgraph(subset).number_of_edges()


@pytest.mark.parametrize("kind", ["bigint", "varchar(20)"])
def test_an_index_is_built_by_streaming_a_table_of_several_pages(database, kind):
    numbers = "WITH RECURSIVE up(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM up WHERE n < 44999)"
    make_table(database, kind, f"{numbers} SELECT n / 450, 100 + n % 450 FROM up")
    database.execute(
        "INSERT INTO mail VALUES ('0', '100', 5), ('1', '1', 0), ('2', NULL, 0), (NULL, '2', 0)"
    )
    store = SqlEdgeStore(database, "mail")
    assert len(list(store.edges())) == 45_001
    index = NeighbourIndex(store)
    assert index.clustering(range(550)).links == 45_000
    index.delete_edges([0], [100])
    assert index.clustering([0, 100, 101]).links == 1


def test_an_integer_table_holds_only_ids_that_are_integers(database):
    make_table(database, "integer", "VALUES (7, 8)")
    store = SqlEdgeStore(database, "mail")
    odd = [(vertex, "8") for vertex in ("007", "7.0", "7 OR 1=1", "9" * 19, str(2**40))]
    assert store.contains([*odd, ("7", "8")]) == [False] * 5 + [True]
    store.delete(odd)
    with pytest.raises(ValueError, match="cannot hold the id '007'"):
        store.add(odd)
    assert list(store.edges()) == [("7", "8")]


def test_names_may_be_keywords_and_transactions_are_the_callers(database):
    database.execute('CREATE TEMPORARY TABLE "order" ("from" text, "to" text)')
    database.commit()
    store = SqlEdgeStore(database, "order", "from", "to", id_type=str)
    store.add([("a", "b")])
    assert list(store.edges()) == [("a", "b")]
    database.rollback()
    assert list(store.edges()) == []


def test_a_table_that_cannot_serve_is_refused(database):
    make_table(database, "real")
    with pytest.raises(ValueError, match="empty, so give id_type"):
        SqlEdgeStore(database, "mail")
    database.execute("INSERT INTO mail VALUES (1.5, 2.5, 0)")
    with pytest.raises(ValueError, match="must be str or int"):
        SqlEdgeStore(database, "mail")
    with pytest.raises(ValueError, match="letters, digits"):
        SqlEdgeStore(database, 'mail" --')
    with pytest.raises(TypeError, match="DB-API connection"):
        SqlEdgeStore("mail.db", "mail")
    with pytest.raises((sqlite3.Error, psycopg.Error), match="sendr"):
        SqlEdgeStore(database, "mail", sender="sendr")


def test_rows_may_come_as_dicts():
    with closing(sqlite3.connect(":memory:")) as connection:
        make_table(connection, rows="VALUES ('a', 'b')")
        connection.row_factory = lambda cursor, row: dict(sqlite3.Row(cursor, row))
        assert NeighbourIndex(SqlEdgeStore(connection, "mail")).clustering(["a", "b"]).links == 1


def test_a_table_that_ignores_letter_case_is_noticed():
    with closing(sqlite3.connect(":memory:")) as connection:
        make_table(connection, "text COLLATE NOCASE", "VALUES ('a', 'b'), ('A', 'c')")
        index = NeighbourIndex(SqlEdgeStore(connection, "mail"))
        with pytest.raises(ValueError, match="letter case"):
            index.add_edges(["a"] * 9, range(9))


def test_redis_prefixes_are_apart_and_versioned(client):
    prefix = uuid.uuid4().hex
    RedisEdgeStore(client, prefix + "2").add([("a", "b")])
    assert list(RedisEdgeStore(client, prefix).edges()) == []
    client.set(f"{prefix}:edge-store-version", 2)
    with pytest.raises(ValueError, match="format 2"):
        RedisEdgeStore(client, prefix)
    with pytest.raises(ValueError, match="a prefix is"):
        RedisEdgeStore(client, "a*")
