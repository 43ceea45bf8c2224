"""Rerun the study in section 4 of Daigle and Sankararaman 2013, on our own simulator of their rover.

    python benchmarks/rover_study.py                  every load and method, beside the paper's figures
    python benchmarks/rover_study.py --missions 100   how often the 90% bounds hold, with the product's defaults

It calls the two functions that the service calls, so the service gives the same numbers.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np
from rich.console import Console
from rich.progress import track

from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run
from prognoser_rover.mission import PARALLEL, SERIES, simulate
from prognoser_rover.options import Scenario

WINDOWS_S = {"window 100 s": 100.0, "window 500 s": 500.0, "window unlimited": None}
LOADS = ("known", *WINDOWS_S, "waypoints")
# Each method stands alone, as in the paper: no check against sampling.
METHODS = {
    "Monte Carlo": {"method": "monte_carlo", "samples": 3500},
    "unscented": {"method": "unscented", "verify": False},
    "inverse FORM": {"method": "inverse_form", "verify": False},
}
# Relative accuracy and relative deviation in percent, for the cases that the paper reports.
PAPER = {
    ("one-speed", "known", "unscented"): (99.65, 0.64),
    ("one-speed", "window 100 s", "Monte Carlo"): (98.14, 3.83),
    ("one-speed", "window 500 s", "Monte Carlo"): (98.47, 5.57),
    ("one-speed", "window 500 s", "unscented"): (98.69, 5.24),
    ("one-speed", "window 500 s", "inverse FORM"): (98.46, 3.43),
    ("one-speed", "window unlimited", "Monte Carlo"): (97.53, 7.61),
    ("one-speed", "waypoints", "Monte Carlo"): (98.29, 1.61),
    ("one-speed", "waypoints", "unscented"): (98.32, 1.61),
    ("one-speed", "waypoints", "inverse FORM"): (98.30, 4.67),
    ("mixed-speeds", "known", "unscented"): (99.50, 0.70),
    ("mixed-speeds", "window 500 s", "Monte Carlo"): (90.53, 13.74),
    ("mixed-speeds", "window 500 s", "unscented"): (90.12, 13.54),
    ("mixed-speeds", "window 500 s", "inverse FORM"): (90.59, 9.24),
    ("mixed-speeds", "window unlimited", "Monte Carlo"): (96.62, 17.47),
    ("mixed-speeds", "waypoints", "Monte Carlo"): (98.85, 1.95),
    ("mixed-speeds", "waypoints", "unscented"): (98.82, 1.91),
    ("mixed-speeds", "waypoints", "inverse FORM"): (97.77, 2.72),
}
# Lower seeds were looked at while the rover and the filter were written, so coverage is not judged on them.
FIRST_UNSEEN_SEED = 2000
# One mission's predictions err together, so only one in this many is made, which leaves time for more missions.
THINNING = 7
# A weak cell cannot be told from the others until this share of the mission has passed.
WEAK_CELL_SHOWS = 0.2


@dataclass(frozen=True)
class Score:
    """Means in percent, over every prediction made before the end."""

    predictions: int
    accuracy: float
    deviation: float
    too_early: float
    """The battery was empty before the lower bound."""
    too_late: float
    fallbacks: float

    @property
    def coverage(self):
        return 100 - self.too_early - self.too_late

    @classmethod
    def of(cls, rows):
        return cls(len(rows), *(100 * np.mean(rows, axis=0)))


class Trial:
    """One mission, filtered once, to be predicted for in many ways."""

    def __init__(self, scenario, seed, weak_cell=None, thinning=1):
        self.mission = mission = simulate(scenario, seed=seed, weak_cell=weak_cell)
        battery = Battery(BatteryConfig.model_validate(mission.config))
        _, snapshots = advance(battery, start_run(battery), Samples.from_records(mission.samples))
        from_s = 0 if weak_cell is None else WEAK_CELL_SHOWS * mission.end_s
        self._snapshots = [
            each for each in snapshots[seed % thinning :: thinning] if from_s <= each.time_s < mission.end_s
        ]

    def judge(self, load="waypoints", settings=None):
        """A row of `Score`'s fields for each prediction."""
        loads = {name: {"kind": "window", "window_s": window_s} for name, window_s in WINDOWS_S.items()}
        loads |= {"known": self.mission.known_load, "waypoints": self.mission.config["load"]}
        config = self.mission.config | {"load": loads[load], "prediction": settings or {}}
        battery = Battery(BatteryConfig.model_validate(config))
        return [_row(predict(battery, snapshot), self.mission.end_s - snapshot.time_s) for snapshot in self._snapshots]


def _row(prediction, true_s):
    return (
        max(0.0, 1 - abs(prediction.rul_median_s - true_s) / true_s),
        prediction.rul_std_s / prediction.rul_mean_s if prediction.rul_mean_s else 0.0,
        true_s < prediction.rul_lower_s,
        true_s > prediction.rul_upper_s,
        any(warning.code == "fallback" for warning in prediction.warnings),
    )


def study(seeds, loads=LOADS, methods=tuple(METHODS), thinning=1):
    """A score for each scenario, load and method, all on the same missions."""
    rows = defaultdict(list)
    for scenario, seed in _progress(list(product(Scenario, range(seeds)))):
        trial = Trial(scenario, seed, thinning=thinning)
        for load, method in product(loads, methods):
            rows[scenario, load, method] += trial.judge(load, METHODS[method])
    return {case: Score.of(found) for case, found in rows.items()}


def coverage(missions, weak_cell=False):
    """A score for each scenario and for both. The scenarios take turns, and no two missions share a seed."""
    rows = {scenario: [] for scenario in Scenario}
    for seed in _progress(range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + missions)):
        scenario = list(Scenario)[seed % 2]
        cell = seed % (SERIES * PARALLEL) if weak_cell else None
        rows[scenario] += Trial(scenario, seed, cell, THINNING).judge()
    rows["both"] = [row for found in rows.values() for row in found]
    return {name: Score.of(found) for name, found in rows.items() if found}


def _progress(work):
    console = Console(stderr=True)
    return track(work, "Missions", console=console, transient=True, disable=not console.is_terminal)


def _table(head, rows):
    for row in [head, ["---"] * len(head), *rows]:
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=7, help="missions for each scenario of the study (7)")
    parser.add_argument("--missions", type=int, help="measure coverage over this many missions instead")
    parser.add_argument("--weak-cell", action="store_true", help="give each of those missions a weak cell")
    options = parser.parse_args()
    if options.missions:
        _table(
            ["Scenario", "Predictions", "Held %", "Ended before %", "Ended after %", "Accuracy %", "Fallbacks %"],
            [
                [name, s.predictions, s.coverage, s.too_early, s.too_late, s.accuracy, s.fallbacks]
                for name, s in coverage(options.missions, options.weak_cell).items()
            ],
        )
        return
    rows = []
    for case, score in study(options.seeds, thinning=THINNING).items():
        accuracy, deviation = PAPER.get(case, ("", ""))
        rows.append([*case, score.accuracy, accuracy, score.deviation, deviation, score.fallbacks])
    _table(["Scenario", "Load", "Method", "Accuracy %", "Paper", "Deviation %", "Paper", "Fallbacks %"], rows)


if __name__ == "__main__":
    main()
