"""HTTP load on a loopback port, light enough to share two cores with the server that it measures."""

import asyncio
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import uvloop

run = uvloop.run


def post(path: str, body: bytes, content_type: str = "application/json") -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: {content_type}\r\nContent-Length: {len(body)}"
    return head.encode() + b"\r\n\r\n" + body


class Refused(Exception):
    def __init__(self, status: int, body: bytes) -> None:
        super().__init__(f"{status}: {body[:300]!r}")
        self.status = status


class Connection:
    """One request at a time. It stays open, or connects again for a server that closes after each reply."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def open(self) -> None:
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams = None

    async def ask(self, request: bytes) -> bytes:
        """The reply's body. Anything but success raises, so that a refusal never counts as speed."""
        await self.open()
        reader, writer = self._streams
        if writer.is_closing():
            raise ConnectionResetError
        writer.write(request)
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        length = head.partition(b"\r\ncontent-length:")[2].partition(b"\r\n")[0]
        closes = head.startswith(b"http/1.0") or b"\r\nconnection: close" in head
        body = await (reader.read() if closes and not length else reader.readexactly(int(length or 0)))
        if closes:
            self.close()
        if head[9:10] != b"2":
            raise Refused(int(head[9:12]), body)
        return body


@dataclass(frozen=True)
class Load:
    """Each request's time, and the time that all took."""

    latencies_s: list[float]
    elapsed_s: float

    @property
    def per_s(self) -> float:
        return len(self.latencies_s) / self.elapsed_s

    def latency_ms(self, percentile: float) -> float:
        return 1000 * float(np.percentile(self.latencies_s, percentile))


def closed_loop(ports: list[int], clients: int, duration_s: float, request: Callable[[int, int], bytes]) -> Load:
    """Each client sends `request(client, count)` once its last is answered. Clients are dealt out to the ports."""
    latencies_s: list[float] = []

    async def client(index: int, deadline: float) -> None:
        connection = Connection(ports[index % len(ports)])
        for count in itertools.count():
            message = request(index, count)
            if (sent := time.perf_counter()) > deadline:
                break
            await connection.ask(message)
            latencies_s.append(time.perf_counter() - sent)
        connection.close()

    async def all_clients() -> float:
        started = time.perf_counter()
        await asyncio.gather(*(client(index, started + duration_s) for index in range(clients)))
        return time.perf_counter() - started

    return Load(latencies_s, run(all_clients()))


async def in_turn(port: int, requests: list[list[bytes]], start: float, paced: bool) -> list[float]:
    """Each client sends its requests in order, from `start` (of `perf_counter`). Returns their latencies.

    If `paced`, it sends one a second, `client / clients` into it. Latency then counts from when a request was due, so
    a server that falls behind cannot hide it.
    """
    latencies_s: list[float] = []

    async def client(offset_s: float, its_requests: list[bytes]) -> None:
        connection = Connection(port)
        await asyncio.sleep(offset_s if paced else 0)
        await connection.open()
        for count, request in enumerate(its_requests):
            due = start + count + offset_s if paced else time.perf_counter()
            await asyncio.sleep(due - time.perf_counter())
            await connection.ask(request)
            latencies_s.append(time.perf_counter() - due)
        connection.close()

    await asyncio.gather(*(client(index / len(requests), each) for index, each in enumerate(requests)))
    return latencies_s
