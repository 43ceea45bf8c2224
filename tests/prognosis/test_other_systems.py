"""Models written in plain Python: the two examples, against their closed forms."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from examples.degradation import FAILED_AT, HOUR_S, SENSOR_VARIANCE, STEP_VARIANCE, A, B, system
from prognoser import uncertainty
from prognoser.prognosis.systems import Belief
from tests.live import Server

EXAMPLES = Path(__file__).parents[2] / "examples"


def forecast(mean, variance, steps):
    """Celaya, Saxena and Goebel's Eqs. 8 and 9, the first with B u inside its sum."""
    return (
        A**steps * mean + B * (A**steps - 1) / (A - 1),
        A ** (2 * steps) * variance + STEP_VARIANCE * (A ** (2 * steps) - 1) / (A**2 - 1),
    )


def test_tracking_is_the_kalman_filter_and_its_forecast_the_closed_form():
    belief, mean, variance = Belief([0.0], [[1.0]]), 0.0, 1.0
    for measured in np.random.default_rng(0).normal(np.linspace(0, 3, 50), 0.2):
        belief = system.track(belief, 1.0, HOUR_S, measured)
        mean, variance = forecast(mean, variance, 1)
        gain = variance / (variance + SENSOR_VARIANCE)
        mean, variance = mean + gain * (measured - mean), (1 - gain) * variance
    for _ in range(100):
        belief = system.track(belief, 1.0, HOUR_S)
    assert (belief.mean[0], belief.covariance[0][0]) == pytest.approx(forecast(mean, variance, 100))


@pytest.mark.parametrize("name", [name for name in uncertainty.__all__ if name.islower() and name != "form"])
def test_every_method_finds_when_the_forecast_crosses_the_threshold(name):
    def short_of(steps, probability):
        mean, variance = forecast(17.0, 0.01, steps)
        return stats.norm.sf(FAILED_AT, mean, variance**0.5) - probability

    problem = system.time_to(FAILED_AT, Belief([17.0], [[0.01]]), 1.0, step_s=HOUR_S, horizon_s=1e7)
    expected_h = [optimize.brentq(short_of, 1, 200, args=(p,)) for p in (0.05, 0.5, 0.95)]
    assert getattr(uncertainty, name)(problem, [0.05, 0.5, 0.95]).quantiles / HOUR_S == pytest.approx(
        expected_h, rel=0.02
    )


def test_the_example_runs(capsys):
    runpy.run_path(str(EXAMPLES / "degradation.py"), run_name="__main__")
    assert 100 < float(capsys.readouterr().out.split()[0]) < 200


def test_an_installed_battery_model_runs_in_the_service(tmp_path):
    shutil.copy(EXAMPLES / "linear_cell.py", tmp_path)
    (metadata := tmp_path / "linear_cell-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: linear-cell\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[prognoser.models]\nlinear-cell = linear_cell:LinearCell\n")
    # At 2 A it settles 0.3 V under its line, so it ends with a quarter of its charge left, at 2,700 s.
    samples = [
        {"time_s": t, "current_a": 2, "voltage_v": 4.0 - t / 3000 - 0.1 * (1 - np.exp(-t / 20))}
        for t in range(0, 601, 10)
    ]
    with Server(tmp_path / "own.db", env={"PYTHONPATH": str(tmp_path)}) as server:
        http = server.http
        assert "linear-cell" in [model["name"] for model in http.get("/v1/models").json()["models"]]
        http.put("/v1/batteries/own", json={"model": "linear-cell"}).raise_for_status()
        last = http.post("/v1/batteries/own/telemetry?wait=true", json=samples).json()["predictions"][-1]
        assert (last["method"], last["rul_median_s"]) == ("inverse_form", pytest.approx(2100, rel=0.02))
        assert http.get("/v1/batteries/own/forecast?points=5").json()["voltage_v"]["median"][-1] == 3.0
        stated = {
            "model": {
                "preset": "linear-cell",
                "parameters": {"resistance_ohm": {"kind": "uniform", "min": 0.1, "max": 0.2}},
            },
            "state": {"names": ["q_b", "rc_v"], "mean": [7200, 0], "covariance": [[0, 0], [0, 0]]},
            "load": {"kind": "constant", "current_a": 2},
        }
        found = http.post("/v1/predictions", json=stated).json()
        assert [found["rul_lower_s"], found["rul_upper_s"]] == pytest.approx([2130, 2670], rel=1e-4)
        assert http.put("/v1/batteries/code", json={"model": "linear_cell:LinearCell"}).status_code == 422
