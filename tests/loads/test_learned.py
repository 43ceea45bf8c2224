"""Loads that come from telemetry, against what the simulated battery then does."""

import numpy as np
import pytest

from prognoser.loads.window import window_plan
from prognoser.prognosis import predict
from tests.circuit import EXACT, FULL, battery, bounds, codes, discharge, life, run, track


def predicted(currents_a, **config):
    """The prediction after these currents, a second each, and the battery's true state then."""
    tracked, times_s = battery(cutoff_v=3.0, tolerances=EXACT, **config), np.arange(len(currents_a))
    return predict(tracked, track(tracked, discharge(times_s, currents_a))[0]), run(FULL, times_s, currents_a)[1]


def steady(current_a, seconds, ripple=0.1):
    return current_a * (1 + ripple * np.random.default_rng(seconds).standard_normal(seconds))


def holds(prediction, true_s, within):
    assert prediction.rul_lower_s <= true_s <= prediction.rul_upper_s
    assert prediction.rul_median_s == pytest.approx(true_s, rel=within)


@pytest.mark.parametrize(
    "before",
    [
        [],
        [steady(0, 900)],
        [steady(0.08, 900)],
        [steady(0.08, 400), steady(2, 3), steady(0.08, 200)],
        [steady(2, 600), steady(0, 7200)],
        [steady(2, 1500), steady(-1.5, 1200)],
    ],
    ids=["nothing", "off", "idling", "idling with a blip", "hours of rest", "a recharge"],
)
def test_time_without_the_load_does_not_dilute_it(before):
    found, now = predicted(np.concatenate([*before, steady(2, 300)]))
    holds(found, life(now, [2]), 0.03)


def test_at_rest_the_bounds_are_for_the_load_coming_back():
    found, now = predicted(np.concatenate([steady(2, 900), steady(0, 3600)]))
    holds(found, life(now, [2]), 0.03)
    assert codes(found) == {"resting"}


@pytest.mark.parametrize(("standby_a", "into_rest_s"), [(0.0, 40), (0.0, 290), (0.04, 40)])
def test_rests_that_keep_coming_are_part_of_the_load(standby_a, into_rest_s):
    found, now = predicted(np.tile(np.repeat([2.0, standby_a], [30, 570]), 12)[: into_rest_s - 570])
    holds(found, life(now, [standby_a, 2] * 200, [570, 30] * 200), 0.08)


def test_no_load_is_beyond_the_horizon():
    found, _ = predicted(np.zeros(200))
    assert (found.status, bounds(found), codes(found)) == ("beyond_horizon", [None] * 3, set())


def test_a_small_steady_drain_is_a_load():
    found, now = predicted(np.full(2000, 0.03))
    holds(found, life(now, [0.03], dt=1.0), 0.02)


@pytest.mark.parametrize("current_a", [0.3, 1.1, 1.5, 2.0])
def test_a_load_that_never_varies(current_a):
    tracked = battery(cutoff_v=3.0, tolerances=EXACT)
    for snapshot in track(tracked, discharge(np.arange(0, 3000, 20), current_a))[1]:
        holds(predict(tracked, snapshot), life(FULL, [current_a]) - snapshot.time_s, 0.01)


def test_a_burst_just_before_a_prediction_is_not_the_new_mean():
    found, now = predicted(np.concatenate([steady(1, 2000), steady(4, 15)]))
    holds(found, life(now, [1]), 0.08)


@pytest.mark.parametrize(("before_a", "after_a", "seconds"), [(1, 3, 600), (1, 2, 900), (3, 1, 1500)])
def test_a_lasting_change_is_followed(before_a, after_a, seconds):
    found, now = predicted(np.concatenate([steady(before_a, 2400 // before_a), steady(after_a, seconds)]))
    holds(found, life(now, [after_a]), 0.12)


def test_peaks_and_regeneration_set_the_end():
    durations_s, currents_a = [10, 60, 10, 20], [8.0, 1.0, -4.0, 0.5]
    found, now = predicted(np.tile(np.repeat(currents_a, durations_s), 20))
    true_s = life(now, currents_a * 99, durations_s * 99)
    holds(found, true_s, 0.08)
    assert true_s < 0.75 * life(now, [1.1])


@pytest.mark.parametrize("window_s", [100, 500, None])
def test_the_window_has_the_mean_and_deviation_of_its_samples(window_s):
    currents_a = 1 + np.arange(3001) / 3000 + 0.3 * np.sin(np.arange(3001.0))
    tracker, _ = track(battery(), discharge(np.arange(3001), currents_a))
    level, inside = window_plan(tracker.history, window_s).lead.levels, currents_a[-(window_s or 3000) :]
    assert (level.location[0], level.scale[0]) == pytest.approx((inside.mean(), inside.std()), rel=0.01)


def test_memory_does_not_grow():
    sizes = {len(track(battery(), discharge(np.arange(n) / 10, 1.0))[0].to_bytes()) for n in (10, 30_000)}
    assert len(sizes) == 1
