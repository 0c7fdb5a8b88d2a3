"""The definitions, spelled out as plainly as possible."""

from collections import Counter

import networkx as nx


def paths_into(graph, group, q):
    paths = [(vertex,) for vertex in set(group)]
    for _ in range(q - 1):
        paths = [(v, *path) for path in paths for v in graph[path[0]] if v not in path]
    return paths


def frequencies(graph, labels, group, q):
    return Counter(tuple(map(labels.get, path)) for path in paths_into(graph, group, q))


def indices(graph, labels, a, b, q):
    f_a, f_b, f_either = (frequencies(graph, labels, g, q) for g in (a, b, [*a, *b]))
    overlap = (f_a & f_b).total()
    return 2 * overlap / (f_a.total() + f_b.total()), overlap / f_either.total()


def network(vertices=120, labels=3):
    """A graph with hubs and triangles, where many walks are not simple paths."""
    graph = nx.powerlaw_cluster_graph(vertices, 3, 0.5, seed=1)
    return graph, {vertex: "abcdefghijklmnopqrstuvwxyz"[vertex % labels] for vertex in graph}
