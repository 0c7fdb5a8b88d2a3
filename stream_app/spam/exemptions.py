"""Senders that never draw an alert."""

import fnmatch
import re
from collections.abc import Iterable, Sequence

from stream_app.reading.ids import normalise_id
from stream_app.reading.mail.naming import account_of


class Exemptions:
    """A rule is an id, `@domain` for all its addresses, or a pattern with `*` and `?`.

    A login with no domain stands for its address in the first local domain, or, if there is
    none, in any.
    """

    def __init__(self, rules: Iterable[str], local_domains: Sequence[str] = ()) -> None:
        self._domains = local_domains
        rules = set(map(normalise_id, rules))
        patterns = [rule for rule in rules if "*" in rule or "?" in rule]
        self._literal = rules.difference(patterns)
        self._accounts = {account_of(rule, local_domains) for rule in self._literal}
        self._users = {account.rpartition("@")[0] for account in self._accounts} - {""}
        translated = (
            fnmatch.translate(re.sub(r"^@", "*@", pattern).replace("[", "[[]"))
            for pattern in patterns
        )
        self._pattern = re.compile("|".join(translated) or "(?!)", re.IGNORECASE)

    def __contains__(self, sender: str) -> bool:
        user, at, _ = sender.rpartition("@")
        if self._covers(sender):
            return True
        if self._domains:
            account = sender if at else account_of(sender, self._domains)
            return account in self._accounts or self._covers(account)
        return user in self._accounts if at else sender in self._users

    def _covers(self, sender: str) -> bool:
        _, at, domain = sender.rpartition("@")
        return (
            sender in self._literal
            or (bool(at) and f"@{domain}" in self._literal)
            or self._pattern.match(sender) is not None
        )
