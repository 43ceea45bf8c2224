"""One request to the service, tried until it is answered."""

import json
import logging
import random
import time
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import Any

import httpx

from prognoser_client.address import Address
from prognoser_client.errors import NotFoundError, ServiceError, UnavailableError, refusal
from prognoser_client.version import __version__
from prognoser_client.wires import Listen, Wire

USER_AGENT = f"prognoser-client/{__version__}"

FIRST_PAUSE_S = 0.05
LONGEST_PAUSE_S = 3.0

log = logging.getLogger("prognoser_client")


class Backoff:
    """Pauses that double, and vary so that a fleet does not come back all at once."""

    def __init__(self) -> None:
        self._longest_s = 0.0

    def pause_s(self, error: UnavailableError) -> float:
        if not self._longest_s:
            log.warning("%s; trying again", error)
        self._longest_s = min(2 * self._longest_s or FIRST_PAUSE_S, LONGEST_PAUSE_S)
        return (error.retry_after_s or 0.0) + self._longest_s * random.uniform(0.5, 1)


def decode(content: str | bytes | bytearray) -> Any:
    """None where it is not JSON."""
    try:
        return json.loads(content)
    except ValueError:
        return None


@dataclass(frozen=True)
class Link:
    address: Address
    wire: Wire
    timeout_s: float
    retry_for_s: float

    async def call(self, method: str, path: str, body: str | bytes | None = None, /, **query: Any) -> dict[str, Any]:
        """The decoded reply. Text goes as JSON, and bytes as a file. Every request of the client is safe to repeat."""
        kind = "application/json" if isinstance(body, str) else "application/octet-stream"
        request = httpx.Request(
            method,
            self.address.url(path, query),
            content=body,
            headers=self.address.headers | {"User-Agent": USER_AGENT} | ({"Content-Type": kind} if body else {}),
            extensions={"timeout": httpx.Timeout(self.timeout_s).as_dict()},
        )
        backoff, deadline, retrying = Backoff(), time.monotonic() + self.retry_for_s, False
        while True:
            try:
                return await self._try(request)
            except NotFoundError:
                if retrying and method == "DELETE":
                    return {}  # The attempt whose reply was lost did it.
                raise
            except UnavailableError as error:
                left_s = deadline - time.monotonic()
                if left_s <= (error.retry_after_s or 0.0):
                    raise
                await self.wire.sleep(min(backoff.pause_s(error), left_s))
                retrying = True

    async def _try(self, request: httpx.Request) -> dict[str, Any]:
        try:
            response = await self.wire.send(request)
        except httpx.RequestError as error:
            raise self.unreachable(error) from error
        body = {} if response.status_code == httpx.codes.NO_CONTENT else decode(response.content)
        if not response.is_success:
            raise refusal(response.status_code, body, response.headers.get("Retry-After"))
        if not isinstance(body, dict):
            raise ServiceError(f"the reply is not JSON; is {self.address} the service's URL?")
        return body

    async def pages(
        self, path: str, items: str, /, cursor: tuple[str, str] = ("next", "after"), **query: Any
    ) -> list[Any]:
        """The `items` of every page. `cursor` names the reply's field for the next page, and its parameter."""
        found, (next_name, after_name) = [], cursor
        while True:
            page = await self.call("GET", path, **query)
            found += page[items]
            if page[next_name] is None:
                return found
            query[after_name] = page[next_name]

    def connect(self, path: str, **query: Any) -> AbstractAsyncContextManager[Listen]:
        return self.wire.connect(
            self.address.url(path, query).replace("http", "ws", 1),
            additional_headers=self.address.headers,
            user_agent_header=USER_AGENT,
            proxy=None if self.address.is_local else True,
            open_timeout=min(self.timeout_s, 10),
            close_timeout=1,
        )

    def unreachable(self, cause: Exception) -> UnavailableError:
        return UnavailableError(f"no answer from {self.address} ({str(cause) or type(cause).__name__})")
