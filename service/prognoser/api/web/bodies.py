"""Receiving bodies within the limits on their size, singly and together."""

import asyncio
from dataclasses import dataclass
from typing import Self

from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive

from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal, too_large


@dataclass
class Budget:
    """The bytes that one body or message may have, that all large ones under way may have, and that those have."""

    each: int
    together: int
    used: int = 0


class Share:
    """One body's part of the budget, for the length of a `with` block."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._held = budget, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._budget.used -= self._held

    def check_size(self, size: int) -> None:
        if size > self._budget.each:
            raise too_large(f"A body or message may be at most {self._budget.each >> 20} MiB. Send less at a time.")

    def grow_to(self, size: int) -> None:
        if size > limits.LARGE_BODY_BYTES:
            self.check_size(size)
            if self._budget.used + size - self._held > self._budget.together:
                raise Refusal(429, "busy", "Too many large requests are under way. Send this again shortly.")
            self._budget.used += size - self._held
            self._held = size


async def receive_body(receive: Receive, declared_size: int, share: Share) -> bytes:
    """Counts what arrives, since a chunked body declares no size."""
    share.check_size(declared_size)
    parts, size = [], 0
    try:
        async with asyncio.timeout(limits.BODY_WAIT_S):
            while True:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                parts.append(message.get("body", b""))
                size += len(parts[-1])
                share.grow_to(size)
                if not message.get("more_body"):
                    return b"".join(parts)
    except TimeoutError:
        raise Refusal(408, "timeout", f"The body did not arrive within {limits.BODY_WAIT_S:g} s.") from None


def body_of(request: Request) -> bytes:
    """What the gate received."""
    body: bytes = request.scope["body"]
    return body
