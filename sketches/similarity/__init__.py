"""How alike two groups of vertices are, by the labelled paths that lead into them."""

from sketches.similarity.paths import PathSimilarity
from sketches.similarity.result import Similarity

__all__ = ["PathSimilarity", "Similarity"]
