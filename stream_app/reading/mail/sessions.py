"""What a server knows of a client between messages, which its refusals do not repeat."""

from stream_app.events import Outcome
from stream_app.reading.mail.memory import Attempt, Session, make_room
from stream_app.reading.mail.patterns import pattern
from stream_app.reading.mail.tracing import Tracer

_SESSIONS = 2_000
_UNTRUSTED = pattern(
    r"(?i)relay(?:ing)? (?:access |temporarily )?(?:denied|not permitted)|authentication required"
    r"|access denied|blocked using|gr[ae]y ?list"
    r"|(?:client host|helo command|sender address) rejected: (?!.*(?:limit|quota|not owned))"
)
"""How a server turns away a stranger, who may share its address with one of the site's users."""


class Sessions:
    """A session is known by its `process`: the host and the process id."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._memory = tracer, tracer.memory

    def get(self, process: str) -> Session | None:
        return self._memory.sessions.get(process)

    def login_of(self, process: str, origin: str) -> str:
        session = self.get(process)
        return session.login if session and session.origin == origin else ""

    def begin(self, process: str, session: Session) -> None:
        """Refusals from before the server named the login are that login's too."""
        self._memory.sessions[process] = session
        make_room(self._memory.sessions, _SESSIONS)
        if self._memory.waiting:
            self._release(process, session)

    def end(self, process: str) -> Session | None:
        self._release(process, None)
        return self._memory.sessions.pop(process, None)

    def refuse(self, process: str, attempt: Attempt, reason: str) -> None:
        attempt.outcome = Outcome.REFUSED
        attempt.login = attempt.login or self.login_of(process, attempt.origin)
        if attempt.login:
            self._tracer.emit(attempt)
        else:
            attempt.shut_out = bool(_UNTRUSTED.search(reason))
            refused = self._tracer.stand_in(_refused(process), attempt.time)
            refused.time = refused.time if refused.owed else attempt.time
            refused.counted.clear()
            self._tracer.owe(refused, str(len(refused.owed or ())), attempt, attempt.time)

    def _release(self, process: str, session: Session | None) -> None:
        if refused := self._memory.queue.get(_refused(process)):
            for attempt in (refused.owed or {}).values():
                if session and attempt.origin == session.origin:
                    attempt.login = session.login
            self._tracer.remove(refused, refused.time)


def _refused(process: str) -> str:
    return f"{process} refused"
