"""Senders that never draw an alert."""

import fnmatch
import re
from collections.abc import Iterable

from stream_app.reading.ids import normalise_id


class Exemptions:
    """A rule is an id, `@domain` for all its addresses, or a pattern with `*` and `?`."""

    def __init__(self, rules: Iterable[str]) -> None:
        rules = set(map(normalise_id, rules))
        patterns = [rule for rule in rules if "*" in rule or "?" in rule]
        self._literal = rules.difference(patterns)
        translated = (
            fnmatch.translate(re.sub(r"^@", "*@", pattern).replace("[", "[[]"))
            for pattern in patterns
        )
        self._pattern = re.compile("|".join(translated) or "(?!)", re.IGNORECASE)

    def __contains__(self, sender: str) -> bool:
        _, at, domain = sender.rpartition("@")
        return (
            sender in self._literal
            or (bool(at) and f"@{domain}" in self._literal)
            or self._pattern.match(sender) is not None
        )
