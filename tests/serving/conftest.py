import json
import uuid
from typing import NamedTuple

import pytest

from rig.pipeline import Pipeline, running
from rig.streams import rows_of
from stream_app.clock import SECOND
from stream_app.configuration import load_settings
from stream_app.demo.traffic import generate_traffic
from stream_app.events import Events
from stream_app.reading.records import encode_records
from tests.serving.serving import HOSTILE_IDS, Client


class Served(NamedTuple):
    pipeline: Pipeline
    client: Client


@pytest.fixture(scope="session")
def mail():
    """Generated mail, then a blast from one hostile id to the others and to many more."""
    events = generate_traffic(seed=1, people=150).events
    sender, *others = HOSTILE_IDS
    later = int(events.time[-1]) + 3600 * SECOND
    targets = [*others, *(f"<b>{number}</b>" for number in range(700))]
    blast = Events.of((sender, target, later + i * SECOND) for i, target in enumerate(targets))
    return Events.concat([events, blast])


@pytest.fixture(scope="session")
def mail_file(mail, tmp_path_factory):
    path = tmp_path_factory.mktemp("mail") / "mail.jsonl"
    events = ({"sender": s, "recipient": r, "time": t / SECOND} for s, r, t in rows_of(mail))
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


@pytest.fixture(scope="module")
def served(broker, redis_url, mail, tmp_path_factory):
    """One worker at rest, with the mail applied."""
    flags = {"kafka": broker, "redis": redis_url, "prefix": f"test-{uuid.uuid4().hex[:12]}"}
    settings = load_settings(flags | {"port": 0, "session_timeout": 2}, {}, None)
    with running(settings, tmp_path_factory.mktemp("served")) as pipeline:
        worker = pipeline.start()
        pipeline.send(list(encode_records(mail)), partition=0)
        pipeline.rest()
        yield Served(pipeline, Client.of(worker))
