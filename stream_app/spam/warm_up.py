"""How well the graph knows the traffic, and so when alerts may begin."""

import math
from functools import lru_cache
from typing import NamedTuple

from stream_app.clock import DAY, NO_TIME, SECOND
from stream_app.graph.history import History, Totals
from stream_app.settings import Settings

LONGEST = 3 * DAY
"""The default warm-up is over by then, however much of the traffic is still new."""

_SETTLED = 0.4
_FEWEST_EDGES = 50  # so that a night of mail between two machines does not pass for knowledge


class Learning(NamedTuple):
    """Mail from before `until` draws no alert, and is its sender's habit at once."""

    until: int
    young: int
    """The end of the first day. With no whole day to compare with, mail becomes habit sooner."""


NO_LEARNING = Learning(NO_TIME, NO_TIME)


def first_contact_share(history: History, time: int) -> float:
    """The share of messages that made a new edge, in the later half of the time seen so far."""
    now = history.totals(time)
    then = history.totals(time - history.age(time) // 2)
    if 4 * (now.messages - then.messages) < now.messages:
        then = Totals(0, 0, 0)  # a quiet night or weekend is too little to go by
    messages = now.messages - then.messages
    return min((now.edges - then.edges) / messages, 1.0) if messages else 1.0


def is_warm(history: History, as_of: int, settings: Settings) -> bool:
    """Whether the graph as it stood then is enough to judge by."""
    age = history.age(as_of)
    if settings.warm_up is not None:
        return age >= round(settings.warm_up * SECOND)
    return settings.rule == "rate" or age >= LONGEST or _settled(history, age) is not None


def learning_of(history: History, as_of: int, settings: Settings) -> Learning | None:
    """None unless the warm-up is over by then."""
    if not is_warm(history, as_of, settings):
        return None
    if settings.warm_up is not None:
        length, young = round(settings.warm_up * SECOND), NO_TIME
    else:
        length = _settled(history, min(history.age(as_of), LONGEST)) or LONGEST
        young = history.time_at(DAY)
    # Ages are whole steps, and an event is judged on the graph of one step before it.
    return Learning(history.time_at(length + -length % history.step + history.step), young)


def warming_up(history: History, time: int, settings: Settings) -> str | None:
    """While an event of that time can draw no alert, a few words on what is still needed."""
    as_of = time - history.step
    if is_warm(history, as_of, settings):
        return None
    age = history.age(as_of)
    if settings.warm_up is not None:
        return f"{spell_duration(settings.warm_up - age / SECOND)} of event time to go"
    return (
        f"at most {spell_duration((LONGEST - age) / SECOND)} of event time to go, "
        f"less once first contacts fall to {_SETTLED:.0%} of messages "
        f"(now {first_contact_share(history, as_of):.0%})"
    )


@lru_cache(maxsize=1)  # checks come in time order, so each asks what the last one did
def _settled(history: History, age: int) -> int | None:
    """The first of some fixed ages, so that a warm-up stays ended with nothing stored."""
    steps = 2
    while steps * history.step <= age:
        time = history.time_at(steps * history.step)
        is_large_enough = history.totals(time).edges >= _FEWEST_EDGES
        if is_large_enough and first_contact_share(history, time) <= _SETTLED:
            return steps * history.step
        steps = math.ceil(steps * 1.1)
    return None


def spell_duration(seconds: float) -> str:
    """As in "10 minutes" or "2.5 days"."""
    units = (("day", 86_400), ("hour", 3600), ("minute", 60))
    unit, length = next((pair for pair in units if seconds >= pair[1]), ("second", 1))
    number = round(seconds / length, 1)
    return f"{number:g} {unit}{'' if number == 1 else 's'}"
