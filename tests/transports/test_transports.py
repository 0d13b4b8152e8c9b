"""What every transport must do, on loopback."""

import asyncio
import time
from contextlib import AsyncExitStack

import aiohttp
import pytest
import trustme

from agentnet._protocol.endpoint import EndpointSettings
from agentnet._transports.choice import TRANSPORTS
from agentnet._transports.security import Credentials
from agentnet._transports.serving import Address, application

CREDENTIALS = Credentials("secret")


@pytest.fixture
async def start():
    async with AsyncExitStack() as stack:

        async def start(kind, name, host="127.0.0.1", credentials=CREDENTIALS, **settings):
            rules = EndpointSettings(**({"roster": False} | settings))
            transport = TRANSPORTS[kind](name, rules, credentials, (events := []).append)
            transport.events = events
            transport.endpoint.begin("run", 0)
            listening = transport.listening(application(credentials), Address(host))
            return transport, await stack.enter_async_context(listening)

        yield start
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def connected(transport, name):
    return name in transport.endpoint.neighbors and transport.endpoint.neighbors[name].connected


async def deliver(sender, receiver, round, payload):
    ours, theirs, now = sender.endpoint, receiver.endpoint, time.monotonic()
    ours.send((0, round, 0), [(ours.neighbors[theirs.name], payload)], now)
    theirs.expect((0, 0), [(theirs.neighbors[ours.name], round)], now)
    sender.flush()
    receiver.flush()
    await asyncio.wait_for(receiver.wait(), 60)
    return theirs.neighbors[ours.name].buffers[0, 0].take(round)[1]


@pytest.mark.parametrize("kind", TRANSPORTS)
@pytest.mark.parametrize(("host", "both"), [("127.0.0.1", True), ("::1", False)])
async def test_one_side_or_both_may_ask_for_a_link(start, kind, host, both):
    (oslo, oslo_url), (rome, rome_url) = [await start(kind, n, host) for n in ("oslo", "ro&me")]
    for transport, name, url in [(rome, "oslo", oslo_url), (oslo, "ro&me", rome_url)][: 1 + both]:
        transport.endpoint.link(name)
        transport.connect(name, url)
    await until(lambda: connected(oslo, "ro&me") and connected(rome, "oslo"))
    await asyncio.sleep(0.2)
    for round, payload in enumerate([b"", bytes(range(256)) * 4000, {"a": 1}], 1):
        assert await deliver(oslo, rome, round, payload) == payload
        assert await deliver(rome, oslo, round, payload) == payload


@pytest.mark.parametrize(
    ("kind", "name", "token", "reason"),
    [
        ("websocket", "rome", "wrong", "another token"),
        ("websocket", "bern", "secret", "another id"),
        ("udp", "rome", "secret", "transport udp"),
    ],
)
async def test_with_no_roster_a_refusal_is_told_at_once(start, kind, name, token, reason):
    oslo, _ = await start("websocket", "oslo")
    oslo.connect("rome", (await start(kind, name, credentials=Credentials(token)))[1])
    await until(lambda: oslo.events)
    assert (oslo.events[0].refused, reason in oslo.events[0].reason) == (True, True)


async def test_a_websocket_is_only_for_a_neighbour_and_for_frames_within_the_limit(
    start, monkeypatch
):
    monkeypatch.setenv("AGENTNET_MAX_MESSAGE_BYTES", "1000")
    transport, url = await start("websocket", 2, roster=True)
    transport.endpoint.link(0)
    async with aiohttp.ClientSession() as session:

        def dial(query="run=run&sender=0&receiver=2", headers=CREDENTIALS.headers):
            return session.ws_connect(f"{url}/peer?{query}", headers=headers)

        for attempt, status in [
            (lambda: dial(headers={}), 401),
            (lambda: dial("run=earlier&sender=0&receiver=2"), 403),
            (lambda: dial("run=run&sender=1&receiver=2"), 403),
        ]:
            with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
                await attempt()
            assert refusal.value.status == status
        async with dial() as connection:
            await connection.send_bytes(bytes(160_000))
            assert (await connection.receive(timeout=30)).type is not aiohttp.WSMsgType.BINARY


async def test_a_writer_waits_only_while_too_much_is_queued_for_a_neighbour(start, monkeypatch):
    monkeypatch.setattr("agentnet._transports.sockets.UNSENT_BYTES", 2**20)
    (oslo, _), (rome, rome_url) = [await start("websocket", name) for name in ("oslo", "rome")]
    oslo.connect("rome", rome_url)
    await until(lambda: connected(oslo, "rome") and connected(rome, "oslo"))
    reader, neighbor = rome._sockets["oslo"].transport, oslo.endpoint.neighbors["rome"]
    reader.pause_reading()
    for round in range(1, 41):
        oslo.endpoint.send((0, round, 0), [(neighbor, bytes(2**20))], 0)
    waiting = asyncio.ensure_future(oslo.wait())
    await asyncio.sleep(0.2)
    assert not waiting.done()
    reader.resume_reading()
    await asyncio.wait_for(waiting, 60)
    await until(lambda: len(rome.endpoint.neighbors["oslo"].buffers[0, 0]) == 40)


@pytest.mark.parametrize("leaver", [0, 1])
async def test_a_link_under_tls_ends_quietly_from_either_side(start, tmp_path, caplog, leaver):
    authority, files = trustme.CA(), (tmp_path / "own.pem", None, tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files[0])
    authority.cert_pem.write_to_path(files[2])
    credentials = Credentials("secret", *files)
    oslo, _ = await start("websocket", "oslo", credentials=credentials)
    rome, url = await start("websocket", "rome", credentials=credentials)
    oslo.connect("rome", url)
    await until(lambda: connected(oslo, "rome") and connected(rome, "oslo"))
    assert await deliver(oslo, rome, 1, bytes(100_000)) == bytes(100_000)
    transport, other = [(oslo, "rome"), (rome, "oslo")][leaver]
    transport.disconnect(other)
    transport.flush()
    await until(lambda: len(oslo.events) > 1 and len(rome.events) > 1)
    if leaver:
        await until(lambda: connected(oslo, "rome") and connected(rome, "oslo"))
    await asyncio.sleep(0.1)
    assert caplog.records == []
