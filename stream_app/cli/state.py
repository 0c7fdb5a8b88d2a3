"""`hopwatch rebuild`, `forget` and `snapshot`: work on the whole stored graph."""

from pathlib import Path

import click

from stream_app.cli.options import json_option, state_option, with_settings
from stream_app.cli.output import print_json, progress, say
from stream_app.settings import Settings


@click.command()
@state_option
@json_option
@with_settings("kafka", "redis", "names", "site")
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
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@state_option
@json_option
@with_settings("kafka", "redis", "names", "site")
def forget(ids: tuple[str, ...], state: Path | None, as_json: bool, settings: Settings) -> None:
    """Erase these vertices, their edges and all that is stored about them. It cannot be undone.

    Without --state the running workers do it. Topics, snapshots and Redis's own files are not
    touched, and a later event brings an id back.
    """
    from sketches.graph.hashing import keys_of_ids
    from stream_app.graph.stored import open_graph
    from stream_app.local.rebuilding import forget_in_folder
    from stream_app.reading.ids import MAX_ID_BYTES, normalise_id
    from stream_app.worker.rebuilding import forget_in_pipeline

    names = list(dict.fromkeys(map(normalise_id, ids)))
    for name in names:
        spelt = name.encode(errors="replace")
        if not 0 < len(spelt) <= MAX_ID_BYTES or spelt.decode() != name:
            raise click.UsageError(f"an ID has from 1 to {MAX_ID_BYTES} bytes of UTF-8")
    with open_graph(settings, state) as graph:
        known = [name for name in graph.names(keys_of_ids(names)) if name is not None]
    # Unknown ids too: one may be in held events or a block, or left by a run that was killed.
    with progress("Forgetting"):
        if state:
            forget_in_folder(settings, state, names)
        else:
            forget_in_pipeline(settings, names)
    unknown = [name for name in names if name not in known]
    if as_json:
        print_json({"forgotten": known, "unknown": unknown})
        return
    for name in names:
        say(f"{name} was not in the graph." if name in unknown else f"Forgot {name}.")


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
