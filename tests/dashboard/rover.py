"""A small simulated rover that sends its place, for the tests of maps and routes."""

import numpy as np

from tests import circuit

CONFIG = {"model": "rover-cell", "initial_soc": 1.0, "cutoff_v": 3.0, "prediction": {"every_s": 100}}
STEP_S = 10
# Near the equator, by WGS 84.
METRES_A_DEGREE = {"east": 111_319.5, "north": 110_574.3}


def drive(*legs, seed=0):
    """Samples from rest at 0, 0, along legs of (seconds, east m/s, north m/s)."""
    velocities = np.vstack([(0, 0), *(np.tile(velocity, (seconds // STEP_S, 1)) for seconds, *velocity in legs)])
    times_s, places_m = STEP_S * np.arange(len(velocities)), STEP_S * velocities.cumsum(axis=0)
    current_a = np.where(times_s > 0, 1.5 + 0.2 * (velocities**2).sum(axis=1), 0)
    columns = circuit.discharge(times_s, current_a, seed=seed) | {"east_m": places_m[:, 0], "north_m": places_m[:, 1]}
    return [{name: float(values[row]) for name, values in columns.items()} for row in range(len(times_s))]


def on_earth(samples, longitude_deg=30.0):
    """The same, from a start on the equator."""
    return [
        {name: value for name, value in sample.items() if name not in ("east_m", "north_m")}
        | {
            "latitude_deg": sample["north_m"] / METRES_A_DEGREE["north"],
            "longitude_deg": longitude_deg + sample["east_m"] / METRES_A_DEGREE["east"],
        }
        for sample in samples
    ]
