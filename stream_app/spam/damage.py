"""What a replay can say once it has seen the end: the whole damage, and what went unjudged."""

from typing import TypedDict

HOW_TO_JUDGE = "To have them judged, replay older logs before this one, or add --warm-up 0."


class Damage(TypedDict):
    """All that one sender sent in its incidents, before its alerts and after them."""

    sender: str
    recipients: int
    first_time: str
    last_time: str
    origins: list[str]


class Unjudged(TypedDict):
    """A burst to strangers that fell in the warm-up."""

    sender: str
    time: str
    recipients: int
