"""An undirected labelled graph as arrays, from edges or from a NetworkX graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from sketches.graph.compiled import Floats, Ints, Rows, kernel

Labels = Mapping[Any, Hashable] | Literal["domain", "degree"]


class Adjacency(NamedTuple):
    """Vertices are numbered label by label, so the neighbours of one label lie side by side.

    Vertex v has the sorted `neighbours[starts[v]:starts[v + 1]]` and the label `label[v]`.
    Label x is on the vertices from `first[x]` up to `first[x + 1]`.
    """

    starts: Ints
    neighbours: Rows
    label: Rows
    first: Ints


@kernel
def first_at_least(values: Rows | Floats, low: int, high: int, wanted: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def is_among(vertex: int, path: Rows, length: int) -> bool:
    found = False
    for position in range(length):
        found |= path[position] == vertex
    return found


@kernel
def count_visited(neighbours: Rows, begin: int, end: int, path: Rows, length: int) -> int:
    """How many of the sorted `neighbours[begin:end]` are in `path[:length]`."""
    visited = 0
    for position in range(length):
        vertex = path[position]
        if begin < end and neighbours[begin] <= vertex <= neighbours[end - 1]:
            visited += neighbours[first_at_least(neighbours, begin, end, vertex)] == vertex
    return visited


class LabelledGraph:
    """Numbering follows labels and names, so the order of the edges changes no result."""

    def __init__(self, edges: Any, labels: Labels, names: Sequence[Hashable] | None = None) -> None:
        known, ends = _number(edges) if names is None else (list(names), _positions(edges, names))
        if isinstance(labels, Mapping):
            present = set(known)
            known += [vertex for vertex in labels if vertex not in present]
        count = len(known)
        low, high = _distinct(ends, count)
        degree = np.bincount(low, minlength=count) + np.bincount(high, minlength=count)
        given = _label(known, degree, labels)

        self.labels = sorted(dict.fromkeys(given), key=repr)
        codes = {label: code for code, label in enumerate(self.labels)}
        label = np.array([codes[label] for label in given], np.int32)
        by_name = np.array(sorted(range(count), key=lambda v: str(known[v])), np.int64)
        order = by_name[np.argsort(label[by_name], kind="stable")]
        number = np.argsort(order)

        self.names = [known[vertex] for vertex in order.tolist()]
        self._numbers = {name: vertex for vertex, name in enumerate(self.names)}
        self.unlabelled = int(np.count_nonzero(degree[label == codes.get(None, -1)]))
        self.adjacency = Adjacency(
            np.concatenate([[0], np.cumsum(degree[order])]),
            _neighbours(number[low], number[high]),
            label[order],
            np.searchsorted(label[order], np.arange(len(self.labels) + 1)),
        )

    def members(self, group: Iterable[Hashable], title: str) -> Rows:
        """The group's distinct vertices, by number and in order."""
        if isinstance(group, str):
            raise TypeError(f"{title} must be a list of vertices, not the text {group!r}.")
        names = list(dict.fromkeys(group))
        if not names:
            raise ValueError(f"{title} is empty.")
        if unknown := [name for name in names if name not in self._numbers]:
            more = f" and {len(unknown) - 5:,} more" if len(unknown) > 5 else ""
            listed = ", ".join(map(repr, unknown[:5]))
            raise ValueError(f"{title} names what is not in the graph: {listed}{more}.")
        return np.array(sorted(self._numbers[name] for name in names), np.int32)

    def ego(self, centre: Hashable) -> list[Hashable]:
        (vertex,) = self.members([centre], "The ego network")
        starts, neighbours, _, _ = self.adjacency
        return [centre, *(self.names[v] for v in neighbours[starts[vertex] : starts[vertex + 1]])]

    def spell(self, string: Iterable[int]) -> tuple[Hashable, ...]:
        """Kernels read a path from the group outwards; people read it as it leads in."""
        return tuple(self.labels[code] for code in string)[::-1]


def _number(edges: Any) -> tuple[list[Hashable], Ints]:
    numbers: dict[Hashable, int] = {}
    if hasattr(edges, "nodes") and hasattr(edges, "edges"):
        numbers = {vertex: number for number, vertex in enumerate(edges.nodes)}
        edges = edges.edges()
    elif isinstance(edges, np.ndarray):
        edges = edges.tolist()
    ends = (numbers.setdefault(end, len(numbers)) for u, v, *_ in edges for end in (u, v))
    pairs = np.fromiter(ends, np.int64).reshape(-1, 2)
    return list(numbers), pairs


def _positions(edges: Any, names: Sequence[Hashable]) -> Ints:
    ends = np.asarray(edges)
    if ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind not in "iu":
        raise ValueError("With names, edges must be an integer array of two columns.")
    if ends.size and not 0 <= ends.min() <= ends.max() < len(names):
        raise ValueError(f"With {len(names):,} names, edges must hold 0 to {len(names) - 1:,}.")
    if len(set(names)) < len(names):
        raise ValueError("The names must all differ.")
    return ends


def _distinct(ends: Ints, count: int) -> tuple[Ints, Ints]:
    """Each undirected edge once, without loops."""
    u, v = ends[ends[:, 0] != ends[:, 1]].T
    keys = np.minimum(u, v).astype(np.int64) * count + np.maximum(u, v).astype(np.int64)
    keys.sort()
    return np.divmod(keys[np.diff(keys, prepend=-1) != 0], max(count, 1))


def _neighbours(u: Ints, v: Ints) -> Rows:
    arcs = np.concatenate([u << 32 | v, v << 32 | u])
    arcs.sort()
    return arcs.astype(np.int32)


def _label(names: list[Hashable], degree: Ints, labels: Labels) -> list[Hashable]:
    if isinstance(labels, Mapping):
        # NaN, a table's missing value, is unequal to itself and would be a new label each time.
        return [label if label == label else None for label in map(labels.get, names)]
    if labels == "domain":
        return [_domain(str(name)) for name in names]
    if labels == "degree":
        classes = ["0", "1", *(f"{2**k}..{2 ** (k + 1) - 1}" for k in range(1, 31))]
        return [classes[count.bit_length()] for count in degree.tolist()]
    raise ValueError(
        f"labels must map vertices to labels, or be 'domain' or 'degree', not {labels!r:.40}."
    )


def _domain(address: str) -> str | None:
    _, at, domain = address.rpartition("@")
    return domain.lower() if at and domain else None
