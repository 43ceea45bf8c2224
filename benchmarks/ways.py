"""What a route and a way home add to a prediction: python -m benchmarks.ways

Both are timed on the same snapshots of one simulated flight, in turns, under the model of a group that has learned.
"""

import math
import time

import numpy as np

from prognoser.prognosis import Battery, Samples, Tracker, advance, predict, start_run, warm_up
from tests.motion import vehicles

_POINTS, _TURNS = 100, 9


def snapshots(**settings: object) -> list[tuple[Battery, Tracker]]:
    """Of the first half of a survey's flight."""
    stops = _survey()
    columns = vehicles.readings(vehicles.path(*stops[: _POINTS // 2], speed_mps=10), vehicles.copter_w, wind=(2.0, 1.0))
    battery = vehicles.battery_of(model=vehicles.copters().model("copter"), prediction={"every_s": 30}, **settings)
    return [(battery, each) for each in advance(battery, start_run(battery), Samples.from_columns(**columns))[1]]


def _survey() -> list[tuple[float, float, float]]:
    return [
        (0.0, 0.0, 50.0),
        *((60.0 * (k // 2), 300.0 * ((k + 1) // 2 % 2), 50 + 10 * math.sin(k)) for k in range(1, _POINTS)),
    ]


def mean_times_s() -> dict[str, float]:
    warm_up()
    load, home = vehicles.route(*_survey()) | {"speed_mps": 10}, {"speed_mps": 10}
    works = {
        "plain": snapshots(),
        "a way home": snapshots(home=home),
        f"a route of {_POINTS} points and a way home": snapshots(load=load, home=home),
    }
    times_s = {name: [] for name in works}
    for _ in range(_TURNS):
        for name, cases in works.items():
            started_s = time.process_time()
            for case in cases:
                predict(*case)
            times_s[name].append((time.process_time() - started_s) / len(cases))
    return {name: float(np.median(each)) for name, each in times_s.items()}


if __name__ == "__main__":
    found = mean_times_s()
    for work, time_s in found.items():
        print(f"{work}: {1e3 * time_s:.2f} ms, {time_s / found['plain']:.2f} plain ones")
