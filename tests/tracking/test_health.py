"""Health is what a battery has shown, and no more."""

import numpy as np
import pytest

from prognoser.prognosis import describe, predict, start_run
from tests.circuit import battery, discharge, track
from tests.measured import measured
from tests.published import joined, publish, rows, to_cutoff

DATASHEET = {"chemistry": "li-ion", "capacity_ah": 2.2}


def capacity_after(tracked, runs):
    tracker = None
    for columns in runs:
        tracker = track(tracked, columns, tracker)[0]
    return describe(tracked, start_run(tracked, tracker)).health


def test_short_runs_do_not_inflate_it():
    """A rover cell's plateau is flatter than the datasheet's, which looks like more capacity in every run alike."""
    tracked, short = battery(model=DATASHEET, cutoff_v=3.0), rows(to_cutoff(), slice(2100))
    assert describe(tracked, track(tracked, short)[0]).health.capacity > 1.02
    health = capacity_after(tracked, [short] * 15)
    assert health.capacity == pytest.approx(1) and health.capacity_std == pytest.approx(0.2)


def test_a_short_run_that_shows_weakness_is_believed():
    health = capacity_after(battery(cutoff_v=3.0), [rows(to_cutoff(capacity=0.6), slice(1500))])
    assert health.capacity == pytest.approx(0.6, abs=0.1)


def test_a_whole_run_can_show_that_a_battery_is_better():
    assert capacity_after(battery(cutoff_v=3.0), [to_cutoff(capacity=1.15)]).capacity == pytest.approx(1.15, abs=0.04)


@pytest.mark.parametrize("volts_a_second", [0.01, 0.1, 0.5])
def test_a_pack_that_collapsed_holds_what_it_gave(volts_a_second):
    columns = rows(to_cutoff(), slice(2300))
    columns["voltage_v"] = np.maximum(columns["voltage_v"] - volts_a_second * (columns["time_s"] - 2200).clip(0), 2.0)
    columns = rows(columns, slice(np.argmax(columns["voltage_v"] <= 3.0) + 3))
    tracked, gave_ah = battery(cutoff_v=3.0), 2 * columns["time_s"][-1] / 3600
    assert describe(tracked, track(tracked, columns)[0]).health.capacity_ah == pytest.approx(gave_ah, rel=0.08)
    assert capacity_after(tracked, [columns]).capacity_ah == pytest.approx(gave_ah, rel=0.08)


@pytest.mark.parametrize("charger_v", [4.18, 4.2, 4.1])
def test_charge_into_a_full_battery_teaches_nothing(charger_v):
    tracked = battery(cutoff_v=3.0, alerts={"reserve_s": 600})
    kept = {
        "time_s": np.arange(0.0, 36_000, 10),
        "voltage_v": np.full(3600, charger_v),
        "current_a": np.full(3600, -0.3),
    }
    health = describe(tracked, track(tracked, kept)[0]).health
    assert (health.capacity, health.resistance) == pytest.approx((1, 1), abs=0.01)
    flight = to_cutoff(soc=1.0 if charger_v > 4.15 else 0.9)
    found = publish(tracked, joined(kept, rows(flight, slice(1500))))
    last = found.predictions[-1]
    assert last.rul_lower_s < 35_991 + flight["time_s"][-1] - last.time_s < last.rul_upper_s and found.alerts == []


def test_a_run_with_a_dead_sensor_leaves_what_earlier_runs_showed():
    tracked, worn = battery(cutoff_v=3.0), to_cutoff(capacity=0.8)
    dead = discharge(np.arange(3000), 2.0, capacity=0.8) | {"current_a": np.where(np.arange(3000) < 300, 2.0, 0.0)}
    assert capacity_after(tracked, [worn, dead]).capacity == pytest.approx(capacity_after(tracked, [worn]).capacity)


def test_ageing_cells_that_are_mostly_stopped_early_get_safe_bounds():
    folder = measured("season-cells")
    table = np.genfromtxt(folder / "runs.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    tracked = battery(model=DATASHEET | {"capacity_ah": 2.0}, cutoff_v=2.7, prediction={"every_s": 300})
    early = []
    for pack in np.unique(table["pack"]):
        tracker = None
        for name in table["log"][table["pack"] == pack]:
            time_s, voltage_v, current_a = np.loadtxt(folder / name, delimiter=",", skiprows=1).T[:3]
            tracker, snapshots = track(
                tracked, {"time_s": time_s, "voltage_v": voltage_v, "current_a": current_a}, tracker
            )
            end_s = time_s[np.argmax(voltage_v <= 2.7)]
            judged = [each for each in snapshots if 0.1 * end_s <= each.time_s <= 0.9 * end_s]
            early += [predict(tracked, each).rul_lower_s > end_s - each.time_s for each in judged]
    print(f"The end came before the lower bound in {np.mean(early):.1%} of {len(early)} predictions.")
    assert len(early) > 300 and np.mean(early) <= 0.1
