"""What a comparison of two groups gives."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketches.graph.compiled import Floats, Ints

_STRINGS_NAMED = 10


class LabelString(NamedTuple):
    """The labels along a path, the group's own last, and its number of paths into each group."""

    labels: tuple[Hashable, ...]
    paths_a: float
    paths_b: float


@dataclass(frozen=True)
class Similarity:
    """Both indices, each with its standard error; NaN when neither group has a path.

    `method` is the one that was used and `samples` its draws for each group. Path counts are
    `int` under `exact`, and estimates otherwise. `separating` holds the strings whose counts
    differ most, which are those that lower both indices most.
    """

    bray_curtis: float
    frequency_jaccard: float
    method: str
    paths_a: float
    paths_b: float
    bray_curtis_error: float = 0.0
    frequency_jaccard_error: float = 0.0
    samples: int = 0
    separating: tuple[LabelString, ...] = ()
    warnings: tuple[str, ...] = ()


def most_separating(
    a: Floats | Ints, b: Floats | Ints, spell: Callable[[int], tuple[Hashable, ...]]
) -> tuple[LabelString, ...]:
    """`a[i]` and `b[i]` count the string `spell(i)`."""
    gaps = np.abs(a - b)
    widest = np.flatnonzero(gaps)
    if len(widest) > _STRINGS_NAMED:
        widest = np.flatnonzero(gaps >= np.partition(gaps, -_STRINGS_NAMED)[-_STRINGS_NAMED])
    widest = widest[np.argsort(-gaps[widest], kind="stable")][:_STRINGS_NAMED]
    return tuple(LabelString(spell(i), a[i].item(), b[i].item()) for i in widest.tolist())
