"""`hopwatch query`: ask about the graph in a state folder or in Redis."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli.options import Command, exact_options, json_option, state_option, with_settings
from stream_app.cli.output import print_json, print_table, progress, say
from stream_app.cli.tables import print_ranking
from stream_app.settings import Settings

if TYPE_CHECKING:
    from sketches.balls.centrality import Measure
    from stream_app.graph.stored import StoredGraph


@click.group()
def query() -> None:
    """Ask about vertices: in a state folder (--state), or else in Redis.

    The ball of a vertex is everyone within two hops of it, itself included. Answers about balls
    are estimates, and the truth lies from "low" to "high" 19 times in 20. While workers are busy,
    a ball can also lack some of its newest members.
    """


def _verb(*groups: str) -> Command:
    """Make a subcommand of a function that takes the open graph first."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(settings: Settings, state: Path | None, **arguments: Any) -> None:
            from stream_app.graph.stored import open_graph

            with open_graph(settings, state) as graph:
                command(graph, **arguments)

        flagged = with_settings(*groups, "redis", "names", "sketch")(run)
        return query.command()(state_option(json_option(flagged)))

    return decorate


def _show(answer: Mapping[str, Any] | Sequence[Mapping[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json(answer)
    else:
        rows = [answer] if isinstance(answer, Mapping) else answer
        columns = [name.replace("_", " ") for name in rows[0]]
        print_table("", columns, (list(row.values()) for row in rows))


@_verb()
@click.argument("vertices", nargs=-1, required=True)
def size(graph: "StoredGraph", vertices: tuple[str, ...], as_json: bool) -> None:
    """How many vertices lie within one and two hops.

    Both include the vertex itself. The first is exact; "low" and "high" bound the second.
    """
    from stream_app.queries import answers

    _show(answers.size(graph, vertices), as_json)


@_verb()
@click.argument("vertices", nargs=-1, required=True)
def union(graph: "StoredGraph", vertices: tuple[str, ...], as_json: bool) -> None:
    """How many vertices lie within two hops of any of these."""
    from stream_app.queries import answers

    _show(answers.union(graph, vertices), as_json)


@_verb()
@click.argument("u")
@click.argument("v")
def intersection(graph: "StoredGraph", u: str, v: str, as_json: bool) -> None:
    """How many vertices lie within two hops of both."""
    from stream_app.queries import answers

    _show(answers.intersection(graph, u, v), as_json)


@_verb()
@click.argument("u")
@click.argument("v")
def jaccard(graph: "StoredGraph", u: str, v: str, as_json: bool) -> None:
    """How alike two vertices' two-hop balls are, from 0 to 1."""
    from stream_app.queries import answers

    _show(answers.jaccard(graph, u, v), as_json)


@_verb("ranking")
@click.argument("vertex")
def similar(graph: "StoredGraph", vertex: str, as_json: bool) -> None:
    """Who is most like this vertex but not yet linked to it.

    Every two-hop ball is compared with its own, by Jaccard.
    """
    from stream_app.queries import answers

    answer = answers.similar(graph, vertex, graph.settings.top)
    if answer or as_json:
        _show(answer, as_json)
    else:
        say(f"{vertex} is already linked to everyone whose ball overlaps its own")


@_verb()
@click.argument("vertices", nargs=-1, required=True)
def clustering(graph: "StoredGraph", vertices: tuple[str, ...], as_json: bool) -> None:
    """The share of possible edges that exist among these."""
    from stream_app.queries import answers

    _show(answers.clustering(graph, vertices), as_json)


@_verb("ranking")
@exact_options
def top(graph: "StoredGraph", exact: "Measure | None", as_json: bool) -> None:
    """The most central vertices.

    The live score is 1 for each neighbour and 1/2 for each vertex two hops away.
    """
    from stream_app.queries import answers

    with progress("Ranking"):
        answer = answers.top(graph, graph.settings.top, exact)
    if as_json:
        print_json(answer)
    else:
        print_ranking(answer["top"], measure=exact)
