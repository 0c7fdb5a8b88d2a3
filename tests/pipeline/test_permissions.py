"""A cluster that allows each command the least, creates no topics for it, and caps records."""

import base64
import json
import re
from collections import defaultdict
from pathlib import Path

import pytest

from rig.pipeline import Pipeline, changed, running, write_csv
from rig.streams import replayed
from stream_app.broker import kafka
from stream_app.broker.tailing import read_topic
from stream_app.errors import HopwatchError

pytestmark = pytest.mark.system

PAGE = (Path(__file__).parents[2] / "docs" / "permissions.md").read_text()
NEEDS = defaultdict(dict)
for command, operation, names in re.findall(
    r"^\| `(\w+)` \| (Read|Write|Describe) \|(.*)", PAGE, re.M
):
    NEEDS[command][operation.lower()] = re.findall(r"`hopwatch\.([\w-]+)`", names)
CAP = 30_000


@pytest.fixture
def settings(settings, guarded):
    return changed(settings, kafka=guarded.address)


def allowed(guarded, settings, needs, **changes):
    grants = [
        (operation, "group" if name == "workers" else "topic", f"{settings.prefix}.{name}")
        for operation, names in needs.items()
        for name in names
    ]
    return changed(settings, **guarded.login(grants), **changes)


def make_capped_topics(guarded, settings):
    topics, configs = kafka.Topics(settings), {"max.message.bytes": str(CAP)}
    many = (topics.edges, topics.by_vertex, topics.merges)
    shapes = {
        name: {"num_partitions": 4 if name in many else 1, "configs": configs}
        for name in vars(topics).values()
    }
    with guarded.admin() as admin:
        admin.create_topics(shapes, wait_for_metadata=True)


def refusal(settings, folder, *command):
    done = Pipeline(settings, folder).run(*command)
    line = done.stderr.splitlines()[-1]
    assert done.returncode == 1
    assert len(done.stderr) < 700
    return line


def test_every_command_works_with_the_least_on_small_topics(guarded, settings, tmp_path, traffic):
    make_capped_topics(guarded, settings)
    users = {
        command: Pipeline(allowed(guarded, settings, needs, top=2000), tmp_path)
        for command, needs in NEEDS.items()
    }
    with running(changed(settings, top=2000), tmp_path) as pipeline:
        pipeline.workers = users["worker"].workers
        users["worker"].start()
        published = users["publish"].ask("publish", write_csv(traffic, tmp_path / "mail.csv"))
        assert published["events"] == len(traffic)
        pipeline.send([b"x" * (CAP - 1000)])
        assert pipeline.rest()["events"] == len(traffic)

        [letter] = pipeline.read(pipeline.topics.dead_letters)
        assert letter["size"] == CAP - 1000
        assert set(base64.b64decode(letter["base64"])) == set(b"x")
        expected = replayed(pipeline.settings, traffic).summary()
        alerts = users["tail"].read(pipeline.topics.alerts)
        assert {a["id"] for a in alerts} == {a["id"] for a in expected["alerts"]} != set()
        # The room is shared with the harmonic ranking, if that has come by now.
        ranking = pipeline.read(pipeline.topics.top)[-1]
        assert CAP / 4 < len(json.dumps(ranking)) < CAP
        assert 0 < len(top := ranking["top"]) < len(expected["top"])
        assert top == expected["top"][: len(top)]
        assert users["status"].status()["edges"] == expected["edges"]
        assert users["rebuild"].ask("rebuild")["edges"] == expected["edges"]
        unknown = [f"{number:0100}@example.org" for number in range(400)]
        forgot = users["rebuild"].run("forget", traffic.sender[0].as_py(), *unknown)
        assert forgot.returncode == 0, forgot.stderr
        assert users["status"].status()["vertices"] < expected["vertices"]


def test_what_is_not_allowed_is_named_in_one_line(guarded, settings, tmp_path, traffic):
    worker, topics = NEEDS["worker"], kafka.Topics(settings)
    line = refusal(allowed(guarded, settings, worker), tmp_path, "worker")
    assert f"{topics.merges} with 4, {topics.alerts} with 1" in line
    make_capped_topics(guarded, settings)

    reader = allowed(guarded, settings, {"read": ["edges"]})
    line = refusal(reader, tmp_path, "publish", write_csv(traffic[:9], tmp_path / "mail.csv"))
    assert "not authorized" in line
    with pytest.raises(HopwatchError, match=f"{topics.alerts}: this user is not authorized"):
        next(read_topic(reader, topics.alerts, follow=False))

    no_group = allowed(guarded, settings, worker | {"read": set(worker["read"]) - {"workers"}})
    line = refusal(no_group, tmp_path, "worker")
    assert f"joining the group {settings.prefix}.workers: this user is not authorized" in line
    hasty = allowed(guarded, settings, worker, session_timeout=1)
    assert "--session-timeout must lie between" in refusal(hasty, tmp_path, "worker")


def test_a_user_who_may_create_topics_needs_nothing_else_for_it(guarded, settings):
    names = [
        name.removeprefix(f"{settings.prefix}.") for name in vars(kafka.Topics(settings)).values()
    ]
    maker = allowed(guarded, settings, NEEDS["worker"] | {"create": names})
    assert len(kafka.ensure_topics(maker)) == len(names)
