"""Real MAVLink frames, as an autopilot would send them."""

import struct
import sys

from pymavlink.dialects.v20 import ardupilotmega

BRIDGE = (sys.executable, "-m", "prognoser_client.mavlink.command")
UNKNOWN = 65535


class Autopilot:
    def __init__(self, system=1, component=1, version=2):
        self.mavlink = ardupilotmega.MAVLink(None, srcSystem=system, srcComponent=component)
        self._version = version

    def pack(self, message):
        return bytes(message.pack(self.mavlink, force_mavlink1=self._version == 1))

    def heartbeat(self, kind=ardupilotmega.MAV_TYPE_QUADROTOR):
        return self.pack(self.mavlink.heartbeat_encode(kind, ardupilotmega.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 3))

    def clock(self, time_s):
        return self.pack(self.mavlink.system_time_encode(0, round(1000 * time_s)))

    def battery(self, voltages, current=200, *, instance=0, temperature=32767, ext=(0, 0, 0, 0)):
        voltages = [*voltages, *[UNKNOWN] * (10 - len(voltages))]
        fields = instance, 0, 0, temperature, voltages, current, -1, -1, 50
        return self.pack(self.mavlink.battery_status_encode(*fields, voltages_ext=ext))

    def status(self, voltage, current):
        return self.pack(self.mavlink.sys_status_encode(0, 0, 0, 0, voltage, current, 50, 0, 0, 0, 0, 0, 0))

    def fly(self, samples, boot_s=20):
        """Frames for samples a second apart, which the bridge should place at `boot_s` plus their time."""
        frames = [self.clock(boot_s + samples[0]["time_s"] - 0.5)]
        for sample in samples:
            frames.append(self.battery([round(1000 * sample["voltage_v"])], round(100 * sample["current_a"])))
            frames.append(self.clock(boot_s + sample["time_s"] + 0.5))
        return frames


def tlog(frames):
    """Each frame after the ground station's time, in microseconds."""
    return b"".join(struct.pack(">Q", 1_700_000_000_000_000 + 7919 * k) + frame for k, frame in enumerate(frames))
