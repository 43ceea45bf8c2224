"""The vehicles and the subscriber. A request is repeated only until it is acknowledged, so a loss would stay a loss."""

import asyncio
import itertools
import random
from collections import Counter
from contextlib import suppress
from typing import Any

import httpx
import orjson
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from tests.live import START_TIMEOUT_S
from tests.seasons import GROUP, flight

Sample = dict[str, float]

CONFIG = GROUP | {"prediction": {"every_s": 150}, "alerts": {"reserve_s": 300}}
# In one group a battery is a pack, whose health carries over. In the other it is a vehicle that gets any pack.
GROUPS = {"packs": CONFIG, "vehicles": CONFIG | {"same_pack": False}}
_LARGEST_BATCH = 8
_GAP_S = 3600.0


class Service:
    """Either replica, whichever answers."""

    def __init__(self, ports: list[int], counts: Counter[str]) -> None:
        self.addresses, self.counts = [f"127.0.0.1:{port}" for port in ports], counts
        self.http = httpx.AsyncClient(trust_env=False, timeout=60)

    async def ask(self, method: str, path: str, body: object = None) -> Any:
        async with asyncio.timeout(START_TIMEOUT_S):
            while True:
                with suppress(httpx.TransportError):
                    reply = await self.http.request(
                        method, f"http://{random.choice(self.addresses)}/v1{path}", json=body
                    )
                    if reply.status_code not in (429, 503):
                        return reply.raise_for_status().json()
                self.counts["requests sent again"] += 1
                await asyncio.sleep(0.3)


class Vehicle:
    """Flies again and again. Between two flights it recharges, swaps its pack, restarts its clock or asks for a run."""

    def __init__(self, service: Service, number: int) -> None:
        self.id, self.group = f"b{number}", list(GROUPS)[number % len(GROUPS)]
        self.acknowledged: list[list[Sample]] = [[]]
        """A list for each stretch between two requests for a new run."""
        self.copies: list[tuple[str, Any, list[Sample]]] = []
        """Each one's id, and the state and the samples that this battery had when it was copied."""
        self._service, self._path = service, f"/batteries/{self.id}"
        self._random = random.Random(number)
        self._capacity = 0.85 + 0.03 * (number % 4)
        self._unsent = self._flight(0.0)
        self._next_gap = self._choose_gap()
        # The fleet's runs should not all end together.
        self._batch = self._random.randrange(1, len(self._unsent))

    async def enrol(self) -> None:
        await self._service.ask("PUT", self._path, {"group": self.group})

    async def send(self) -> None:
        """The next few samples, which may span the automatic end of a run."""
        if len(self._unsent) <= self._batch and self._next_gap != "request":
            self._unsent += self._gap_and_flight(self._unsent[-1]["time_s"])
            self._next_gap = self._choose_gap()
        batch, self._unsent = self._unsent[: self._batch], self._unsent[self._batch :]
        receipt = await self._service.ask("POST", f"{self._path}/telemetry", batch)
        self._service.counts["samples that were stored although their reply was lost"] += receipt["duplicates"]
        self.acknowledged[-1] += batch
        self._batch = self._random.randint(1, _LARGEST_BATCH)
        if not self._unsent:
            await self.end_run()
            self._unsent, self._next_gap = self._flight(0.0), self._choose_gap()

    async def end_run(self) -> None:
        run = (await self._service.ask("GET", self._path))["run"]
        await self._service.ask("POST", f"{self._path}/runs", {"run": run + 1})
        self.acknowledged.append([])

    async def branch(self) -> None:
        copy_id, state = f"{self.id}.{len(self.copies)}", (await self._service.ask("GET", self._path))["state"]
        if samples := (await self._service.ask("GET", f"{self._path}/telemetry"))["samples"]:
            await self._service.ask("POST", f"{self._path}/copies", {"id": copy_id})
            self.copies.append((copy_id, state, samples))

    def _choose_gap(self) -> str:
        return self._random.choice(("recharge", "swap", "restart", "request"))

    def _gap_and_flight(self, landed_s: float) -> list[Sample]:
        if self._next_gap == "restart":
            return self._flight(0.0)
        charging = [
            {"time_s": landed_s + share * _GAP_S, "voltage_v": self._noisy(3.8 + 0.5 * share), "current_a": -1.6}
            for share in (step / 20 for step in range(1, 20))
        ]
        return (charging if self._next_gap == "recharge" else []) + self._flight(landed_s + _GAP_S)

    def _flight(self, start_s: float) -> list[Sample]:
        return [
            each | {"time_s": start_s + each["time_s"], "voltage_v": self._noisy(each["voltage_v"])}
            for each in flight(0, self._capacity)
        ]

    def _noisy(self, voltage_v: float) -> float:
        """After a restart times repeat, and a sample with the same readings too would rightly count as a duplicate."""
        return voltage_v + self._random.gauss(0, 0.001)


class Subscriber:
    """Follows the fleet's stream from replica to replica."""

    def __init__(self, service: Service) -> None:
        self.messages: list[dict[str, Any]] = []
        self._service = service

    async def follow(self) -> None:
        for address in itertools.cycle(self._service.addresses):
            cursor = self.messages[-1]["cursor"] if self.messages else "0"
            with suppress(OSError, WebSocketException):
                async with connect(f"ws://{address}/v1/stream?cursor={cursor}", proxy=None) as stream:
                    self._service.counts["subscriptions"] += 1
                    async for text in stream:
                        if (message := orjson.loads(text))["type"] in ("prediction", "alert"):
                            self.messages.append(message)
            await asyncio.sleep(0.1)
