"""State, parameters, load and process noise, each against plain simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prognoser.prognosis import ConfigError, chance_below, describe, forecast, predict
from tests.circuit import (
    EXACT,
    FULL,
    battery,
    bounds,
    codes,
    discharge,
    life,
    normal,
    run,
    state,
    stated,
    track,
    values,
)

TWO_AMPS = {"kind": "constant", "current_a": 2.0}
P = [0.05, 0.5, 0.95]


def test_all_four_sources_together():
    found = stated(
        model={"preset": "rover-cell", "parameters": {"r_s": {"kind": "uniform", "min": 0.04, "max": 0.1}}},
        cutoff_v=3.3,
        state=state([7000, 0, 0], [150, 0, 0]),
        process_noise={"q_b": 6.0},
        load={"kind": "constant", "current_a": {"kind": "lognormal", "mean": 2, "std": 0.06}},
    )
    rng, sigma = np.random.default_rng(0), np.sqrt(np.log(1.0009))
    lives = [
        life(
            [rng.normal(7000, 150), 0, 0],
            [rng.lognormal(np.log(2) - sigma**2 / 2, sigma)],
            cutoff=3.3,
            dt=1.0,
            noise=(6**0.5, 0, 0),
            seed=seed,
            p=values(r_s=rng.uniform(0.04, 0.1)),
        )
        for seed in range(4000)
    ]
    assert bounds(found) == pytest.approx(np.quantile(lives, P), rel=0.02)
    assert set(found.importance) == {"state", "parameters", "load", "process_noise"}
    assert sum(found.importance.values()) == pytest.approx(1)


def test_one_noise_draw_stands_for_noise_at_every_step():
    found = stated(load=TWO_AMPS, process_noise={"q_b": 9.0})
    lives = [life(FULL, [2.0], dt=1.0, noise=(3, 0, 0), seed=seed) for seed in range(4000)]
    assert bounds(found) == pytest.approx(np.quantile(lives, P), rel=0.003)
    assert found.rul_std_s == pytest.approx(np.std(lives), rel=0.05)
    assert found.importance == {"process_noise": 1}


def test_noise_on_an_rc_pair_does_not_pile_up():
    found = stated(load=TWO_AMPS, process_noise={"q_s": 0.01})
    lives = [life(FULL, [2.0], dt=0.5, noise=(0, 0, 0.1), seed=seed) for seed in range(400)]
    assert found.rul_std_s == pytest.approx(np.std(lives), rel=0.25)


def test_shares_follow_the_variances_that_each_source_gives_alone():
    load, doubtful = {"kind": "constant", "current_a": normal(2, 0.02)}, state(stds=[120, 0, 0])
    by_load, by_state = stated(load=load).rul_std_s ** 2, stated(state=doubtful, load=TWO_AMPS).rul_std_s ** 2
    assert stated(state=doubtful, load=load).importance["load"] == pytest.approx(
        by_load / (by_load + by_state), abs=0.01
    )


def test_an_uncertain_resistance_is_never_negative():
    model = {"preset": "rover-cell", "parameters": {"r_s": normal(0.05, 0.05)}}
    found = stated(model=model, load=TWO_AMPS)
    assert found.rul_lower_s == pytest.approx(life(FULL, [2], p=values(r_s=0.1365)), rel=0.002)


@pytest.mark.parametrize("tail", [0.01, 1e-3, 1e-6])
def test_asking_for_far_tails_leaves_the_moments_alone(tail):
    load = {"kind": "constant", "current_a": {"kind": "uniform", "min": 1, "max": 4}}
    lives = [life(FULL, [current_a], dt=1.0) for current_a in np.linspace(1.005, 3.995, 300)]
    found = stated(load=load, prediction={"probabilities": [tail, 1 - tail]})
    assert (found.rul_mean_s, found.rul_std_s) == pytest.approx((np.mean(lives), np.std(lives)), rel=0.15)


def test_state_names_come_in_any_order():
    turned = {"names": ["q_s", "q_b", "q_sp"], "mean": [9, 5000, 1], "covariance": [[1, 0, 0], [0, 900, 0], [0, 0, 0]]}
    assert stated(state=turned, load=TWO_AMPS) == stated(state=state([5000, 1, 9], [30, 0, 1]), load=TWO_AMPS)


@pytest.mark.parametrize(
    ("config", "field"),
    [
        ({"state": state([1, 2], [0, 0])}, "state.names"),
        ({"state": {**state(), "covariance": [[1, 5, 0], [5, 1, 0], [0, 0, 1]]}}, "state.covariance"),
        ({"state": None}, "state"),
        ({"process_noise": {"q": 1}}, "process_noise"),
        ({"load": {"kind": "learned"}}, "load"),
        (
            {"load": {"kind": "segments", "repeat": True, "segments": [{"duration_s": 1e-3, "power_w": 1}]}},
            "prediction",
        ),
    ],
)
def test_a_request_that_cannot_be_run_names_its_field(config, field):
    with pytest.raises(ConfigError) as refusal:
        stated(**{"load": TWO_AMPS, **config})
    assert refusal.value.field == field


@pytest.mark.parametrize("level", [0, -3])
@pytest.mark.parametrize("repeated", [False, True])
def test_no_drain_is_beyond_the_horizon_and_never_zero(level, repeated):
    plan = {"kind": "segments", "repeat": True, "segments": [{"duration_s": 1, "power_w": level}]}
    found = stated(
        state=state([5000, 0, 0], [50, 0, 0]), load=plan if repeated else {"kind": "constant", "power_w": level}
    )
    assert (found.status, bounds(found), found.rul_mean_s, codes(found)) == ("beyond_horizon", [None] * 3, None, set())


def test_only_the_bounds_past_the_horizon_are_null():
    load = {"kind": "constant", "current_a": normal(2, 0.2)}
    lower_s, median_s, _ = bounds(stated(load=load))
    assert bounds(stated(load=load, prediction={"horizon_s": 4000})) == [lower_s, median_s, None]
    early = stated(load=load, prediction={"horizon_s": 3500})
    assert (early.status, bounds(early)) == ("beyond_horizon", [lower_s, None, None])


def test_a_state_past_empty_is_depleted():
    found = stated(state=state([-500, 0, 0], [20, 0, 0]), load=TWO_AMPS)
    assert (found.status, bounds(found)) == ("depleted", [0, 0, 0])


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.floats(300, 7800), st.floats(1, 300), st.floats(0.3, 25), st.floats(0.01, 0.3), st.floats(1.02, 2))
def test_bounds_are_ordered_and_more_load_never_lengthens_them(charge_c, std_c, power_w, variation, factor):
    def at(mean_w):
        load = {"kind": "constant", "power_w": {"kind": "lognormal", "mean": mean_w, "std": variation * mean_w}}
        return np.array(bounds(stated(state=state([charge_c, 0, 0], [std_c, 0.1, 1]), load=load)))

    light, heavy = at(power_w), at(factor * power_w)
    assert 0 <= light[0] <= light[1] <= light[2]
    assert (heavy <= light).all()


@pytest.fixture(scope="module")
def halfway():
    tracked = battery(cutoff_v=3.0, load={"kind": "constant", "current_a": normal(2, 0.1)})
    return tracked, track(tracked, discharge(np.arange(1801), 2.0))[0]


def test_form_gives_back_the_probability_of_each_bound(halfway):
    chances = [chance_below(*halfway, rul_s) for rul_s in bounds(predict(*halfway))]
    assert [chance.probability for chance in chances] == pytest.approx(P, abs=0.003)
    assert {chance.method for chance in chances} == {"form"}


def test_the_forecast_bands_hold_what_then_happens(halfway):
    tracked = battery(cutoff_v=3.0, tolerances=EXACT, load=halfway[0].config.load)
    ahead = forecast(tracked, track(tracked, discharge(np.arange(1801), 2.0))[0], points=30)
    times_s = np.array([time_s for time_s in ahead.time_s if time_s < 3400])
    true_v = run(FULL, [0, *times_s], 2.0)[0][1:]
    for band, truth, within in ((ahead.voltage_v, true_v, 0.005), (ahead.soc, 1 - 2 * times_s / 7777, 0.002)):
        lower, median, upper = (np.array(row[: len(truth)]) for row in (band.lower, band.median, band.upper))
        assert ((lower <= truth) & (truth <= upper))[1:].all()
        assert median == pytest.approx(truth, abs=within)
    assert ahead.voltage_v.median[-1] == ahead.cutoff_v == 3.0


def test_a_reported_state_can_be_predicted_from(halfway):
    again = stated(state=describe(*halfway).state.model_dump(), load=halfway[0].config.load.model_dump())
    assert again.rul_median_s == pytest.approx(predict(*halfway).rul_median_s)
