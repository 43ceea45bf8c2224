"""Simulated vehicles whose equations are not the service's, and a group that learns from them in process."""

import math
from functools import cache

import numpy as np

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import Battery, BatteryConfig, Samples, start_run
from prognoser.tracking.advance import take_samples

DATASHEET = {"chemistry": "li-ion", "capacity_ah": 10, "cells": 6}
CONFIG = {"model": DATASHEET, "cutoff_v": 19.2}
_SOCS, _CELL_V = (-0.05, 0.0, 0.05, 0.15, 0.4, 0.7, 1.0), (2.5, 3.0, 3.3, 3.47, 3.65, 3.9, 4.18)


def cart_w(velocity, wind=(0.0, 0.0), payload_kg=0.0):
    """A wheeled robot of 40 kg: electronics, rolling, and height, of which none comes back."""
    weight_n = (40 + payload_kg) * 9.81
    return 25 + np.maximum(weight_n * (0.1 * np.hypot(*velocity.T[:2]) + velocity.T[2]), 0) / 0.7


def copter_w(velocity, wind=(0.0, 0.0), payload_kg=0.0):
    air_mps = np.hypot(velocity.T[0] - wind[0], velocity.T[1] - wind[1])
    hover_w = 230 * (1 + payload_kg / 2) ** 1.5
    return hover_w * (1 - 0.15 * np.tanh(air_mps / 8)) + 0.04 * air_mps**3 + 25 * np.maximum(velocity.T[2], -0.3)


def path(*stops, speed_mps=1.0, vertical_mps=2.0, step_s=1.0):
    """The place at each step, from the origin through each stop. A stop that is one number is a wait."""
    times_s, places = [0.0], [np.zeros(3)]
    for stop in stops:
        place = places[-1] if np.isscalar(stop) else np.append(stop, 0.0)[:3]
        east_m, north_m, up_m = place - places[-1]
        moving_s = math.hypot(east_m, north_m, up_m) / (speed_mps if east_m or north_m else vertical_mps)
        times_s.append(times_s[-1] + (stop if np.isscalar(stop) else moving_s))
        places.append(place)
    steps_s = np.arange(0, times_s[-1] + step_s, step_s)
    return np.column_stack([np.interp(steps_s, times_s, axis) for axis in np.transpose(places)])


def powers_w(places, vehicle=cart_w, step_s=1.0, **day):
    return vehicle(np.diff(places, axis=0, prepend=places[:1]) / step_s, **day)


def voltages_v(power_w, step_s=1.0, soc=1.0, ohm=0.09):
    found = []
    for demand_w in power_w.tolist():
        open_v = 6 * np.interp(soc, _SOCS, _CELL_V)
        found.append((open_v + math.sqrt(max(open_v**2 - 4 * ohm * demand_w, 0.0))) / 2)
        soc -= demand_w / found[-1] * step_s / 3600 / DATASHEET["capacity_ah"]
    return np.array(found)


def readings(places, vehicle=cart_w, step_s=1.0, seed=0, jitter_m=0.1, soc=1.0, factor=1.0, **day):
    """The columns of a run along these places. `factor` is on all of its power."""
    random, power_w = np.random.default_rng(seed), factor * powers_w(places, vehicle, step_s, **day)
    return {
        "time_s": step_s * np.arange(len(places)),
        "voltage_v": random.normal(voltages_v(power_w, step_s, soc), 0.01),
        "power_w": power_w * random.normal(1, 0.02, len(places)),
        **dict(zip(("east_m", "north_m", "up_m"), random.normal(places, jitter_m).T, strict=True)),
    }


def on_earth(columns):
    """The same run at 47° north, where a degree is 111,171 m of latitude and 76,056 m of longitude."""
    degrees = {"latitude_deg": 47 + columns["north_m"] / 111_171, "longitude_deg": 8 + columns["east_m"] / 76_056}
    readings = {name: values for name, values in columns.items() if not name.endswith("_m")}
    return readings | degrees | {"altitude_m": 500 + columns["up_m"]}


def route(*stops, **each):
    points = [dict(zip(("east_m", "north_m", "up_m"), map(float, stop), strict=False)) | each for stop in stops]
    return {"kind": "route", "points": points}


def battery_of(**settings):
    return Battery(BatteryConfig.model_validate(CONFIG | settings))


def tracked(battery, columns, until=None):
    return take_samples(battery, start_run(battery), Samples.from_columns(**columns)[:until]).tracker


def taught(runs, knowledge=None):
    """Each run is a vehicle's name, its columns, and its settings."""
    knowledge = knowledge or Knowledge.of(BatteryConfig.model_validate(CONFIG))
    for name, columns, settings in runs:
        config = BatteryConfig.model_validate(CONFIG | settings)
        knowledge = learn(knowledge, Run(name, config, Samples.from_columns(**columns)))
        assert knowledge.refusal is None
    return knowledge


def hilly_stops(random, count=6, reach_m=300):
    steps = random.normal(0, reach_m, (count, 2))
    return np.column_stack([steps, np.hypot(*steps.T) * random.uniform(-0.08, 0.08, count)]).cumsum(axis=0)


@cache
def carts():
    """What a group knows after eight drives, at several speeds, over hills and with waits."""
    random, runs = np.random.default_rng(0), []
    for number in range(8):
        stops, speed_mps = hilly_stops(random, 8, 400), (0.8, 1.0, 1.5, 2.0)[number % 4]
        places = path(*stops[:4], 150.0, *stops[4:], speed_mps=speed_mps, step_s=2.0)
        load = route(*stops, speed_mps=speed_mps)
        load["points"][3]["wait_s"] = 150
        runs.append(("cart", readings(places, step_s=2.0, seed=number, factor=random.normal(1, 0.03)), {"load": load}))
    return taught(runs)


@cache
def copters():
    """After eight flights around a triangle, each in another wind that is not sent, and with a payload that is."""
    random, runs = np.random.default_rng(1), []
    for number in range(8):
        corners = [(*random.normal(0, 700, 2), 50.0) for _ in range(2)]
        places = path(
            (0, 0, 50), corners[0], 40.0, corners[1], (0, 0, 50), (0, 0, 0), speed_mps=(7, 10, 13)[number % 3]
        )
        payload_kg = 0.25 * (number % 3 - number // 4 % 2 + 1)
        columns = readings(places, copter_w, seed=number, wind=random.normal(0, 3, 2), payload_kg=payload_kg)
        runs.append(("copter", columns | {"payload_kg": payload_kg}, {}))
    return taught(runs)
