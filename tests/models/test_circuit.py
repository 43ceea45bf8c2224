import numpy as np
import pytest

from prognoser.models import dynamics
from prognoser.models.catalogue import list_models, resolve
from prognoser.models.cell import rested_state
from prognoser.models.presets import PRESETS
from prognoser.prognosis import ConfigError
from tests.circuit import FULL, battery, life, run, state, stated, values


@pytest.mark.parametrize(
    ("load", "cutoff_v", "expected_s"),
    [
        ({"current_a": 1}, 3.0, 7699.2),
        ({"current_a": 2}, 3.0, 3802.8),
        ({"current_a": 4}, 3.0, 1830.8),
        ({"power_w": 2}, 2.5, 14658.0),
        ({"power_w": 5}, 2.5, 5673.8),
        ({"power_w": 10}, 2.5, 2658.7),
    ],
)
def test_discharge_times_by_euler_at_10_ms(load, cutoff_v, expected_s):
    assert stated(cutoff_v=cutoff_v, load={"kind": "constant", **load}).rul_median_s == pytest.approx(
        expected_s, rel=5e-4
    )


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("rate", "power"), [(0.3, False), (1.5, False), (0.3, True), (1.5, True)])
def test_each_preset_against_small_steps(preset, rate, power):
    cell, start = resolve(preset), [PRESETS[preset].parameters["q_max"], 0, 0]
    level = rate * cell.capacity_c / 3600 * (0.85 * cell.full_v if power else 1)
    load = {"kind": "constant", "power_w" if power else "current_a": level}
    own = state(start[: len(cell.state_names) - 3], [0] * (len(cell.state_names) - 3))
    expected_s = life(start, [level], power=power, cutoff=cell.cutoff_v, dt=0.02, p=values(preset))
    found = stated(model=preset, cutoff_v=None, state=own, load=load)
    assert found.rul_median_s == pytest.approx(expected_s, rel=1e-3)


@pytest.mark.parametrize("dt_s", [0.5, 3, 60, 1500])
def test_any_step_is_stable_and_right(dt_s):
    cell = resolve("rover-cell")
    now = rested_state(cell.vector, 1.0)
    expected_v = run(now[:3], [0, 3000], 2.0)[0][-1]
    for _ in range(round(3000 / dt_s)):
        dynamics.step(cell.vector, now, 2.0, dt_s)
    assert dynamics.voltage(cell.vector, now, 2.0) == pytest.approx(expected_v, abs=1e-3)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_voltage_never_comes_back_under_empty(preset):
    vector = resolve(preset).vector
    voltages = [dynamics.voltage(vector, rested_state(vector, soc), 0.0) for soc in np.linspace(-0.5, 1.2, 3401)]
    assert (np.diff(voltages) >= 0).all()


def test_a_power_that_cannot_be_delivered_is_the_end():
    start = state([41400, 0], [0, 0])
    found = stated(model="two-state-cell", cutoff_v=0.5, state=start, load={"kind": "constant", "power_w": 40})
    assert (found.status, found.rul_upper_s) == ("depleted", 0)


@pytest.mark.parametrize("power_w", [25, 30, 35, 40])
def test_near_the_most_power_that_a_cell_can_give(power_w):
    """The current runs away as the voltage falls, and a long move must not step over that."""
    expected_s = life(FULL, [power_w], power=True, cutoff=2.0, dt=0.01)
    found = stated(cutoff_v=2.0, load={"kind": "constant", "power_w": power_w})
    assert found.rul_median_s == pytest.approx(expected_s, abs=6)


def test_a_pack_of_like_cells_shares_the_load():
    assert stated(series=12, parallel=2, cutoff_v=2.5, load={"kind": "constant", "power_w": 120}).rul_median_s == (
        pytest.approx(5673.8, rel=5e-4)
    )


@pytest.mark.parametrize(
    ("config", "field"),
    [
        ({"model": "rover"}, "model"),
        ({"model": {"preset": "rover-cell", "parameters": {"r_x": 1}}}, "model.parameters.r_x"),
        ({"model": {"preset": "rover-cell", "parameters": {"c_sp": 0}}}, "model.parameters.c_sp"),
        ({"model": {"preset": "rover-cell", "parameters": {"c_b1": -5000}}}, "model.parameters"),
        ({"series": 12, "cutoff_v": 30}, "cutoff_v"),
    ],
)
def test_an_impossible_model_names_its_field(config, field):
    with pytest.raises(ConfigError) as refusal:
        battery(**config)
    assert refusal.value.field == field


def test_the_presets_are_listed():
    listed = {model.name: model.capacity_ah for model in list_models()}
    assert listed == pytest.approx({"rover-cell": 7777 / 3600, "uav-pack": 30807 / 3600, "two-state-cell": 6900 / 3600})
