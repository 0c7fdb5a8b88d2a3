"""Small streams of edges, and exact answers about them."""

import networkx as nx
from hypothesis import strategies as st

_vertices = st.integers(0, 24)
streams = st.lists(st.lists(st.tuples(_vertices, _vertices), max_size=15), min_size=1, max_size=10)


def graph_of(edges, directed):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_edges_from((u, v) for u, v in edges if u != v)
    return graph


def ball(graph, vertex):
    return set(nx.single_source_shortest_path_length(graph, vertex, cutoff=2))


def jaccard(ours, theirs):
    return len(ours & theirs) / len(ours | theirs)
