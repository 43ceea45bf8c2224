"""Simulated fleets, each with one trait that a group must find out."""

import numpy as np
import pytest

from prognoser.learning import traits
from prognoser.learning.columns import blank
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.season import play
from prognoser.learning.track_record import track_record
from prognoser.prognosis import BatteryConfig, predict
from tests.circuit import bounds
from tests.learning.fleet import CONFIG, CUTOFF_V, REST_ROWS, columns_of, followed, left_s, run_of, taught


def config_with(**changes):
    return BatteryConfig.model_validate(CONFIG.model_dump() | changes)


def predicted(knowledge, run, share):
    """The bounds at this share of the run, each over the truth."""
    battery, tracker, _ = followed(knowledge, run, max(int(share * len(run.samples)), REST_ROWS))
    return np.array(bounds(predict(battery, tracker))) / left_s(run, tracker)


def cells_in_series(capacities, seed):
    """Their time and current, and each one's voltage, until the weakest is well under the cut-off."""
    currents_a = np.repeat([0, 2.0], [REST_ROWS, 400])
    cells = [columns_of(each, currents_a=currents_a, until_v=2.0, seed=seed + k) for k, each in enumerate(capacities)]
    shortest = min(cells, key=lambda cell: len(cell["time_s"]))
    voltages_v = np.column_stack([cell["voltage_v"][: len(shortest["time_s"])] for cell in cells])
    return {"time_s": shortest["time_s"], "current_a": shortest["current_a"]}, voltages_v


@pytest.mark.parametrize("measures_cells", [False, True])
def test_a_weak_cell_is_its_packs_trait_and_no_others(measures_cells):
    sheet = CONFIG.model.model_dump() | {"cells": 3}
    config = config_with(series=3) if measures_cells else config_with(model=sheet, cutoff_v=3 * CUTOFF_V)

    def run(name, seed):
        columns, cells_v = cells_in_series([1, 0.7 if name == "weak" else 1, 1], 10 * seed)
        voltages = {"cell_voltages_v": cells_v} if measures_cells else {"voltage_v": cells_v.sum(axis=1)}
        return run_of(name, columns | voltages, config)

    knowledge = taught([run(name, seed) for seed, name in enumerate(["a", "b", "c", "weak"])])
    assert predicted(knowledge, run("weak", 99), 0.5)[0] < 1
    knowledge = taught([run(name, seed) for seed, name in enumerate(["a", "b", "c", "weak"] * 2, 4)], knowledge)
    for name in ("a", "weak"):
        lower, median, upper = predicted(knowledge, run(name, 99), 0.5)
        assert 0.75 < lower < 1 < upper
        assert median == pytest.approx(1, abs=0.06)


def test_each_vehicle_has_its_own_job_and_sensor():
    rng = np.random.default_rng(0)

    def run(name):
        columns = columns_of(rng.normal(1, 0.03), {"light": 1.5, "heavy": 2.5}[name], until_v=3.1)
        columns["voltage_v"] += 0.04 * (name == "heavy")
        return run_of(name, columns, same_pack=False)

    knowledge = taught([run(name) for name in ["light", "heavy"] * 6])
    light, heavy = (knowledge.model(name, same_pack=False) for name in ("light", "heavy"))
    for model, current_a in ((light, 1.5), (heavy, 2.5)):
        assert model.learned.usual_load.power_w / model.learned.usual_load.voltage_v == pytest.approx(
            current_a, rel=0.05
        )
    assert heavy.open_circuit_v[-1] - light.open_circuit_v[-1] == pytest.approx(0.04, abs=0.02)


def test_the_first_minutes_are_not_ruled_by_the_climb():
    def run(seed):
        return run_of("a", columns_of(currents_a=np.repeat([0, 3.5, 2.0], [REST_ROWS, 20, 400]), seed=seed))

    knowledge = taught([run(seed) for seed in range(8)])
    assert predicted(Knowledge.of(CONFIG), run(99), 0.06)[1] < 0.8
    assert predicted(knowledge, run(99), 0.06)[1] == pytest.approx(1, abs=0.06)


def test_a_fading_pack_is_expected_to_go_on_fading():
    knowledge = taught([run_of("a", columns_of(1 - 0.015 * number, seed=number)) for number in range(12)])
    lower, median, upper = predicted(knowledge, run_of("a", columns_of(1 - 0.015 * 12)), 0)
    assert lower < 1 < upper
    # The pack's last run would be 1.8% too long.
    assert median == pytest.approx(1, abs=0.01)


def test_the_cold_is_not_taken_for_a_worn_pack():
    def run(celsius, seed):
        columns = columns_of(resistance=np.exp(-0.015 * (celsius - 25)), seed=seed)
        return run_of("a", columns | {"temperature_c": np.full(len(columns["time_s"]), celsius)})

    knowledge = taught([run(celsius, seed) for seed, celsius in enumerate([25, 5, 15, 30, 10, 20, 0, 25])])
    assert knowledge.model("a").temperature.resistance_per_k == pytest.approx(0.015, rel=0.2)
    assert knowledge.model("a").learned.health.resistance_std < 0.1


def test_what_the_cold_takes_of_the_capacity_is_learned():
    def run(celsius, seed):
        columns = columns_of(np.exp(0.009 * (celsius - 25)), resistance=np.exp(-0.015 * (celsius - 25)), seed=seed)
        return run_of("a", columns | {"temperature_c": np.full(len(columns["time_s"]), celsius)})

    knowledge = taught([run(celsius, seed) for seed, celsius in enumerate([25, 25, 20, 0, -5, 0])])
    assert knowledge.model("a").temperature.capacity_per_k == pytest.approx(0.009, rel=0.2)
    for celsius in (-5, 25):
        lower, median, upper = predicted(knowledge, run(celsius, 99), 0.1)
        assert 0.75 < lower < 1 < upper and median == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("capacity", "scale", "may_hide"), [(1, 0.5, False), (1, 1.6, False), (0.6, 1, True)])
def test_a_current_in_another_scale_is_not_feared_as_a_weak_cell(capacity, scale, may_hide):
    odd = columns_of(capacity, seed=9)
    odd["current_a"] = scale * odd["current_a"]
    knowledge = taught([*(run_of("a", columns_of(seed=seed)) for seed in range(4)), run_of("a", odd)])
    assert knowledge.runs == 5
    assert (knowledge.model("a").learned.under_learned_load.surplus_std > 0.2) == may_hide


def test_a_pack_is_not_odd_because_the_group_has_drifted_since_its_last_run():
    history = blank(traits.MEASUREMENTS)
    for number in range(60):
        record = traits.next_record(history, "shelved" if number == 0 else f"pack-{number % 5}", True)
        traits.measure(record, traits.Trait.RESISTANCE, 0.015 * number, 0.02)
        history = np.concatenate([history, record])
    shelved, new = (traits.expect(traits.first_scales(), history, name, True) for name in ("shelved", "new"))
    assert shelved.stds[traits.Trait.RESISTANCE] < 1.1 * new.stds[traits.Trait.RESISTANCE]


def test_the_history_keeps_each_batterys_latest_runs_within_a_bound():
    history = blank(traits.MEASUREMENTS, 10_000)
    history["number"], history["member"] = np.arange(10_000), 1 + np.arange(10_000) % 1000
    kept = traits.pruned(history)
    assert len(kept) == 2500
    assert kept["number"].tolist() == list(range(7500, 10_000))
    history["member"][1:] = 7
    assert traits.pruned(history)["number"].tolist() == [0, *range(9904, 10_000)]


@pytest.mark.slow
def test_the_bounds_are_honest_and_follow_a_drift_in_bounded_memory():
    """A vehicle gets any pack. After 150 runs the packs turn three times as unlike, and their loads less steady."""
    rng, knowledge, summaries, sizes = np.random.default_rng(0), Knowledge.of(CONFIG), [], []
    for number in range(400):
        doubt = 0.02 if number < 150 else 0.06
        levels_a = np.repeat(np.append(0, rng.normal(2, 4 * doubt, 6)), [REST_ROWS] + [90] * 6)
        columns = columns_of(rng.normal(1, doubt), currents_a=levels_a, share=rng.choice([0.7, 1, 1]), seed=number)
        knowledge, _, summary = play(knowledge, run_of("rover", columns, same_pack=False))
        summaries.append(summary)
        sizes.append(len(knowledge.to_bytes()))
    calm, rough = track_record(summaries[30:150]), track_record(summaries[220:])
    for record in (calm, rough):
        assert 0.01 < record.early < 0.08
        assert record.late < 0.08
    assert rough.interval_score > 1.5 * calm.interval_score
    assert max(sizes[300:]) < 1.05 * max(sizes[:300]) < 300_000
