"""A WebSocket's life: accepting, sending with a deadline, and closing with a reason."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

import orjson
from starlette.websockets import WebSocket, WebSocketDisconnect

from prognoser.api.service import service_of
from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal, as_refusal
from prognoser.observing import monitoring

PROTOCOL = "prognoser"
TRY_AGAIN_LATER = 1013
_CLOSE_WAIT_S = 30.0
_REASON_BYTES = 120


class _TooSlow(Exception):
    pass


class Socket:
    def __init__(self, websocket: WebSocket) -> None:
        self._websocket = websocket
        self._accepted = False

    async def serve(self, session: Callable[[], Awaitable[None]]) -> None:
        """Run `session`, which calls `accept`, and close the socket according to how it ends."""
        service = service_of(self._websocket)
        service.websockets += 1
        try:
            if service.websockets > service.settings.max_websockets:
                raise Refusal(429, "busy", "The service has too many WebSockets open. Try again shortly.")
            await session()
        except WebSocketDisconnect:
            pass
        except _TooSlow:
            monitoring.SLOW_SUBSCRIBERS.inc()
            await self._close(TRY_AGAIN_LATER, "You read too slowly. Connect again and resume.")
        except Exception as error:
            await self.turn_away(as_refusal(error))
        finally:
            service.websockets -= 1

    async def accept(self) -> None:
        self._accepted = True
        await self._websocket.accept(PROTOCOL if PROTOCOL in self._websocket.scope["subprotocols"] else None)

    async def turn_away(self, refusal: Refusal) -> None:
        """Accepts first, since a browser tells its page nothing about a refused handshake."""
        with suppress(WebSocketDisconnect, _TooSlow):
            if not self._accepted:
                await self.accept()
            await self.send(refusal.message())
        lasting = refusal.status < 500 and refusal.status != 429
        await self._close(4000 + refusal.status if lasting else TRY_AGAIN_LATER, str(refusal))

    async def send(self, message: str | dict[str, Any]) -> None:
        try:
            async with asyncio.timeout(limits.SLOW_SUBSCRIBER_S):
                await self._websocket.send_text(message if isinstance(message, str) else orjson.dumps(message).decode())
        except TimeoutError:
            raise _TooSlow from None
        except RuntimeError:  # Starlette's word for a socket that has closed
            raise WebSocketDisconnect from None

    async def converse(
        self, answer: Callable[[bytes], Awaitable[dict[str, Any]]], *beside: Coroutine[Any, Any, None]
    ) -> None:
        """Answer each message in order while the coroutines `beside` run, until any of them ends."""
        answering = asyncio.create_task(self._answer_each(answer))
        tasks = [answering, *map(asyncio.create_task, beside)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except WebSocketDisconnect:
            # What the client sent before it left is still stored.
            await answering
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _answer_each(self, answer: Callable[[bytes], Awaitable[dict[str, Any]]]) -> None:
        while (message := await self._websocket.receive())["type"] == "websocket.receive":
            try:
                reply = await answer(message.get("bytes") or (message.get("text") or "").encode())
            except Exception as error:
                reply = as_refusal(error).message()
            with suppress(WebSocketDisconnect):
                await self.send(reply)

    async def _close(self, code: int, reason: str) -> None:
        with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
            async with asyncio.timeout(_CLOSE_WAIT_S):
                await self._websocket.close(code, reason.encode()[:_REASON_BYTES].decode(errors="ignore"))
