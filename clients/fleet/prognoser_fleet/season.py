"""A seeded season: each day, every pack flies one survey on one of the drones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from prognoser_fleet.packs import CURRENT_NOISE_A, CUTOFF_V, LABEL, VOLTAGE_NOISE_V, Array, Pack, discharge, new_pack

DAYS = 8
CONFIG: dict[str, Any] = {**LABEL, "prediction": {"every_s": 10}, "alerts": {"reserve_s": 60}}

# The share of its capacity that each pack loses in a day. Real packs take dozens of flights to lose as much.
_DAILY_FADE = (0.002, 0.003, 0.004, 0.003, 0.005, 0.018)
WEAK_PACK = "pack-4"
# The shares of their capacity that its cells have lost before the season.
_WEAK_FADE = np.array([0.0, 0.0, 0.2, 0.0])

# The power that each drone cruises on. Their cameras differ in weight.
_CRUISE_W = (250.0, 255.0, 260.0, 265.0, 270.0, 280.0)
_IDLE_W, _IDLE_S = 8.0, 20
_CLIMB, _CLIMB_S = 1.3, 25
# Survey lines run into the wind and with it in turn. The wind and the gusts change the power by these shares.
_LINE_S, _MOST_WIND, _GUST_STD, _GUST_S = 45, 0.12, 0.04, 5
_LONGEST_S = 1200
# This share of the flights goes on to the cut-off. The others land after between these shares of their endurance.
_TO_CUTOFF, _LANDING_SHARES = 0.6, (0.65, 0.9)


@dataclass(frozen=True)
class Flight:
    """One pack on one drone, from power-on to landing."""

    pack: str
    drone: str
    samples: list[dict[str, float]]
    """Telemetry, once a second."""
    end_s: float
    """When the pack reached the cut-off, or would have if the drone had flown on."""


def simulate(seed: int = 0, days: int = DAYS) -> list[list[Flight]]:
    """Each day's flights, in the order in which they land. The same seed gives the same season."""
    random = np.random.default_rng(seed)
    packs = [new_pack(f"pack-{number}", random) for number in range(1, len(_DAILY_FADE) + 1)]
    packs = [pack.faded(_WEAK_FADE) if pack.name == WEAK_PACK else pack for pack in packs]
    season = []
    for _ in range(days):
        air_c, wind = random.normal(20, 4), random.uniform(0, _MOST_WIND)
        drones = random.permutation(len(_CRUISE_W)).tolist()
        flights = [_fly(pack, drone, air_c, wind, random) for pack, drone in zip(packs, drones, strict=True)]
        season.append(sorted(flights, key=lambda flight: len(flight.samples)))
        packs = [pack.faded(fade) for pack, fade in zip(packs, _DAILY_FADE, strict=True)]
    return season


def _fly(pack: Pack, drone: int, air_c: float, wind: float, random: np.random.Generator) -> Flight:
    power_w = _survey_power_w(_CRUISE_W[drone], wind, random)
    voltage_v, current_a = discharge(pack, random.uniform(0.97, 1.0), air_c, power_w)
    voltage_v = random.normal(voltage_v, VOLTAGE_NOISE_V).round(2)
    current_a = random.normal(current_a, CURRENT_NOISE_A).round(2)
    end_s = int(np.argmax(voltage_v <= CUTOFF_V))
    last_s = end_s if random.random() < _TO_CUTOFF else int(end_s * random.uniform(*_LANDING_SHARES))
    samples = [
        {"time_s": time_s, "voltage_v": float(voltage_v[time_s]), "current_a": float(current_a[time_s])}
        for time_s in range(last_s + 1)
    ]
    return Flight(pack.name, f"drone-{drone + 1}", samples, end_s)


def _survey_power_w(cruise_w: float, wind: float, random: np.random.Generator) -> Array:
    """One power a second: a wait on the ground, a climb, and then survey lines for longer than any pack lasts."""
    lines = 1 + wind * (-1.0) ** (np.arange(_LONGEST_S) // _LINE_S)
    shares = np.concatenate([np.full(_CLIMB_S, _CLIMB), lines])
    gusts = np.convolve(random.normal(0, _GUST_STD, len(shares)), np.full(_GUST_S, _GUST_S**-0.5), mode="same")
    return np.concatenate([np.full(_IDLE_S, _IDLE_W), cruise_w * shares * (1 + gusts)])
