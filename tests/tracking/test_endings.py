"""A recharge, a swap or a restarted clock ends an automatic run. A hop, a pause, regeneration or a gap doesn't."""

import numpy as np
import pytest

from prognoser.prognosis import Samples, advance, describe, start_run
from prognoser.tracking.advance import take_samples
from tests.circuit import battery, discharge
from tests.measured import measured
from tests.published import joined, rows, to_cutoff

AUTOMATIC = battery(cutoff_v=3.0, runs="auto")


def stretches(*currents_and_seconds, **cell):
    currents_a = np.concatenate([np.full(seconds, float(current_a)) for current_a, seconds in currents_and_seconds])
    return discharge(np.arange(len(currents_a)), currents_a, **cell)


def progress_of(columns, tracked=AUTOMATIC):
    return take_samples(tracked, start_run(tracked), Samples.from_columns(**columns))


FLOWN, FRESH = stretches((0, 5), (2, 2000), (0, 20)), stretches((0, 5), (2, 300))


@pytest.mark.parametrize(
    ("columns", "ending", "first_row", "last_row"),
    [
        (joined(FLOWN, FRESH, gap_s=90), "swap", 2025, 2025),
        (joined(FLOWN, FRESH), "swap", 2025, 2031),
        (joined(stretches((0, 5), (2, 600), (0, 20)), FRESH, gap_s=86_400), "swap", 625, 625),
        (joined(FLOWN, stretches((0, 5), (2, 300), soc=0.15), gap_s=90), "swap", 2025, 2025),
        (joined(rows(FLOWN, slice(2000)), rows(FRESH, slice(5, None)), gap_s=7200), "swap", 2000, 2000),
        (stretches((0, 5), (2, 2000), (-2, 1000)), "recharge", 2300, 2500),
        (joined(FLOWN, FRESH) | {"time_s": np.r_[:2025, :305]}, "clock_restart", 2025, 2025),
        (FLOWN | {"time_s": np.r_[:1000, 5:1030]}, "clock_restart", 1000, 1004),
    ],
    ids=["swap", "swap with no gap", "after a short run", "emptier", "under load", "recharge", "reboot", "restart"],
)
def test_what_ends_a_run(columns, ending, first_row, last_row):
    progress = progress_of(columns)
    assert progress.ending == ending and first_row <= progress.taken <= last_row
    assert progress_of(columns, battery(cutoff_v=3.0)).ending is None


def without(columns, from_s, to_s):
    return rows(columns, (columns["time_s"] < from_s) | (columns["time_s"] >= to_s))


def with_a_spike():
    columns = stretches((0, 5), (2, 2500))
    columns["voltage_v"][2000:2003] = 4.2
    return columns


@pytest.mark.parametrize(
    "columns",
    [
        stretches((0, 5), (4, 600), (0, 30), (4, 600)),
        stretches((0, 5), (2, 1500), (0, 3000), (2, 500)),
        stretches((0, 5), (2, 1500), (-3, 200), (2, 500)),
        without(stretches((0, 5), (2, 3000)), 1000, 2000),
        without(stretches((0, 5), (3, 1000), (0, 4000), (3, 300)), 1000, 5100),
        without(stretches((0, 5), (2, 1500), (0, 4000), (2, 300), resistance=3), 1510, 5400),
        stretches((-1, 3000), (0, 100), (2, 300), soc=0.5),
        joined(to_cutoff(), {"time_s": np.arange(600), "voltage_v": np.full(600, 3.45), "current_a": np.zeros(600)}),
        with_a_spike(),
    ],
    ids=["hop", "pause", "regeneration", "gap", "landed in a gap", "cold", "charged first", "recovery", "spike"],
)
def test_what_does_not(columns):
    assert progress_of(columns).ending is None


def test_advance_goes_on_into_the_next_run():
    tracker, snapshots = advance(
        AUTOMATIC, start_run(AUTOMATIC), Samples.from_columns(**joined(FLOWN, FRESH, gap_s=90))
    )
    assert [each.time_s for each in snapshots[-4:]] == [2000, 2214, 2314, 2414]
    assert describe(AUTOMATIC, tracker).soc == pytest.approx(1 - 600 / 7777, abs=0.02)


def test_one_aircrafts_measured_flights_are_told_apart():
    folder = measured("season-flights")
    table = np.genfromtxt(folder / "runs.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    flights = table[table["vehicle"] == table["vehicle"][0]][:40]
    logs = [np.loadtxt(folder / flight["log"], delimiter=",", skiprows=1) for flight in flights]
    tracked = battery(model={"chemistry": "lipo", "capacity_ah": 3.3, "cells": 4}, cutoff_v=14.2, runs="auto")
    for number in range(len(logs) - 1):
        first, second = (
            dict(zip(("time_s", "voltage_v", "current_a"), log.T, strict=False)) for log in logs[number:][:2]
        )
        progress = progress_of(joined(first, second, gap_s=600), tracked)
        has_regained = second["voltage_v"][0] > first["voltage_v"][0] - 0.3 and first["current_a"].sum() > 0.3 * 11_880
        assert progress.taken >= len(first["time_s"])
        assert not has_regained or (progress.ending, progress.taken) == ("swap", len(first["time_s"]))
