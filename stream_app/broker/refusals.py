"""Why a broker said no, in a line that says what to do. Both clients' errors carry its code."""

import re
from enum import IntEnum

from stream_app.errors import HopwatchError


class KafkaUnavailableError(HopwatchError):
    """The brokers are down or busy. Waiting may mend it."""


class Code(IntEnum):
    """Of Kafka's protocol."""

    OFFSET_OUT_OF_RANGE = 1
    UNKNOWN_TOPIC = 3
    MESSAGE_TOO_LARGE = 10
    RECORD_LIST_TOO_LARGE = 18
    INCONSISTENT_GROUP_PROTOCOL = 23
    INVALID_SESSION_TIMEOUT = 26
    TOPIC_AUTHORIZATION_FAILED = 29
    GROUP_AUTHORIZATION_FAILED = 30
    CLUSTER_AUTHORIZATION_FAILED = 31
    TOPIC_ALREADY_EXISTS = 36
    INVALID_REPLICATION_FACTOR = 38
    INVALID_CONFIG = 40
    POLICY_VIOLATION = 44


_NO_ACL = "this user is not authorized; docs/permissions.md lists what each command needs"
_TOO_LARGE = "a record is larger than the topic's max.message.bytes"
_REASONS: dict[int, str] = {
    Code.MESSAGE_TOO_LARGE: _TOO_LARGE,
    Code.RECORD_LIST_TOO_LARGE: _TOO_LARGE,
    Code.INCONSISTENT_GROUP_PROTOCOL: "another program uses that group: choose another --prefix",
    Code.INVALID_SESSION_TIMEOUT: (
        "--session-timeout must lie between the brokers' group.min.session.timeout.ms and "
        "group.max.session.timeout.ms"
    ),
    Code.TOPIC_AUTHORIZATION_FAILED: _NO_ACL,
    Code.GROUP_AUTHORIZATION_FAILED: _NO_ACL,
    Code.CLUSTER_AUTHORIZATION_FAILED: _NO_ACL,
    Code.INVALID_REPLICATION_FACTOR: "it cannot keep that many copies: see --replicas",
    Code.INVALID_CONFIG: "it does not allow that configuration",
    Code.POLICY_VIOLATION: "its policy forbids that",
}


def code_of(error: BaseException) -> int:
    """kafka-python's producer wraps some errors in a plain one, which only quotes the code."""
    quoted = re.search(r"\[Error (\d+)\]", str(error))
    return getattr(error, "errno", None) or (int(quoted[1]) if quoted else 0)


def is_refusal(error: BaseException) -> bool:
    """Whether only a person can mend it."""
    return code_of(error) in _REASONS


def is_too_large(error: BaseException) -> bool:
    return _REASONS.get(code_of(error)) == _TOO_LARGE


def reason_of(error: BaseException) -> str:
    """kafka-python's own text may quote a whole request and its reply."""
    return _REASONS.get(code_of(error)) or str(error).partition("Request '")[0] or repr(error)


def refused(brokers: str, activity: str, error: BaseException) -> HopwatchError:
    return HopwatchError(f"Kafka at {brokers} refused {activity}: {reason_of(error)}")
