"""Faulty packs and sensors: the bounds follow the evidence, or say that they cannot."""

import numpy as np
import pytest

from prognoser.prognosis import Samples, Tracker, advance, chance_below, describe, forecast, predict, start_run
from tests.circuit import battery, codes, discharge, normal, track
from tests.published import joined, publish, rows, to_cutoff

# As tight as a model that was fitted to this very cell.
FITTED = {"capacity": 0.04, "resistance": 0.25, "voltage_noise_v": 0.003, "model_error_v": 0.008}


def watched(reserve_s=700, **config):
    defaults = {"cutoff_v": 3.0, "tolerances": FITTED, "prediction": {"every_s": 300}}
    return battery(**defaults | {"alerts": {"reserve_s": reserve_s}} | config)


def pulsed(times_s):
    return np.where(times_s // 60 % 2, 3.0, 1.0)


def gusty(times_s):
    return 2.0 + 0.5 * np.sin(times_s / 7) * np.sin(times_s / 31)


def with_current(columns, reads):
    return columns | {"current_a": reads(columns["current_a"], columns["time_s"])}


def swapped(soc=0.45):
    return joined(rows(to_cutoff(), slice(1000)), rows(to_cutoff(soc=soc), slice(1, None)))


def collapsing(from_s=2400, volts_a_second=0.01):
    """One weak cell gives out, from a healthy plateau."""
    columns = to_cutoff()
    columns["voltage_v"] -= volts_a_second * (columns["time_s"] - from_s).clip(0)
    return rows(columns, slice(np.argmax(columns["voltage_v"] <= 3.0) + 1))


HOPEFUL = {
    "55% capacity": lambda: to_cutoff(capacity=0.55),
    "70% capacity": lambda: to_cutoff(capacity=0.7),
    "80% capacity, every 10 s": lambda: to_cutoff(capacity=0.8, step_s=10),
    "70% capacity, pulsed": lambda: to_cutoff(pulsed, capacity=0.7),
    "current reads low": lambda: with_current(to_cutoff(), lambda a, _: 0.7 * a),
    "current reads low from half time": lambda: with_current(to_cutoff(), lambda a, t: np.where(t > 1900, 0.6 * a, a)),
    "current has an offset": lambda: with_current(to_cutoff(), lambda a, _: a - 0.5),
    "current clips": lambda: with_current(to_cutoff(gusty), lambda a, _: a.clip(max=1.5)),
    "swap to an emptier pack": swapped,
}


@pytest.mark.parametrize("mishap", HOPEFUL)
def test_the_lower_bound_is_honest_and_the_alert_in_time(mishap):
    columns = HOPEFUL[mishap]()
    end_s = columns["time_s"][-1]
    found = publish(watched(reserve_s=0.2 * end_s), columns)
    assert found.raised("reserve")[0] <= 0.83 * end_s
    late = [each for each in found.predictions if each.time_s > 0.75 * end_s]
    assert all(each.rul_lower_s <= end_s - each.time_s for each in late)
    assert late[-1].status == "depleted"


@pytest.mark.parametrize("capacity", [0.55, 0.7])
def test_a_weak_cell_is_found_under_a_model_that_is_said_to_be_exact(capacity):
    columns = to_cutoff(capacity=capacity, step_s=2)
    end_s, tolerances = columns["time_s"][-1], FITTED | {"capacity": 0.01, "model_error_v": 0}
    late = [each for each in publish(watched(tolerances=tolerances), columns).predictions if each.time_s > end_s / 2]
    assert all(each.rul_lower_s <= 1.02 * (end_s - each.time_s) for each in late)


@pytest.mark.parametrize(("current_a", "noise_v"), [(0.5, 0.003), (1.0, 0.01), (2.0, 0.0), (2.0, 0.01)])
@pytest.mark.parametrize("first_row", [0, 1], ids=["from rest", "under load"])
def test_a_cell_that_is_as_modelled_gets_unbiased_and_narrow_bounds(current_a, noise_v, first_row):
    columns = rows(to_cutoff(current_a, noise_v=noise_v), slice(first_row, None))
    end_s = columns["time_s"][-1]
    found = publish(battery(cutoff_v=3.0, prediction={"every_s": end_s / 20}), columns).predictions[1:18]
    lower, median, upper = np.array(
        [np.array([p.rul_lower_s, p.rul_median_s, p.rul_upper_s]) / (end_s - p.time_s) for p in found]
    ).T
    assert 1 - np.abs(median - 1).mean() >= 0.97
    assert np.median(upper - lower) < 0.4
    assert (lower < 1).all() and (upper > 1).all() and not any(each.warnings for each in found)


@pytest.mark.parametrize("volts_a_second", [0.001, 0.003, 0.01, 0.05])
def test_as_the_voltage_nears_the_cutoff_the_lower_bound_nears_zero(volts_a_second):
    columns = collapsing(1500, volts_a_second)
    tracked = watched(prediction={"every_s": 1})
    snapshots = track(tracked, columns)[1]
    healthy_s = predict(tracked, snapshots[1490]).rul_lower_s
    for margin_v, most in ((0.2, 0.25), (0.1, 0.12), (0.03, 0.04)):
        snapshot = snapshots[np.argmax(columns["voltage_v"] <= 3.0 + margin_v) - 1]
        assert predict(tracked, snapshot).rul_lower_s < most * healthy_s


def test_crossing_the_cutoff_is_published_at_once_and_stays_when_the_voltage_recovers():
    flown = to_cutoff()
    end_s = flown["time_s"][-1]
    landed = {"time_s": np.arange(900.0), "voltage_v": np.full(900, 3.3), "current_a": np.zeros(900)}
    tracked = watched()
    found = publish(tracked, joined(flown, landed))
    assert found.raised("cutoff") == [end_s] and ("cutoff", end_s) in found.unscheduled()
    assert {each.status for each in found.predictions if each.time_s >= end_s} == {"depleted"}
    assert chance_below(tracked, found.tracker, 1.0).probability == 1
    assert set(forecast(tracked, found.tracker).voltage_v.upper) == {3.0}


def test_a_collapse_too_steep_to_believe_is_depleted_from_its_second_reading():
    columns = rows(to_cutoff(), slice(2003))
    columns["voltage_v"][2000:] = 2.4, 2.3, 2.2
    assert publish(watched(), columns).raised("cutoff") == [2001]


def test_one_glitch_under_the_cutoff_is_no_crossing():
    columns = rows(to_cutoff(), slice(2200))
    columns["voltage_v"][2000] = 2.4
    assert publish(watched(), columns).alerts == []


def test_a_battery_that_goes_on_long_after_a_dip_is_depleted_no_more():
    columns = discharge(np.arange(1500.0), np.where((np.arange(1500) > 200) & (np.arange(1500) < 230), 8.0, 2.0))
    found = publish(watched(cutoff_v=3.3, reserve_s=10), columns)
    assert found.latest(300).status == "depleted" and found.predictions[-1].status == "ok"


def test_the_countdown_through_the_reserve_is_published_at_that_sample():
    found = publish(watched(prediction={"every_s": 1000}), to_cutoff())
    last = found.latest(2000)
    passes_s = np.floor(last.time_s + last.rul_lower_s - 700) + 1
    assert found.unscheduled()[0] == ("reserve", passes_s)
    assert found.raised("reserve")[0] < 3000 or found.latest(passes_s).rul_lower_s >= 1.2 * 700


def test_a_swap_is_a_surprise_within_a_few_samples():
    found = publish(watched(), swapped(soc=0.15))
    assert 1000 <= found.raised("surprise")[0] <= 1006
    assert "charge_dropped" in codes(found.latest(1010))


def test_a_battery_with_no_alerts_and_no_group_keeps_to_its_schedule():
    found = publish(watched(alerts={}), swapped())
    assert [each.time_s for each in found.predictions] == list(range(300, int(found.tracker.time_s) + 1, 300))


@pytest.mark.parametrize("every_s", [10, 30, 100])
def test_a_take_off_climb_raises_no_alert(every_s):
    columns = to_cutoff(lambda t: np.where(t < 10, 0.02, np.where(t < 50, 6.0, 1.5)))
    end_s = columns["time_s"][-1]
    tracked = watched(reserve_s=0.25 * end_s, prediction={"every_s": every_s})
    assert publish(tracked, rows(columns, slice(int(end_s / 5)))).alerts == []


@pytest.mark.parametrize("climb_s", [20, 40, 60])
def test_a_climb_so_steep_that_another_would_reach_the_cutoff_is_not_expected_again(climb_s):
    columns = to_cutoff(lambda t: np.where(t < 10, 0.02, np.where(t < 10 + climb_s, 6.5, 1.5)))
    end_s = columns["time_s"][-1]
    found = publish(watched(reserve_s=0.3 * end_s, prediction={"every_s": 200}), rows(columns, slice(int(end_s / 2))))
    assert found.alerts == []
    assert all(each.rul_lower_s < end_s - each.time_s < each.rul_upper_s for each in found.predictions)


def frozen(columns, from_s, names=("voltage_v", "current_a")):
    held = np.minimum(np.arange(len(columns["time_s"])), from_s)
    return columns | {name: columns[name][held] for name in names}


BLIND = {
    "current reads zero": (lambda: with_current(to_cutoff(), lambda a, _: 0 * a), "load_not_measured", 200),
    "current dies in flight": (
        lambda: with_current(to_cutoff(), lambda a, t: np.where(t > 1000, 0.01, a)),
        "load_not_measured",
        1300,
    ),
    "frozen": (lambda: frozen(to_cutoff(), 1000), "readings_frozen", 1100),
    "frozen voltage": (lambda: frozen(to_cutoff(pulsed), 1000, ["voltage_v"]), "readings_frozen", 1100),
    "frozen from the start": (lambda: frozen(to_cutoff(), 1), "readings_frozen", 1500),
    "wrong sign": (lambda: with_current(to_cutoff(), lambda a, _: -a), "current_sign_suspect", 200),
    "millivolts": (lambda: to_cutoff() | {"voltage_v": 1000 * to_cutoff()["voltage_v"]}, "model_mismatch", 10),
}


@pytest.mark.parametrize("mishap", BLIND)
def test_not_knowing_is_an_alert_for_as_long_as_it_lasts(mishap):
    make, code, by_s = BLIND[mishap]
    found = publish(watched(), rows(make(), slice(3400)))
    (raised_s,) = found.raised("untrusted")
    assert raised_s <= by_s and "untrusted" in found.active()
    for prediction in (each for each in found.predictions if each.time_s >= raised_s):
        assert code in codes(prediction) and not prediction.trusted and prediction.status != "beyond_horizon"


def test_a_sensor_that_thaws_is_trusted_again_with_the_charge_that_it_missed():
    clean = to_cutoff()
    columns = frozen(clean, 1000)
    for name in ("voltage_v", "current_a"):
        columns[name][1600:] = clean[name][1600:]
    found = publish(watched(), rows(columns, slice(2200)))
    last = found.predictions[-1]
    assert found.raised("untrusted") and "untrusted" not in found.active()
    assert last.rul_lower_s < clean["time_s"][-1] - last.time_s < last.rul_upper_s


def test_a_coarse_sensor_at_a_steady_load_is_not_frozen():
    columns = to_cutoff(1.0, noise_v=0)
    columns["voltage_v"] = columns["voltage_v"].round(2)
    assert publish(watched(), columns).raised("untrusted") == []


def test_a_voltage_that_stops_coming_is_an_alert():
    columns = rows(to_cutoff(), slice(2000))
    columns["voltage_v"][1000:] = np.nan
    found = publish(watched(), columns)
    assert "voltage_missing" in codes(found.predictions[-1]) and found.active() == {"untrusted"}


STEPS = [{"duration_s": 60, "current_a": 1.0}, {"duration_s": 60, "current_a": 3.0}]


@pytest.mark.parametrize(
    ("currents_a", "load"),
    [
        (2.0, {"kind": "constant", "current_a": normal(2.0, 0.1)}),
        (lambda t: pulsed(t - 1), {"kind": "segments", "segments": STEPS, "repeat": True}),
    ],
)
def test_with_voltage_only_the_filter_uses_the_stated_load(currents_a, load):
    columns = to_cutoff(currents_a)
    del columns["current_a"]
    tracked = watched(load=load)
    found = publish(tracked, rows(columns, slice(2401)))
    assert found.predictions[-1].rul_median_s == pytest.approx(columns["time_s"][-1] - 2400, rel=0.05)
    assert found.alerts == [] and describe(tracked, found.tracker).current_a is None


@pytest.mark.parametrize("make", [swapped, collapsing, lambda: frozen(to_cutoff(), 1000)])
def test_news_falls_on_the_same_samples_in_any_batches(make):
    tracked, columns = watched(), make()
    tracker, snapshots = start_run(tracked), []
    for batch in np.array_split(Samples.from_columns(**columns).rows, 371):
        tracker, due = advance(tracked, tracker, Samples(batch))
        tracker, snapshots = Tracker.from_bytes(tracker.to_bytes()), snapshots + due
    assert [each.to_bytes() for each in snapshots] == [each.to_bytes() for each in track(tracked, columns)[1]]
