"""The public graphs that the ball benchmarks share, from the folder named by HOPWATCH_DATA."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sketches import KMV, HyperLogLog, MinHash, TwoHopBalls

FILES = {
    "Enron": "enron-first-contacts.txt.gz",
    "Slashdot": "soc-Slashdot0902.txt.gz",
    "CollegeMsg": "CollegeMsg.txt.gz",
    "Eu-core": "email-Eu-core-temporal.txt.gz",
}
GRAPHS = ("Enron", "Slashdot", "CollegeMsg")
SKETCHES = {"hll": HyperLogLog(), "kmv": KMV(), "minhash": MinHash()}
SEEDS = range(8)
SHARES = (0.2, 0.4, 0.6, 0.8, 1.0)
BATCH = 4096


def read_stream(name: str) -> np.ndarray:
    """Shape (2, edges): each undirected pair once, as first listed, with the file's own ids."""
    if "HOPWATCH_DATA" not in os.environ:
        sys.exit("set HOPWATCH_DATA to the folder of public graphs")
    path = Path(os.environ["HOPWATCH_DATA"]) / FILES[name]
    return distinct(np.loadtxt(path, np.int64, usecols=(0, 1), unpack=True))


def distinct(edges: np.ndarray) -> np.ndarray:
    edges = edges[:, edges[0] != edges[1]]
    _, first = np.unique(edges.min(axis=0) << 32 | edges.max(axis=0), return_index=True)
    return np.ascontiguousarray(edges[:, np.sort(first)])


def generated_stream(vertices: int, edges: int) -> np.ndarray:
    """Random edges with power-law degrees (exponent 2.5), so with no locality at all."""
    random = np.random.default_rng(0)
    ends = (vertices * random.random((2, edges)) ** 3).astype(np.int64)
    return random.permutation(vertices)[ends]


def batches(edges: np.ndarray, size: int = BATCH) -> Iterator[np.ndarray]:
    return (edges[:, start : start + size] for start in range(0, edges.shape[1], size))


def feed(balls: TwoHopBalls, edges: np.ndarray, size: int = BATCH) -> TwoHopBalls:
    for senders, recipients in batches(edges, size):
        balls.add_edges(senders, recipients)
    return balls


def prefixes(edges: np.ndarray) -> list[np.ndarray]:
    """The stream up to each of the SHARES."""
    return [edges[:, : round(share * edges.shape[1])] for share in SHARES]


def growing(balls: TwoHopBalls, edges: np.ndarray, size: int) -> Iterator[TwoHopBalls]:
    """Feed the stream with no flush, pausing at each of the SHARES."""
    done = 0
    for prefix in prefixes(edges):
        yield feed(balls, prefix[:, done:], size)
        done = prefix.shape[1]
