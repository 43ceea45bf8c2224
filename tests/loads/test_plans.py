import numpy as np
import pytest

from prognoser.prediction.tracked import tracked_scenario
from prognoser.prognosis import BatteryConfig, ConfigError, predict, restart_plan
from prognoser.uncertainty import Problem
from tests.circuit import EXACT, FULL, battery, bounds, codes, discharge, life, normal, run, state, stated, track

P = [0.05, 0.5, 0.95]


def segments(durations_s, currents_a, **more):
    steps = [{"duration_s": d, "current_a": i} for d, i in zip(durations_s, currents_a, strict=True)]
    return {"kind": "segments", "segments": steps, **more}


def route(count, leg_m=100.0):
    leg = {"distance_m": normal(leg_m, 0.05 * leg_m), "speed_mps": 1.0, "power_w": normal(6, 0.6)}
    return {"kind": "waypoints", "legs": [leg] * count}


def test_a_known_profile_of_100_000_steps():
    currents_a = np.repeat(np.random.default_rng(0).uniform(-1, 5, 1000), 100)
    found = stated(load=segments([0.05] * 100_000, currents_a.tolist()))
    assert found.rul_median_s == pytest.approx(life(FULL, currents_a, [0.05] * 100_000, dt=0.01), abs=0.5)
    assert found.completion_probability == 0


@pytest.mark.parametrize(
    ("more", "durations_s", "currents_a"),
    [
        ({"start_s": 0}, [200, 1e9], [1, 3]),
        ({}, [200, 1e9], [1, 3]),
        ({"start_s": 400}, [100, 500, 1e9], [0, 1, 3]),
        ({"start_s": -9000}, [1e9], [3]),
        ({"start_s": -800, "repeat": True}, [200, *[300, 500] * 9], [1, *[3, 1] * 9]),
    ],
)
def test_a_plan_is_followed_in_telemetry_time(more, durations_s, currents_a):
    tracked = battery(cutoff_v=3.0, tolerances=EXACT, load=segments([500, 300], [1, 3], **more))
    tracker, _ = track(tracked, discharge(np.arange(301), 1.0))
    expected_s = life(run(FULL, [0, 300], 1.0)[1], currents_a, durations_s)
    assert predict(tracked, tracker).rul_median_s == pytest.approx(expected_s, abs=3)


def test_a_replaced_plan_starts_now():
    tracked = battery(cutoff_v=3.0, tolerances=EXACT, load=segments([500, 300], [1, 3]))
    tracker, _ = track(tracked, discharge(np.arange(301), 1.0))
    changed = tracked.with_changes(BatteryConfig(model="rover-cell", load=segments([1000, 10], [4, 1])).load)
    found = predict(changed, restart_plan(tracker))
    assert found.rul_median_s == pytest.approx(life(run(FULL, [0, 300], 1.0)[1], [4, 1], [1000, 1e9]), abs=3)


@pytest.mark.parametrize("verify", [False, True])
def test_a_route_against_monte_carlo(verify):
    found = stated(state=state(stds=[40, 0, 0]), load=route(46), prediction={"verify": verify})
    rng, lives, finished = np.random.default_rng(2), [], []
    for _ in range(3000):
        durations_s = rng.normal(100, 5, 46)
        lives.append(life([rng.normal(FULL[0], 40), 0, 0], rng.normal(6, 0.6, 46), durations_s, power=True, dt=1.0))
        finished.append(lives[-1] > durations_s.sum())
    assert 0.1 < np.mean(finished) < 0.9
    assert bounds(found) == pytest.approx(np.quantile(lives, P), rel=0.005)
    assert found.completion_probability == pytest.approx(np.mean(finished), abs=0.04)


def test_the_chained_gradient_is_the_plain_one():
    tracked = battery(cutoff_v=3.0, tolerances=EXACT, load=route(60))
    scenario = tracked_scenario(tracked, track(tracked, discharge(np.arange(131), 1.5))[0])[0]
    u = 0.3 * np.random.default_rng(0).standard_normal((2, scenario.dimension))
    chained, plain = scenario.gradient(u)[1], Problem.gradient(scenario, u)[1]
    assert chained == pytest.approx(plain, rel=0.03, abs=0.03)


def test_progress_along_a_route_is_followed():
    tracked, columns = battery(cutoff_v=3.0, tolerances=EXACT, load=route(60)), discharge(np.arange(2001), 1.5)

    def chance(**progress):
        reported = {name: np.full(2001, value) for name, value in progress.items()}
        return predict(tracked, track(tracked, columns | reported)[0]).completion_probability

    # About 27 legs' worth of energy is left.
    assert chance() < 0.001
    assert chance(leg=40, leg_distance_m=10) > 0.999
    assert chance(leg=33, leg_distance_m=5) + 0.1 < chance(leg=33, leg_distance_m=80)
    assert chance(leg=60, leg_distance_m=0) == 1


def test_a_rul_with_two_modes_falls_back_to_sampling():
    """Either the burst reaches the cut-off, or the battery goes on for an hour after it."""
    durations_s, currents_a = [2000, 60, 10], [2, 6.0, 0.7]
    config = {"state": state([7000, 0, 0], [300, 0, 0]), "load": segments(durations_s, currents_a)}
    rng = np.random.default_rng(0)
    lives = np.array([life([rng.normal(7000, 300), 0, 0], currents_a, durations_s, dt=1.0) for _ in range(2000)])
    assert 0.1 < (lives < 2100).mean() < 0.4
    assert not ((lives > 2100) & (lives < 4000)).any()
    config["load"]["segments"][1]["current_a"] = normal(6.0, 0.01)
    checked = stated(**config, prediction={"probabilities": [0.01], "method": "fosm"})
    assert (checked.method, codes(checked)) == ("monte_carlo", {"fallback"})
    for found in (checked, stated(**config)):
        assert bounds(found) == pytest.approx(np.quantile(lives, P), rel=0.02)
        assert found.completion_probability == pytest.approx((lives > 2070).mean(), abs=0.04)


def test_verify_catches_a_mode_that_inverse_form_cannot_see():
    """At the median the burst is harmless and has no gradient, yet one time in six it ends the discharge."""
    config = {"state": state(stds=[40, 0, 0]), "load": segments([500, 5, 10], [2, normal(8, 3), 2])}
    unchecked, checked = stated(**config, prediction={"verify": False}), stated(**config)
    assert (unchecked.method, checked.method, codes(checked)) == ("inverse_form", "monte_carlo", {"fallback"})
    assert unchecked.rul_lower_s > 3500
    assert 500 < checked.rul_lower_s < 505
    assert stated(**config) == checked


def test_mixed_units_are_refused():
    steps = [{"duration_s": 5, "current_a": 1}, {"duration_s": 5, "power_w": 1}]
    with pytest.raises(ConfigError, match="every step"):
        battery(load={"kind": "segments", "segments": steps})
