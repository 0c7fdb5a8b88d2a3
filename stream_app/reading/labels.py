"""Files that give each vertex a label, in any format that edges may come in."""

import unicodedata
from collections.abc import Callable

import numpy as np

from stream_app.errors import InputError
from stream_app.reading.arrays import as_text, strings_of
from stream_app.reading.cells.addresses import plain_ids
from stream_app.reading.cells.damage import find_damage, were_floats, without_point
from stream_app.reading.cells.names import best_named
from stream_app.reading.files import describe
from stream_app.reading.formats.detection import open_table
from stream_app.reading.formats.json_mapping import JsonMapping
from stream_app.reading.formats.json_table import JsonTable
from stream_app.reading.mail.log import MailLog
from stream_app.reading.mail.memory import LogMemory
from stream_app.reading.options import ReadOptions
from stream_app.reading.raw.source import open_source
from stream_app.reading.rows import normalise_ids, quoted
from stream_app.reading.settling.columns import Columns
from stream_app.reading.tally import Tally

_ROLES = ("vertex", "label")


def read_labels(
    path: str, note: Callable[[str], None], reading: ReadOptions | None = None
) -> dict[str, str]:
    """Labels by normalised id. A vertex with two different labels is refused.

    Of `reading`, only the encoding and `strict` apply: the rest describes the file of edges.
    """
    reading = reading or ReadOptions()
    options = ReadOptions(strict=reading.strict, encoding=reading.encoding)
    with open_source(path) as source:
        name = source.name
        table, text = open_table(source, options, LogMemory(), _ROLES)
        lone = table.lone_object if isinstance(table, JsonTable) else None
        if lone and not all(best_named(list(lone)[:10], role) for role in _ROLES):
            table = JsonMapping(lone)
        if isinstance(table, MailLog) or table.is_log or table.is_empty():
            raise InputError(f"{name} has no rows of a vertex and its label")
        columns = Columns(name, table)
        chosen = _vertex_and_label(columns)
        titles = (f"{role} {columns.title(at)}" for role, at in zip(_ROLES, chosen, strict=True))
        note(f"{name}: {describe(source, text, table)}; {', '.join(titles)}")

        labels: dict[str, str] = {}
        tally = Tally(name, table.place, options.strict, note, advice="")
        for cells in table.read(chosen):
            ids, words = map(as_text, cells.columns)
            if ids.type != "string" or words.type != "string":
                raise InputError(f"{name} holds lists, but a vertex can have only one label")
            ids = without_point(ids) if were_floats(columns.contents[chosen[0]].cells) else ids
            vertices = strings_of(normalise_ids(plain_ids(ids)))
            damage = find_damage("vertex", ids) + find_damage("label", words)
            bad = {int(row): reason for mask, reason, _ in damage for row in np.flatnonzero(mask)}
            for row, (vertex, word) in enumerate(zip(vertices, strings_of(words), strict=True)):
                label = unicodedata.normalize("NFC", (word or "").strip())
                if not vertex or not label:
                    bad[row] = "no label" if vertex else "no vertex"
                elif row not in bad and labels.setdefault(vertex, label) != label:
                    raise InputError(
                        f"{name}, {table.place} {cells.line[row]}: {quoted(vertex)} is labelled "
                        f"{quoted(label)}, but was {quoted(labels[vertex])}; keep one of the two"
                    )
            faults = [(cells.line[row], reason) for row, reason in bad.items()] + cells.faults
            tally.add(len(vertices) - len(bad), len(faults), faults)
        tally.close()
        for remark in table.remarks() + _look_alikes(labels):
            note(f"{name}: {remark}")
    return labels


def _vertex_and_label(columns: Columns) -> list[int]:
    """By name; with just two columns, by elimination or else in that order."""
    used = [at for at, contents in enumerate(columns.contents) if contents.distinct]
    vertex, label = (best_named(columns.names, role) for role in _ROLES)
    if len(used) == 2:
        vertex = vertex[:1] or [at for at in used if at not in label][:1]
        label = label or [at for at in used if at not in vertex]
    if len(vertex) != 1 or len(label) != 1 or vertex == label:
        columns.refuse(
            "cannot tell the vertex and the label",
            "keep just those two columns, or name them vertex and label",
        )
    return vertex + label


def _look_alikes(labels: dict[str, str]) -> list[str]:
    """Labels are exact text, so `Sales` and `SALES` differ, which may not be meant."""
    first: dict[str, str] = {}
    for label in sorted(set(labels.values())):
        other = first.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            return [f"{quoted(other)} and {quoted(label)} count as different labels"]
    return []
