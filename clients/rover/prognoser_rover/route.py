"""The rover's drive. On each leg it turns towards the waypoint, keeping its speed, and then goes straight."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from prognoser_rover.cells import Array
from prognoser_rover.options import Scenario

WAYPOINTS = 50
SPACING_M = 60.0
SHARPEST_BEND_RAD = np.radians(120)
YAW_RATE_RAD_S = 0.08
# The goal lies this far along this leg, which is about where a usual pack runs out. So reaching it is in doubt.
GOAL_LEG, GOAL_DISTANCE_M = 42, 30.0

IDLE_W = 20.0
DRAG_N = 204.0
TURNING_DRAG = 1.3
GROUND_STD = 0.03  # Of the drag, from one leg's ground to the next.

LEGS_AT_A_SPEED = 5
SURVEYED_LEGS = 50_000


def commanded_speeds_mps(scenario: Scenario) -> Array:
    """The speed on each leg."""
    settings = [0.5] if scenario is Scenario.ONE_SPEED else [0.4, 0.5, 0.6]
    return np.resize(np.repeat(settings, LEGS_AT_A_SPEED), WAYPOINTS)


@dataclass(frozen=True)
class Route:
    """A drive as it really goes. `duration_s` and `power_w` have a row for each leg: its turn, then its straight."""

    speed_mps: Array
    duration_s: Array
    power_w: Array

    @property
    def total_s(self) -> float:
        return float(self.duration_s.sum())

    @property
    def goal_s(self) -> float:
        """When the rover passes the goal, if its battery lasts."""
        return float(self.duration_s[:GOAL_LEG].sum() + GOAL_DISTANCE_M / self.speed_mps[GOAL_LEG])

    def power_at(self, time_s: Array) -> Array:
        return self.power_w.ravel()[np.searchsorted(self.duration_s.cumsum(), time_s, side="right")]

    def progress_at(self, time_s: Array) -> tuple[list[int], Array]:
        """The leg, and the metres driven on it."""
        starts_s = np.concatenate([[0.0], self.duration_s.sum(axis=1).cumsum()])
        leg = np.searchsorted(starts_s, time_s, side="right") - 1
        return leg.tolist(), (time_s - starts_s[leg]) * self.speed_mps[leg]


def path_m(bend_rad: Array, radius_m: Array) -> Array:
    """The arc and the straight to a waypoint that lies `bend_rad` off the heading."""
    ahead_m, aside_m = SPACING_M * np.cos(bend_rad), SPACING_M * np.sin(bend_rad) - radius_m
    from_centre_m = np.hypot(ahead_m, aside_m)
    turn_rad = np.arctan2(aside_m, ahead_m) + np.arcsin(radius_m / from_centre_m)
    return np.column_stack([radius_m * turn_rad, np.sqrt(from_centre_m**2 - radius_m**2)])


def draw_route(speed_mps: Array, random: np.random.Generator) -> Route:
    """A route with its own bends and its own ground."""
    bend_rad = random.uniform(0, SHARPEST_BEND_RAD, len(speed_mps))
    drag_n = DRAG_N * random.normal(1, GROUND_STD, len(speed_mps))
    return Route(
        speed_mps,
        duration_s=path_m(bend_rad, speed_mps / YAW_RATE_RAD_S) / speed_mps[:, None],
        power_w=IDLE_W + np.outer(drag_n * speed_mps, [TURNING_DRAG, 1.0]),
    )


def waypoints_plan(scenario: Scenario) -> dict[str, Any]:
    """What an operator can know beforehand: each leg's speed up to the goal, and how other such legs have gone."""
    legs = []
    for speed_mps in commanded_speeds_mps(scenario)[: GOAL_LEG + 1].tolist():
        distance_m, power_w = _survey(speed_mps)
        # A leg with a long turn also draws more power, so the plain mean of the legs' powers would be too low.
        levels = {"distance_m": _normal(distance_m), "power_w": _normal(power_w, weights=distance_m)}
        legs.append({"speed_mps": speed_mps, **levels})
    legs[-1]["distance_m"] = GOAL_DISTANCE_M
    return {"kind": "waypoints", "legs": legs}


@cache
def _survey(speed_mps: float) -> tuple[Array, Array]:
    """Each leg's length and mean power, on a long drive whose draws no mission shares."""
    random = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,)))
    drive = draw_route(np.full(SURVEYED_LEGS, speed_mps), random)
    return speed_mps * drive.duration_s.sum(axis=1), np.average(drive.power_w, weights=drive.duration_s, axis=1)


def _normal(values: Array, weights: Array | None = None) -> dict[str, Any]:
    mean = float(np.average(values, weights=weights))
    return {"kind": "normal", "mean": round(mean, 3), "std": round(float(values.std(ddof=1)), 3)}
