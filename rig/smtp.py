"""Both ends of a mail server under test: a client that writes to it, and a sink behind it."""

import email
import email.policy
import re
import smtplib
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import EmailMessage

from rig.ports import free_port
from rig.server import installed
from rig.waiting import wait_until
from stream_app.demo.servers import LOOPBACK

# A mail server changes its user, which clears the signal that would end it with its parent. So a
# shell waits on a pipe, which closes however the parent ends.
_UNTIL_INPUT_ENDS = '"$@" </dev/null & read -r _; kill $!; wait'


@contextmanager
def running(command, port, output):
    """A server that listens on `port` for as long as the block lasts."""
    with output.open("ab") as file:
        shell = ["sh", "-c", _UNTIL_INPUT_ENDS, "sh", *map(str, command)]
        process = subprocess.Popen(
            shell, stdin=subprocess.PIPE, stdout=file, stderr=file, start_new_session=True
        )
    try:
        wait_until(lambda: _greets(port), 60, lambda: f"{command[0]} is silent; see {output}")
        yield
    finally:
        process.stdin.close()
        process.wait()


def _greets(port):
    with suppress(OSError), smtplib.SMTP(LOOPBACK, port, "client.example", timeout=10):
        return True
    return False


@dataclass
class Received:
    sender: str
    recipients: list[str]
    message: EmailMessage


class Sink:
    """Postfix's smtp-sink, which keeps what it is given. `options` are its own flags."""

    def __init__(self, folder, *options):
        self.folder, self.port, self._options = folder, free_port(), options

    def running(self):
        self.folder.mkdir()
        self.folder.chmod(0o777)
        command = [installed("smtp-sink"), "-u", "nobody", "-d", f"{self.folder}/%H%M%S."]
        command += [*self._options, f"{LOOPBACK}:{self.port}", 100]
        return running(command, self.port, self.folder.with_suffix(".out"))

    def received(self):
        found = []
        for path in sorted(self.folder.iterdir()):
            with suppress(FileNotFoundError):
                if (data := path.read_bytes()).endswith(b"\n\n"):
                    named = re.findall(r"(?m)^X-(?:Mail|Rcpt)-Args: <(.*?)>(?: |$)", data.decode())
                    message = email.message_from_bytes(data, policy=email.policy.default)
                    found.append(Received(named[0], named[1:], message))
        return found


@dataclass
class Sent:
    """The server's replies as (code, text): to each recipient, and to the message as a whole."""

    recipients: dict[str, tuple[int, str]] = field(default_factory=dict)
    end: tuple[int, str] | None = None

    @property
    def accepted(self):
        """The recipients for whom the server took the message."""
        taken = self.end is not None and self.end[0] == 250
        return [name for name, (code, _) in self.recipients.items() if taken and code == 250]

    @property
    def queue_id(self):
        return re.search(r"(?:queued as |id=)([\w-]+)", self.end[1])[1]


def transact(session, sender, recipients, headers=""):
    """Send one message in an open session. Addresses go as they are, however odd."""

    def reply(answer):
        return answer[0], answer[1].decode(errors="replace")

    sent = Sent()
    if (answer := reply(session.docmd(f"MAIL FROM:<{sender}>")))[0] != 250:
        return Sent(end=answer)
    for recipient in recipients:
        sent.recipients[recipient] = reply(session.docmd(f"RCPT TO:<{recipient}>"))
        if sent.recipients[recipient][0] == 421:  # the server has hung up
            return sent
    if any(code == 250 for code, _ in sent.recipients.values()):
        try:
            sent.end = reply(session.data(f"{headers}Subject: Hello\n\nHello.\n"))
        except smtplib.SMTPDataError as error:
            sent.end = reply(error.args)
    return sent
