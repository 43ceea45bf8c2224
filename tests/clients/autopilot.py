"""A stand-in autopilot that behaves as ArduCopter does, and the far ends of the links that it can be put on."""

import os
import select
import socket
import threading
import tty
from contextlib import suppress

from pymavlink.dialects.v20 import common

from tests.clients.cell import samples
from tests.clients.flights import Autopilot

GIMBAL = 154
# Serial adapters fill a datagram with whatever bytes have come. A BATTERY_STATUS is longer than this.
CUT_BYTES = 48


class Copter:
    """Sends only heartbeats until it is asked for more, and forgets that at a reboot. Its gimbal needs no asking.

    It flies `cell.samples`, one a step, up to the sample `fly_to`. An `old` one speaks as ArduPilot 3 did: MAVLink 1,
    SYS_STATUS, and streams in groups.
    """

    def __init__(self, system=1, *, fly_to=0, old=False, boot_s=20):
        self.system, self.old = system, old
        self._pilot = Autopilot(system, version=1 if old else 2)
        self._gimbal = Autopilot(system, GIMBAL)
        self.reboot(fly_to, boot_s)

    def reboot(self, fly_to, boot_s):
        self.streams, self.flown, self.fly_to, self._boot_s = set(), 0, fly_to, boot_s

    def hear(self, message):
        if getattr(message, "target_system", None) != self.system or message.target_component != 1:
            return
        if self.old and message.get_type() == "REQUEST_DATA_STREAM" and message.get_msgbuf()[0] == 0xFE:
            groups = {common.MAV_DATA_STREAM_EXTENDED_STATUS: "battery", common.MAV_DATA_STREAM_EXTRA3: "clock"}
            self.streams.add(groups[message.req_stream_id])
        elif not self.old and getattr(message, "command", None) == common.MAV_CMD_SET_MESSAGE_INTERVAL:
            assert 1e5 <= message.param2 <= 5e6
            self.streams.add({147: "battery", 2: "clock"}.get(message.param1))

    def step(self):
        frames = [self._pilot.heartbeat()]
        if self.streams >= {"battery", "clock"} and self.flown < self.fly_to:
            [sample] = samples(self.flown, self.flown + 1)
            before, battery, after = self._pilot.fly([sample], self._boot_s)
            if self.old:
                battery = self._pilot.status(round(1000 * sample["voltage_v"]), round(100 * sample["current_a"]))
            frames += [before, battery, self._gimbal.battery([4150], 10), after]
            self.flown += 1
        return b"".join(frames)


class Flying(threading.Thread):
    """Runs copters at one end of a link, fifty steps a second. `heard` has all that the bridge has sent."""

    def __init__(self, end, *copters):
        super().__init__(daemon=True)
        self.heard = []
        self._end, self._copters, self._landing = end, copters, threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._landing.set()
        self.join()

    def run(self):
        parser, unsent = common.MAVLink(None), b""
        while not self._landing.wait(0.02):
            with suppress(OSError):
                for message in parser.parse_buffer(self._end.read()) or ():
                    self.heard.append(message)
                    for copter in self._copters:
                        copter.hear(message)
                unsent += b"".join(copter.step() for copter in self._copters)
                while len(unsent) >= CUT_BYTES:
                    piece, unsent = unsent[:CUT_BYTES], unsent[CUT_BYTES:]
                    self._end.write(piece)

    def newest(self, name, system=1):
        values = [m.value for m in self.heard if getattr(m, "name", None) == name and m.get_srcSystem() == system]
        return values[-1] if values else None


def _is_readable(end):
    return bool(select.select([end], [], [], 0)[0])


class UdpEnd:
    """Waits to be called, unless it is given the bridge's address."""

    def __init__(self):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.source = f"udpout:127.0.0.1:{self.socket.getsockname()[1]}"
        self.bridge = None

    def read(self):
        data = b""
        while _is_readable(self.socket):
            datagram, self.bridge = self.socket.recvfrom(300)
            data += datagram
        return data

    def write(self, data):
        if self.bridge:
            self.socket.sendto(data, self.bridge)

    def unplug(self):
        """UDP has no connection to lose."""

    def close(self):
        self.socket.close()


class TcpEnd:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.source = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        self._connection = None

    def read(self):
        if self._connection is None and _is_readable(self._listener):
            self._connection, _ = self._listener.accept()
        return self._connection.recv(4096) if self._connection and _is_readable(self._connection) else b""

    def write(self, data):
        if self._connection:
            self._connection.sendall(data)

    def unplug(self):
        if self._connection:
            self._connection.close()
        self._connection = None

    def close(self):
        self.unplug()
        self._listener.close()


class SerialEnd:
    """A pseudo-terminal behind a name that lasts, as those in /dev/serial/by-id do."""

    def __init__(self, path):
        self._path = path
        self.source = f"serial:{path}:57600"
        self._plug_in()

    def _plug_in(self):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self._path.symlink_to(os.ttyname(self._theirs))

    def read(self):
        return os.read(self._ours, 4096) if _is_readable(self._ours) else b""

    def write(self, data):
        os.write(self._ours, data)

    def unplug(self):
        self.close()
        self._plug_in()

    def close(self):
        self._path.unlink()
        os.close(self._ours)
        os.close(self._theirs)
