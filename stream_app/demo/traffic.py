"""Made-up mail of a company, with simulated spammers: the input of the demo and of many tests."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, cycle

from stream_app.clock import DAY, SECOND
from stream_app.errors import InputError
from stream_app.events import Events

_MINUTE = 60 * SECOND
_HOUR = 60 * _MINUTE
_A_MONDAY = 1_740_960_000 * SECOND  # 2025-03-03T00:00:00Z

_FEWEST_PEOPLE = 20
_TEAM_SIZES = (8, 20)
_TRADES = (
    "sales", "support", "finance", "design", "platform", "research",
    "legal", "logistics", "marketing", "security", "people", "data",
)  # fmt: skip
_NEWSLETTERS = {"newsletter@example.org": 7, "product-updates@example.org": 3}  # days apart


@dataclass(frozen=True)
class Traffic:
    """Messages in time order, and the senders of the simulated spam among them."""

    events: Events
    spammers: frozenset[str]


@dataclass
class _Person:
    address: str
    team: list["_Person"] = field(repr=False)
    first_day: int
    messages_a_day: float
    contacts: list[str] = field(default_factory=list)


def generate_traffic(
    seed: int = 0, people: int = 400, days: int = 30, start: int = _A_MONDAY
) -> Traffic:
    """The mail of `people` employees over `days` days from event time `start`.

    Most mail stays within a team, and much of it is answered. The legitimate bursts are team
    mail, all-staff mail, new employees' greetings, and newsletters to a changing list of
    outsiders who neither reply nor know each other. In the last third, five spammers strike.
    The same arguments give the same traffic.
    """
    if people < _FEWEST_PEOPLE or days < 1:
        raise InputError(
            f"generated traffic needs at least {_FEWEST_PEOPLE} people and 1 day, "
            f"not {people} and {days}"
        )
    company = _Company(random.Random(seed), people, days)
    for day in range(days):
        company.work(day)
    for address, interval in _NEWSLETTERS.items():
        company.publish(address, interval)
    spammers = company.suffer_spam()
    rows = sorted(company.rows, key=lambda row: row[2])
    events = Events.of((a, b, start + time) for a, b, time in rows if time < days * DAY)
    return Traffic(events, spammers)


class _Company:
    """Collects (sender, recipient, time) rows, with times counted from the first midnight."""

    def __init__(self, rng: random.Random, people: int, days: int) -> None:
        self.rng = rng
        self.days = days
        self.rows: list[tuple[str, str, int]] = []
        self.outsiders = count(1)
        self.staff = list(self._hire(people))
        self.founders = [person for person in self.staff if person.first_day == 0]
        for person in self.staff:
            self._introduce(person)

    def _hire(self, people: int) -> Iterator[_Person]:
        numbers = {trade: count(1) for trade in _TRADES}
        trades = cycle(_TRADES)
        while people:
            trade, size = next(trades), min(people, self.rng.randint(*_TEAM_SIZES))
            team: list[_Person] = []
            for place in range(size):
                is_new = place > 0 and self.rng.random() < 0.04
                role = trade if place else f"{trade}-lead"
                team.append(
                    _Person(
                        address=f"{role}-{next(numbers[trade])}@example.org",
                        team=team,
                        first_day=self.rng.randrange(self.days) if is_new else 0,
                        messages_a_day=self.rng.lognormvariate(0.8 if place else 1.6, 0.5),
                    )
                )
            people -= size
            yield from team

    def _introduce(self, person: _Person) -> None:
        """Give someone contacts beyond the team: busy colleagues above all, and customers."""
        is_lead = person is person.team[0]
        weights = [other.messages_a_day**2 for other in self.founders]
        colleagues = self.rng.choices(self.founders, weights, k=12 if is_lead else 3)
        person.contacts += [other.address for other in colleagues if other is not person]
        if person.address.startswith(("sales", "support")):
            person.contacts += self._strangers("customer", self.rng.randint(2, 8))

    def _strangers(self, role: str, number: int) -> list[str]:
        return [f"{role}-{next(self.outsiders)}@example.com" for _ in range(number)]

    def _send(self, sender: str, recipients: Iterable[str], time: int, pause: int = 0) -> None:
        others = (recipient for recipient in recipients if recipient != sender)
        self.rows += [(sender, other, time + i * pause) for i, other in enumerate(others)]

    def _office_hours(self, day: int) -> int:
        return day * DAY + 8 * _HOUR + self.rng.randrange(9 * _HOUR // SECOND) * SECOND

    def work(self, day: int) -> None:
        """One day of the employees' own mail."""
        is_weekend = day % 7 >= 5
        present = [person for person in self.staff if person.first_day <= day]
        for person in present:
            team = [mate.address for mate in person.team if mate.first_day <= day]
            usual = person.messages_a_day * (0.05 if is_weekend else 1)
            for _ in range(int(usual + self.rng.random())):
                self._converse(person, team, self._office_hours(day))
            team_mails_a_day = 0 if is_weekend else 0.4 if person is person.team[0] else 0.01
            if 0 < day == person.first_day or self.rng.random() < team_mails_a_day:
                self._send(person.address, team, self._office_hours(day))
        if day % 7 == 0:
            everyone = [person.address for person in present]
            self._send("office@example.org", everyone, day * DAY + 8 * _HOUR)
            for person in self.rng.sample(present, 3):
                self._send(person.address, ["office@example.org"], self._office_hours(day))

    def _converse(self, person: _Person, team: list[str], time: int) -> None:
        circle = team if self.rng.random() < 0.7 or not person.contacts else person.contacts
        size = min(len(circle), self.rng.choice((1, 1, 1, 1, 2, 3)))
        for recipient in self.rng.sample(circle, size):
            self._send(person.address, [recipient], time)
            if self.rng.random() < 0.4:
                delay = self.rng.randrange(60, 2 * _HOUR // SECOND) * SECOND
                self._send(recipient, [person.address], time + delay)

    def publish(self, address: str, interval: int) -> None:
        """Every issue of a newsletter. Between two, some readers leave and a few more join."""
        readers = self._strangers("reader", self.rng.randint(15, 15 + len(self.staff) // 3))
        for day in range(0, self.days, interval):
            self._send(address, readers, day * DAY + 8 * _HOUR + 30 * _MINUTE, SECOND // 2)
            readers = [reader for reader in readers if self.rng.random() > 0.08]
            readers += self._strangers("reader", 1 + len(readers) // 10)

    def suffer_spam(self) -> frozenset[str]:
        """Add the simulated attacks, and name their senders."""
        addresses = [person.address for person in self.founders]
        members = [person.address for person in self.founders if person is not person.team[0]]
        hijacked, hijacked_for_outbound = self.rng.sample(members, 2)
        size = min(60, len(addresses) * 3 // 4)
        attacks = {
            "prize-desk@example.net": self.rng.sample(addresses, size),
            hijacked: self.rng.sample(addresses, size),
            "cheap-pills@example.net": self._strangers("target", 250),
            hijacked_for_outbound: self._strangers("target", 120),
            "crypto-tips@example.net": self.rng.sample(addresses, size),
        }
        last_third = self.days * DAY // 3
        for sender, targets in attacks.items():
            time = 2 * last_third + self.rng.randrange(last_third * 2 // 3 // SECOND) * SECOND
            self._send(sender, targets, time, 2 * SECOND)
            if sender == "crypto-tips@example.net":
                self._send(sender, targets, time + last_third // 4, 2 * SECOND)
        return frozenset(attacks)
