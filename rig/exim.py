"""Debian's Exim, unpacked beside Postfix, with which its package conflicts."""

import base64
import os
import pwd
import smtplib
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import SkipTest

from rig.ports import free_port
from rig.postfix import DOMAIN
from rig.server import installed
from rig.smtp import Sink, running, transact
from rig.waiting import wait_until
from stream_app.demo.servers import LOOPBACK

UNPACKED = Path(__file__).parents[1] / ".cache" / "exim"
# Exim will not start without its package's user, which nss_wrapper supplies to it alone.
_PACKAGES = ("exim4-daemon-light", "libnss-wrapper")

_CONFIG = """\
primary_hostname = mx.{domain}
local_interfaces = {loopback}
daemon_smtp_ports = {port}
spool_directory = {folder}/spool
log_file_path = {folder}/spool/%slog
log_selector = {selector}
keep_environment = LD_PRELOAD : NSS_WRAPPER_PASSWD : NSS_WRAPPER_GROUP
deliver_drop_privilege = true
host_lookup =
tls_advertise_hosts =
helo_accept_junk_hosts = *
smtp_accept_queue_per_connection = 0
acl_smtp_rcpt = recipient

begin acl
recipient:
  deny local_parts = refused
  accept authenticated = *
  accept domains = {domain}
  deny message = relay not permitted

begin routers
aliases:
  driver = redirect
  data = ${{lookup{{$local_part@$domain}}lsearch{{{folder}/aliases}}}}
mailboxes:
  driver = manualroute
  domains = {domain}
  route_list = * {loopback}
  self = send
  transport = lmtp
outside:
  driver = manualroute
  route_list = * {loopback}
  self = send
  transport = remote_smtp

begin transports
lmtp:
  driver = smtp
  protocol = lmtp
  port = {mailboxes}
remote_smtp:
  driver = smtp
  port = {outside}

begin authenticators
plain:
  driver = plaintext
  public_name = PLAIN
  server_condition = yes
  server_set_id = $auth2
"""


class Exim:
    """Like `rig.postfix.Postfix`. Any login is accepted, and mail to refused@ never is."""

    def __init__(self, log_selector="+pid", aliases=None):
        self.port = free_port()
        self._selector, self._aliases = log_selector, aliases or {}

    def __enter__(self):
        if os.geteuid():
            raise SkipTest("only root can start Exim")
        programs = _unpacked()
        with ExitStack() as stack:
            name = stack.enter_context(tempfile.TemporaryDirectory(prefix="hopwatch-exim-"))
            self.folder = folder = Path(name)
            folder.chmod(0o755)
            self.log = folder / "spool" / "mainlog"
            self.outside = Sink(folder / "outside")
            self.mailboxes = Sink(folder / "mailboxes", "-L")
            stack.enter_context(self.outside.running())
            stack.enter_context(self.mailboxes.running())
            self._configure()
            command = ["env", f"LD_PRELOAD={next(programs.rglob('libnss_wrapper.so'))}"]
            command += [f"NSS_WRAPPER_PASSWD={folder}/passwd", f"NSS_WRAPPER_GROUP={folder}/group"]
            command += [programs / "usr/sbin/exim4", "-C", folder / "exim.conf", "-bdf"]
            stack.enter_context(running(command, self.port, folder / "exim.out"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()

    def send(self, sender, recipients, login=None, helo="pc", headers=""):
        with self.session(login, helo) as session:
            return transact(session, sender, recipients, headers)

    @contextmanager
    def session(self, login=None, helo="pc"):
        with smtplib.SMTP(LOOPBACK, self.port, helo, timeout=60) as session:
            session.ehlo()
            if login:
                secret = base64.b64encode(f"\0{login}\0any".encode()).decode()
                assert session.docmd("AUTH PLAIN", secret)[0] == 235
            yield session

    def drain(self):
        queue = self.folder / "spool" / "input"
        wait_until(lambda: not any(queue.glob("*")), 60)

    def _configure(self):
        folder, user = self.folder, pwd.getpwnam("nobody")
        (folder / "spool").mkdir()
        os.chown(folder / "spool", user.pw_uid, user.pw_gid)
        users = [("root", 0, 0), ("Debian-exim", user.pw_uid, user.pw_gid)]
        (folder / "passwd").write_text("".join(f"{n}:x:{u}:{g}::/:/bin/sh\n" for n, u, g in users))
        (folder / "group").write_text("".join(f"{name}:x:{gid}:\n" for name, _, gid in users))
        aliases = "".join(f"{name}: {','.join(to)}\n" for name, to in self._aliases.items())
        (folder / "aliases").write_text(aliases)
        ports = {"port": self.port, "outside": self.outside.port, "mailboxes": self.mailboxes.port}
        config = _CONFIG.format(
            domain=DOMAIN, loopback=LOOPBACK, folder=folder, selector=self._selector, **ports
        )
        (folder / "exim.conf").write_text(config)


def _unpacked():
    if not UNPACKED.exists():
        UNPACKED.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=UNPACKED.parent) as scratch:
            download = [installed("apt-get"), "download", "-qq", *_PACKAGES]
            subprocess.run(download, cwd=scratch, check=True)
            for package in Path(scratch).glob("*.deb"):
                subprocess.run(["dpkg", "-x", package, "files"], cwd=scratch, check=True)
            # The package makes it run as root for anyone, which no test needs.
            Path(scratch, "files/usr/sbin/exim4").chmod(0o755)
            Path(scratch, "files").rename(UNPACKED)
    return UNPACKED
