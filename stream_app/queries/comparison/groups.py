"""Groups of vertices, and pairs of groups, as the user writes them."""

import itertools
from collections.abc import Callable, Container, Hashable, Sequence

from stream_app.errors import InputError
from stream_app.reading.ids import normalise_id
from stream_app.reading.labels import read_labels
from stream_app.reading.lists import read_pairs, read_vertices, vertices_in
from stream_app.reading.options import ReadOptions
from stream_app.reading.rows import quoted


class Groups:
    """Groups by name. An ego network is kept as its centre alone until the graph is read."""

    def __init__(self, reading: ReadOptions, note: Callable[[str], None]) -> None:
        self._reading, self._note = reading, note
        self._members: dict[str, Sequence[Hashable] | str] = {}
        self._roster: dict[str, str] = {}
        self._pairs: list[tuple[str, str]] = []

    def add(self, name: str, written: str) -> None:
        """`written` is `V,V`, `file:PATH` or `ego:V`."""
        kind, _, rest = written.partition(":")
        if kind == "ego" and rest:
            self._members[name] = normalise_id(rest)
        elif kind == "file" and rest:
            self._members[name] = read_vertices(rest, self._reading.encoding, self._note)
        else:
            self._members[name] = vertices_in(written)
        if not self._members[name]:
            raise InputError(f"Group {name or repr(name)} is empty.")

    def add_roster(self, path: str) -> None:
        """Rows of a vertex and the name of its group."""
        self._roster = read_labels(path, self._note, self._reading)

    def choose_pairs(self, path: str) -> None:
        """Two groups a line: names if any groups have been added, or else written out."""
        named = {*self._members, *self._roster.values()}
        for line, a, b in read_pairs(path, self._reading.encoding):
            for name in (a, b):
                if named and name not in named:
                    raise InputError(f"{path}, line {line}: there is no group named {name!r}.")
                if not named and name not in self._members:
                    self.add(name, name)
            self._pairs.append((a, b))

    def resolve(
        self, known: Container[str], ego: Callable[[str], Sequence[Hashable]]
    ) -> tuple[dict[str, Sequence[Hashable]], list[tuple[str, str]]]:
        """The members of each group, and the pairs to compare."""
        groups = self._from_roster(known) | {
            name: ego(members) if isinstance(members, str) else members
            for name, members in self._members.items()
        }
        if lost := [name for pair in self._pairs for name in pair if name not in groups]:
            raise InputError(f"No vertex of group {lost[0]} is in the graph.")
        if not self._pairs and len(groups) < 2:
            raise InputError("There is only one group, so nothing to compare it with.")
        return groups, self._pairs or list(itertools.combinations(groups, 2))

    def _from_roster(self, known: Container[str]) -> dict[str, Sequence[Hashable]]:
        """A list of staff names people who never wrote, and they must not stop the run."""
        groups: dict[str, list[str]] = {}
        absent: list[str] = []
        for vertex, name in self._roster.items():
            (groups.setdefault(name, []) if vertex in known else absent).append(vertex)
        if absent:
            some = ", ".join(map(quoted, absent[:3]))
            if not groups:
                raise InputError(f"No vertex of --groups is in the graph; it names {some}.")
            lost = len(set(self._roster.values())) - len(groups)
            self._note(
                f"warning: left out {len(absent):,} of the {len(self._roster):,} vertices of "
                f"--groups, which are not in the graph, such as {some}"
                + (f"; groups with no other vertex: {lost:,}." if lost else ".")
            )
        return dict(groups)
