"""`hopwatch query`: ask about the graph in a state folder or in Redis."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli.options import Command, json_option, state_option, with_settings
from stream_app.cli.output import print_json, print_table
from stream_app.cli.tables import print_ranking
from stream_app.settings import Settings

if TYPE_CHECKING:
    from stream_app.state.graph import StoredGraph


@click.group()
def query() -> None:
    """Ask about vertices: in a state folder (--state), or else in Redis."""


def _verb(*groups: str) -> Command:
    """Make a subcommand of a function that takes the open graph first."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(settings: Settings, state: Path | None, **arguments: Any) -> None:
            from stream_app.state.graph import open_graph

            with open_graph(settings, state) as graph:
                command(graph, **arguments)

        flagged = with_settings(*groups, "redis", "names", "sketch")(run)
        return query.command()(state_option(json_option(flagged)))

    return decorate


@_verb()
@click.argument("vertices", nargs=-1, required=True)
def size(graph: "StoredGraph", vertices: tuple[str, ...], as_json: bool) -> None:
    """How many vertices lie within one and two hops, the vertex itself included."""
    from stream_app import queries

    answer = queries.size(graph, vertices)
    if as_json:
        print_json(answer)
    else:
        print_table("", ("vertex", "one hop", "two hops"), (list(row.values()) for row in answer))


@_verb()
@click.argument("u")
@click.argument("v")
def jaccard(graph: "StoredGraph", u: str, v: str, as_json: bool) -> None:
    """How alike two vertices' two-hop balls are, from 0 to 1."""
    from stream_app import queries

    answer = queries.jaccard(graph, u, v)
    if as_json:
        print_json(answer)
    else:
        print_table("", list(answer), [list(answer.values())])


@_verb()
@click.argument("vertices", nargs=-1, required=True)
def clustering(graph: "StoredGraph", vertices: tuple[str, ...], as_json: bool) -> None:
    """The share of possible directed edges that exist among these vertices."""
    from stream_app import queries

    answer = queries.clustering(graph, vertices)
    if as_json:
        print_json(answer)
    else:
        print_table("", ("vertices", "links", "clustering", "upper bound"), [list(answer.values())])


@_verb("ranking")
def top(graph: "StoredGraph", as_json: bool) -> None:
    """The most central vertices."""
    from stream_app import queries

    answer = queries.top(graph, graph.settings.top)
    if as_json:
        print_json(answer)
    else:
        print_ranking(answer["top"])
