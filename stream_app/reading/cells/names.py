"""The names that columns usually go by."""

import re
import unicodedata
from functools import lru_cache

# For each role, the surest names come first: "from" beats "source", which may be a subsystem.
_NAMES = {
    "sender": (
        "sender",
        "from mailfrom envelopefrom sentby caller calling absender von expediteur remitente",
        "source src origin originator",
        "de author u i a start head node1 vertex1 user1 id1 person1 nodea usera",
    ),
    "recipient": (
        "recipient recipients receiver receivers rcpt rcptto",
        "to mailto envelopeto sentto torecipients callee called empfanger empfaenger "
        "destinataire destinatario",
        "target targets destination dest dst tgt",
        "an para v j b end tail node2 vertex2 user2 id2 person2 nodeb userb",
    ),
    "copy": ("cc bcc ccrecipients bccrecipients",),
    "time": (
        "time timestamp datetime eventtime eventdate eventtimestamp",
        "date ts epoch unixtime unixts unixtimestamp sent sentat senton senttime sendtime "
        "sentdate datesent sentdatetime datetimesent origintimestamp datum zeitstempel fecha",
        "created createdat received receivedat when zeit uhrzeit",
        "t",
    ),
    "op": ("op",),
    "weight": ("weight weights count rating score value amount size bytes duration length", "w"),
    "counter": ("index unnamed0 row rowid id no nr",),
    "vertex": ("vertex node", "id user account address email name member person employee"),
    "label": (
        "label",
        "class category group type department dept community color colour role team office cluster",
    ),
}
_RANKS = {
    role: {name: rank for rank, names in enumerate(tiers) for name in names.split()}
    for role, tiers in _NAMES.items()
}
_ID_WORDS = "id|address|addresses|addr|e?mail|user|node|vertex|account|number|phone|msisdn|ip|list"
_SUFFIXES = {
    "time": "(utc|gmt|local|iso|s|sec|secs|seconds|ms|millis|milliseconds|us|ns|epoch|unix){1,2}",
    "op": "",
    "counter": "",
}
_DOUBTFUL = 3
"""From this rank on, a name could as well be an id, so it does not show a row to be the header."""


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name[:100]).lower())


@lru_cache(maxsize=4096)
def rank_of(name: str, role: str) -> float | None:
    """How surely a name means the role, 0 being surest. `SenderAddress` counts as `sender`."""
    if "@" in name.removeprefix("@"):
        return None
    plain, ranks = plain_name(name), _RANKS[role]
    if plain in ranks:
        return ranks[plain]
    suffixes = _SUFFIXES.get(role, f"({_ID_WORDS}){{1,3}}")
    for stem, rank in ranks.items():
        if rank >= _DOUBTFUL and stem not in ("node1", "node2", "user1", "user2"):
            continue
        if plain.startswith(stem) and re.fullmatch(suffixes, plain[len(stem) :]):
            return rank + 0.1
        if role in ("sender", "recipient"):
            if re.fullmatch(f"({_ID_WORDS}|message|msg|sms){{1,2}}{stem}", plain):
                return rank + 0.1
            if plain in (f"{stem}name", f"{stem}username"):
                return _DOUBTFUL - 0.1
    return None


def best_named(names: list[str], role: str) -> list[int]:
    """The columns that share the surest name for the role."""
    ranks = {at: rank for at, name in enumerate(names) if (rank := rank_of(name, role)) is not None}
    return [at for at, rank in ranks.items() if rank == min(ranks.values())]


def count_known(cells: list[str], roles: tuple[str, ...]) -> int:
    """How many of these roles the cells surely name."""
    words = [cell for cell in cells[:200] if len(cell) < 60 and re.search("[A-Za-z]", cell)]
    ranks = ([rank_of(cell, role) for cell in words] for role in roles)
    return sum(any(rank is not None and rank < _DOUBTFUL for rank in found) for found in ranks)
