"""What a route and a way home add to a prediction: python -m benchmarks.ways

Both are timed on the same snapshots of one simulated flight, in turns, under the model of a group that has learned.
"""

import math
import time
import tracemalloc

import numpy as np

from prognoser.prognosis import Battery, Samples, Tracker, advance, predict, start_run, warm_up
from tests.motion import vehicles

Case = tuple[Battery, Tracker]

_POINTS, _TURNS = 100, 9
_HOME = {"speed_mps": 10}


def snapshots(**settings: object) -> list[Case]:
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


def _on_route(points: int) -> list[Case]:
    """The same survey, with its legs cut up to give this many points."""
    places = np.arange(points) * (_POINTS / points)
    stops = np.column_stack([np.interp(places, range(_POINTS), axis) for axis in np.transpose(_survey())])
    return snapshots(load=vehicles.route(*stops.tolist()) | {"speed_mps": 10}, home=_HOME)


def _mean_s(cases: list[Case]) -> float:
    started_s = time.process_time()
    for case in cases:
        predict(*case)
    return (time.process_time() - started_s) / len(cases)


def mean_times_s() -> dict[str, float]:
    warm_up()
    works = {
        "plain": snapshots(),
        "a way home": snapshots(home=_HOME),
        f"a route of {_POINTS} points and a way home": _on_route(_POINTS),
    }
    turns = [{name: _mean_s(cases) for name, cases in works.items()} for _ in range(_TURNS)]
    return {name: float(np.median([turn[name] for turn in turns])) for name in works}


def cost_of_route(points: int) -> tuple[float, float]:
    """A prediction's mean time in seconds, and the most megabytes that one held."""
    cases = _on_route(points)
    time_s = float(np.median([_mean_s(cases) for _ in range(_TURNS)]))
    tracemalloc.start()
    _mean_s(cases)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time_s, peak_bytes / 1e6


if __name__ == "__main__":
    found = mean_times_s()
    for work, time_s in found.items():
        print(f"{work}: {1e3 * time_s:.2f} ms, {time_s / found['plain']:.2f} plain ones")
