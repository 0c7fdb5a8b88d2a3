"""Sketches and indexes for growing graphs. Nothing here does I/O."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sketches.balls import TwoHopBalls
    from sketches.families.custom import CustomSketch
    from sketches.families.exact import ExactSet
    from sketches.families.hyperloglog import HyperLogLog
    from sketches.families.kmv import KMV
    from sketches.families.minhash import MinHash
    from sketches.index import NeighbourIndex
    from sketches.stores import EdgeStore

__all__ = [
    "KMV",
    "CustomSketch",
    "EdgeStore",
    "ExactSet",
    "HyperLogLog",
    "MinHash",
    "NeighbourIndex",
    "TwoHopBalls",
]

_MODULES = {
    "KMV": "families.kmv",
    "CustomSketch": "families.custom",
    "EdgeStore": "stores",
    "ExactSet": "families.exact",
    "HyperLogLog": "families.hyperloglog",
    "MinHash": "families.minhash",
    "NeighbourIndex": "index",
    "TwoHopBalls": "balls",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        """Import on first use, so that one module of the package does not load all the others."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
