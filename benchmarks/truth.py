"""Exact answers about the undirected graph of a stream. A vertex's id is its index."""

import numpy as np
from scipy import sparse

from sketches.balls.centrality import centrality
from sketches.graph.arrays import Ragged

LARGEST = 5000


def adjacency(edges: np.ndarray) -> sparse.csr_array:
    ends, size = np.hstack((edges, edges[::-1])), edges.max() + 1
    return sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), (size, size))


def balls_of(graph: sparse.csr_array, vertices: np.ndarray) -> sparse.csr_array:
    """Row i marks the two-hop ball of `vertices[i]`, which must have an edge."""
    one_hop = graph[vertices]
    return one_hop @ graph + one_hop


def largest_balls(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices with the largest two-hop balls, and the sizes of those."""
    graph, vertices = adjacency(edges), np.unique(edges)
    pieces = np.array_split(vertices, 50)
    sizes = np.concatenate([np.diff(balls_of(graph, some).indptr) for some in pieces])
    largest = np.argsort(-sizes, kind="stable")[:LARGEST]
    return vertices[largest], sizes[largest]


def jaccards(edges: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Between the balls of each two of these vertices."""
    balls = balls_of(adjacency(edges), vertices).astype(np.float32).toarray()
    both, sizes = balls @ balls.T, balls.sum(axis=1)
    return both / (sizes[:, None] + sizes - both)


def harmonic_centrality(edges: np.ndarray) -> np.ndarray:
    """By a BFS from every vertex."""
    graph = adjacency(edges)
    lists = Ragged(graph.indptr.astype(np.int64), graph.indices.astype(np.int32))
    return centrality(lists, np.arange(graph.shape[0], dtype=np.int32), "harmonic")


def recall(found: list[int], scores: np.ndarray) -> float:
    """The share of `found` that belongs in a true top of its length, whichever way ties go."""
    last = np.sort(scores)[-len(found)]
    return float(np.mean(scores[found] >= last - 1e-9))
