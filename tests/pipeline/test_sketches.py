"""Every sketch through real workers: Redis gives the answers of a replay's state folder."""

import pytest

from rig.pipeline import records_of
from rig.streams import random_stream
from stream_app.configuration import load_settings
from stream_app.graph.stored import open_graph
from stream_app.local.replay import replaying
from stream_app.queries import answers, nearby, rankings


def answers_of(settings, state):
    with open_graph(settings, state) as graph:
        live = rankings.live(graph, 1000)
        vertices = [entry["vertex"] for entry in live["top"]]
        u, v = vertices[:2]
        return {
            "live": [live, rankings.live(graph, 10)],
            "exact": [rankings.exact(graph, 10, measure) for measure in ("harmonic", "closeness")],
            "size": answers.size(graph, vertices),
            "union": answers.union(graph, vertices[:5]),
            "intersection": answers.intersection(graph, u, v),
            "jaccard": answers.jaccard(graph, u, v),
            "similar": [nearby.similar(graph, vertex, 5) for vertex in vertices[::40]],
            "next": [nearby.next_contacts(graph, vertex, 5) for vertex in vertices[::40]],
        }


@pytest.mark.system
@pytest.mark.parametrize(
    "chosen",
    [
        {"sketch": "minhash", "directed": True, "seed": 7},
        {"sketch": "kmv", "error": 0.15, "epsilon": 0.5},
        {"sketch": "exact", "directed": True},
        {"sketch": "hll"},
    ],
    ids=lambda chosen: chosen["sketch"],
)
def test_workers_and_replay_give_the_same_answers(pipeline, tmp_path, chosen):
    pipeline.environment |= {f"HOPWATCH_{name.upper()}": str(chosen[name]) for name in chosen}
    pipeline.start()
    events = random_stream(seed=2, people=500, count=500)
    records = records_of(events)
    pipeline.send(b"\n".join(records[at : at + 100]) for at in range(0, len(records), 100))
    with replaying(load_settings(chosen, {}, None), tmp_path / "state") as run:
        run.feed([events])
        run.finish()
    assert pipeline.rest()["events"] == len(events)

    expected = answers_of(pipeline.settings, tmp_path / "state")
    assert len(expected["size"]) > 400
    assert expected["similar"][0]
    assert answers_of(pipeline.settings, None) == expected
