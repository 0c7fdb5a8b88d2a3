"""`hopwatch query`: ask about the graph in a state folder or in Redis."""

import functools
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli.options import Command, exact_options, json_option, state_option, with_settings
from stream_app.cli.output import note, print_json, print_table, progress, say
from stream_app.cli.tables import print_ranking, print_rankings
from stream_app.settings import Settings

if TYPE_CHECKING:
    from sketches.balls.centrality import Measure
    from stream_app.graph.stored import StoredGraph
    from stream_app.queries.pairs import Pairs

_PAIRS_SHOWN = 20
_NAMES_SHOWN = 4


@click.group()
def query() -> None:
    """Ask about vertices: in a state folder (--state), or else in Redis.

    The ball of a vertex is everyone within two hops of it, itself included. Answers about balls
    are estimates, and the truth lies from "low" to "high" 19 times in 20. While workers are busy,
    a ball can also lack some of its newest members.
    """


def _verb(*groups: str, name: str | None = None) -> Command:
    """Make a subcommand of a function that takes the open graph first."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(settings: Settings, state: Path | None, **arguments: Any) -> None:
            from stream_app.graph.stored import open_graph

            with open_graph(settings, state) as graph:
                command(graph, **arguments)

        flagged = with_settings(*groups, "redis", "names", "sketch")(run)
        return query.command(name)(state_option(json_option(flagged)))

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

    The two-hop balls of the vertices nearest to it are compared with its own, by Jaccard.
    """
    from stream_app.queries import nearby

    answer = nearby.similar(graph, vertex, graph.settings.top)
    if answer or as_json:
        _show(answer, as_json)
    else:
        say(f"{vertex} is already linked to everyone whose ball overlaps its own")


@_verb("ranking", name="next")
@click.argument("vertex")
def next_contacts(graph: "StoredGraph", vertex: str, as_json: bool) -> None:
    """Whom this vertex is likely to write to next, and why.

    Each mutual contact adds one over the number of its own contacts to the score.
    """
    from stream_app.queries import nearby

    answer = nearby.next_contacts(graph, vertex, graph.settings.top)
    if as_json:
        print_json(answer)
    elif answer:
        rows = (
            (one["vertex"], one["score"], _some_of(one["mutual"], one["mutual_count"]))
            for one in answer
        )
        print_table("", ("vertex", "score", "mutual contacts"), rows)
    else:
        say(f"the contacts of {vertex} know nobody who is new to it")


@_verb()
@click.argument("vertices", nargs=-1)
@click.option(
    "--threshold",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.9,
    show_default=True,
    metavar="X",
    help="The least Jaccard of a pair.",
)
@click.option(
    "--limit",
    type=click.IntRange(1, sys.maxsize),
    metavar="N",
    help=f"List at most so many.  [default: {_PAIRS_SHOWN}; all with --json]",
)
@click.option("--fold", is_flag=True, help="With --json, list those with the same ball as groups.")
def pairs(
    graph: "StoredGraph",
    vertices: tuple[str, ...],
    threshold: float,
    limit: int | None,
    fold: bool,
    as_json: bool,
) -> None:
    """All pairs with alike two-hop balls, or those among VERTICES.

    It reads the whole graph, and finds them by MinHash and LSH. Vertices with the same ball, such
    as all who know one hub alone, are shown as one group, for which its first member stands.
    """
    from stream_app.queries.pairs import stored_pairs

    with progress("Comparing balls"):
        found = stored_pairs(graph, threshold, vertices)
    if as_json and fold:
        groups, others = islice(found.groups(), limit), islice(found.between_groups(), limit)
        print_json({"total": found.total, "groups": list(groups), "pairs": list(others)})
    elif as_json:
        _print_long_list(islice(found.each(), limit))
    else:
        _print_pairs(found, threshold, limit or _PAIRS_SHOWN)


def _print_pairs(found: "Pairs", threshold: float, limit: int) -> None:
    groups, others = list(found.groups()), list(islice(found.between_groups(), limit + 1))
    say(f"{found.total:,} pair{'s' * (found.total != 1)} with a Jaccard of {threshold:g} or more")
    if groups:
        say("")
        rows = ((len(group), _some_of(group, len(group))) for group in groups[:limit])
        print_table("The same ball", ("vertices", "members"), rows)
    if others:
        say("")
        folded = {group[0]: f"{group[0]} (group of {len(group):,})" for group in groups}
        ends = ((one["u"], one["v"], one["jaccard"]) for one in others[:limit])
        alike = ((folded.get(u, u), folded.get(v, v), score) for u, v, score in ends)
        print_table("Alike balls", ("u", "v", "jaccard"), alike)
    if max(len(groups), len(others)) > limit:
        say("... and more: raise --limit, or list them all with --json")


def _print_long_list(records: Iterator[object]) -> None:
    """As one JSON list, which is never whole in memory."""
    click.echo("[", nl=False)
    between = ""
    while some := list(islice(records, 10_000)):
        click.echo(between + json.dumps(some)[1:-1], nl=False)
        between = ", "
    click.echo("]")


def _some_of(names: Sequence[str], total: int) -> str:
    shown = names[:_NAMES_SHOWN]
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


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

    The score is 1 for each neighbour and 1/2 for each vertex two hops away. The harmonic
    score adds 1/distance for all the others.
    """
    from stream_app.queries import harmonic, rankings

    count = graph.settings.top
    if exact:
        with progress("Ranking"):
            measured = rankings.exact(graph, count, exact)
        if as_json:
            print_json(measured)
        else:
            print_ranking(measured["top"], measure=exact)
        return
    with progress("Ranking"):
        # Workers will soon replace a stale ranking. In a folder, nobody may.
        in_folder = click.get_current_context().params["state"] is not None
        answer = rankings.completed(graph, count, current=in_folder)
    if as_json:
        print_json(answer)
    else:
        print_rankings(answer)
        if reason := harmonic.left_out(graph.counts()):
            note(f"No harmonic ranking: {reason}")
