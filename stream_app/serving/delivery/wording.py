"""An alert in words, for people. Whatever an outsider chose stays on its line, and is no link."""

import re

from stream_app.serving.printing import printable
from stream_app.spam.alerts import Alert, is_block

_LONGEST_ID, _LONGEST_LINE = 120, 900
_NAMES_SHOWN = 10


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def one_line(reply: str) -> str:
    return clipped(printable(" ".join(reply.split())), 200)


def headline(alert: Alert) -> str:
    return f"Spam {'block' if is_block(alert) else 'warning'}: {_inert(alert['sender'])}"


def account_of(alert: Alert) -> str:
    """The reason, the advice and the evidence, as paragraphs."""
    advice = "\n".join(map(_whole, alert.get("advice", "").split("\n")))
    facts = [f"Time: {_inert(alert['time'])}", f"Alert: {_inert(alert['id'])}"]
    lists = {
        "Sent from": alert.get("origins"),
        "Claimed to be": alert.get("claimed_senders"),
        "Queue ids": alert.get("messages"),
        "Wrote to": alert["sample"],
    }
    for label, names in lists.items():
        if names:
            more = ", ..." if len(names) > _NAMES_SHOWN else ""
            facts.append(f"{label}: {', '.join(map(_inert, names[:_NAMES_SHOWN]))}{more}")
    return "\n\n".join(
        filter(None, [_inert(alert["reason"], _LONGEST_LINE), advice, "\n".join(facts)])
    )


def _whole(line: str) -> str:
    """A command that was cut inside its quotes would lay the next one open to the shell."""
    fits = len(printable(line)) <= _LONGEST_LINE
    return _inert(line, _LONGEST_LINE) if fits else "    (too long to show here: see the page)"


def _inert(text: str, most: int = _LONGEST_ID) -> str:
    text = clipped(printable(text), most).replace("://", "[:]//")
    return re.sub(r"(?i)(?<![\w@])(www)\.", r"\1[.]", text)
