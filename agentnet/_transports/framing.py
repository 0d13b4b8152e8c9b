"""A WebSocket (RFC 6455) for binary messages, which hands each to its reader as it arrives.

aiohttp's puts a queue and a task in between, which makes an agent's round a fifth longer.
"""

import asyncio
import hashlib
import os
import re
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import inf
from typing import Any, Self

import numpy as np
from aiohttp import web

from agentnet._transports import sockets
from agentnet._transports.security import Credentials
from agentnet._transports.serving import split_url

_FINAL = _MASKED = 0x80
_CONTINUATION, _BINARY, _PING, _PONG = 0, 2, 9, 10
_NO_MASK = bytes(4)
"""Masks keep a browser's scripts from choosing what a proxy sees. An agent has no such scripts."""
_ACCEPT_SUFFIX = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
_LARGEST_ANSWER = 2**16


@lru_cache
def _header(kind: int, size: int, masked: bool) -> bytes:
    code, width = (size, 0) if size < 126 else (126, 2) if size < 2**16 else (127, 8)
    length = size.to_bytes(width) if width else b""
    return bytes([_FINAL | kind, _MASKED * masked | code]) + length + _NO_MASK * masked


class Refused(OSError):
    def __init__(self, status: int) -> None:
        super().__init__(f"it answers with the status {status}")
        self.status = status


class WebSocket(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, *, dialled: bool) -> None:
        self._dialled = dialled
        self._largest, self._pending, self._fragments = sockets.largest_frame(), bytearray(), b""
        self._needed: float = inf
        """How many bytes must be pending before they are looked at."""
        self._usual_header, self._usual_length = b"", -1
        """Of the last plain frame. Nearly always the next is just like it, and comes alone."""
        self._changed = asyncio.Event()
        self._replaced: asyncio.BaseProtocol | None = None
        self.on_congestion: Callable[[bool], None] = lambda _: None

    @classmethod
    async def dial(cls, url: str, path: str, credentials: Credentials) -> Self:
        address, key, socket = split_url(url)[1], b64encode(os.urandom(16)), cls(dialled=True)
        headers = credentials.headers | {
            "Host": str(address._replace(host=address.host.encode("idna").decode())),
            "Connection": "Upgrade",
            "Upgrade": "websocket",
            "Sec-WebSocket-Version": "13",
            "Sec-WebSocket-Key": key.decode(),
        }
        lines = [f"GET {path} HTTP/1.1", *map(": ".join, headers.items()), "\r\n"]
        async with asyncio.timeout(sockets.DIAL_SECONDS):
            connect = asyncio.get_running_loop().create_connection
            await connect(lambda: socket, *address, ssl=credentials.verifying(url))
            try:
                socket.transport.write("\r\n".join(lines).encode())
                await socket._be_accepted(key)
            except BaseException:
                socket.abort()
                raise
        return socket

    async def _be_accepted(self, key: bytes) -> None:
        while b"\r\n\r\n" not in self._pending:
            if self.transport.is_closing() or len(self._pending) > _LARGEST_ANSWER:
                raise ConnectionError("it does not answer in HTTP")
            await self._change()
        answer, _, self._pending = self._pending.partition(b"\r\n\r\n")
        if (status := re.match(rb"HTTP/1\.\d (\d{3})", answer)) and status[1] != b"101":
            raise Refused(int(status[1]))
        if b64encode(hashlib.sha1(key + _ACCEPT_SUFFIX).digest()) not in answer:
            raise ConnectionError("it does not answer as a WebSocket")

    @classmethod
    async def accept(cls, request: web.Request, response: "web.WebSocketResponse[Any]") -> Self:
        """aiohttp answers the request. What comes after it is read here."""
        if request.transport is None or not response.can_prepare(request):
            raise web.HTTPBadRequest(text="expected a WebSocket")
        socket = cls(dialled=False)
        socket._replaced = request.protocol
        request.transport.set_protocol(socket)
        socket.connection_made(request.transport)
        await response.prepare(request)
        return socket

    async def read(self, on_message: Callable[[bytes], None], patience: float) -> None:
        """Until it is closed, or its data gets nowhere for `patience` seconds."""
        self._on_message, self._needed = on_message, 0
        try:
            self.data_received(b"")
            while not (self.transport.is_closing() or sockets.is_cut_off(self.transport, patience)):
                with suppress(TimeoutError):
                    async with asyncio.timeout(patience / 4):
                        await self._change()
        finally:
            self.abort()

    async def _change(self) -> None:
        await self._changed.wait()
        self._changed.clear()

    def abort(self) -> None:
        if not self.transport.is_closing():
            self.transport.abort()

    def send(self, data: bytes, kind: int = _BINARY) -> None:
        if not self.transport.is_closing():
            self.transport.write(_header(kind, len(data), self._dialled) + data)

    def data_received(self, data: bytes) -> None:
        if self._needed or self._pending:
            self._pending += data
            if len(self._pending) < self._needed:
                if self._needed == inf:
                    self._changed.set()
                return None
            data, self._pending, self._needed = bytes(self._pending), bytearray(), 0
        start, length = 0, len(data)
        if length == self._usual_length and data.startswith(self._usual_header):
            return self._on_message(data[len(self._usual_header) :])
        while length - start >= 2:
            first, second = data[start], data[start + 1]
            size, body = second & 127, start + 2
            if size > 125:
                body += 2 if size == 126 else 8
                size = int.from_bytes(data[start + 2 : body])
            if size + len(self._fragments) > self._largest:
                return self.abort()
            body += 4 if second & _MASKED else 0
            if (end := body + size) > length:
                self._needed = 1 if body > length else end - start
                break
            header, payload, start = data[start:body], data[body:end], end
            if second & _MASKED and not header.endswith(_NO_MASK):
                masks = (header[-4:] * (size // 4 + 1))[:size]
                payload = (np.frombuffer(payload, "u1") ^ np.frombuffer(masks, "u1")).tobytes()
            elif first == _FINAL | _BINARY:
                self._usual_header, self._usual_length = header, len(header) + size
            if first == _FINAL | _BINARY:
                self._on_message(payload)
            elif not self._follow(first, payload):
                return self.abort()
        if start < length:
            self._pending += data[start:]
        return None

    def _follow(self, first: int, payload: bytes) -> bool:
        """What only a proxy or another program sends. False if it ends the connection."""
        if first in (_BINARY, _CONTINUATION):
            self._fragments += payload
        elif first == _FINAL | _CONTINUATION:
            message, self._fragments = self._fragments + payload, b""
            self._on_message(message)
        elif first == _FINAL | _PING:
            self.send(payload, _PONG)
        else:
            return first == _FINAL | _PONG
        return True

    def connection_made(self, transport: Any) -> None:
        self.transport = transport
        transport.set_write_buffer_limits(sockets.UNSENT_BYTES)

    def connection_lost(self, exc: Exception | None) -> None:
        self._changed.set()
        if self._replaced:
            self._replaced.connection_lost(exc)

    def pause_writing(self) -> None:
        self.on_congestion(True)

    def resume_writing(self) -> None:
        self.on_congestion(False)
