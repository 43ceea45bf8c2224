"""What an autopilot's messages say of its motion, as the fields of a sample. The service reads a .tlog by this too."""

import math

from pymavlink.dialects.v20 import common

from prognoser_client.mavlink.frames import WIND_MESSAGES, Message
from prognoser_client.missions import moved

# A position is carried on at its velocity for this long at most, and a wind holds for that long.
PLACE_HOLDS_S, WIND_HOLDS_S = 2.0, 10.0


class Motion:
    """The newest word on each, for samples that are taken at other times."""

    def __init__(self) -> None:
        self._fix: Message | None = None
        self._wind: tuple[float, dict[str, float]] = -math.inf, {}

    def hear(self, message: Message, now_s: float) -> None:
        if message.get_type() == "GLOBAL_POSITION_INT":
            self._fix = message
        elif message.get_type() in WIND_MESSAGES:
            self._wind = now_s, motion_in(message)

    def at(self, time_s: float) -> dict[str, float]:
        found = dict(self._wind[1]) if abs(time_s - self._wind[0]) <= WIND_HOLDS_S else {}
        fix = self._fix
        if fix and abs(since_s := time_s - fix.time_boot_ms / 1000) <= PLACE_HOLDS_S and (place := motion_in(fix)):
            # The velocity is in cm/s: north, east and down.
            found |= moved(place, fix.vy * since_s / 100, fix.vx * since_s / 100)
            found["altitude_m"] = round(place["altitude_m"] - fix.vz * since_s / 100, 3)
        return found


def motion_in(message: Message) -> dict[str, float]:
    """Empty for a message that says nothing of it, or that marks it as unknown."""
    found = _fields(message)
    return found if all(map(math.isfinite, found.values())) else {}


def on_earth(latitude_e7: int, longitude_e7: int, altitude_mm: int) -> dict[str, float]:
    """Empty for 0, 0, which stands for no fix."""
    if not (latitude_e7 or longitude_e7) or abs(latitude_e7) > 90e7 or abs(longitude_e7) > 180e7:
        return {}
    return {"latitude_deg": latitude_e7 / 1e7, "longitude_deg": longitude_e7 / 1e7, "altitude_m": altitude_mm / 1e3}


def _fields(message: Message) -> dict[str, float]:
    match message.get_type():
        case "HEARTBEAT":
            return {"on_job": bool(message.base_mode & common.MAV_MODE_FLAG_SAFETY_ARMED)}
        case "GLOBAL_POSITION_INT":
            return on_earth(message.lat, message.lon, message.alt)
        case "LOCAL_POSITION_NED":
            return {"east_m": round(message.y, 3), "north_m": round(message.x, 3), "up_m": round(-message.z, 3)}
        case "WIND" if math.isfinite(message.direction):
            # ArduPilot gives the direction that the wind comes from.
            bearing = math.radians(message.direction)
            return _wind(-message.speed * math.sin(bearing), -message.speed * math.cos(bearing))
        case "WIND_COV":
            return _wind(message.wind_y, message.wind_x)
    return {}


def _wind(east_mps: float, north_mps: float) -> dict[str, float]:
    # An estimator that has not started gives exactly 0, which is no calm.
    return {"wind_east_mps": round(east_mps, 2), "wind_north_mps": round(north_mps, 2)} if east_mps or north_mps else {}
