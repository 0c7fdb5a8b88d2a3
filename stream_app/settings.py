"""Every setting, once: its name, default, meaning and the values that it takes."""

import ipaddress
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RECEIVERS = ("webhook", "alertmanager", "slack", "email")
"""The settings that each hold the address of a receiver of alerts."""

_ADDRESS = r"[^\s@,<>]+@[^\s@,<>]+"
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}


@dataclass(frozen=True)
class Kind:
    """A family of values: its placeholder in `--help`, and how its text is read."""

    metavar: str
    parse: Callable[[str], Any]
    repeatable: bool = False


def _number(convert: type[int] | type[float], low: float, high: float) -> Kind:
    noun = "a whole number" if convert is int else "a number"

    def parse(text: str) -> float:
        try:
            value = convert(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise ValueError(f"must be {noun} from {low:,} to {high:,}")
        return value

    return Kind("N" if convert is int else "X", parse)


def _duration(low: float) -> Kind:
    def parse(text: str) -> float:
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|m|h|d)?", text.strip())
        if not match:
            raise ValueError("must be a duration such as 500ms, 90s, 10m, 12h or 7d")
        seconds = float(match[1]) * _UNITS[match[2] or "s"]
        if not low <= seconds <= 3650 * _UNITS["d"]:
            raise ValueError(f"must be from {low}s to 3650d")
        return seconds

    return Kind("TIME", parse)


def _choice(*names: str) -> Kind:
    def parse(text: str) -> str:
        for name in names:
            if name.lower() == text.lower():
                return name
        raise ValueError(f"must be one of {', '.join(names)}")

    return Kind("|".join(names), parse)


def _matching(metavar: str, pattern: str, expected: str) -> Kind:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"must be {expected}")
        return text

    return Kind(metavar, parse)


def _list(metavar: str, pattern: str, expected: str, tidy: Callable[[str], str] = str) -> Kind:
    one = _matching(metavar, pattern, expected).parse

    def parse(text: str) -> tuple[str, ...]:
        return tuple(tidy(one(item)) for item in map(str.strip, text.split(",")) if item)

    return Kind(metavar, parse, repeatable=True)


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text, strict=False))
    except ValueError:
        raise ValueError("must be an address or a network, such as 192.0.2.0/24") from None


def _switch(text: str) -> bool:
    if text.lower() not in ("true", "1", "yes", "false", "0", "no"):
        raise ValueError("must be true or false")
    return text.lower() in ("true", "1", "yes")


def _file(text: str) -> str:
    if not Path(text).is_file():
        raise ValueError("must name a file that exists")
    return text


SWITCH = Kind("", _switch)
_TEXTS = _list("TEXT", r"(?s).+", "text")
_TEXT = Kind("TEXT", str)
_FILE = Kind("FILE", _file)
_URL = _matching("URL", r"https?://[^\s/]\S*", "an http:// or https:// address")
_BROKERS = _matching("HOST:PORT", r"[^\s,/]+:\d{1,5}(,[^\s,/]+:\d{1,5})*", "host:port[,host:port]")
_REDIS = _matching("URL", r"rediss?://\S+", "a redis:// or rediss:// address")
_PREFIX = _matching("NAME", r"[\w.-]{1,100}", "letters, digits, dots, dashes and underscores")
_TOPIC = _matching("NAME", r"[\w.-]{1,249}", "letters, digits, dots, dashes and underscores")
_KEY = _matching("KEY", r"[^.]+(\.[^.]+)*", "a key, or nested keys joined by dots")
_DOMAINS = _list("DOMAIN", r"[^\s@/*]+", "a domain such as example.org", str.lower)


def _setting(group: str, kind: Kind, default: str | None, about: str, secret: bool = False) -> Any:
    return field(
        default=None if default is None else kind.parse(default),
        repr=not secret,
        metadata={"group": group, "kind": kind, "shown": default, "about": about, "secret": secret},
    )


@dataclass(frozen=True)
class Settings:
    """Durations are in seconds. `given` names the settings that the user chose."""

    kafka: str = _setting("kafka", _BROKERS, "127.0.0.1:9092", "Kafka brokers.")
    kafka_security: str = _setting(
        "kafka",
        _choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
        "PLAINTEXT",
        "How to connect to Kafka.",
    )
    kafka_sasl_mechanism: str = _setting(
        "kafka", _choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"), "PLAIN", "SASL mechanism."
    )
    kafka_username: str | None = _setting("kafka", _TEXT, None, "SASL user.", secret=True)
    kafka_password: str | None = _setting("kafka", _TEXT, None, "SASL password.", secret=True)
    kafka_ca_file: str | None = _setting("kafka", _FILE, None, "Authority that signed the brokers.")
    kafka_cert_file: str | None = _setting("kafka", _FILE, None, "Client certificate (PEM).")
    kafka_key_file: str | None = _setting("kafka", _FILE, None, "Key of the client certificate.")

    redis: str = _setting(
        "redis",
        _REDIS,
        "redis://127.0.0.1:6379",
        "Redis, or nodes of a cluster or Sentinels, with commas; rediss:// for TLS.",
        secret=True,
    )
    redis_sentinel: str | None = _setting(
        "redis", _TEXT, None, "Name of the primary, if --redis lists Sentinels."
    )
    redis_sentinel_password: str | None = _setting(
        "redis", _TEXT, None, "Password of the Sentinels, if it is not Redis's.", secret=True
    )
    redis_password: str | None = _setting("redis", _TEXT, None, "Redis password.", secret=True)
    redis_ca_file: str | None = _setting("redis", _FILE, None, "Authority that signed Redis.")

    prefix: str = _setting("names", _PREFIX, "hopwatch", "Start of every topic name and Redis key.")
    input_topic: str | None = _setting(
        "names", _TOPIC, None, "Topic that holds the events (default: PREFIX.edges)."
    )

    sender_key: str = _setting("records", _KEY, "sender", "Key of the sender; a.b if nested.")
    recipient_key: str = _setting("records", _KEY, "recipient", "Key of the recipient or list.")
    time_key: str = _setting("records", _KEY, "time", "Key of the time.")

    partitions: int = _setting(
        "topics",
        _number(int, 1, 256),
        "4",
        "Parts of the graph: the most workers that can share it.",
    )
    replicas: int | None = _setting(
        "topics", _number(int, 1, 9), None, "Copies of new topics (default: 3, or one a broker)."
    )
    retention: float = _setting(
        "topics", _duration(60), "3d", "How long new internal topics keep their records."
    )

    sketch: str = _setting(
        "sketch", _choice("hll", "kmv", "minhash", "exact"), "hll", "How balls are summarised."
    )
    error: float | None = _setting(
        "sketch", _number(float, 0.005, 0.3), None, "Standard error wanted; sizes the sketch."
    )
    directed: bool = _setting("sketch", SWITCH, "false", "Let balls follow outgoing edges only.")
    seed: int = _setting("sketch", _number(int, 0, 2**32 - 1), "0", "Seed of the sketches' hash.")

    phi: float = _setting(
        "graph", _number(float, 0, 100), "0.25", "Growth in degree after which all neighbours hear."
    )
    epsilon: float | None = _setting(
        "graph", _number(float, 0, 0.99), None, "Share of a ball that may be missing; sets phi."
    )
    k: int = _setting("graph", _number(int, 0, 1000), "2", "Random neighbours told of each edge.")
    filter_error: float = _setting(
        "graph", _number(float, 0.00001, 0.5), "0.01", "False-positive rate of neighbour filters."
    )
    filter_bits: int | None = _setting(
        "graph",
        Kind("32|64", lambda text: int(_choice("32", "64").parse(text))),
        None,
        "Give every filter this size in place of growing it.",
    )
    keep: float | None = _setting(
        "graph", _duration(3600), None, "Forget an edge that is silent so long (default: never)."
    )
    top: int = _setting("ranking", _number(int, 1, 1_000_000), "10", "Length of the ranking.")

    local_domain: tuple[str, ...] = _setting(
        "site", _DOMAINS, "", "One of the site's own domains; repeatable."
    )

    window: float = _setting("spam", _duration(1), "10m", "Length of the sliding window.")
    threshold: int = _setting(
        "spam", _number(int, 1, 1_000_000), "10", "A burst has more distinct recipients than this."
    )
    rule: str = _setting(
        "spam", _choice("strangers", "clustering", "rate"), "strangers", "How bursts are judged."
    )
    sensitivity: float = _setting(
        "spam", _number(float, 0, 1), "0.5", "Higher catches more, with more false alerts."
    )
    warm_up: float | None = _setting(
        "spam", _duration(0), None, "Event time to learn for before the first alert."
    )
    exempt: tuple[str, ...] = _setting(
        "spam", _TEXTS, "", "Sender, @domain or pattern* that never draws an alert; repeatable."
    )
    judge_inbound: bool = _setting(
        "spam",
        SWITCH,
        "false",
        "Also judge mail from outside the site.",
    )

    block_for: float | None = _setting(
        "blocks", _duration(1), None, "How long a block lasts (default: until it is released)."
    )
    policy_port: int | None = _setting(
        "policy", _number(int, 0, 65_535), None, "Answer Postfix's policy requests on this port."
    )
    enforce: str = _setting(
        "policy",
        _choice("defer", "hold", "reject", "off"),
        "defer",
        "What a blocked sender's mail gets; off only logs.",
    )
    policy_allow: tuple[str, ...] = _setting(
        "policy",
        _list("NETWORK", r".+", "a network", _network),
        "",
        "Address or network that may ask, in place of this machine; repeatable.",
    )
    policy_host: str | None = _setting(
        "policy", _TEXT, None, "Its address (default: loopback, or all with --policy-allow)."
    )

    grace: float = _setting(
        "worker", _duration(0.01), "500ms", "How long to wait for a quiet input partition."
    )
    session_timeout: float = _setting(
        "worker", _duration(1), "6s", "Silence after which a worker loses its partitions."
    )

    webhook: str | None = _setting("delivery", _URL, None, "POST each alert here.", secret=True)
    alertmanager: str | None = _setting(
        "delivery", _URL, None, "Send alerts to this Alertmanager.", secret=True
    )
    slack: str | None = _setting(
        "delivery", _URL, None, "Post alerts to this Slack-style webhook.", secret=True
    )
    email: tuple[str, ...] = _setting(
        "delivery", _list("ADDRESS", _ADDRESS, "an address"), "", "Mail alerts here; repeatable."
    )
    email_from: str | None = _setting(
        "delivery",
        _matching("ADDRESS", _ADDRESS, "an address"),
        None,
        "Their sender (default: hopwatch at the first one's domain).",
    )
    smtp: str = _setting(
        "delivery",
        _matching("HOST:PORT", r"[^\s,/]+:\d{1,5}", "host:port"),
        "127.0.0.1:25",
        "Mail server that takes them.",
    )
    blocks_only: tuple[str, ...] = _setting(
        "delivery",
        _list("RECEIVER", "|".join(RECEIVERS), f"one of {', '.join(RECEIVERS)}"),
        "",
        f"Spare this receiver the warnings: {', '.join(RECEIVERS)}; repeatable.",
    )

    host: str = _setting("web", _TEXT, "127.0.0.1", "Address of the page, API and metrics.")
    port: int | None = _setting(
        "web", _number(int, 0, 65_535), None, "Their port (default: the first free from 8040)."
    )
    token: str | None = _setting(
        "web", _TEXT, None, "Bearer token; required off loopback.", secret=True
    )

    given: frozenset[str] = frozenset()
