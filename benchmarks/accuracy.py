"""The short seasons and the harder cases of docs/accuracy.md: python -m benchmarks.accuracy

They need the measured logs. No target is set on them, so they show how the defaults carry over to other data.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

import prognoser
from tests.measured import DATA

Report = dict[str, dict[str, float]]

_SUITES = json.loads((DATA / "suites.json").read_text())
_SEASON_SCORES = "accuracy", "early", "opening", "closing", "late", "interval_score"
_CASE_SCORES = "relative_accuracy", "coverage", "width"


def logs(*patterns: str) -> list[Path]:
    return [path for pattern in patterns for path in sorted(DATA.glob(f"{pattern}.csv"))]


def label(chemistry: str, capacity_ah: float, cells: int = 1) -> dict[str, object]:
    return {"chemistry": chemistry, "capacity_ah": capacity_ah, "cells": cells}


def suite(name: str) -> list[Path]:
    return [DATA / each for each in _SUITES[name]["test"]]


def evaluated(tested: Sequence[Path], model: object, cutoff_v: float, **options: object) -> Report:
    return prognoser.evaluate(tested, model, cutoff_v=cutoff_v, temperature_column="none", **options).to_dict()


def fitted(on: Sequence[Path], tested: Sequence[Path], cutoff_v: float, **options: object) -> Report:
    return evaluated(tested, prognoser.fit(on, cutoff_v, temperature_column="none"), cutoff_v, **options)


def seasons() -> Iterator[tuple[str, list[Path], dict[str, object], float, int]]:
    """Each with its datasheet, cut-off and warm-up."""
    drives = logs("panasonic/25C_[chlnu]*", "panasonic/10C_*")
    yield "Panasonic at 25 and 10 °C", drives, label("li-ion", 2.9), 2.85, 5
    yield "NASA square wave", logs("nasa-square/*"), label("li-ion", 2), 2.75, 6
    yield "Panasonic at 0 and -10 °C", logs("panasonic-cold/*"), label("li-ion", 2.9), 2.7, 5
    yield "Lead-acid", logs("lead-acid/*"), label("lead-acid", 17, 6), 10.8, 3
    yield "RW9", logs("nasa-rw9/*"), label("li-ion", 2.1), 3.2, 2


def cases() -> Iterator[tuple[str, list[Report]]]:
    flights, lfp, calce, rw9 = logs("drone/*"), logs("lfp/*_2C", "lfp/*over_2"), logs("calce/*"), logs("nasa-rw9/*")
    for count, draws in ((2, 5), (7, 10)):
        orders = [list(np.random.default_rng(seed).permutation(flights)) for seed in range(draws)]
        yield f"{count} flights", [fitted(each[:count], each[count:], 13.6, every_s=30) for each in orders]
    others = logs("panasonic/25C_cycle[23]", "panasonic/25C_1C_new2", "panasonic/25C_1C_aged1")
    yield "One 1C discharge", [fitted(logs("panasonic/25C_1C_new1"), others, 2.85)]
    yield "LFP at 1C", [fitted(lfp, logs("lfp/*_1C"), 2.5)]
    yield "LFP on a drive cycle", [fitted(lfp, logs("lfp/*cycle"), 2.5)]
    yield "CALCE", [fitted([one], [each for each in calce if each != one], 2.7) for one in calce]
    yield "Label, drive cycles", [evaluated(suite("drive"), label("li-ion", 2.9), 2.85)]
    yield "Label, NASA cells", [evaluated(suite("aging"), label("li-ion", 2), 2.7)]
    yield "Label, flights", [evaluated(suite("drone"), label("lipo", 3, 4), 13.6, every_s=30)]
    yield "Preset, RW9 new", [evaluated(rw9[:1], "rover-cell", 3.2)]
    yield "Preset, RW9 worn", [evaluated(rw9[-1:], "rover-cell", 3.2)]


def main() -> None:
    print("Season", *_SEASON_SCORES, sep=" | ")
    for title, runs, datasheet, cutoff_v, warm_up in seasons():
        record = evaluated(runs, datasheet, cutoff_v, learn=True, warm_up=warm_up)["track_record"]
        print(title, *(f"{record[name]:.2f}" for name in _SEASON_SCORES), sep=" | ", flush=True)
    print("\nCase", *_CASE_SCORES, "least coverage", sep=" | ")
    for title, reports in cases():
        means = [fmean(each["mean"][name] for each in reports) for name in _CASE_SCORES]
        least = min(each["mean"]["coverage"] for each in reports)
        print(title, *(f"{value:.2f}" for value in (*means, least)), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
