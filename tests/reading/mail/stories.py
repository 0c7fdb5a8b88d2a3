"""Simulated Postfix logs. A line is (seconds after nine o'clock, daemon, text)."""

import random
from datetime import UTC, datetime
from itertools import count

from tests.reading.outcome import NINE

PC, RELAY, OUTSIDER, LOCAL = "203.0.113.9", "192.0.2.25", "198.51.100.77", "127.0.0.1"
AWAY, FILTER = "mx.far.example[198.51.100.4]:25", "127.0.0.1[127.0.0.1]:10024"
MAILBOX = "mx.example.org[private/dovecot-lmtp]"


def spelt(lines):
    def stamp(at):
        return datetime.fromtimestamp(NINE + at, UTC).isoformat(timespec="microseconds")

    return "".join(
        f"{stamp(at)} mx postfix/{daemon}{'' if '[' in daemon else '[7]'}: {text}\n"
        for at, daemon, text in sorted(lines, key=lambda line: line[0])
    )


def arrival(id, sender, at=0, login=None, client=PC, uid=None, header=None, count=1, pid=7):
    sasl = f", sasl_method=PLAIN, sasl_username={login}" if login else ""
    return [
        (at, f"smtpd[{pid}]", f"{id}: client=unknown[{client}]{sasl}")
        if uid is None
        else (at, "pickup", f"{id}: uid={uid} from=<{sender}>"),
        (at, "cleanup", f"{id}: message-id=<{id if header is None else header}>"),
        (at, "qmgr", f"{id}: from=<{sender}>, size=9, nrcpt={count} (queue active)"),
    ]


def delivery(id, to, at=0, named=None, relay=None, reply="250 Ok", status="sent", dsn="2.0.0"):
    relay = relay or (MAILBOX if to.endswith("@example.org") else AWAY)
    daemon = "lmtp" if relay == MAILBOX else "smtp" if "[" in relay else "pipe"
    daemon = "relay/smtp" if relay == AWAY and to.endswith("@Other.example") else daemon
    to = f"to=<{to}>" + (f", orig_to=<{named}>" if named else "")
    rest = f"relay={relay}, delay=1, delays=0/0/0/1, dsn={dsn}, status={status} ({reply})"
    return [(at, "local" if relay == "local" else daemon, f"{id}: {to}, {rest}")]


def removal(id, at=0):
    return [(at, "qmgr", f"{id}: removed")]


def message(id, sender, recipients, at=0, takes=0, **client):
    lines = arrival(id, sender, at, count=len(recipients), **client)
    for recipient in recipients:
        lines += delivery(id, recipient, at + takes)
    return lines + removal(id, at + takes)


def refusal(sender, to, at=0, client=PC, reason="450 4.7.1 Slow down", helo="pc", pid=7):
    text = f"NOQUEUE: reject: RCPT from unknown[{client}]: {reason}; from=<{sender}> to=<{to}>"
    return [(at, f"smtpd[{pid}]", f"{text} proto=ESMTP helo=<{helo}>")]


def filtered(ids, sender, recipients, at=0, race=False, piped=False, **client):
    """Under each id in turn. In a race, a copy is delivered before its parent's line is written."""
    lines, size = [], len(recipients)
    for step, id in enumerate(ids):
        back = {"uid": 5001} if piped else {"client": LOCAL, "pid": 8}
        lines += arrival(id, sender, at + step / 10, header=ids[0], count=size, **client)
        client, then = back, at + (2 - step / 10 if race else 1 + step / 10)
        for to in recipients:
            if id == ids[-1]:
                lines += delivery(id, to, then)
            elif piped:
                lines += delivery(id, to, then, relay="spamassassin", reply="delivered via it")
            else:
                reply = f"250 from MTA: 250 Ok: queued as {ids[step + 1]}"
                lines += delivery(id, to, then, relay=FILTER, reply=reply)
        lines += removal(id, then)
    return lines


def through_filters(seed, messages=200):
    """Mostly as a content filter should work, and now and then in every other way."""
    chance, lines, at = random.Random(seed), [], 0
    ids = (f"{number:010X}" for number in count(0xA0000))

    def seldom(odd, usual):
        return odd if chance.random() < 0.03 else usual

    def person():
        return f"{chance.choice('abcdefgh')}@{chance.choice(['example.org', 'far.example'])}"

    for _ in range(messages):
        at += chance.choice([0, 0.2, 1, 4, 900])
        chain, sender = [next(ids) for _ in range(chance.choice([2, 2, 3]))], seldom("", person())
        client = chance.choice([{"login": person()}, {"client": OUTSIDER}, {"uid": 33}])
        to = list(dict.fromkeys(person() for _ in range(chance.randint(1, 3))))
        for step, (id, after) in enumerate(zip(chain, [*chain[1:], None], strict=True)):
            header, sender = seldom(chance.choice(["", "same"]), chain[0]), seldom(person(), sender)
            came = at + step / 10 + seldom(2, 0)
            smtpd = f"smtpd[{client.get('pid', 7)}]"
            lines.append((came, smtpd, "connect from unknown[unknown]"))
            lines += arrival(id, sender, came, header=header, count=len(to), **client)
            lines.append((came, smtpd, "disconnect from unknown[unknown] quit=1"))
            client = seldom({"login": person()}, {"client": seldom(RELAY, LOCAL), "pid": 8})
            then = came + 1 + seldom(chance.choice([1, 9, 30]), 0)
            named, to = to, [seldom(person(), one) for one in to]
            for was, now in zip(named, to, strict=True):
                how = seldom({"status": "bounced", "dsn": "5.1.1"}, {})
                if after and seldom(False, True):
                    how |= {"relay": seldom("local", FILTER), "reply": f"250 queued as {after}"}
                lines += delivery(id, now, then, named=was * (was != now), **how)
            lines += removal(id, then)
            to = seldom([*to[1:], person()], seldom([*to, person()], to))
    return spelt(lines)


def busy_day(seed, messages=120):
    """All kinds at once, overlapping."""
    chance, lines, at = random.Random(seed), [], 0
    ids = (f"{number:010X}" for number in count(0xA0000))

    def person():
        home = chance.choice(["example.org", "far.example", "Other.example"])
        return f"{chance.choice('abcdefgh')}{chance.choice(['', '', '+tag'])}@{home}"

    for _ in range(messages):
        at += chance.choice([0, 0.2, 0.2, 1, 4, 900])
        id, sender, pid = (
            next(ids),
            chance.choice([person(), person(), ""]),
            chance.randrange(9, 14),
        )
        to = list(dict.fromkeys(person() for _ in range(chance.randint(1, 3))))
        client = chance.choice(
            [
                {"login": chance.choice(["a", "b@example.org"]), "pid": pid},
                {"client": chance.choice([RELAY, OUTSIDER, LOCAL]), "pid": pid},
                {"uid": 33},
            ]
        )
        kind = chance.randrange(12)
        if kind == 0:
            chain = [id, *(next(ids) for _ in range(chance.randint(1, 2)))]
            lines += filtered(chain, sender, to, at, race=chance.random() < 0.5, **client)
        elif kind == 1:
            chain = [id, next(ids)]
            lines += filtered(chain, sender, to, at, chance.random() < 0.5, piped=True, **client)
        elif kind == 2:
            lines += refusal(sender, to[0], at, chance.choice([PC, RELAY, OUTSIDER]), pid=pid)
        elif kind == 3:
            lines += arrival(id, sender, at, **client)
            lines += delivery(id, to[0], at + 1, status="deferred", dsn="4.4.1")
            lines += delivery(id, to[0], at + 400) + removal(id, at + 400)
        elif kind == 4:
            lines += arrival(id, sender, at, count=len(to), **client)
            for member in to:
                lines += delivery(id, member, at + 1, named="choir@example.org")
            lines += removal(id, at + 1)
        elif kind == 5:
            reply = f"250 Ok: queued as {0xA0000 + chance.randrange(messages):010X}"
            lines += arrival(id, sender, at, header=chance.choice(["", "same"]), **client)
            lines += delivery(id, to[0], at + 2, reply=reply) + removal(id, at + 2)
        elif kind == 6:
            lines += arrival(id, sender, at)[2:]
            lines += delivery(id, to[0], at, status="bounced", dsn="5.1.1") + removal(id, at)
        else:
            lines += message(id, sender, to, at, chance.choice([0, 0.5, 3, 40]), **client)
        if chance.random() < 0.5:
            lines.append((at + 0.1, f"smtpd[{pid}]", f"disconnect from unknown[{PC}] quit=1"))
    return spelt(lines)
