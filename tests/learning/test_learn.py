import json
import pickle

import numpy as np
import pytest

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.summary import summarise
from prognoser.prognosis import (
    Battery,
    BatteryConfig,
    ConfigError,
    StatedConfig,
    chance_below,
    forecast,
    predict,
    predict_stated,
)
from tests.circuit import bounds, codes
from tests.learning.fleet import CAPACITY_AH, CONFIG, REST_ROWS, columns_of, followed, left_s, run_of, taught

PACKS = {"worn": 0.8, "fair": 0.92, "new": 1.0}


@pytest.fixture(scope="module")
def knowledge():
    """Each pack has had eight runs at about 2 A, and every other one stopped at 60%."""
    rng = np.random.default_rng(0)
    runs = [
        run_of(name, columns_of(capacity, rng.normal(2, 0.1), 0.6 if number % 2 else 1, seed=number))
        for number, (name, capacity) in enumerate(list(PACKS.items()) * 8)
    ]
    return taught(runs)


def capacity_ah(model):
    return model.capacity_ah * model.learned.health.capacity


def spans(knowledge, run):
    """The lower bound, median and upper bound of each prediction, less the truth and over the run's length."""
    battery, _, snapshots = followed(knowledge, run)
    misses_s = [np.array(bounds(predict(battery, each))) - left_s(run, each) for each in snapshots[:-1]]
    return np.array(misses_s) / run.span.end_s


def test_each_packs_capacity_is_learned_from_a_wrong_datasheet(knowledge):
    assert (knowledge.revision, knowledge.runs, knowledge.refusal) == (24, 24, None)
    for name, capacity in PACKS.items():
        model = knowledge.model(name)
        # No run goes under the cut-off, so the charge below it is a guess that is the same for all.
        assert capacity_ah(model) == pytest.approx(capacity * CAPACITY_AH, rel=0.05)
        assert capacity_ah(model) == pytest.approx(capacity * capacity_ah(knowledge.model("new")), rel=0.01)
        assert model.learned.health.capacity_std < 0.03
    assert knowledge.model().learned.health.capacity_std == pytest.approx(np.log(list(PACKS.values())).std(), rel=0.5)


def test_the_resistance_is_learned(knowledge):
    model = knowledge.model("new")
    curves = model.ohmic_resistance_ohm, model.fast_resistance_ohm, model.slow_resistance_ohm
    total_ohm = np.interp(0.6, model.soc, np.sum(curves, axis=0)) * model.learned.health.resistance
    assert total_ohm == pytest.approx(0.0538926 + 0.0697776, rel=0.15)


def test_the_bounds_hold_from_the_first_run_and_tighten(knowledge):
    run = run_of("new", columns_of(seed=99))
    first, later = spans(Knowledge.of(CONFIG), run), spans(knowledge, run)
    for lower, _, upper in (first.T, later.T):
        assert (lower <= 0).all() and (upper >= 0).all()
    assert np.abs(later[:, 1]).max() < 0.015
    assert np.ptp(later, axis=1).mean() < min(0.07, np.ptp(first, axis=1).mean() / 5)


def test_at_rest_the_prediction_is_the_endurance_on_the_usual_job(knowledge):
    run = run_of("fair", columns_of(0.92, seed=99))
    battery, tracker, _ = followed(knowledge, run, REST_ROWS)
    prediction = predict(battery, tracker)
    assert prediction.rul_median_s == pytest.approx(left_s(run, tracker), rel=0.05)
    assert prediction.rul_lower_s < left_s(run, tracker) < prediction.rul_upper_s
    assert "resting" in codes(prediction)


@pytest.mark.parametrize("current_a", [0.8, 4.0])
def test_another_job_soon_outweighs_the_usual_one(knowledge, current_a):
    run = run_of("fair", columns_of(0.92, current_a, seed=99))
    battery, tracker, _ = followed(knowledge, run, len(run.samples) // 10)
    assert predict(battery, tracker).rul_median_s == pytest.approx(left_s(run, tracker), rel=0.05)


def test_chances_plans_and_forecasts_agree_with_the_bounds(knowledge):
    run = run_of("worn", columns_of(0.8, seed=99))
    battery, tracker, _ = followed(knowledge, run, 100)
    lower_s, median_s, upper_s = bounds(prediction := predict(battery, tracker))
    assert prediction.method == "inverse_form"
    for rul_s, probability in ((lower_s, 0.05), (median_s, 0.5), (upper_s, 0.95)):
        assert chance_below(battery, tracker, rul_s).probability == pytest.approx(probability, abs=0.015)
    sampled, _, _ = followed(knowledge, run, 100, prediction={"method": "monte_carlo", "samples": 4000})
    assert bounds(predict(sampled, tracker)) == pytest.approx(
        [lower_s, median_s, upper_s], abs=0.1 * (upper_s - lower_s)
    )

    found = forecast(battery, tracker, points=400)
    for band, rul_s in ((found.voltage_v.lower, lower_s), (found.voltage_v.upper, upper_s)):
        ended_s = found.time_s[np.argmax(np.array(band) <= found.cutoff_v)] - tracker.time_s
        assert ended_s == pytest.approx(rul_s, rel=0.02)
    assert found.voltage_v.median[0] == pytest.approx(run.log.voltage_v[90:100].mean(), abs=0.04)

    planned, _, _ = followed(knowledge, run, 100, load={"kind": "constant", "current_a": 2.0})
    assert predict(planned, tracker).rul_median_s == pytest.approx(median_s, rel=0.02)


def test_the_loads_error_is_not_charged_to_a_stated_plan():
    """Halfway through each run the load changes to a level that nothing foretells."""
    rng, runs = np.random.default_rng(1), []
    for seed in range(15):
        levels_a = np.repeat([0, 2.0, rng.uniform(1.3, 3)], [REST_ROWS, 180, 400])
        runs.append(run_of("a", columns_of(seed=seed, currents_a=levels_a)))
    knowledge, run = taught(runs), run_of("a", columns_of(seed=99, currents_a=np.repeat([0, 2.0], [REST_ROWS, 500])))
    widths_s = []
    for load in ({"kind": "learned"}, {"kind": "constant", "current_a": 2.0}):
        battery, tracker, _ = followed(knowledge, run, 100, load=load)
        lower_s, _, upper_s = bounds(predict(battery, tracker))
        assert lower_s < left_s(run, tracker) < upper_s
        widths_s.append(upper_s - lower_s)
    assert widths_s[1] < widths_s[0] / 2


def test_the_learned_file_works_anywhere(knowledge):
    content = json.loads(knowledge.model("new").model_dump_json(exclude_none=True))
    assert content["format_version"] == 3
    config = {"model": content, "initial_soc": 1.0, "load": {"kind": "constant", "current_a": 2.0}}
    lower_s, _, upper_s = bounds(predict_stated(StatedConfig.model_validate(config)))
    run = run_of("new", columns_of(currents_a=np.full(500, 2.0)))
    assert 0.9 * run.span.end_s < lower_s < run.span.end_s < upper_s
    assert Knowledge.of(CONFIG).model().format_version == 1


def spoiled(flaw):
    columns = columns_of(0.5 if flaw == "a pack of half the size" else 0.92, seed=50)
    match flaw:
        case "two cells in series":
            columns["voltage_v"] *= 2
        case "a dead current sensor":
            columns["current_a"] *= 0
        case "a frozen voltage":
            columns["voltage_v"][20:] = columns["voltage_v"][20]
        case "no voltage":
            columns["voltage_v"] *= np.nan
        case "milliamperes":
            columns["current_a"] *= 1000
        case "a hop":
            columns = {name: values[:8] for name, values in columns.items()}
        case "no samples":
            columns = {"time_s": []}
    return run_of("fair", columns)


@pytest.mark.parametrize(
    "flaw",
    [
        "two cells in series",
        "a dead current sensor",
        "a frozen voltage",
        "no voltage",
        "milliamperes",
        "a hop",
        "no samples",
    ],
)
def test_a_run_with_impossible_readings_teaches_nothing(knowledge, flaw):
    after = learn(knowledge, spoiled(flaw))
    assert after.refusal
    assert (after.revision, after.runs, after.model("fair")) == (25, 24, knowledge.model("fair"))


def test_one_run_on_the_wrong_pack_spoils_nothing(knowledge):
    after, run = learn(knowledge, spoiled("a pack of half the size")), run_of("new", columns_of(seed=99))
    before, since = spans(knowledge, run), spans(after, run)
    assert since[:, 1] == pytest.approx(before[:, 1], abs=0.01)
    assert np.ptp(since, axis=1).mean() < 1.5 * np.ptp(before, axis=1).mean()
    # The pack that it was taken for is in doubt until its next run, and no longer.
    doubted, cleared = after.model("fair"), learn(after, run_of("fair", columns_of(0.92))).model("fair")
    assert doubted.learned.health.capacity_std > 0.15 > 0.04 > cleared.learned.health.capacity_std
    assert capacity_ah(cleared) == pytest.approx(capacity_ah(knowledge.model("fair")), rel=0.02)


def test_a_pack_that_has_lost_capacity_twice_is_believed(knowledge):
    after = taught([run_of("new", columns_of(0.7, seed=seed)) for seed in (1, 2)], knowledge)
    assert capacity_ah(after.model("new")) == pytest.approx(0.7 * capacity_ah(knowledge.model("new")), rel=0.03)


def test_runs_that_all_stop_short_leave_the_end_in_doubt():
    knowledge = taught([run_of("a", columns_of(0.9, share=0.5, seed=seed)) for seed in range(10)])
    assert (spans(knowledge, run_of("a", columns_of(0.9, seed=99)))[:, 0] < 0).all()


@pytest.mark.parametrize("capacity", [0.7, 0.85, 1.0])
def test_a_preset_learns_health_and_load_and_keeps_its_equations(capacity):
    config = BatteryConfig.model_validate(CONFIG.model_dump() | {"model": "rover-cell"})
    knowledge = taught([run_of("a", columns_of(capacity, seed=seed), config) for seed in range(4)])
    model = knowledge.model("a")
    assert model.preset == "rover-cell"
    assert model.learned.health.capacity == pytest.approx(capacity, abs=0.02)
    assert model.learned.usual_load.power_w / model.learned.usual_load.voltage_v == pytest.approx(2, rel=0.01)


def test_knowledge_is_stored_without_loss(knowledge):
    run, restored = run_of("new", columns_of(seed=7)), Knowledge.from_bytes(knowledge.to_bytes())
    assert learn(restored, run) == learn(pickle.loads(pickle.dumps(knowledge)), run) != knowledge
    with pytest.raises(ValueError, match="newer prognoser"):
        Knowledge.from_bytes(b"\x63" + knowledge.to_bytes()[1:])


def test_a_run_that_holds_a_recharge_is_learned_as_two():
    first, second = columns_of(seed=1), columns_of(seed=2)
    second["time_s"] += 20_000
    joined = run_of("a", {name: np.append(first[name], second[name]) for name in first})
    together, apart = taught([joined]), taught([run_of("a", first), run_of("a", second)])
    assert (together.revision, together.runs) == (1, 2)
    assert capacity_ah(together.model("a")) == pytest.approx(capacity_ah(apart.model("a")), rel=0.005)


def test_one_cells_cutoff_is_refused_for_a_datasheet_of_four():
    with pytest.raises(ConfigError, match="whole pack's cut-off"):
        Battery(BatteryConfig(model={"chemistry": "lipo", "capacity_ah": 3, "cells": 4}, cutoff_v=3.5))


@pytest.mark.parametrize("fault", ["a pack at 70%", "a pack at 85%", "a current that reads 70%"])
def test_a_tight_calibration_does_not_hide_a_battery_that_is_far_off(knowledge, fault):
    columns = columns_of({"a pack at 70%": 0.7, "a pack at 85%": 0.85}.get(fault, 1.0), seed=99)
    columns["current_a"] *= 0.7 if "current" in fault else 1.0
    run = run_of("new", columns)
    for share in (0.35, 0.5, 0.75, 0.9):
        battery, tracker, _ = followed(knowledge, run, int(share * len(run.samples)))
        assert predict(battery, tracker).rul_lower_s < left_s(run, tracker)


@pytest.mark.parametrize("recharged", [0.4, 0.9, 1.2])
def test_a_run_between_two_logged_recharges_is_learned_and_summarised_as_its_discharge(recharged):
    """A recharge ends a run once it is under way, so the next run opens with the rest of it."""
    flown = columns_of()
    rows = round(recharged * len(flown["time_s"]))
    before = {
        "time_s": 10.0 * np.arange(-rows, 0),
        "voltage_v": np.linspace(3.9, 4.2, rows),
        "current_a": [-2.0] * rows,
    }
    after = {"time_s": flown["time_s"][-1] + 10 * np.arange(1, 41), "voltage_v": [3.8] * 40, "current_a": [-2.0] * 40}
    plain = run_of("pack", flown)
    logged = run_of("pack", {name: np.concatenate([before[name], flown[name], after[name]]) for name in flown})
    assert taught([logged]).refusal is None
    assert taught([logged]).model("pack") == taught([plain]).model("pack")
    same = {"duration_s", "end_time_s", "charge_ah", "energy_wh", "reached_cutoff"}
    assert summarise(logged).model_dump(include=same) == summarise(plain).model_dump(include=same)
    assert summarise(logged).first_time_s == -10 * rows
