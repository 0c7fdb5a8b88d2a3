"""`hopwatch rebuild` and `hopwatch snapshot`: work on the whole stored graph."""

from pathlib import Path

import click

from stream_app.cli.options import json_option, state_option, with_settings
from stream_app.cli.output import print_json, progress, say
from stream_app.settings import Settings


@click.command()
@state_option
@json_option
@with_settings("kafka", "redis", "names")
def rebuild(state: Path | None, as_json: bool, settings: Settings) -> None:
    """Make filters and sketches anew from the exact edges, so that they forget deleted ones.

    Without --state the running workers do it, and new events wait in Kafka meanwhile.
    """
    from stream_app.local.rebuilding import rebuild_folder
    from stream_app.worker.rebuilding import rebuild_pipeline

    with progress("Rebuilding"):
        counts = rebuild_folder(settings, state) if state else rebuild_pipeline(settings)
    if as_json:
        print_json(counts)
    else:
        say(f"Rebuilt {counts['vertices']:,} vertices and {counts['edges']:,} edges.")


@click.command()
@click.argument("out", type=click.Path(dir_okay=False, path_type=Path))
@state_option
@json_option
@with_settings("redis", "names")
def snapshot(out: Path, state: Path | None, as_json: bool, settings: Settings) -> None:
    """Copy the graph to a Parquet file, from a state folder or from Redis while workers run."""
    from stream_app.graph.stored import open_graph
    from stream_app.queries.snapshot import take_snapshot

    with progress("Copying the graph"), open_graph(settings, state) as graph:
        about = take_snapshot(graph, out)
    if as_json:
        print_json(about)
    else:
        moment = f", as of {about['as_of']}" if about["as_of"] else ""
        say(f"Wrote {about['edges']:,} edges to {out}{moment}.")
