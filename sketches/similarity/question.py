"""What was asked, checked once."""

import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass

Pair = tuple[Hashable, Hashable]
Report = Callable[[float], None]

DEFAULT_SAMPLES = {
    "auto": 5_000,
    "exact": 5_000,
    "f-count": 5_000,
    "f-samp": 100_000,
    "base": 100_000,
}


@dataclass(frozen=True)
class Question:
    q: int
    method: str
    samples: int
    seed: int
    memory: int

    @staticmethod
    def of(q: int, method: str, samples: int | None, seed: int, memory: int) -> "Question":
        if method not in DEFAULT_SAMPLES:
            raise ValueError(f"method must be one of {', '.join(DEFAULT_SAMPLES)}, not {method!r}.")
        return Question(
            _whole("q", q, 1, 32),
            method,
            DEFAULT_SAMPLES[method] if samples is None else _whole("samples", samples, 10, 10**9),
            _whole("seed", seed, 0, 2**64 - 1),
            _whole("memory", memory, 1, 10**15),
        )


def _whole(name: str, value: int, low: int, high: int) -> int:
    if not isinstance(value, numbers.Integral) or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)
