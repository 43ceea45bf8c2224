"""The bridge's two loops: over a .tlog, and over a UDP link."""

import mmap
import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from prognoser_client.errors import InvalidRequestError, UnavailableError
from prognoser_client.mavlink.announcer import Announcer
from prognoser_client.mavlink.frames import CLOCK_MESSAGES, Codec
from prognoser_client.mavlink.vehicle import Vehicle
from prognoser_client.relay.advice import advise
from prognoser_client.relay.uplink import Stamped, Uplink

REPLY_EVERY_S = 1.0
FLUSH_S = 5.0


def read_tlog(path: Path, vehicle: Vehicle) -> list[Stamped]:
    stamped: list[Stamped] = []
    with path.open("rb") as file:
        if path.stat().st_size:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                for message in Codec().messages(data):
                    stamped += [(vehicle.boots, sample) for sample in vehicle.read(message)]
    if stamped:
        return stamped
    if vehicle.system is None:
        raise InvalidRequestError(f"{path} has no MAVLink from an autopilot; other logs go to `prognoser replay`")
    if vehicle.reading is None:
        raise InvalidRequestError(f"{path} has no readings of that battery; check --system and --instance")
    raise InvalidRequestError(f"{path} has no clock around its readings: it needs one of {', '.join(CLOCK_MESSAGES)}")


def listen(link: socket.socket, calls: bool, vehicle: Vehicle, uplink: Uplink, reply: bool) -> None:
    """Bridge until interrupted. A link that `calls` sends heartbeats: its peer speaks only to those it has heard."""
    codec, heard_from, reply_at = Codec(), None, 0.0
    announcer = Announcer(vehicle.instance)
    link.settimeout(0.2)
    with _in_background(uplink) as outbox:
        while not outbox.failure:
            # Silence is normal, and so is the refusal from a peer that is not up yet.
            with suppress(TimeoutError, ConnectionError):
                data, sender = link.recvfrom(65535)
                for message in codec.messages(data):
                    for sample in vehicle.read(message):
                        outbox.put((vehicle.boots, sample))
                    if message is vehicle.reading:
                        heard_from = sender
            if time.monotonic() < reply_at:
                continue
            reply_at = time.monotonic() + REPLY_EVERY_S
            # A link that is down for now must not end the bridge.
            with suppress(OSError):
                # Only a fresh reading is answered: with the vehicle silent, the countdown would stand still.
                if reply and heard_from and vehicle.reading is not None and vehicle.clock_ms is not None:
                    advice = advise(uplink.newest(vehicle.boots), vehicle.clock_ms / 1000)
                    for message in announcer.messages(advice, vehicle.clock_ms, time.monotonic()):
                        frame = codec.pack(message, vehicle.reading.get_srcSystem())
                        link.send(frame) if calls else link.sendto(frame, heard_from)
                if calls:
                    link.send(codec.heartbeat())
            heard_from = None


class _Outbox(threading.Thread):
    """Sends from a thread of its own, so that no frame is missed while the service is slow or away."""

    def __init__(self, uplink: Uplink) -> None:
        super().__init__(daemon=True)
        self.failure: BaseException | None = None
        self._uplink = uplink
        self._queue: queue.SimpleQueue[Stamped | None] = queue.SimpleQueue()

    def put(self, stamped: Stamped | None) -> None:
        self._queue.put(stamped)

    def run(self) -> None:
        try:
            while True:
                waiting = [self._queue.get(), *(self._queue.get() for _ in range(self._queue.qsize()))]
                self._uplink.send(stamped for stamped in waiting if stamped is not None)
                if waiting[-1] is None:
                    return
        except BaseException as error:  # Raised again in the main thread.
            self.failure = error


@contextmanager
def _in_background(uplink: Uplink) -> Iterator[_Outbox]:
    outbox = _Outbox(uplink)
    outbox.start()
    with suppress(KeyboardInterrupt):
        yield outbox
    outbox.put(None)
    outbox.join(FLUSH_S)
    if outbox.failure:
        raise outbox.failure
    if outbox.is_alive():
        raise UnavailableError("stopped with samples that the service has not acknowledged")
