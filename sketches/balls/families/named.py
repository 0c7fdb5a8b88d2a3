"""The built-in sketches, by the names that settings use."""

from collections.abc import Callable

from sketches.balls.families.base import DEFAULT_ERROR, Sketch
from sketches.balls.families.exact import ExactSet
from sketches.balls.families.hyperloglog import HyperLogLog
from sketches.balls.families.kmv import KMV
from sketches.balls.families.minhash import MinHash

_SIZED: dict[str, Callable[[float], Sketch]] = {"hll": HyperLogLog, "kmv": KMV, "minhash": MinHash}


def sketch_named(name: str, error: float | None = None) -> Sketch:
    """Without an `error`, the sketch has its default size. Exact sets meet any error."""
    if name == "exact":
        return ExactSet()
    if name not in _SIZED:
        raise ValueError(f"the sketch must be one of {', '.join(_SIZED)} or exact, got {name!r}")
    return _SIZED[name](DEFAULT_ERROR if error is None else error)
