"""The time and the accuracy of predictions, as JSON: python -m benchmarks.predictions

It runs on whichever release of prognoser is on the path.
"""

import json
import time
from statistics import mean

import numpy as np

from benchmarks import in_process, real_work
from prognoser.prognosis import Battery, Tracker, predict, warm_up
from tests.circuit import bounds

Figures = dict[str, float]

# Sampling is slow, so only every so many predictions are compared with it.
_COMPARED_EVERY = 5
# The last minute is told apart, since 3% of so short a time is less than sampling's own scatter.
_LAST_S = 60.0


def sampled(battery: Battery, tracker: Tracker, **settings: object) -> np.ndarray:
    changed = battery.with_changes(prediction=battery.config.prediction.model_copy(update=settings))
    return np.array(bounds(predict(changed, tracker)), dtype=float)


def misses(found: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each bound's distance from the reference's, as a share of that median."""
    return np.abs(found - reference) / reference[:, 1:2].clip(1e-9)


def with_defaults(work: real_work.Work) -> Figures:
    cases = [case for log in work.logs for case in work.snapshots(log)]
    passes_s = []
    for _ in range(3):
        started = time.perf_counter()
        made = [predict(*case) for case in cases]
        passes_s.append(time.perf_counter() - started)
    compared = [k for k, each in enumerate(made) if each.status == "ok" and each.rul_upper_s][::_COMPARED_EVERY]
    found = np.array([bounds(made[k]) for k in compared])
    reference, again = (
        np.array([sampled(*cases[k], method="monte_carlo", samples=10_000, seed=seed) for k in compared])
        for seed in (1, 2)
    )
    is_near = misses(found, reference) < 0.03
    return {
        "predictions": len(made),
        "mean_s": min(passes_s) / len(made),
        "fallbacks": mean(each.method != "inverse_form" for each in made),
        "all_near": float(is_near.all(axis=1).mean()),
        "lower_near": float(is_near[:, 0].mean()),
        "all_near_before_last_minute": float(is_near[reference[:, 1] > _LAST_S].all(axis=1).mean()),
        "sampling_near_itself": float((misses(again, reference) < 0.03).all(axis=1).mean()),
        "usual_excess": float(np.median((found[:, 1] - reference[:, 1]) / reference[:, 1].clip(1e-9))),
    }


def known_profile(work: real_work.Work) -> Figures:
    """Each drive cycle's own power, second by second, as its plan; from its first snapshot."""
    times_s, found, reference, steps = [], [], [], []
    for log in work.logs:
        pairs = zip(np.diff(log["time_s"]).tolist(), log["power_w"].tolist(), strict=False)
        segments = [{"duration_s": duration_s, "power_w": power_w} for duration_s, power_w in pairs]
        load = {"kind": "segments", "start_s": float(log["time_s"][0]), "repeat": True, "segments": segments}
        case = next(work.snapshots(log, load=load))
        time_s, prediction = in_process.timed(lambda case=case: predict(*case), 3)
        times_s.append(time_s)
        steps.append(len(segments))
        found.append(bounds(prediction))
        reference.append(sampled(*case, method="monte_carlo", samples=2000, seed=1))
    distances = misses(np.array(found), np.array(reference))
    return {
        "steps": mean(steps),
        "mean_s": mean(times_s),
        "near": float((distances < 0.01).mean()),
        "usual_miss": float(np.median(distances)),
    }


def main() -> None:
    warm_up()
    drives = real_work.drive_cycles()
    figures = {
        "flights": with_defaults(real_work.flights()),
        "drives": with_defaults(drives),
        "profile": known_profile(drives),
        "route": {"mean_s": in_process.route_s(50, True)},
        "preset": {"mean_s": in_process.stated(2000)[0]},
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
