"""A repeating plan against the same plan written out."""

import numpy as np
import pytest

from prognoser.prognosis import chance_below, forecast, predict
from tests.circuit import EXACT, FULL, battery, bounds, discharge, life, normal, run, state, stated, track


def plan(steps, **more):
    return {"kind": "segments", "segments": [{"duration_s": d, "current_a": i} for d, i in steps], **more}


def mean(value):
    return value["mean"] if isinstance(value, dict) else value


def random_case(seed):
    """A config, a cycle, when it starts, and telemetry. The seed's bits say which features the case has."""
    rng = np.random.default_rng(seed)
    waits, vague_levels, vague_durations, is_pack, has_noise = (bool(seed >> bit & 1) for bit in range(5))
    steps = [
        (
            normal(duration_s, 0.15 * duration_s, min=1) if vague_durations and rng.random() < 0.7 else duration_s,
            normal(current_a, 0.1 * current_a) if vague_levels and rng.random() < 0.7 else current_a,
        )
        for duration_s, current_a in zip(
            rng.uniform(40, 200, 5), rng.permutation([*rng.uniform(0.1, 4, rng.integers(4)), 3.5]), strict=False
        )
    ]
    columns = discharge(np.arange(0, 301, 5), 1.0, seed=seed)
    if is_pack:
        columns["cell_voltages_v"] = columns.pop("voltage_v")[:, None] + [0.0, -0.02, 0.01]
    config = {
        "cutoff_v": 3.0,
        "series": 3 if is_pack else 1,
        "tolerances": {"capacity": 0.02, "resistance": 0.05} | ({} if has_noise else {"model_error_v": 0}),
        "prediction": {"method": "latin_hypercube", "samples": 3000},
    }
    return config, steps, 300 + 10 ** rng.uniform(1, 4) if waits else 300 - rng.uniform(0, 2000), columns


@pytest.mark.parametrize("seed", range(32))
def test_any_repeating_plan_from_any_point_is_the_same_plan_written_out(seed):
    config, steps, start_s, columns = random_case(seed)
    cycle_s, cycle_c = sum(mean(d) for d, _ in steps), sum(mean(d) * mean(i) for d, i in steps)
    passes = int(2000 / cycle_s + 1.6 * FULL[0] / cycle_c) + 2
    repeating = battery(**config, load=plan(steps, start_s=start_s, repeat=True))
    written = battery(**config, load=plan(steps * passes, start_s=start_s))
    tracker, _ = track(repeating, columns)
    found, expected = predict(repeating, tracker), predict(written, tracker)
    # Uncertain steps differ as two samples do. Process noise and the ranking of a pack's cells go by the mean load,
    # which depends a little on how far a plan is written out. With none of those, the simulations are the same.
    is_certain = not repeating.planner.whole.cycle.variables
    is_exact = is_certain and config["series"] == 1 and "model_error_v" in config["tolerances"]
    spread_s = expected.rul_upper_s - expected.rul_lower_s
    assert bounds(found) == pytest.approx(
        bounds(expected), abs=1e-3 if is_exact else (0.02 if is_certain else 0.1) * spread_s
    )
    assert found.weakest_cell == expected.weakest_cell
    chances = [chance_below(each, tracker, expected.rul_median_s).probability for each in (repeating, written)]
    assert chances[0] == pytest.approx(chances[1], abs=1e-3 if is_exact else 0.12)
    ahead, known = forecast(repeating, tracker, 20), forecast(written, tracker, 20)
    socs = np.interp(known.time_s, ahead.time_s, ahead.soc.median)
    assert socs == pytest.approx(known.soc.median, abs=1e-6 if is_exact else 0.03)
    if is_exact:
        assert ahead.voltage_v.lower == pytest.approx(known.voltage_v.lower)


def test_a_wait_is_not_repeated():
    load = plan([(60, 0.2), (60, normal(3, 0.01))], start_s=160, repeat=True)
    tracked = battery(tolerances=EXACT, load=load)
    found = predict(tracked, track(tracked, discharge(np.arange(101), 0.2))[0])
    expected_s = life(run(FULL, [0, 100], 0.2)[1], [0, *[0.2, 3] * 60], [60] * 121, cutoff=2.5)
    assert found.rul_median_s == pytest.approx(expected_s, rel=0.01)
    from_full_s = life(FULL, [0, *[0.2, 3] * 60], [60] * 121, cutoff=2.5)
    assert stated(load=load | {"start_s": 60}, cutoff_v=2.5).rul_median_s == pytest.approx(from_full_s, rel=0.01)


def test_what_is_known_of_the_step_under_way_is_not_repeated():
    """This rest has lasted nearly its median time, so it will be a long one. Later rests are as usual."""
    rest_s = {"kind": "uniform", "min": 1, "max": 599}
    tracked = battery(cutoff_v=3.0, tolerances=EXACT, load=plan([(rest_s, 0.0), (100, 3.0)], repeat=True))
    found = predict(tracked, track(tracked, discharge(np.arange(291), 0.0))[0])
    assert found.rul_median_s == pytest.approx(life(FULL, [0, 3] * 40, [155, 100, *[300, 100] * 39]), rel=0.03)


def test_a_slow_cycle_ends_a_nearly_empty_battery_before_the_horizon():
    """By the horizon it takes only 4% of the capacity, which is more than is left."""
    steps, config = [(10, 0.0), (10, 1.0)], {"state": state([300, 0, 0]), "prediction": {"horizon_s": 600}}
    expected = stated(**config, load=plan(steps * 40))
    assert expected.status == "ok" and expected.rul_median_s > 60
    assert stated(**config, load=plan(steps, repeat=True)).rul_median_s == pytest.approx(expected.rul_median_s)
    assert stated(**config | {"state": state()}, load=plan(steps, repeat=True)).status == "beyond_horizon"
