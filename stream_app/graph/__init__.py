"""Keeping the graph: the order, index and ball stages, and how their rows are stored."""
