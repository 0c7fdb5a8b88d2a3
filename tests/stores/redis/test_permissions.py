"""The users of docs/permissions.md, made from its very lines, and what others are told."""

import re
from pathlib import Path

import pytest
import redis

from rig.pipeline import changed, records_of, running
from rig.policy import PolicyClient
from rig.redis import RedisCluster
from rig.streams import crowd, messages
from rig.waiting import wait_until
from rig.watch import policy_port_of
from stream_app.edge_stores import RedisEdgeStore
from stream_app.errors import HopwatchError
from stream_app.stores.redis import Lease, RedisUnavailableError
from tests.stores.redis.states import filled, joined, putting, rows, store_at

PAGE = (Path(__file__).parents[3] / "docs" / "permissions.md").read_text()
USERS = {line.split()[2]: line.split() for line in re.findall(r"^ACL SETUSER .*", PAGE, re.M)}


def added(where):
    [rules] = re.findall(rf"^\| {where}[^|]*\| `(.*)` \|$", PAGE, re.M)
    return rules.replace("\\|", "|").split()


def url_of(server, user):
    return server.url.replace("//", f"//{user}:PASSWORD@")


def user_with(server, *rules):
    server.run("ACL", "SETUSER", "some", "reset", "on", ">PASSWORD", *rules)
    return url_of(server, "some")


def write_and_read(store):
    lease, changes = filled(store, count=10), putting(names=rows(300, 1000), meta=rows(1))
    changes.cleared.add("names")
    changes.drop("windows", rows(1))
    store.transaction_bytes = 1
    lease.commit(changes)
    lease.announce("me")
    assert joined(store.scan(0, "names")) == rows(300, 1000)


def test_a_user_who_may_do_all_that_is_not_dangerous(valkey):
    write_and_read(store_at(user_with(valkey, "~test-*", "+@all", "-@dangerous")))
    assert valkey.run("ACL", "LOG") == []


@pytest.mark.system
def test_such_a_user_of_a_cluster_and_one_who_may_not_ask_for_its_slots(cluster):
    for node in cluster.nodes:
        url = user_with(node, "~test-*", "+@all", "-@dangerous")
    write_and_read(store_at(url))
    user_with(cluster.nodes[-1], "~test-*", "+@all", "-cluster|slots")
    with pytest.raises(HopwatchError, match=r"lacks a permission: .*'cluster\|slots'"):
        store_at(url)


@pytest.mark.parametrize("command", ["watch", "multi", "exec", "hset", "rename", "hscan"])
def test_a_missing_permission_is_named(valkey, command):
    store = store_at(user_with(valkey, "~*", "+@all", f"-{command}"))
    with pytest.raises(HopwatchError, match=f"(?i)lacks a permission: .*'{command}'") as refusal:
        write_and_read(store)
    assert not isinstance(refusal.value, RedisUnavailableError)
    if command in ("watch", "multi", "exec"):
        assert valkey.run("DBSIZE") == 0


def test_keys_that_are_out_of_bounds_and_credentials_that_are_wrong(valkey):
    url = user_with(valkey, "~other:*", "+@all")
    with pytest.raises(HopwatchError, match=r"lacks a permission: .*~mine:\*"):
        Lease(store_at(url, prefix="mine"), 0)
    with pytest.raises(HopwatchError, match="refused the credentials: invalid username-password"):
        store_at(url.replace("PASSWORD", "wrong"))
    valkey.run("ACL", "SETUSER", "default", "off")
    with pytest.raises(HopwatchError, match="refused the credentials: none were given"):
        store_at(valkey.url)


def test_the_user_of_an_edge_store(valkey):
    valkey.run(*USERS["edges"])
    store = RedisEdgeStore(redis.from_url(url_of(valkey, "edges")))
    edges = [("hub", f"r{number}") for number in range(1200)] + [("a", "b")]
    store.add(edges)
    store.delete(edges[700:701])
    assert store.contains(edges[::-1]) == [edge != edges[700] for edge in edges[::-1]]
    assert set(store.edges()) == {*edges} - {edges[700]}


@pytest.mark.system
def test_a_worker_behind_sentinels_with_users_and_in_another_database(sentinels):
    sentinels.primary.run(*USERS["worker"], *added("With a database"))
    for sentinel in sentinels.sentinels:
        sentinel.run("ACL", "SETUSER", "worker", "on", ">PASSWORD", *added("On Sentinels"))
        sentinel.run("ACL", "SETUSER", "default", "off")
    url = url_of(sentinels, "worker") + "/2"
    write_and_read(store_at(url, redis_sentinel=sentinels.name, prefix="hopwatch"))


@pytest.mark.system
def test_each_command_runs_as_its_user(settings, tmp_path):
    with RedisCluster(tmp_path / "redis", persistent=False) as cluster:
        for node in cluster.nodes:
            for line in USERS.values():
                node.run(*line, *added("In a cluster"))
        settings = changed(settings, redis=url_of(cluster, "worker"), prefix="hopwatch")
        with running(settings, tmp_path) as pipeline:

            def run_as(user, *command):
                done = pipeline.run(*command, "--redis", url_of(cluster, user))
                assert done.returncode == 0, done.stderr + pipeline.logs()
                return done.stdout

            worker = pipeline.start("--policy-port", "0", "--warm-up", "0")
            pipeline.send(records_of(messages(("a", "b c", 0), ("b", "c d", 1))))
            run_as("reader", "status", "--wait")
            run_as("reader", "rebuild")
            run_as("reader", "snapshot", tmp_path / "graph.parquet")
            assert "d" in run_as("reader", "query", "similar", "a")
            assert "a" in run_as("operator", "exempt", "add", "a")
            run_as("operator", "exempt", "remove", "a")
            with PolicyClient(policy_port_of(worker)) as postfix:
                assert not postfix.send("thief@example.org", crowd("far@example.net", 200).split())
            wait_until(lambda: "thief" in run_as("operator", "blocked", "list"), 60)
            run_as("operator", "blocked", "release", "thief")
            run_as("operator", "blocked", "add", "b")
            run_as("operator", "forget", "b")
            assert worker.process.poll() is None
        assert [node.run("ACL", "LOG") for node in cluster.nodes] == [[], [], []]
