"""A way ahead as a table of legs, whether it is a route, the way home, or going on as before."""

import math

import numpy as np
from numpy.typing import NDArray

from prognoser.compiled.compiling import brief, inlined
from prognoser.motion.features import Move, airspeed_mps, changes, features, strains
from prognoser.schema import Array

# The rows of a table of legs, which has a column for each. DISTANCE is over the ground, and ROUGH is the height gained
# plus that lost. EAST and NORTH are zero where the direction is unknown. SPEED is NaN where the usual one is meant, and
# PAYLOAD where the present one is. A leg that goes nowhere lasts for its WAIT.
DISTANCE, EAST, NORTH, CLIMB, ROUGH, SPEED, WAIT, PAYLOAD, LEG_ROWS = range(9)

Legs = Array
NO_LEGS: Legs = np.empty((LEG_ROWS, 0))


def blank_legs(count: int) -> Legs:
    legs = np.zeros((LEG_ROWS, count))
    legs[SPEED] = legs[PAYLOAD] = math.nan
    return legs


def legs_between(places: Array) -> Legs:
    """From each place, a row of east, north and up, straight to the next."""
    legs = blank_legs(len(places) - 1)
    legs[EAST : CLIMB + 1] = (places[1:] - places[:-1]).T
    legs[DISTANCE], legs[ROUGH] = np.hypot(legs[EAST], legs[NORTH]), np.abs(legs[CLIMB])
    return legs


def leg(
    east_m: float = 0.0,
    north_m: float = 0.0,
    climb_m: float = 0.0,
    speed_mps: float | None = None,
    wait_s: float = 0.0,
    further_m: float = 0.0,
) -> list[float]:
    """One column. It is `further_m` longer than the straight line."""
    distance_m = math.hypot(east_m, north_m) + further_m
    return [distance_m, east_m, north_m, climb_m, abs(climb_m), speed_mps or math.nan, wait_s, math.nan]


def table_of(columns: list[list[float]]) -> Legs:
    return np.array(columns).reshape(-1, LEG_ROWS).T


def is_steep(legs: Legs) -> NDArray[np.bool_]:
    """Such a leg is a take-off or a landing, which has speeds of its own."""
    steep: NDArray[np.bool_] = np.abs(legs[CLIMB]) > legs[DISTANCE]
    return steep


def shortened(legs: Legs, shares: Array) -> Legs:
    """These shares of each leg. Those of which nothing is left are dropped."""
    part = legs[:, shares > 0]
    part[[DISTANCE, EAST, NORTH, CLIMB, ROUGH, WAIT]] *= shares[shares > 0]
    return part


@inlined
def heading(legs: Legs, number: int) -> complex:
    """A leg's direction over the ground as east + i north. One that has none of its own counts as east."""
    step = complex(legs[EAST, number], legs[NORTH, number])
    return step / abs(step) if step != 0 else 1 + 0j if legs[DISTANCE, number] > 0 else 0j


@brief
def fill_features(legs: Legs, durations_s: Array, wind_mps: complex, before_mps: complex, table: Array) -> None:
    """A column for each leg: its features of power, and then its strains. `before_mps` is the velocity before them."""
    for number, duration_s in enumerate(durations_s):
        own, velocity = legs[:, number], heading(legs, number) * legs[DISTANCE, number] / duration_s
        change = changes(velocity, before_mps)
        move = Move(duration_s, own[DISTANCE], own[EAST], own[NORTH], own[CLIMB], own[ROUGH], own[PAYLOAD], *change)
        air_mps, before_mps = airspeed_mps(move, wind_mps.real, wind_mps.imag), velocity
        for row, value in enumerate(features(move, air_mps, not math.isnan(wind_mps.real)) + strains(move, air_mps)):
            table[row, number] = value
