"""Loads with many peaks: the learned one, and long known plans. Plain Monte Carlo takes none of their short cuts."""

import numpy as np
import pytest
from scipy import stats

from prognoser.battery.config import PredictionSettings
from prognoser.prediction.tracked import tracked_scenario
from prognoser.prognosis import chance_below, predict
from tests.circuit import battery, bounds, discharge, life, state, stated, track

SAMPLED = PredictionSettings(method="stratified", samples=4000)


def swinging(seed, seconds, mean_a=1.5):
    """A level every five seconds, with some braking and some high peaks."""
    return mean_a * (np.random.default_rng(seed).gamma(1.5, 0.8, seconds // 5) - 0.2).repeat(5)


def under_swinging_load(seed):
    made, seconds = battery(cutoff_v=2.9), 600 + 100 * seed
    return made, track(made, discharge(np.arange(seconds), swinging(seed, seconds)))[0]


def test_a_learned_load_with_peaks_gives_the_bounds_of_sampling_and_none_too_hopeful_as_a_rule():
    misses = []
    for made, tracker in map(under_swinging_load, range(8)):
        found, sampled = predict(made, tracker), predict(made.with_changes(prediction=SAMPLED), tracker)
        assert found.method == "inverse_form" and found.evaluations < 200
        misses.append((np.array(bounds(found)) - bounds(sampled)) / sampled.rul_median_s)
    assert (np.abs(misses) < 0.03).mean() >= 0.9
    assert np.abs(np.median(misses, axis=0)).max() < 0.01


def test_chances_under_such_a_load_agree_with_its_bounds():
    made, tracker = under_swinging_load(0)
    chances = [chance_below(made, tracker, rul_s).probability for rul_s in bounds(predict(made, tracker))]
    assert chances == pytest.approx([0.05, 0.5, 0.95], abs=1e-6)


def profile(levels, field="current_a", **more):
    return {"kind": "segments", "segments": [{"duration_s": 1, field: level} for level in levels.tolist()], **more}


@pytest.mark.parametrize("field", ["current_a", "power_w"])
@pytest.mark.parametrize("model", ["rover-cell", {"chemistry": "li-ion", "capacity_ah": 2.2}])
@pytest.mark.parametrize(("steps", "repeat"), [(9000, False), (335, True)])
def test_blocks_of_steps_end_each_draw_where_single_steps_do_in_a_tenth_of_the_work(field, model, steps, repeat):
    levels = swinging(3, steps, 1.0) * (3.6 if field == "power_w" else 1.0)
    made = battery(model=model, cutoff_v=3.0, initial_soc=0.95, load=profile(levels, field, repeat=repeat))
    tracker, _ = track(made, {"time_s": []})
    scenario, _ = tracked_scenario(made, tracker)
    meter = scenario.future.budget.meter
    u = np.random.default_rng(0).standard_normal((100, scenario.dimension))
    singly_s, moves = scenario(u), meter[0]
    scenario.coarsen(int(scenario.steps))
    errors = scenario(u) / singly_s - 1
    # A draw that only just reaches the cut-off at one peak may go on to the next.
    assert (np.abs(errors) < 0.005).mean() >= 0.93
    assert (errors > 0.005).mean() <= 0.03 and abs(np.median(errors)) < 0.001
    assert meter[0] - moves < moves / 10


@pytest.mark.parametrize("second", [3, 1024, 1531, 2047])
def test_one_second_that_reaches_the_cutoff_is_never_lost_in_a_block(second):
    currents_a = np.where(np.arange(6000) == second, 40.0, 1.0)
    found = stated(state=state(stds=[40, 0, 0]), load=profile(currents_a))
    assert all(second <= rul_s <= second + 1 for rul_s in bounds(found))
    assert found.completion_probability == pytest.approx(0, abs=1e-6)


def test_a_known_profile_against_plain_euler_steps():
    currents_a = swinging(4, 6000)
    found = stated(state=state([7000, 0, 0], [250, 0, 0]), cutoff_v=2.7, load=profile(currents_a))
    starts = 7000 + 250 * stats.norm.ppf([0.05, 0.5, 0.95])
    lives_s = [life([start, 0, 0], currents_a, [1.0] * 6000, cutoff=2.7, dt=0.05) for start in starts]
    assert bounds(found) == pytest.approx(lives_s, rel=0.01)
