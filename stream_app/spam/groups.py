"""Do these recipients know each other better than chance would have it?"""

import math

import numpy as np

from sketches.graph.compiled import Bools, Floats, Ints
from stream_app.spam.evidence import Evidence


def unexplained(evidence: Evidence, is_stranger: Bools, severity: float) -> int:
    """A stranger is *unexplained* unless the recipients form a group and it has a link there."""
    is_linked = np.zeros(evidence.examined, np.bool_)
    is_linked[evidence.links.ravel()] = True
    sampled = is_stranger[: evidence.examined]

    expected = expected_links(evidence)
    margin = (expected / 2 + 2 * math.sqrt(expected)) * severity
    is_group = len(evidence.links) > expected + margin
    explained = float(is_linked[sampled].mean()) if is_group and sampled.any() else 0.0
    return round(int(np.count_nonzero(is_stranger)) * (1 - explained))


def expected_links(evidence: Evidence) -> float:
    """Links among the examined recipients if each kept its degrees but chose contacts blindly."""
    outs, ins = _unrounded(evidence.out_degrees), _unrounded(evidence.in_degrees)
    size = evidence.history.size(evidence.as_of)
    # Each vertex's first edge is left out. Otherwise one large list of addresses that appear
    # nowhere else would dilute chance so far that any few colleagues passed for a group.
    edges = max(size.edges - size.vertices, outs.sum(), ins.sum(), 1)
    expected = float((outs.sum() * ins.sum() - outs @ ins) / edges)
    return min(max(expected, 0.0), evidence.pairs)


def _unrounded(degrees: Ints) -> Floats:
    """The middle of each degree's step. Small degrees are exact."""
    return np.where(degrees > 8, degrees * 1.07, degrees)
