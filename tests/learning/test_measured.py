"""Fitted models on measured discharges that they have not seen. Credit for the data is in docs/accuracy.md."""

import json

import pytest

from tests.cli.commands import run
from tests.measured import measured


def evaluated(tmp_path, fit, test, cutoff_v, *flags):
    run("fit", *map(measured, fit), "--cutoff-v", cutoff_v, "--output", tmp_path / "model.json")
    return json.loads(
        run("evaluate", *map(measured, test), "--model", tmp_path / "model.json", "--json", *flags).stdout
    )


def suite(name):
    return json.loads(measured("suites.json").read_text())[name]


@pytest.mark.parametrize("name", ["drive", "drive-cold", "aging", "drone"])
def test_a_suite_meets_its_targets(tmp_path, name):
    goals = suite(name)
    flags = "--every-s", goals["every_s"], "--send", goals["send"].split("_")[0], "--temperature-column", "none"
    found = evaluated(tmp_path, goals["fit"], goals["test"], goals["cutoff_v"], *flags)["mean"]
    assert found["relative_accuracy"] >= goals["min_accuracy"]
    assert found["coverage"] >= goals["min_coverage"]
    assert found["width"] <= goals["max_width"]


def test_health_carried_over_two_runs_sharpens_the_third(tmp_path):
    logs = [f"nasa-aging/B0007_d00{number}.csv" for number in (1, 2, 3)]
    first, _, third = evaluated(tmp_path, suite("aging")["fit"], logs, 2.7, "--keep-health")["discharges"]
    assert third["relative_accuracy"] >= 0.96
    assert third["width"] < 0.8 * first["width"]


def test_a_flat_curve(tmp_path):
    fit, test = ["lfp/25C_C_over_2.csv", "lfp/25C_2C.csv"], ["lfp/25C_1C.csv", "lfp/25C_drivecycle.csv"]
    steady, driven = evaluated(tmp_path, fit, test, 2.05)["discharges"]
    assert steady["relative_accuracy"] >= 0.92
    assert min(steady["coverage"], driven["coverage"]) >= 0.85


def test_one_steady_log_of_a_flat_curve_gives_honest_bounds_at_other_loads(tmp_path):
    test = ["lfp/25C_2C.csv", "lfp/25C_C_over_2.csv", "lfp/25C_drivecycle.csv"]
    found = evaluated(tmp_path, ["lfp/25C_1C.csv"], test, 2.5, "--every-s", 300, "--send", "current")["mean"]
    assert found["early"] <= 0.05
    assert found["coverage"] >= 0.85
