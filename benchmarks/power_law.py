"""A generated stream in which both activity and popularity follow a power law."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_app.clock import SECOND
from stream_app.events import Events

START = 1_700_000_000 * SECOND
DAYS = 30


def power_law(events: int, vertices: int, seed: int = 0, exponent: float = 2.5) -> Events:
    """Both ends are drawn independently, so nearly every event is a new edge: the dear case."""
    random = np.random.default_rng(seed)
    weights = np.arange(1, vertices + 1) ** (-1 / (exponent - 1))
    shares = np.cumsum(weights) / weights.sum()
    numbers = pa.array(random.permutation(vertices)).cast(pa.string())
    names = pc.binary_join_element_wise("user", numbers, "@example.org", "")
    senders, recipients = (
        names.take(np.minimum(np.searchsorted(shares, random.random(events)), vertices - 1))
        for _ in range(2)
    )
    times = START + 1000 * np.sort(random.integers(DAYS * 86_400_000, size=events))
    return Events(senders, recipients, times, np.zeros(events, np.bool_))
