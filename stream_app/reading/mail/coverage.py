"""How much of some logs was understood. A clean result means little if much was not."""

from collections import Counter
from collections.abc import Callable, Iterator

from stream_app.errors import InputError
from stream_app.reading.mail.log import UNREAD, MailLog
from stream_app.reading.mail.site import Site
from stream_app.reading.mail.tracing import ORPHANS

_MUCH = 0.1
_REMEDIES = {ORPHANS: "give the earlier log too, and filter no lines out"}


def not_understood(name: str, log: MailLog) -> str:
    """For a log that has no entries."""
    if log.tracer.missed[UNREAD]:
        return (
            f"{name} looks like a mail log, but its lines do not start with a time and a program, "
            "as syslog, journalctl and containers write them"
        )
    programs = ", ".join(program for program, _ in (+log.others).most_common(5))
    return (
        f"{name} looks like a system log{f' of {programs}' if programs else ''}, and has no line "
        "from Postfix, Exim or Sendmail, as /var/log/mail.log would"
    )


def left_out(
    name: str, missed: Counter[str], events: int, note: Callable[[str], None]
) -> list[str]:
    """A sentence for each kind of which much was missed. `note` is told of the others."""
    if not events and (missed[ORPHANS] or missed[UNREAD]):
        kind = ORPHANS if missed[ORPHANS] else UNREAD
        raise InputError(f"{name}: no message could be traced. {_sentence(kind, missed[kind])}")
    much = [] if events else ["The logs hold no message that anyone sent, so nothing was judged."]
    for kind, count in (+missed).items():
        (much.append if count >= _MUCH * events else note)(_sentence(kind, count))
    return much


def lately_left_out(missed: Counter[str], told: Counter[str]) -> Iterator[str]:
    """For a log that is followed: a sentence whenever a count has gained a digit, from three on."""
    for kind, count in missed.items():
        if count >= max(10 * told[kind], 100):
            told[kind] = count
            yield _sentence(kind, count)


def domains_found(site: Site) -> str:
    if not site.domains:
        return "no delivery shows a local domain; name any with --local-domain"
    more = f" and {len(site.domains) - 10:,} more" if len(site.domains) > 10 else ""
    named = ", ".join(site.domains[:10])
    source = "" if site.given else " (as deliveries show; see --local-domain)"
    return f"local domains {named}{more}{source}"


def _sentence(kind: str, count: int) -> str:
    remedy = f"; {_REMEDIES[kind]}" if kind in _REMEDIES else ""
    return f"Left out: {kind} ({count:,}){remedy}."
