"""`hopwatch similarity`: how alike groups are, by the labelled paths that lead into them."""

import sys
from typing import TYPE_CHECKING, Any

import click

from stream_app.cli.options import json_option
from stream_app.cli.output import note, print_json, progress
from stream_app.cli.reading import with_reading
from stream_app.errors import InputError
from stream_app.reading.options import ReadOptions

if TYPE_CHECKING:
    from stream_app.cli.comparisons import Results

_METHODS = ("auto", "exact", "f-count", "f-samp", "base")
_MOST_NOTES = 10


@click.command()
@click.argument("graph")
@click.option("--labels", metavar="FILE", help="Rows of a vertex and its label.")
@click.option(
    "--label-by",
    type=click.Choice(["domain", "degree"]),
    help="In place of --labels: the mail domain, or the degree in powers of two.",
)
@click.option("--a", metavar="GROUP", help="One group.")
@click.option("--b", metavar="GROUP", help="The group to compare it with.")
@click.option(
    "--group", "listed", metavar="GROUP", multiple=True, help="Repeat it to compare every pair."
)
@click.option("--groups", "table", metavar="FILE", help="Likewise: rows of a vertex and its group.")
@click.option("--pairs", metavar="FILE", help="Compare just these: two groups a line.")
@click.option(
    "-q",
    type=click.IntRange(1, 32),
    default=3,
    show_default=True,
    metavar="Q",
    help="Vertices in a path.",
)
@click.option(
    "--method",
    type=click.Choice(_METHODS, case_sensitive=False),
    default="auto",
    help="The default, auto, is exact where that is cheap and f-count elsewhere.",
)
@click.option(
    "--samples",
    type=click.IntRange(10),
    metavar="N",
    help="Paths drawn for each group (default: 5,000; 100,000 for f-samp and base).",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    envvar="HOPWATCH_SEED",
    show_default=True,
    metavar="N",
    help="Seed of the estimates.",
)
@click.option(
    "--memory",
    type=click.FloatRange(0.001, 100_000),
    default=4,
    show_default=True,
    metavar="GB",
    help="Most memory for the table of counts.",
)
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, one row a pair.")
@with_reading
def similarity(
    graph: str,
    labels: str | None,
    label_by: Any,
    a: str | None,
    b: str | None,
    listed: tuple[str, ...],
    table: str | None,
    pairs: str | None,
    memory: float,
    as_json: bool,
    as_csv: bool,
    reading: ReadOptions,
    **question: Any,
) -> None:
    """Compare groups by the labelled paths that lead into them.

    GRAPH is a snapshot or any edge file. A GROUP is a list of vertices (V,V), a file with one
    a line (file:PATH), or a vertex and its neighbours (ego:V).

    \b
    hopwatch similarity mail.csv --labels teams.csv --a ann,bo --b ego:cy -q 4
    hopwatch similarity mail.csv --label-by degree --groups teams.csv --csv
    """
    many = bool(listed or table or pairs)
    if (labels is None) == (label_by is None):
        raise click.UsageError("Give either --labels FILE or --label-by domain|degree.")
    if (a, b).count(None) != (2 if many else 0):
        raise click.UsageError("Give either --a and --b, or else --group, --groups or --pairs.")
    if as_json and as_csv:
        raise click.UsageError("Give either --json or --csv.")

    from sketches.similarity import PathSimilarity
    from stream_app.queries.comparison.graph import read_graph
    from stream_app.queries.comparison.groups import Groups
    from stream_app.reading.formats.detection import checked_options
    from stream_app.reading.labels import read_labels

    groups = Groups(checked_options(reading), note)
    if table:
        groups.add_roster(table)
    for name, written in zip(listed or "AB", listed or (a, b), strict=True):
        if written is not None:
            groups.add(name, written)
    if pairs:
        groups.choose_pairs(pairs)
    labelling = label_by if labels is None else read_labels(labels, note, reading)
    with progress("Reading the graph") as advance:
        ends, names = read_graph(graph, reading, note, advance)
        labelled = PathSimilarity(ends, labelling, names=names)
    try:
        known = {*names, *(labelling if labels else ())} if table else set()
        members, wanted = groups.resolve(known, labelled.ego)
        with progress("Comparing") as advance:
            results = labelled.compare_many(
                members,
                pairs=wanted,
                memory=int(memory * 1e9),
                progress=advance,
                **question,
            )
    except ValueError as error:
        raise InputError(str(error)) from None
    _warn(results)
    if not any(result.paths_a or result.paths_b for result in results.values()):
        raise InputError("With no paths there is nothing to compare. Try a smaller -q.")
    _show(results, many, as_json, as_csv)


def _warn(results: "Results") -> None:
    warnings = list(dict.fromkeys(line for r in results.values() for line in r.warnings))
    for warning in warnings[:_MOST_NOTES]:
        note(f"warning: {warning}")
    if len(warnings) > _MOST_NOTES:
        note(f"warning: and {len(warnings) - _MOST_NOTES:,} more; --json lists them by pair.")


def _show(results: "Results", many: bool, as_json: bool, as_csv: bool) -> None:
    from stream_app.cli.comparisons import as_record, print_pair, print_pairs, write_csv

    if as_csv:
        write_csv(results, sys.stdout)
    elif as_json and many:
        print_json([{"a": a, "b": b} | as_record(result) for (a, b), result in results.items()])
    elif as_json:
        print_json(as_record(results["A", "B"]))
    elif many:
        print_pairs(results)
    else:
        print_pair(results["A", "B"])
