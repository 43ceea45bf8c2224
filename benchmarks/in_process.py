"""The mathematics alone, on one core."""

import time
from collections.abc import Callable
from statistics import median
from typing import TypeVar

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from prognoser.prognosis import Battery, Samples, StatedConfig, Tracker, advance, predict_stated, start_run
from tests import circuit

Answer = TypeVar("Answer")

# A rover cell from full, known to 1%, at 2 A to 3.0 V. ProgPy's unscented predictor takes no uncertain load.
WORK = {"mean": circuit.FULL, "variances": [78.0**2, 1e-4, 1e-4], "current_a": 2.0, "cutoff_v": 3.0, "noise_v": 0.003}
STATED = {
    "model": "rover-cell",
    "cutoff_v": WORK["cutoff_v"],
    "state": circuit.state(WORK["mean"], np.sqrt(WORK["variances"])),
    "load": {"kind": "constant", "current_a": WORK["current_a"]},
}
STREAM = circuit.discharge(np.arange(3001), WORK["current_a"], noise_v=WORK["noise_v"])


def timed(function: Callable[[], Answer], repeats: int) -> tuple[float, Answer]:
    """The median time, after one call to warm up, and the answer."""
    answer, times_s = function(), []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - started)
    return median(times_s), answer


def stated(repeats: int, **changes: object) -> tuple[float, list[float]]:
    config = StatedConfig.model_validate(STATED | changes)
    time_s, prediction = timed(lambda: predict_stated(config), repeats)
    return time_s, circuit.bounds(prediction)


def on_route(legs: int) -> tuple[Battery, Tracker]:
    """At the start of a route whose last tenth the battery does not reach."""
    leg_m = 5000 / legs
    leg = {"distance_m": circuit.normal(leg_m, 0.05 * leg_m), "speed_mps": 1, "power_w": circuit.normal(6, 0.3)}
    battery = circuit.battery(cutoff_v=3.0, load={"kind": "waypoints", "legs": [leg] * legs})
    return battery, circuit.track(battery, {name: values[:10] for name, values in STREAM.items()})[0]


def filter_step(estimator: str, repeats: int) -> tuple[float, float]:
    """The time of all that `advance` does for a sample, with six states, and the last charge."""
    battery, samples = circuit.battery(estimator=estimator), Samples.from_columns(**STREAM)
    start = start_run(battery)
    time_s, (tracker, _) = timed(lambda: advance(battery, start, samples), repeats)
    return time_s / len(samples), tracker.means[0, 0]


def bare_filterpy_step() -> tuple[float, float]:
    """The cheapest filterpy for this cell: three states, no screening, and one Euler step in plain Python."""
    values, current_a = circuit.values(), WORK["current_a"]
    c_b0, c_b1, c_b2, c_b3, r_s, c_s, r_sp0, r_sp1, r_sp2, c_sp, r_p, q_max, c_max = values

    def observe(x: np.ndarray) -> list[float]:
        soc = 1 - (q_max - x[0]) / c_max
        return [x[0] / (c_b0 + soc * (c_b1 + soc * (c_b2 + soc * c_b3))) - x[1] / c_sp - x[2] / c_s]

    def move(x: np.ndarray, dt_s: float) -> np.ndarray:
        i_b, r_sp = current_a + observe(x)[0] / r_p, r_sp0 + r_sp1 * np.exp(r_sp2 * (q_max - x[0]) / c_max)
        return x + dt_s * np.array([-i_b, i_b - x[1] / (c_sp * r_sp), i_b - x[2] / (c_s * r_s)])

    def follow() -> float:
        kalman = UnscentedKalmanFilter(3, 1, 1.0, observe, move, MerweScaledSigmaPoints(3, 1, 2, 0))
        kalman.x, kalman.P = np.array(WORK["mean"]), np.diag(WORK["variances"])
        kalman.Q, kalman.R = 1e-8 * np.eye(3), np.array([[WORK["noise_v"] ** 2]])
        for voltage_v in STREAM["voltage_v"][1:]:
            kalman.predict()
            kalman.update([voltage_v])
        return kalman.x[0]

    time_s, charge_c = timed(follow, 3)
    return time_s / (len(STREAM["voltage_v"]) - 1), charge_c
