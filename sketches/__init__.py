"""Sketches and indexes for growing graphs. Nothing here does I/O."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sketches.balls.families.custom import CustomSketch
    from sketches.balls.families.exact import ExactSet
    from sketches.balls.families.hyperloglog import HyperLogLog
    from sketches.balls.families.kmv import KMV
    from sketches.balls.families.minhash import MinHash
    from sketches.balls.two_hop import TwoHopBalls
    from sketches.index.neighbours import NeighbourIndex
    from sketches.index.stores import EdgeStore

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
    "KMV": "balls.families.kmv",
    "CustomSketch": "balls.families.custom",
    "EdgeStore": "index.stores",
    "ExactSet": "balls.families.exact",
    "HyperLogLog": "balls.families.hyperloglog",
    "MinHash": "balls.families.minhash",
    "NeighbourIndex": "index.neighbours",
    "TwoHopBalls": "balls.two_hop",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name):
        """Import on first use, so that one module of the package does not load all the others."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
