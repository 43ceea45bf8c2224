"""A stream of events that outlives its connections."""

import math
import time
from contextlib import AsyncExitStack
from typing import Any, Self

from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from prognoser_client.address import battery_path
from prognoser_client.errors import InvalidRequestError, PrognoserError, ServiceError, UnavailableError, refusal
from prognoser_client.link import Backoff, Link, decode
from prognoser_client.replies import Alert, Battery, Deleted, Prediction, State, parse
from prognoser_client.wires import Listen

Event = Prediction | Alert | State | Deleted

_EVENTS: dict[str, type[Event]] = {"prediction": Prediction, "alert": Alert, "state": State, "deleted": Deleted}
# The service closes with 4000 plus an HTTP status when coming back would not help.
_REFUSALS = range(4400, 4500)


class BatteryPlace:
    """How far a subscriber has come in one battery's predictions."""

    def __init__(self, battery: str, after: int | None) -> None:
        self._battery = battery
        self.path = battery_path(battery, "/stream")
        self.query: dict[str, Any] = {"after": after}
        self._seen: set[tuple[str, str | None]] = set()

    async def find(self, link: Link) -> None:
        latest = parse(Battery, await link.call("GET", battery_path(self._battery))).prediction
        if self.query["after"] is None:
            self.query["after"] = latest.sequence if latest else 0

    def is_new(self, message: dict[str, Any]) -> bool:
        """A prediction's alerts follow it and may yet be lost, so we resume before it and drop what comes twice."""
        if "sequence" not in message:
            return True
        if message["sequence"] - 1 != self.query["after"]:
            self.query["after"], self._seen = message["sequence"] - 1, set()
        key = message["type"], message.get("code")
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


class FleetPlace:
    """How far a subscriber has come in the fleet's events."""

    path = "/v1/stream"

    def __init__(self, cursor: str | None) -> None:
        self.query: dict[str, Any] = {"cursor": cursor}

    async def find(self, link: Link) -> None:
        now = await link.call("GET", "/v1/batteries", limit=1)
        self.query["cursor"] = self.query["cursor"] or now["cursor"]

    def is_new(self, message: dict[str, Any]) -> bool:
        self.query["cursor"] = message.get("cursor") or self.query["cursor"]
        return True


class AsyncSubscription:
    """Events in order, each once. Use it in `async with`; it reconnects and resumes for as long as that lasts."""

    def __init__(self, link: Link, place: BatteryPlace | FleetPlace) -> None:
        self._link = link
        self._place = place
        self._is_open = False
        self._connection = AsyncExitStack()
        self._listen: Listen | None = None
        self._backoff = Backoff()
        self._reconnect_at = 0.0

    @property
    def connected(self) -> bool:
        """False while the service is out of reach, when no news is not good news."""
        return self._listen is not None

    async def __aenter__(self) -> Self:
        await self._place.find(self._link)
        self._is_open = True
        await self._connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._is_open = False
        await self._disconnect()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        while (event := await self.receive()) is None:
            pass
        return event

    async def receive(self, timeout_s: float | None = None) -> Event | None:
        """The next event, or None if there is none in time."""
        if not self._is_open:
            raise InvalidRequestError("a subscription can be read only inside its `with` block")
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while True:
            if self._listen is None:
                await self._link.wire.sleep(max(0.0, min(self._reconnect_at, deadline) - time.monotonic()))
                if deadline < self._reconnect_at:
                    return None
                await self._connect()
                continue
            try:
                text = await self._listen(None if deadline == math.inf else max(0.0, deadline - time.monotonic()))
            except TimeoutError:
                return None
            except ConnectionClosed as error:
                await self._recover(error)
                continue
            if (event := self._read(text)) is not None:
                return event

    def _read(self, text: str | bytes) -> Event | None:
        message = decode(text)
        if not isinstance(message, dict):
            raise ServiceError(f"a message is not JSON; is {self._link.address} the service's URL?")
        kind = _EVENTS.get(message.get("type", ""))
        if kind is None:
            return None
        self._backoff = Backoff()
        return parse(kind, message) if self._place.is_new(message) else None

    async def _connect(self) -> None:
        try:
            socket = self._link.connect(self._place.path, **self._place.query)
            self._listen = await self._connection.enter_async_context(socket)
        except (OSError, EOFError, WebSocketException) as error:
            await self._recover(error)

    async def _disconnect(self) -> None:
        self._listen = None
        await self._connection.aclose()

    async def _recover(self, cause: Exception) -> None:
        await self._disconnect()
        error = self._explain(cause)
        if not isinstance(error, UnavailableError):
            raise error from cause
        self._reconnect_at = time.monotonic() + self._backoff.pause_s(error)

    def _explain(self, cause: Exception) -> PrognoserError:
        if isinstance(cause, InvalidStatus):
            reply = cause.response
            return refusal(reply.status_code, decode(reply.body or b""), reply.headers.get("Retry-After"))
        if isinstance(cause, ConnectionClosed) and cause.rcvd and cause.rcvd.code in _REFUSALS:
            reason = cause.rcvd.reason or f"the service closed the stream with code {cause.rcvd.code}"
            return refusal(cause.rcvd.code - 4000, {"error": {"code": "closed", "message": reason}})
        return self._link.unreachable(cause)
