"""Tell a log from a table, and one server's lines from another's."""

import re
from functools import lru_cache

from stream_app.reading.mail.exim import ID
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.wrappers import Entry, entries_in, is_wrapped_in_json
from stream_app.reading.raw.text import Text

_HEAD_BYTES = 32_768
_EXIM = pattern(
    rf"{ID} |H=\S+ .*\[|exim [\d.]+\S* daemon started|(?:Start|End) queue run|cwd=/"
    r"|SMTP connection |no host name found |TLS error |\w+ authenticator failed "
)
_MAIL = pattern(rf"\w: (?:to=<.*, stat(?:us)?=|from=<.*, size=)|\b{ID} (?:<=|=>) ")
_SIGNS = pattern(rb": |-- | [<=-][=>] | - |:\d\d[ .+\d]* [\w\[]")
"""Most tables have none of these, which is quickly seen."""
_JOURNAL = pattern(rb"-- (?:Logs begin|Journal begins|Boot|No entries|Reboot)")


def is_log(head: bytes) -> bool:
    """A mail log may begin with many lines from other programs, so any syslog counts."""
    if b"{" in head[:_HEAD_BYTES] and is_wrapped_in_json(head):
        return True
    if not _SIGNS.search(head.lstrip(b"\0"), 0, _HEAD_BYTES):
        return False
    head = head.lstrip(b"\0\n")
    entries = first_entries(head)
    stamp, _, program, pid, _ = entries[0]
    if _JOURNAL.match(head) or (
        stamp and program and (pid or f"{program}: ".encode() in head[:300])
    ):
        return True
    if any(stamp and server_of(program, text) for stamp, _, program, _, text in entries):
        return True
    # It is no table either, though it cannot be read. A table may quote such lines in its cells.
    unquoted = (re.split(r'["\t]', entry[4])[0] for entry in entries)
    return 10 * sum(map(looks_like_mail, unquoted)) >= len(entries)


def server_of(program: str, text: str) -> str:
    """Empty for any other program. In a file of its own, Exim does not give its name."""
    return server_named(program) if program else "exim" if _EXIM.match(text) else ""


def looks_like_mail(text: str) -> bool:
    return _MAIL.search(text, 0, 1000) is not None


def first_entries(head: bytes) -> list[Entry]:
    return entries_in(head[:_HEAD_BYTES])


def last_entries(text: Text) -> list[Entry]:
    tail = b""
    for chunk in text.chunks():
        tail = (tail + chunk[-_HEAD_BYTES:])[-_HEAD_BYTES:]
    return entries_in(tail)


@lru_cache(maxsize=1024)
def server_named(program: str) -> str:
    name = program.lower()
    if name.startswith("exim"):
        return "exim"
    if name.startswith(("sendmail", "sm-")):
        return "sendmail"
    # Postfix's tag is an instance, which may have any name, and a daemon.
    daemon = re.search(r"./(?:smtpd?|qmgr|cleanup|pickup|lmtp|local|virtual|pipe|error)$", name)
    cut = len(name) > 24 and "/" in name[1:]
    return "postfix" if daemon or cut or name.startswith(("postfix", "mailscanner")) else ""
