"""The API of a real worker, against the commands, the exact edges and its own description."""

import asyncio
import json
import threading

import jsonschema
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from click.testing import CliRunner

from rig.streams import replayed, rows_of
from rig.waiting import wait_until
from stream_app.broker import kafka
from stream_app.cli.query import query
from stream_app.configuration import environment_of
from stream_app.errors import InputError
from stream_app.serving.web import api
from stream_app.serving.web.blocked import Blocked
from stream_app.serving.web.health import Health
from stream_app.serving.web.lanes import Lane
from stream_app.serving.web.throughput import Throughput
from stream_app.stores.redis import RedisStore
from stream_app.worker.sources import sources_of
from tests.serving.serving import DESCRIPTION, HOSTILE_IDS, PATHS

A, B, C = "sales-lead-1@example.org", "sales-2@example.org", "office@example.org"

VERBS = [
    (["size", A, B], {"vertex": [A, B]}),
    (["union", A, B, C], {"vertex": [A, B, C]}),
    (["intersection", A, B], {"u": A, "v": B}),
    (["jaccard", A, B], {"u": A, "v": B}),
    (["similar", A, "--top", "3"], {"vertex": A, "count": 3}),
    (["next", A, "--top", "3"], {"vertex": A, "count": 3}),
    (["clustering", A, B, C], {"vertex": [A, B, C]}),
    (["top"], {}),
    (["top", "--top", "40"], {"count": 40}),
    (["top", "--exact"], {"measure": "harmonic"}),
    (["top", "--closeness"], {"measure": "closeness"}),
]


def closed(schema):
    """The schema, refusing keys that it does not describe."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return inner | ({"additionalProperties": False} if "properties" in schema else {})


def assert_described(path, reply):
    response = PATHS[path]["responses"].get(str(reply.status))
    content = (response or DESCRIPTION["components"]["responses"]["Refusal"])["content"]
    kind = reply.headers.get_content_type()
    body = reply.json if kind == "application/json" else reply.text
    jsonschema.validate(body, closed(content[kind]["schema"]))


def required_of(path):
    samples = {"vertex": A, "u": A, "v": B}
    return {
        one["name"]: [A, B] if one["schema"]["type"] == "array" else samples[one["name"]]
        for one in PATHS[path].get("parameters", [])
        if one["required"]
    }


def test_every_verb_is_compared():
    assert {arguments[0] for arguments, _ in VERBS} == query.commands.keys() - {"pairs"}


@pytest.mark.parametrize(("arguments", "parameters"), VERBS, ids=lambda value: str(value)[:30])
def test_a_verb_answers_as_the_command_does(served, arguments, parameters):
    latest = served.client.ask("status")["last_time"]
    wait_until(lambda: served.client.ask("top")["harmonic_time"] == latest)
    environment = environment_of(served.pipeline.settings)
    done = CliRunner().invoke(query, [*arguments, "--json"], env=environment)
    path = f"/api/v1/{arguments[0]}"
    reply = served.client.get(path, **parameters)
    assert reply.json == json.loads(done.stdout)
    assert_described(path, reply)


def test_the_description_lists_the_routes(served):
    settings = served.pipeline.settings
    store = RedisStore(settings)
    sources = sources_of(settings, store)
    parts = api.Api(settings, sources), Health(store), Blocked(settings, sources.controls)
    routes = [route for part in parts for route in part.routes()]
    assert {"/", "/openapi.json", *(route.path for route in routes)} == DESCRIPTION["paths"].keys()
    assert served.client.get("/openapi.json").json == DESCRIPTION


@pytest.mark.parametrize("path", PATHS)
def test_a_route_answers_as_described(served, path):
    reply = served.client.get(path, **required_of(path))
    assert reply.status == 200, reply.text
    assert reply.headers["Cache-Control"] == "no-store"
    assert_described(path, reply)


@pytest.mark.parametrize("path", [path for path in PATHS if path.startswith("/api/")])
def test_a_route_takes_the_described_parameters_within_the_described_limits(served, path):
    given, described = required_of(path), PATHS[path].get("parameters", [])

    def status(**changes):
        reply = served.client.get(path, **given | changes)
        assert_described(path, reply)
        return reply.status

    takes = served.client.get(path, misspelt=1).json["error"].partition("takes ")[2]
    assert takes == (" and ".join(one["name"] for one in described) or "none")
    for one in described:
        name, schema = one["name"], one["schema"]
        assert status(**{name: []}) == (400 if one["required"] else 200)
        assert status(**{name: " "}) == 400
        if "maxItems" in schema:
            most = [f"<b>{number}</b>" for number in range(schema["maxItems"])]
            assert [status(vertex=most), status(vertex=[*most, A])] == [200, 400]
            assert status(vertex=most[: schema["minItems"] - 1]) == 400
        elif "maximum" in schema:
            counts = 0, schema["minimum"], schema["maximum"], schema["maximum"] + 1, "9" * 5000
            assert [status(count=count) for count in counts] == [400, 200, 200, 400, 400]
        else:
            assert status(**{name: [A, A]}) == 400


def test_an_oversized_query_is_refused_before_any_vertex_is_looked_up(served):
    reply = served.client.get("/api/v1/clustering", vertex=list(range(2000)))
    assert reply.status == 400
    assert "at most 500 vertices, not 2,000" in reply.json["error"]
    assert served.client.get("/api/v1/size", vertex="x" * 70_000).status == 400
    assert served.client.get("/healthz").status == 200


def test_a_graph_too_large_to_load_is_not_ranked_exactly(served, monkeypatch):
    settings, edges = served.pipeline.settings, served.pipeline.status()["edges"]
    monkeypatch.setattr(api.harmonic, "MOST_EDGES", edges - 1)
    request = make_mocked_request("GET", "/api/v1/top?measure=harmonic")
    with pytest.raises(InputError, match=f"has {edges:,}: hopwatch query top --exact"):
        asyncio.run(api.Api(settings, sources_of(settings, RedisStore(settings))).top(request))


def test_what_is_not_there_is_named(served):
    reply = served.client.get("/api/v1/jaccard", u=A, v="<nobody>")
    assert (reply.status, reply.json) == (404, {"error": "unknown vertex '<nobody>'"})
    assert served.client.get("/api/v1/size?vertex=%FF%00%ED%A0%80").status == 404
    assert "/openapi.json" in served.client.get("/api/v1/nothing").json["error"]
    assert served.client.get("/api/v1/top", method="POST").status == 405


def test_ids_are_normalised_and_otherwise_come_back_as_they_went_in(served):
    answer = served.client.ask("size", vertex=[f" {A.upper()} ", *HOSTILE_IDS])
    assert [row["vertex"] for row in answer] == [A, *HOSTILE_IDS]


@pytest.mark.parametrize(("vertex", "complete"), [(B, True), (C, False), ("<b>1</b>", True)])
def test_contacts_are_the_true_edges(served, mail, vertex, complete):
    edges = {(sender, recipient) for sender, recipient, _ in rows_of(mail)}
    recipients = {recipient for sender, recipient in edges if sender == vertex}
    answer = served.client.ask("contacts", vertex=vertex)
    sample = answer["sample"]
    assert answer["complete"] == complete
    assert set(sample) <= recipients
    assert len(set(sample)) == min(len(recipients), 40)
    links = {(sample[u], sample[v]) for u, v in answer["sample_links"]}
    assert links == {edge for edge in edges if set(edge) <= set(sample)}


def test_alerts_come_newest_first_and_once_whatever_else_is_in_the_topic(served, mail):
    settings = served.pipeline.settings
    expected = replayed(settings, mail).alerts[::-1]
    assert len(expected) > 3
    fresh = expected[0] | {"id": "fresh", "time": "2031-01-01T00:00:00Z"}
    with kafka.open_producer(settings) as producer:
        for value in (expected[2], [1], {"id": 1}, "text", fresh):
            producer.send(served.pipeline.topics.alerts, json.dumps(value).encode()).get(60)
    wait_until(lambda: served.client.ask("alerts", count=1) == [fresh])
    assert served.client.ask("alerts") == [fresh, *expected]


def test_status_is_that_of_the_command(served):
    assert served.client.ask("status") == served.pipeline.status()


def test_throughput_is_the_rise_of_the_count_and_never_negative():
    throughput = Throughput()
    for now, events in [(0, 100), (2, 300), (12, 350), (14, 0)]:
        throughput.record(now, events)
    assert [step["events_per_second"] for step in throughput.answer()["steps"]] == [100, 5, 0]


def test_a_full_lane_turns_callers_away_until_it_has_room():
    async def crowd():
        lane, release = Lane("queries", threads=1, places=2, seconds=60), threading.Event()
        admitted = [asyncio.ensure_future(lane.run(release.wait, 60)) for _ in range(2)]
        await asyncio.sleep(0)
        with pytest.raises(web.HTTPTooManyRequests):
            await lane.run(int)
        release.set()
        return await asyncio.gather(*admitted), await lane.run(int)

    assert asyncio.run(crowd()) == ([True, True], 0)
