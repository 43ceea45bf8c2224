"""Work that would never end, or take all memory, ends early and says so."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from examples.linear_cell import LinearCell
from prognoser.models import catalogue
from prognoser.prediction import budget
from prognoser.prediction.predict import predict_or_refuse
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.tracked import tracked_scenario
from prognoser.prognosis import ConfigError, chance_below, forecast, predict
from tests.circuit import battery, discharge, normal, state, stated, track


def cycle(duration_s, *powers_w):
    return {
        "kind": "segments",
        "repeat": True,
        "segments": [{"duration_s": duration_s, "power_w": p} for p in powers_w],
    }


SEE_SAW, IDLE = cycle(1, 10, -10), cycle(0.01, 0, 0)
LEAKY = {
    "model": {"preset": "two-state-cell", "parameters": {"r_p": 1e-6}},
    "load": {"kind": "constant", "current_a": -3e6},
}


@pytest.fixture
def budgets(monkeypatch):
    """Each budget that is opened. They are a twentieth of the real one, which the slow tests use."""
    opened = []

    def opening(cell):
        opened.append(budget.Budget(cell))
        return opened[-1]

    monkeypatch.setattr(budget, "MAX_MOVES", budget.MAX_MOVES // 20)
    monkeypatch.setattr("prognoser.prediction.tracked.Budget", opening)
    return opened


def tracked(**config):
    made = battery(initial_soc=0.9, **config)
    return made, track(made, {"time_s": [0.0]})[0]


@pytest.mark.parametrize("config", [{"load": SEE_SAW}, LEAKY], ids=["see-saw", "leaky"])
def test_too_much_work_is_unknown_or_refused_after_little_of_it(config, budgets):
    found = predict(*tracked(**config))
    assert (found.status, found.rul_lower_s, found.warnings[-1].code) == ("unknown", None, "prediction_failed")
    assert "a plan with longer steps" in found.warnings[-1].message
    assert predict(*tracked(**config)) == found
    assert budgets[0].meter.tolist() == budgets[1].meter.tolist()
    for ask in (predict_or_refuse, forecast, lambda *both: chance_below(*both, 1000)):
        with pytest.raises(ConfigError, match="would pass the limit"):
            ask(*tracked(**config))
    assert max(each.meter[budget.SPENT] for each in budgets) < 0.2 * budget.MAX_MOVES


def test_a_forecast_has_a_budget_even_where_the_prediction_is_cheap(budgets):
    assert predict(*tracked(load=IDLE)).status == "beyond_horizon"
    with pytest.raises(ConfigError, match="shorter horizon_s"):
        forecast(*tracked(load=IDLE))
    assert forecast(*tracked(load=IDLE, prediction={"horizon_s": 10})).soc.median[-1] == pytest.approx(0.9, abs=0.01)


def test_ranking_a_packs_cells_draws_on_the_budget(budgets):
    with pytest.raises(ConfigError, match="would pass the limit"):
        stated(series=512, state=None, cells=[state(stds=[40, 0, 0])] * 512, load=cycle(1, 5120, -5120))
    assert budgets[0].meter[budget.SPENT] < 0.2 * budget.MAX_MOVES


def test_a_model_in_python_has_a_smaller_budget(budgets, monkeypatch):
    cell = catalogue._python_cell(LinearCell, {})
    monkeypatch.setattr("prognoser.battery.battery.resolve", lambda *_: cell)
    assert predict(*tracked(load={"kind": "constant", "power_w": 5})).status == "ok"
    assert predict(*tracked(load=SEE_SAW)).status == "unknown"
    assert budgets[-1].meter[budget.SPENT] < budget.MAX_MOVES / 1000


def test_a_sample_that_is_simulated_in_parts_is_paced_as_a_whole(budgets):
    with pytest.raises(ConfigError, match="would pass the limit"):
        predict_or_refuse(*tracked(load=cycle(300, 6), prediction={"method": "monte_carlo", "samples": 900_000}))
    assert budgets[0].meter[budget.SPENT] < 0.2 * budget.MAX_MOVES


@pytest.mark.parametrize(
    "config",
    [
        {"load": cycle(0.001, 5, 6)},
        {"load": cycle(1, 5, 6), "prediction": {"samples": 1_000_000}},
        {"load": cycle(100, *[normal(5, 1)] * 30), "prediction": {"samples": 1_000_000}},
    ],
    ids=["steps", "samples", "values"],
)
def test_a_config_that_is_plainly_too_large_is_refused_at_once(config):
    with pytest.raises(ConfigError, match="one prediction would take"):
        battery(**config)


def test_one_prediction_in_mid_sample_holds_up_no_other(monkeypatch):
    real, entered, resume = Scenario.__call__, threading.Event(), threading.Event()

    def first_call_waits(scenario, u):
        if not entered.is_set():
            entered.set()
            assert resume.wait(20), "the other prediction was held up"
        return real(scenario, u)

    monkeypatch.setattr(Scenario, "__call__", first_call_waits)
    both = tracked(load=cycle(600, 5, 6))
    with ThreadPoolExecutor() as threads:
        held = threads.submit(predict, *both)
        entered.wait()
        found = predict(*both)
        resume.set()
        assert held.result() == found


def peak_bytes(task):
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["monte_carlo", "latin_hypercube", "stratified", "importance"])
def test_sampling_takes_little_more_memory_than_its_draws(method):
    load = {"kind": "segments", "segments": [{"duration_s": 1e4, "power_w": normal(1e3, 1)}] * 40}
    made, tracker = tracked(load=load, prediction={"method": method, "samples": 100_000, "verify": False})
    drawn_bytes = 8 * 100_000 * tracked_scenario(made, tracker)[0].dimension
    assert drawn_bytes < peak_bytes(lambda: predict(made, tracker)) < 1.7 * drawn_bytes


@pytest.mark.slow
def test_four_answers_of_a_million_samples_take_the_memory_of_one():
    made = battery(prediction={"method": "latin_hypercube", "samples": 1_000_000})
    tracker, _ = track(made, discharge(np.arange(101), 2.0))

    def four_at_once():
        with ThreadPoolExecutor(4) as threads:
            assert {found.status for found in threads.map(predict, [made] * 4, [tracker] * 4)} == {"ok"}

    assert peak_bytes(four_at_once) < 200e6
