"""When a live runner takes time from the stream, to checkpoint and to complete its balls."""

IDLE = 0.2
"""Seconds without input after which the stream has paused."""

_MOST_REST = 5


def rest_after(seconds: float, turns: int = 1) -> float:
    """So that checkpoints take a quarter of the time, yet a round of `turns` ends soon."""
    return min(3 * seconds, _MOST_REST / turns)


def is_flush_due(idle_seconds: float, last_flush_seconds: float) -> bool:
    # A hub's flush is dear, and a trickle of edges to it must not cause one after another.
    return idle_seconds > max(IDLE, min(5 * last_flush_seconds, 2))
