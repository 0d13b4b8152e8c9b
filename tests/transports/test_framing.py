"""Our WebSocket, against aiohttp's and against the examples of RFC 6455."""

import asyncio
import random
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
from aiohttp import web

from agentnet._transports.framing import Refused, WebSocket
from agentnet._transports.security import Credentials
from agentnet._transports.serving import Address, application, serve

SIZES = [0, 1, 125, 126, 126, 300, 300, 2**16 - 1, 2**16, 2**20]
MESSAGES = [random.Random(place).randbytes(size) for place, size in enumerate(SIZES)]


@asynccontextmanager
async def served(handler):
    app = application(Credentials())
    app.router.add_get("/", handler)
    async with asyncio.timeout(60), serve(app, Address(), Credentials()) as url:
        yield url


async def test_it_answers_aiohttps_client():
    async def echo(request):
        response = web.WebSocketResponse(compress=False)
        socket = await WebSocket.accept(request, response)
        await socket.read(socket.send, 10)
        return response

    async with served(echo) as url, aiohttp.ClientSession() as session:
        assert (await session.get(url)).status == 400
        async with session.ws_connect(url, max_msg_size=0, compress=15) as theirs:
            for message in MESSAGES:
                await theirs.send_bytes(message)
                assert await theirs.receive_bytes() == message


async def test_it_dials_aiohttps_server_and_misses_nothing_that_comes_with_the_answer():
    async def echo(request):
        await (theirs := web.WebSocketResponse(max_msg_size=0)).prepare(request)
        await theirs.send_bytes(b"at once")
        for _ in MESSAGES:
            await theirs.send_bytes(await theirs.receive_bytes())
        return theirs

    async with served(echo) as url:
        with pytest.raises(Refused, match="404"):
            await WebSocket.dial(url, "/elsewhere", Credentials())
        socket, received = await WebSocket.dial(url, "/", Credentials()), []
        for message in MESSAGES:
            socket.send(message)
        await socket.read(received.append, 10)
    assert received == [b"at once", *MESSAGES]


@pytest.mark.parametrize("answer", [b"", b"SSH-2.0\r\n\r\n", b"HTTP/1.1 101 OK\r\n\r\n"])
async def test_another_kind_of_server_is_not_taken_for_one(answer):
    async def reply(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(reply, "127.0.0.1") as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        with pytest.raises(ConnectionError, match="does not answer"):
            await WebSocket.dial(url, "/", Credentials())


async def fed(chunks):
    """What it makes of these bytes: the messages, what it writes, and whether it hangs up."""
    received, written, ended = [], [], []
    socket = WebSocket(dialled=False)
    socket.transport = SimpleNamespace(
        write=written.append,
        abort=lambda: ended.append(True),
        is_closing=lambda: bool(ended),
        get_extra_info=lambda _: None,
    )
    reading = asyncio.create_task(socket.read(received.append, 10))
    await asyncio.sleep(0)
    for chunk in chunks:
        if not ended:
            socket.data_received(chunk)
    hung_up = bool(ended)
    reading.cancel()
    return received, written, hung_up


async def test_frames_are_read_alike_wherever_the_stream_is_cut():
    """Section 5.7's frames, as binary ones: plain, masked, in fragments around a ping, and long."""
    hello, long = b"Hello", bytes(range(256))
    frames = [
        *[b"\x82\x05Hello"] * 2,
        *[bytes.fromhex("82 85 37fa213d 7f9f4d5158")] * 2,
        b"\x02\x03Hel",
        b"\x89\x05Hello",
        b"\x80\x02lo",
        b"\x82\x7e\x01\x00" + long,
        b"\x82\x7f" + (2**16).to_bytes(8) + long * 256,
        b"\x82\x00",
    ]
    stream, rng = b"".join(frames), random.Random(0)
    expected = [*[hello] * 5, long, long * 256, b""], [b"\x8a\x05Hello"], False
    assert await fed(frames) == expected
    for _ in range(300):
        cuts = sorted(rng.sample([*range(70), *range(305, 330), len(stream) - 1], 12))
        spans = zip([0, *cuts], [*cuts, None], strict=True)
        assert await fed(stream[start:end] for start, end in spans) == expected


@pytest.mark.parametrize(
    "frame",
    [b"\x88\x00", b"\x81\x01a", b"\xc2\x01a", b"\x82\x7f" + (2**40).to_bytes(8)],
    ids=["close", "text", "compressed", "too large"],
)
async def test_anything_else_ends_the_connection(frame):
    assert await fed([frame + b"\x82\x01a"]) == ([], [], True)
