"""The peers' side of the comparison. It runs in their own environment, and imports nothing of prognoser.

`peer.py measure` reads the work as JSON and prints times and answers. `peer.py serve PORT` runs prog_server.
"""

import json
import logging
import sys
import time
from statistics import NormalDist, median

import numpy as np
from progpy.models import BatteryCircuit
from progpy.predictors import MonteCarlo, Predictor, UnscentedTransformPredictor
from progpy.state_estimators import UnscentedKalmanFilter
from progpy.uncertain_data import MultivariateNormalDist

AMBIENT_K = 292.1


def timed(function, repeats):
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = function()
        times_s.append(time.perf_counter() - started)
    return median(times_s), answer


def measure(work):
    model = BatteryCircuit(process_noise=0, measurement_noise=0, VEOD=work["cutoff_v"])
    start = dict(zip(("tb", "qb", "qcp", "qcs"), (AMBIENT_K, *work["mean"]), strict=True))
    variances = dict(zip(start, (1e-6, *work["variances"]), strict=True))
    names = list(model.states)
    state = MultivariateNormalDist(names, [start[n] for n in names], np.diag([variances[n] for n in names]))
    load = model.InputContainer({"i": work["current_a"]})

    # One-second steps, as in the papers; its default of half a second would take twice as long.
    predictor = UnscentedTransformPredictor(model)
    bounds_s, result = timed(lambda: predictor.predict(state, lambda *_: load, dt=1.0), 3)
    end = NormalDist(result.time_of_event.mean["EOD"], float(np.ravel(result.time_of_event.cov)[0]) ** 0.5)

    np.random.seed(0)
    count = work["samples"]
    sampling_s, sampled = timed(lambda: MonteCarlo(model).predict(state, lambda *_: load, dt=1.0, n_samples=count), 1)

    def follow():
        estimator = UnscentedKalmanFilter(
            model, state, Q=1e-8 * np.eye(4), R=np.diag([1e4, work["noise_v"] ** 2]), t0=0
        )
        for second, voltage_v in enumerate(work["voltages_v"][1:], 1):
            estimator.estimate(second, load, model.OutputContainer({"t": AMBIENT_K, "v": voltage_v}))
        return estimator.x.mean["qb"]

    filtering_s, charge_c = timed(follow, 1)
    return {
        "bounds_s": bounds_s,
        "bounds": [end.inv_cdf(p) for p in (0.05, 0.5, 0.95)],
        "sample_s": sampling_s / count,
        "sampled_mean": sampled.time_of_event.mean["EOD"],
        "step_s": filtering_s / (len(work["voltages_v"]) - 1),
        "charge_c": charge_c,
    }


class NoPredictor(Predictor):
    def predict(self, *_, **__):
        return (None,) * 6


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        import prog_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        prog_server.run(port=int(sys.argv[2]), predictors={"nothing": NoPredictor})
    else:
        print(json.dumps(measure(json.load(sys.stdin)), default=float))
