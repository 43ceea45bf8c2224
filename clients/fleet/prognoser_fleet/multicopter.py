"""A multicopter that climbs, flies straight out in a wind until it is turned, and then comes home and lands.

Its power is that of momentum theory, which the service is never told. The rotors' induced power falls as air flows
through them, the body's drag grows with the cube of the airspeed, and climbing and speeding up take their work.
Level vectors are complex numbers, east + i north.
"""

import cmath
import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from prognoser_fleet.packs import CURRENT_NOISE_A, CUTOFF_V, VOLTAGE_NOISE_V, Array, Pack, PackInUse, new_pack

DAYS = 6
# The autopilot's settings. The first speed is over the ground.
CRUISE_MPS, CLIMB_MPS, DESCENT_MPS = 10.0, 2.5, 2.0
_HEIGHT_M, _LOW_HOVER_M, _ACCELERATION_MPS2 = 40.0, 1.0, 2.5
_IDLE_W, _IDLE_S = 8.0, 10

_MASS_KG, _GRAVITY_MPS2, _AIR_KG_M3 = 1.9, 9.81, 1.2
_DISC_M2, _DRAG_M2 = 0.2, 0.045
# The share of the pack's power that reaches the air, and what the blades' own drag and the electronics take.
_EFFICIENCY, _STEADY_W = 0.6, 60.0
# Each day's wind lies between these. Gusts have this deviation along each axis, and last about this long.
_WINDS_MPS, _GUST_MPS, _GUST_S = (2.0, 6.0), 0.7, 8

_HOME_LATITUDE_DEG, _HOME_LONGITUDE_DEG, _HOME_ALTITUDE_M = 46.5, 7.5, 800.0
_METRES_PER_DEG, _FIX_NOISE_M = 111_195.0, 0.3
# No pack lasts this long.
_LONGEST_S = 900


@dataclass(frozen=True)
class Day:
    """All that chance decides of a sortie, so that it can be flown again with another turn."""

    pack: Pack
    soc: float
    air_c: float
    heading: complex
    """Of the way out, with a length of 1."""
    wind_mps: complex
    gusts_mps: list[complex]
    noise: Array
    """Standard normals for each second's five readings."""

    @property
    def tailwind_mps(self) -> float:
        """On the way out. It is a headwind on the way home."""
        return (self.wind_mps / self.heading).real


def simulate_days(seed: int = 0, days: int = DAYS) -> list[Day]:
    """One pack flies them all, each in a new direction and a new wind."""
    random = np.random.default_rng(seed)
    pack = new_pack("pack", random)
    return [_day(pack, random) for _ in range(days)]


def _day(pack: Pack, random: np.random.Generator) -> Day:
    heading, downwind = (cmath.rect(1, angle) for angle in random.uniform(0, math.tau, 2))
    puffs_mps = random.normal(0, _GUST_MPS, (_LONGEST_S, 2)) @ np.array([1, 1j])
    gusts_mps = np.convolve(puffs_mps, np.full(_GUST_S, _GUST_S**-0.5), mode="same").tolist()
    soc, air_c, wind_mps = random.uniform(0.97, 1.0), random.normal(20, 4), random.uniform(*_WINDS_MPS) * downwind
    return Day(pack, soc, air_c, heading, wind_mps, gusts_mps, random.standard_normal((_LONGEST_S, 5)))


def power_w(velocity_mps: complex, wind_mps: complex, climb_mps: float = 0.0, push_mps2: complex = 0j) -> float:
    """What the pack gives in flight. `push_mps2` is the acceleration."""
    air_mps = velocity_mps - wind_mps
    level_n = 0.5 * _AIR_KG_M3 * _DRAG_M2 * abs(air_mps) * air_mps + _MASS_KG * push_mps2
    weight_n = _MASS_KG * _GRAVITY_MPS2
    thrust_n = math.hypot(weight_n, abs(level_n))
    # Glauert's relation, solved for the speed that the rotors add to the air.
    hover_m2_s2, half_m2_s2 = thrust_n / (2 * _AIR_KG_M3 * _DISC_M2), abs(air_mps) ** 2 / 2
    induced_mps = math.sqrt(math.hypot(hover_m2_s2, half_m2_s2) - half_m2_s2)
    work_w = thrust_n * induced_mps + (level_n * air_mps.conjugate()).real + weight_n * climb_mps / 2
    return _STEADY_W + max(work_w, 0.0) / _EFFICIENCY


class Sortie:
    """Iterate over it for its telemetry, once a second, until it has landed or reached the cut-off.

    It turns for home after `turn_s`, which may be set while it flies. If it `drains` the pack, it ends with a hover
    just above the ground until the cut-off.
    """

    def __init__(self, day: Day, turn_s: float = math.inf, drains: bool = False) -> None:
        self._lowest_m = _LOW_HOVER_M if drains else 0.0
        self.turn_s = turn_s
        self.out_m = self.farthest_m = 0.0
        self.is_spent = False
        self._day, self._pack = day, PackInUse(day.pack, day.soc, day.air_c)
        self._up_m = self._speed_mps = 0.0

    def __iter__(self) -> Iterator[dict[str, float]]:
        for time_s in range(_LONGEST_S):
            is_returning = time_s > self.turn_s
            has_landed = is_returning and self._up_m == 0
            demand_w = _IDLE_W if time_s < _IDLE_S or has_landed else self._fly(time_s, is_returning)
            voltage_v, current_a = self._pack.draw(demand_w)
            self.is_spent = voltage_v <= CUTOFF_V
            yield self._sample(time_s, voltage_v, current_a)
            if has_landed or self.is_spent:
                return

    def hover_left_s(self) -> int:
        """For how long the pack could still have hovered once the sortie was over. This uses it up."""
        hover_w = power_w(0j, self._day.wind_mps)
        return next(time_s for time_s in range(_LONGEST_S) if self._pack.draw(hover_w)[0] <= CUTOFF_V)

    def _fly(self, time_s: int, is_returning: bool) -> float:
        """Move on by a second, and give the power that it took."""
        if is_returning:
            # It slows down in time to stop over home.
            wanted_mps = -min(CRUISE_MPS, math.sqrt(_ACCELERATION_MPS2 * self.out_m), self.out_m)
            climb_mps = -min(DESCENT_MPS, self._up_m - self._lowest_m) if self.out_m == 0 else 0.0
        else:
            climb_mps = min(CLIMB_MPS, _HEIGHT_M - self._up_m)
            wanted_mps = 0.0 if climb_mps else CRUISE_MPS
        push_mps2 = min(max(wanted_mps - self._speed_mps, -_ACCELERATION_MPS2), _ACCELERATION_MPS2)
        self._speed_mps += push_mps2
        self.out_m, self._up_m = max(self.out_m + self._speed_mps, 0.0), self._up_m + climb_mps
        self.farthest_m = max(self.farthest_m, self.out_m)
        heading, wind_mps = self._day.heading, self._day.wind_mps + self._day.gusts_mps[time_s]
        return power_w(self._speed_mps * heading, wind_mps, climb_mps, push_mps2 * heading)

    def _sample(self, time_s: int, voltage_v: float, current_a: float) -> dict[str, float]:
        volts, amperes, east, north, up = self._day.noise[time_s].tolist()
        place_deg = (self.out_m * self._day.heading + _FIX_NOISE_M * complex(east, north)) / _METRES_PER_DEG
        longitude_deg = _HOME_LONGITUDE_DEG + place_deg.real / math.cos(math.radians(_HOME_LATITUDE_DEG))
        return {
            "time_s": time_s,
            "voltage_v": round(voltage_v + VOLTAGE_NOISE_V * volts, 2),
            "current_a": round(current_a + CURRENT_NOISE_A * amperes, 2),
            "latitude_deg": round(_HOME_LATITUDE_DEG + place_deg.imag, 7),
            "longitude_deg": round(longitude_deg, 7),
            "altitude_m": round(_HOME_ALTITUDE_M + self._up_m + _FIX_NOISE_M * up, 1),
        }


def last_safe_turn_s(day: Day) -> int:
    """The latest turn after which it still lands above the cut-off, found by flying the day again."""

    def strands(turn_s: int) -> bool:
        sortie = Sortie(day, turn_s)
        return any(sortie.is_spent for _ in sortie)

    return bisect_left(range(_LONGEST_S), True, key=strands) - 1
