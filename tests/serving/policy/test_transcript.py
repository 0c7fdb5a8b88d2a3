from stream_app.clock import DAY
from stream_app.events import Direction, Mail
from stream_app.serving.policy.transcript import Attempt, Transcript


def test_only_accepted_mail_waits_for_the_log():
    transcript = Transcript()
    for recipient, refused in (("taken", False), ("refused", True)):
        transcript.add(recipient, Attempt("ana", recipient, Mail(direction=Direction.OUT)))
        transcript.end(recipient, "4X", refused)
    assert transcript.take(DAY).recipient.to_pylist() == ["refused"]
    assert len(transcript) == 1
    assert transcript.take().recipient.to_pylist() == ["taken"]
