"""The time and the accuracy of predictions, on whichever release of prognoser is on the path.

For each line of input, `time WORK` or `judge WORK`, it prints a line of JSON. So two releases can take turns, and a
machine whose speed drifts slows both alike.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from statistics import mean

import numpy as np

from benchmarks import in_process, learned_group, real_work
from prognoser.prognosis import Battery, StatedConfig, Tracker, predict, predict_stated, warm_up
from tests.circuit import bounds

Figures = dict[str, float]
Case = tuple[Battery, Tracker]

# Sampling is slow, so only every so many predictions are compared with it.
_COMPARED_EVERY = 5
# The last minute is told apart, since 3% of so short a time is less than sampling's own scatter.
_LAST_S = 60.0


def sampled(case: Case, samples: int, seed: int) -> list[float]:
    battery, tracker = case
    settings = battery.config.prediction.model_copy(update={"method": "monte_carlo", "samples": samples, "seed": seed})
    return bounds(predict(battery.with_changes(prediction=settings), tracker))


def misses(found: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each bound's distance from the reference's, as a share of that median."""
    return np.abs(found - reference) / reference[:, 1:2].clip(1e-9)


def judge_defaults(cases: list[Case]) -> Figures:
    made = [predict(*case) for case in cases]
    compared = [k for k, each in enumerate(made) if each.status == "ok" and each.rul_upper_s][::_COMPARED_EVERY]
    found = np.array([bounds(made[k]) for k in compared])
    reference, again = (np.array([sampled(cases[k], 10_000, seed) for k in compared], float) for seed in (1, 2))
    is_near = misses(found, reference) < 0.03
    return {
        "fallbacks": mean(each.method != "inverse_form" for each in made),
        "all_near": float(is_near.all(axis=1).mean()),
        "lower_near": float(is_near[:, 0].mean()),
        "all_near_before_last_minute": float(is_near[reference[:, 1] > _LAST_S].all(axis=1).mean()),
        "sampling_near_itself": float((misses(again, reference) < 0.03).all(axis=1).mean()),
        "usual_excess": float(np.median((found[:, 1] - reference[:, 1]) / reference[:, 1].clip(1e-9))),
    }


def judge_profiles(cases: list[Case]) -> Figures:
    found, reference = ([bounds(predict(*case)) for case in cases], [sampled(case, 2000, 1) for case in cases])
    distances = misses(np.array(found), np.array(reference))
    return {"near": float((distances < 0.01).mean()), "usual_miss": float(np.median(distances))}


def with_known_profiles(work: real_work.Work) -> Iterator[Case]:
    """Each log's first snapshot, with its own power, second by second, as the plan."""
    for log in work.logs:
        pairs = zip(np.diff(log["time_s"]).tolist(), log["power_w"].tolist(), strict=False)
        segments = [{"duration_s": duration_s, "power_w": power_w} for duration_s, power_w in pairs]
        load = {"kind": "segments", "start_s": float(log["time_s"][0]), "repeat": True, "segments": segments}
        yield next(work.snapshots(log, load=load))


def mean_s(function: Callable[..., object], cases: list[tuple]) -> Figures:
    started = time.perf_counter()
    for case in cases:
        function(*case)
    return {"mean_s": (time.perf_counter() - started) / len(cases)}


def main() -> None:
    warm_up()
    drives = real_work.drive_cycles()
    cases = {
        "flights": learned_group.snapshots(),
        "drives": [case for log in drives.logs for case in drives.snapshots(log)],
        "profiles": list(with_known_profiles(drives)),
        "route": [in_process.on_route(50)] * 10,
    }
    for line in sys.stdin:
        match line.split():
            case "time", "preset":
                figures = mean_s(predict_stated, [(StatedConfig.model_validate(in_process.STATED),)] * 1000)
            case "time", work:
                figures = mean_s(predict, cases[work])
            case "judge", work:
                figures = (judge_profiles if work == "profiles" else judge_defaults)(cases[work])
        print(json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
