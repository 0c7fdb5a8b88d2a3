"""Similarities for people, as JSON and as CSV."""

import csv
import math
from collections.abc import Hashable, Mapping
from typing import Any, TextIO

from sketches.similarity import Similarity
from stream_app.cli.output import print_table, say
from stream_app.serving.printing import printable

Results = Mapping[tuple[str, str], Similarity]

_INDICES = {"bray_curtis": "Bray-Curtis", "frequency_jaccard": "Frequency Jaccard"}
_COLUMNS = (
    *_INDICES,
    *(f"{index}_error" for index in _INDICES),
    *("method", "samples", "paths_a", "paths_b"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_record(result: Similarity) -> dict[str, Any]:
    """JSON has no NaN, so an index that is undefined is null."""
    record = {column: getattr(result, column) for column in _COLUMNS}
    if math.isnan(result.bray_curtis):
        record |= dict.fromkeys(_INDICES)
    separating = [string._asdict() for string in result.separating]
    return record | {"separating": separating, "warnings": result.warnings}


def write_csv(results: Results, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["a", "b", *_COLUMNS, "most_separating"])
    for pair, result in results.items():
        record = as_record(result)
        numbers = [record[column] for column in _COLUMNS]
        writer.writerow([*map(_inert, pair), *numbers, _inert(_most_separating(result))])


def print_pair(result: Similarity) -> None:
    for index, title in _INDICES.items():
        say(f"{title:<19}{_with_error(result, index)}")
    drawn = f", {result.samples:,} samples a group; ± is one standard error"
    say(f"{'Method':<19}{result.method}{drawn if result.samples else ''}")
    say(f"{'Paths':<19}{_count(result.paths_a)} into A, {_count(result.paths_b)} into B")
    if result.separating:
        say("")
        print_table(
            "Label strings that most separate the groups",
            ["labels along the path", "into A", "into B"],
            [(_spell(s.labels), round(s.paths_a), round(s.paths_b)) for s in result.separating],
        )


def print_pairs(results: Results) -> None:
    rows = [
        (*pair, *(_with_error(r, index) for index in _INDICES), r.method, _most_separating(r))
        for pair, r in results.items()
    ]
    print_table("", ["A", "B", *_INDICES.values(), "method", "most separating"], rows)


def _with_error(result: Similarity, index: str) -> str:
    value, error = getattr(result, index), getattr(result, f"{index}_error")
    if math.isnan(value):
        return "undefined"
    return f"{value:.4f} ± {error:.4f}" if result.samples else f"{value:.6f}"


def _count(paths: float) -> str:
    return f"{paths:,}" if isinstance(paths, int) else f"about {float(f'{paths:.3g}'):,.6g}"


def _most_separating(result: Similarity) -> str:
    return _spell(result.separating[0].labels) if result.separating else ""


def _spell(labels: tuple[Hashable, ...]) -> str:
    return " > ".join("(none)" if label is None else str(label) for label in labels)


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
