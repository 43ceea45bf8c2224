"""The only code that differs between the two clients: how to send, listen and sleep.

The client's logic is written once, as coroutines over a wire. `BlockingWire` never suspends, so those coroutines
run to their end in a single step, with no event loop.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, Protocol

import httpx
import websockets.asyncio.client
import websockets.sync.client

from prognoser_client.address import Address

Listen = Callable[[float | None], Awaitable[str | bytes]]
"""Waits so many seconds for a WebSocket's next message, then raises TimeoutError."""


class Wire(Protocol):
    async def send(self, request: httpx.Request) -> httpx.Response: ...
    def connect(self, url: str, **options: Any) -> AbstractAsyncContextManager[Listen]: ...
    async def sleep(self, seconds: float) -> None: ...
    async def close(self) -> None: ...


class AsyncWire:
    def __init__(self, address: Address, transport: httpx.AsyncBaseTransport | None) -> None:
        # With a transport of its own, httpx leaves the proxy variables alone.
        self._http = httpx.AsyncClient(
            transport=transport or (httpx.AsyncHTTPTransport() if address.is_local else None)
        )

    async def send(self, request: httpx.Request) -> httpx.Response:
        return await self._http.send(request)

    @asynccontextmanager
    async def connect(self, url: str, **options: Any) -> AsyncIterator[Listen]:
        async with websockets.asyncio.client.connect(url, **options) as socket:

            async def listen(timeout_s: float | None) -> str | bytes:
                async with asyncio.timeout(timeout_s):
                    return await socket.recv()

            yield listen

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        await self._http.aclose()


class BlockingWire:
    def __init__(self, address: Address, transport: httpx.BaseTransport | None) -> None:
        self._http = httpx.Client(transport=transport or (httpx.HTTPTransport() if address.is_local else None))

    async def send(self, request: httpx.Request) -> httpx.Response:
        return self._http.send(request)

    def connect(self, url: str, **options: Any) -> AbstractAsyncContextManager[Listen]:
        return _BlockingSocket(url, options)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        self._http.close()


class _BlockingSocket:
    """A class, since an async generator would be claimed by any event loop that happens to run, as in a notebook."""

    def __init__(self, url: str, options: dict[str, Any]) -> None:
        self._connection = websockets.sync.client.connect(url, **options)

    async def __aenter__(self) -> Listen:
        socket = self._connection.__enter__()

        async def listen(timeout_s: float | None) -> str | bytes:
            message: str | bytes = socket.recv(timeout_s)
            return message

        return listen

    async def __aexit__(self, *_: object) -> None:
        self._connection.__exit__(None, None, None)
