"""A generated graph of who texts whom, with the degrees that the ANI paper reports."""

from collections import deque
from collections.abc import Iterator

import numpy as np

COMMUNITY = 50
FIRST_NUMBER = 13_000_000_000


class ContactGraph:
    """80% of vertices have under 4 contacts, 90% under 8, and the mean is about 4.

    Half of a vertex's contacts are drawn from its community and half from everyone.
    """

    def __init__(self, vertices: int, seed: int = 0) -> None:
        random = self.random = np.random.default_rng(seed)
        wanted = np.maximum(0.8 / (random.random(vertices) + 0.0028), 1).astype(np.int64)
        senders = np.repeat(np.arange(vertices), wanted)
        near = senders - senders % COMMUNITY + random.integers(COMMUNITY, size=len(senders))
        far = random.integers(vertices, size=len(senders))
        recipients = np.where(random.random(len(senders)) < 0.5, near % vertices, far)
        shuffled = random.permutation(vertices)
        pairs = np.sort(
            (shuffled[senders] * vertices + shuffled[recipients])[senders != recipients]
        )
        self.senders, self.recipients = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], vertices)
        self.degrees = np.bincount(self.senders, minlength=vertices)
        self.offsets = np.concatenate(([0], np.cumsum(self.degrees)))

    def rows(self) -> Iterator[tuple[str, str]]:
        for start in range(0, len(self.senders), 100_000):
            span = slice(start, start + 100_000)
            yield from zip(names(self.senders[span]), names(self.recipients[span]), strict=True)

    def any_subset(self, size: int) -> list[str]:
        return names(self.random.choice(len(self.degrees), size, replace=False))

    def same_degree_subset(self, size: int, degree: int) -> list[str]:
        alike = np.flatnonzero(self.degrees == degree)
        return names(self.random.choice(alike, min(size, len(alike)), replace=False))

    def connected_subset(self, size: int) -> list[str]:
        """The first vertices that a breadth-first search reaches from a random one."""
        reached, waiting = {}, deque()
        while len(reached) < size:
            vertex = waiting.popleft() if waiting else int(self.random.integers(len(self.degrees)))
            if vertex not in reached:
                reached[vertex] = True
                waiting += self.recipients[self.offsets[vertex] : self.offsets[vertex + 1]].tolist()
        return names(np.array(list(reached)))


def names(vertices: np.ndarray) -> list[str]:
    """Telephone numbers, as text."""
    return list(map(str, (FIRST_NUMBER + vertices).tolist()))
