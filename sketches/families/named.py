"""The built-in sketches, by the names that settings use."""

from sketches.families.base import Sketch
from sketches.families.exact import ExactSet
from sketches.families.hyperloglog import HyperLogLog
from sketches.families.kmv import KMV
from sketches.families.minhash import MinHash

_SIZED = {"hll": HyperLogLog, "kmv": KMV, "minhash": MinHash}


def sketch_named(name: str, error: float | None = None) -> Sketch:
    """Without an `error`, the sketch has its default size. Exact sets meet any error."""
    if name == "exact":
        return ExactSet()
    if name not in _SIZED:
        raise ValueError(f"the sketch must be one of {', '.join(_SIZED)} or exact, got {name!r}")
    sketch: Sketch = _SIZED[name]() if error is None else _SIZED[name](error)
    return sketch
