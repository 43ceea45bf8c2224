"""The links that carry MAVLink: UDP, TCP and serial. One that breaks is opened again, and never ends the bridge."""

import logging
import re
import socket
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from prognoser_client.errors import InvalidRequestError

Peer = Any
"""Who sent some bytes, on a link that has several senders; None on any other."""

FORMS = "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD"
# The longest that a link keeps the bridge from its other duties while nothing comes.
WAIT_S = 0.2
REOPEN_EVERY_S = 1.0
# A TCP peer that lost power says no goodbye. An autopilot sends a heartbeat each second, so this much silence is one.
DEAD_AFTER_S = 10.0
# What ArduPilot and PX4 both set their first telemetry port to.
DEFAULT_BAUD = 57_600
LARGEST_DATAGRAM = 65_535

_NETWORK = re.compile(r"(?P<kind>udp|udpin|udpout|tcp):(?P<host>[^:]+):(?P<port>[0-9]{1,5})")
_SERIAL = re.compile(r"serial:(?P<device>.+?)(:(?P<baud>[1-9][0-9]{0,7}))?")

log = logging.getLogger("prognoser_client")


class Link(ABC):
    name: str
    calls = True
    """Whether the bridge must speak first, since the other end may talk only to those that it has heard."""

    @abstractmethod
    def receive(self) -> tuple[bytes, Peer]:
        """Some bytes, which may start and end anywhere in a frame; none if nothing comes for a moment."""

    @abstractmethod
    def send(self, frame: bytes, peer: Peer = None) -> None:
        """Send, or lose the frame as a radio might."""

    @abstractmethod
    def close(self) -> None: ...


def open_link(source: str) -> Link | None:
    """The link that `source` names; None if it has none of their forms."""
    if found := _SERIAL.fullmatch(source):
        return _Serial(found["device"], int(found["baud"] or DEFAULT_BAUD))
    if (found := _NETWORK.fullmatch(source)) and int(found["port"]) <= 65535:
        address = socket.gethostbyname(found["host"]), int(found["port"])
        return _Tcp(address) if found["kind"] == "tcp" else _Udp(address, calls=found["kind"] == "udpout")
    return None


class _Udp(Link):
    def __init__(self, address: tuple[str, int], *, calls: bool) -> None:
        self.calls = calls
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(WAIT_S)
        self._socket.connect(address) if calls else self._socket.bind(address)
        self.name = "{}:{}".format(*self._socket.getsockname())

    def receive(self) -> tuple[bytes, Peer]:
        # Silence is normal, and so is the refusal from a peer that is not up yet.
        with suppress(OSError):
            return self._socket.recvfrom(LARGEST_DATAGRAM)
        return b"", None

    def send(self, frame: bytes, peer: Peer = None) -> None:
        with suppress(OSError):
            self._socket.send(frame) if self.calls else self._socket.sendto(frame, peer)

    def close(self) -> None:
        self._socket.close()


class _Connection(Link):
    """A link that must be opened, and opened again: an autopilot's USB port and TCP server vanish when it reboots."""

    _is_open = False
    _is_reported = False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _read(self) -> bytes: ...

    @abstractmethod
    def _write(self, frame: bytes) -> None: ...

    def receive(self) -> tuple[bytes, Peer]:
        try:
            if not self._is_open:
                self._open()
                self._is_open = True
            if data := self._read():
                self._is_reported = False
            return data, None
        except OSError as error:
            if not self._is_reported:
                log.warning("%s: %s; trying again", self.name, error.strerror or error)
            self._is_open, self._is_reported = False, True
            self.close()
            time.sleep(REOPEN_EVERY_S)
            return b"", None

    def send(self, frame: bytes, peer: Peer = None) -> None:
        if self._is_open:
            # If the link has broken, the next read finds that out.
            with suppress(OSError):
                self._write(frame)


class _Tcp(_Connection):
    _socket: socket.socket | None = None

    def __init__(self, address: tuple[str, int]) -> None:
        self.name = "{}:{}".format(*address)
        self._address = address

    def _open(self) -> None:
        self._socket = socket.create_connection(self._address, timeout=DEAD_AFTER_S)
        self._socket.settimeout(WAIT_S)
        self._heard_at_s = time.monotonic()

    def _read(self) -> bytes:
        assert self._socket is not None
        try:
            data = self._socket.recv(LARGEST_DATAGRAM)
        except TimeoutError:
            if time.monotonic() - self._heard_at_s < DEAD_AFTER_S:
                return b""
            raise
        if not data:
            raise ConnectionError("closed by the other end")
        self._heard_at_s = time.monotonic()
        return data

    def _write(self, frame: bytes) -> None:
        assert self._socket is not None
        self._socket.sendall(frame)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()


class _Serial(_Connection):
    def __init__(self, device: str, baud: int) -> None:
        try:
            from serial import Serial
        except ImportError:
            raise InvalidRequestError("a serial link needs pyserial: pip install pyserial") from None
        self.name = f"{device} at {baud} baud"
        try:
            # A device that is not there at the start is more likely a slip of the pen than a reboot, so this raises.
            self._port = Serial(device, baud, timeout=WAIT_S, write_timeout=WAIT_S, exclusive=True)
        except ValueError as error:
            raise InvalidRequestError(f"{self.name}: {error}") from None
        self._is_open = True

    def _open(self) -> None:
        self._port.open()

    def _read(self) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def _write(self, frame: bytes) -> None:
        self._port.write(frame)

    def close(self) -> None:
        self._port.close()
