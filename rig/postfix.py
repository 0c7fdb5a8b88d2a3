"""The system's Postfix, in a folder of its own, delivering to nothing but its own sinks."""

import os
import shutil
import smtplib
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import SkipTest

from rig.ports import free_port
from rig.server import installed
from rig.smtp import Sink, running, transact
from rig.waiting import wait_until
from stream_app.demo.servers import LOOPBACK

DOMAIN = "example.org"
USER, RELAY, OUTSIDER = "203.0.113.9", "192.0.2.25", "198.51.100.77"
"""Clients. The networks of the first two may relay: a login by XCLIENT gives no such right."""

_SERVICES = """\
pickup unix n - n 60 1 pickup
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
verify unix - - n - 1 verify
flush unix n - n 1000? 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
relay unix - - n - - smtp
scan unix - - n - - smtp
lmtp unix - - n - - lmtp
showq unix n - n - - showq
error unix - - n - - error
retry unix - - n - - error
discard unix - - n - - discard
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
"""


class Postfix:
    """Runs inside a `with` block, at `port`, and writes `log`. Every address of DOMAIN exists.

    `settings` are further lines of main.cf, and win over those here. `content_filter` hands each
    message back to a second smtpd: "after" the queue, or "before" it as a proxy. `aliases` maps
    an address to a list of them. `sink_options` are flags for the smtp-sink that plays the world.
    """

    def __init__(self, *settings, content_filter=None, aliases=None, sink_options=()):
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self._settings, self._aliases = settings, aliases or {}
        self._filter = "after" if content_filter is True else content_filter
        self._sink_options = sink_options

    def __enter__(self):
        postfix = installed("postfix")
        if os.geteuid():
            raise SkipTest("only root can start Postfix")
        with ExitStack() as stack:
            # Not under pytest's folder, which only its owner may enter.
            name = stack.enter_context(tempfile.TemporaryDirectory(prefix="hopwatch-postfix-"))
            self.folder = Path(name)
            self.folder.chmod(0o755)
            self.log, self.config = self.folder / "mail.log", self.folder / "etc"
            self.outside = Sink(self.folder / "outside", *self._sink_options)
            self.mailboxes = Sink(self.folder / "mailboxes", "-L")
            stack.enter_context(self.outside.running())
            stack.enter_context(self.mailboxes.running())
            self._configure()
            self._run(postfix, "check")
            master = Path(self._run("postconf", "-h", "daemon_directory").strip()) / "master"
            stack.enter_context(
                running([master, "-c", self.config], self.port, self.folder / "master.out")
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def send(self, sender, recipients, login=None, client=USER, helo="pc", headers=""):
        """One message in a session of its own. Returns the replies, as `rig.smtp.Sent`."""
        with self.session(login, client, helo) as session:
            return transact(session, sender, recipients, headers)

    @contextmanager
    def session(self, login=None, client=USER, helo="pc"):
        """For `rig.smtp.transact`, as if from that client and logged in."""
        with smtplib.SMTP(LOOPBACK, self.port, helo, timeout=60) as session:
            session.ehlo()
            posing = f"ADDR={client} NAME=[UNAVAILABLE]" + (f" LOGIN={login}" if login else "")
            code, text = session.docmd("XCLIENT", posing)
            assert code == 220, text
            session.ehlo()
            yield session

    def submit(self, sender, recipients):
        """As a script does, through the sendmail command."""
        command = [installed("sendmail"), "-C", self.config, "-f", sender, "--", *recipients]
        subprocess.run(command, input=b"Subject: Hello\n\nHello.\n", check=True)

    def received(self):
        """What both sinks have been given so far, as `rig.smtp.Received`."""
        return self.outside.received() + self.mailboxes.received()

    def queued(self, *queues):
        """The ids of the messages in these queues, such as "hold" and "deferred"."""
        folders = (self.folder / "queue" / queue for queue in queues)
        return [name for folder in folders for _, _, names in os.walk(folder) for name in names]

    def drain(self):
        """Wait until every message has been delivered, deferred or put on hold."""
        moving = ("maildrop", "incoming", "active")
        # Both ways round, since a message may move on between two looks.
        wait_until(lambda: not self.queued(*moving, *reversed(moving)), 60)

    def _run(self, program, *arguments):
        command = [installed(program), "-c", self.config, *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def _configure(self):
        for name in ("etc", "queue", "data"):
            (self.folder / name).mkdir()
        shutil.chown(self.folder / "data", "postfix")
        aliases = "".join(f"{name} {','.join(to)}\n" for name, to in self._aliases.items())
        (self.config / "aliases").write_text(aliases)
        settings = {
            "compatibility_level": "3.6",
            "queue_directory": self.folder / "queue",
            "data_directory": self.folder / "data",
            "maillog_file": self.log,
            "maillog_file_prefixes": self.folder,
            "myhostname": f"mx.{DOMAIN}",
            "myorigin": DOMAIN,
            "mydestination": "",
            "alias_maps": "",
            "inet_interfaces": LOOPBACK,
            "inet_protocols": "ipv4",
            "mynetworks": "127.0.0.0/8 203.0.113.0/24 192.0.2.0/24",
            "smtpd_authorized_xclient_hosts": LOOPBACK,
            "smtpd_peername_lookup": "no",
            "smtpd_error_sleep_time": "0",
            "in_flow_delay": "0",
            "smtp_dns_support_level": "disabled",
            "lmtp_dns_support_level": "disabled",
            "relayhost": f"[{LOOPBACK}]:{self.outside.port}",
            "virtual_mailbox_domains": DOMAIN,
            "virtual_transport": f"lmtp:inet:[{LOOPBACK}]:{self.mailboxes.port}",
            "virtual_alias_maps": f"texthash:{self.config}/aliases",
        }
        for line in self._settings:
            name, _, value = line.partition("=")
            settings[name.strip()] = value.strip()
        lines = (f"{name} = {value}\n" for name, value in settings.items())
        (self.config / "main.cf").write_text("".join(lines))
        (self.config / "master.cf").write_text(self._listeners() + _SERVICES)
        # Postfix waits for a file that has only just been written to settle.
        for file in self.config.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 10))

    def _listeners(self):
        front = f"{self.address} inet n - n - - smtpd"
        if not self._filter:
            return front + "\n"
        port = free_port()
        front += {
            "after": f" -o content_filter=scan:[{LOOPBACK}]:{port}"
            " -o receive_override_options=no_address_mappings",
            "before": f" -o smtpd_proxy_filter={LOOPBACK}:{port}",
        }[self._filter]
        # Under a name of its own, or Postfix takes the way back for a loop.
        back = f"{LOOPBACK}:{port} inet n - n - - smtpd -o syslog_name=postfix/filter"
        back += f" -o myhostname=filter.{DOMAIN}"
        for stage in ("client", "sender", "recipient", "data", "end_of_data"):
            back += f" -o smtpd_{stage}_restrictions="
        return f"{front}\n{back}\n"
