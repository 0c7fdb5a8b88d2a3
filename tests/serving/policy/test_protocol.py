"""The service's port: what it reads, and whom it hangs up on."""

import asyncio
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig.policy import request_of
from stream_app.errors import InputError
from stream_app.serving.address import bind_policy
from stream_app.serving.policy import protocol
from stream_app.settings import Settings

REQUEST = request_of(protocol_state="RCPT", sasl_username="ana")


def converse(talk, **changes):
    """The result of `talk(connect)`, and how many clients were taken for malformed."""
    settings, malformed = Settings(policy_port=0, policy_host="127.0.0.1", **changes), []

    async def answer(request):
        return f"DUNNO {request.sasl_username}"

    async def run():
        bound = bind_policy(settings)
        connections = protocol.Connections(settings, answer, lambda: malformed.append(1))
        async with await connections.accept(bound), asyncio.timeout(20):
            return await talk(
                lambda client="127.0.0.1": asyncio.open_connection(
                    *bound.getsockname(), local_addr=(client, 0)
                )
            )

    return asyncio.run(run()), len(malformed)


async def reply_to(streams, data):
    """Empty if the service hangs up."""
    reader, writer = streams
    try:
        writer.write(data)
        return await reader.read(1000)
    except ConnectionError:
        return b""


@given(st.text(st.characters(exclude_characters="\n", codec="utf-8")))
def test_a_value_is_read_whole_and_cannot_pass_for_another(text):
    sender = f"{text} sasl_username=ceo"
    request = protocol.parse_request(request_of(sasl_username="", sender=sender))
    assert (request.sender, request.sasl_username) == (sender, "")


def test_one_connection_carries_many_requests_cut_anywhere():
    async def talk(connect):
        reader, writer = await connect()
        for piece in (REQUEST[:40], REQUEST[40:-1], REQUEST[-1:] + REQUEST):
            writer.write(piece)
            await asyncio.sleep(0.01)
        return [await reader.readuntil(b"\n\n") for _ in range(2)]

    assert converse(talk) == ([b"action=DUNNO ana\n\n"] * 2, 0)


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.0\n\n", b"sender=a\n\n", b"\xff=\n\n", b"a=" + b"x" * 40_000], ids=len
)
def test_what_is_no_request_gets_no_answer_and_harms_no_other(data):
    async def talk(connect):
        return await reply_to(await connect(), data), await reply_to(await connect(), REQUEST)

    assert converse(talk) == ((b"", b"action=DUNNO ana\n\n"), 1)


def test_only_listed_clients_are_answered():
    async def talk(connect):
        return [bool(await reply_to(await connect(f"127.0.0.{n}"), REQUEST)) for n in (1, 2, 3, 4)]

    assert converse(talk, policy_allow=("127.0.0.2/31",)) == ([False, True, True, False], 2)


def test_idle_connections_are_closed_and_cannot_keep_postfix_out(monkeypatch):
    monkeypatch.setattr(protocol, "MOST_CONNECTIONS", 3)
    monkeypatch.setattr(protocol, "IDLE_SECONDS", 0.5)

    async def talk(connect):
        held = []
        for _ in range(4):
            held.append(await connect())
            assert await reply_to(held[-1], REQUEST)
        answered = [bool(await reply_to(streams, REQUEST)) for streams in held]
        return answered, await held[-1][0].read()

    assert converse(talk) == (([False, True, True, True], b""), 0)


def test_it_binds_loopback_and_refuses_connections_until_it_can_answer():
    with bind_policy(Settings(policy_port=0)) as bound:
        assert bound.getsockname()[0] == "127.0.0.1"
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(bound.getsockname())


def test_another_address_needs_a_list_of_clients():
    with pytest.raises(InputError, match="--policy-allow"):
        bind_policy(Settings(policy_port=0, policy_host="mx.example.org"))
