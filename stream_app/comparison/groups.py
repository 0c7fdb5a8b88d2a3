"""Groups of vertices, and pairs of groups, as the user writes them."""

import csv
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence

from stream_app.errors import InputError
from stream_app.reading.ids import normalise_id
from stream_app.reading.labels import read_labels
from stream_app.reading.raw.source import open_source
from stream_app.reading.raw.text import Text


class Groups:
    """Groups by name. An ego network is kept as its centre alone until the graph is read."""

    def __init__(self) -> None:
        self._members: dict[str, Sequence[Hashable] | str] = {}

    def add(self, name: str, written: str) -> None:
        """`written` is `V,V`, `file:PATH` or `ego:V`."""
        kind, _, rest = written.partition(":")
        if kind == "ego" and rest:
            self._members[name] = normalise_id(rest)
            return
        rows = [row for _, row in _rows(rest)] if kind == "file" and rest else [_cells(written)]
        self._members[name] = [normalise_id(cell) for row in rows for cell in row]
        if not self._members[name]:
            raise InputError(f"Group {name or repr(name)} is empty.")

    def add_table(self, path: str, note: Callable[[str], None], strict: bool) -> None:
        """Rows of a vertex and the name of its group."""
        groups: dict[str, list[str]] = {}
        for vertex, name in read_labels(path, note, strict).items():
            groups.setdefault(name, []).append(vertex)
        self._members.update(groups)

    def all_pairs(self) -> list[tuple[str, str]]:
        if len(self._members) < 2:
            raise InputError("There is only one group, so nothing to compare it with.")
        return list(itertools.combinations(self._members, 2))

    def read_pairs(self, path: str) -> list[tuple[str, str]]:
        """Two groups a line: names if any groups have been added, or else written out."""
        pairs, named = [], bool(self._members)
        for line, row in _rows(path):
            cells = row[0].split() if len(row) == 1 else row
            if len(cells) != 2:
                raise InputError(f"{path}, line {line}: a pair is two groups, not {len(cells)}.")
            for name in cells:
                if named and name not in self._members:
                    raise InputError(f"{path}, line {line}: there is no group named {name!r}.")
                if name not in self._members:
                    self.add(name, name)
            pairs.append((cells[0], cells[1]))
        if not pairs:
            raise InputError(f"{path} has no pairs.")
        return pairs

    def resolve(self, ego: Callable[[str], Sequence[Hashable]]) -> dict[str, Sequence[Hashable]]:
        return {
            name: ego(members) if isinstance(members, str) else members
            for name, members in self._members.items()
        }


def _rows(path: str) -> Iterator[tuple[int, list[str]]]:
    with open_source(path) as source:
        for block in Text(source, None).whole():
            for line, text in enumerate(block.lines(), block.line):
                if cells := _cells(text):
                    yield line, cells


def _cells(text: str) -> list[str]:
    """Split at commas, as in CSV: double quotes protect an id that holds one."""
    try:
        rows = list(csv.reader(text.splitlines(), skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Cannot read the list that starts {text[:40]!r}: {error}.") from None
    return [cell.strip() for row in rows for cell in row if cell.strip()]
