"""Flights and drive cycles to predict on: measured ones, or simulated ones where the measured logs are absent.

This uses only what e646699 had, so that it can run on that release too.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prognoser.prognosis import Battery, BatteryConfig, Samples, Tracker, advance, start_run
from tests import circuit
from tests.measured import DATA

Columns = dict[str, np.ndarray]

_FITTED_DRIVES = ("1C_new1", "cycle1", "hwfta", "nn")
_OTHER_DRIVES = ("cycle2", "cycle3", "cycle4", "hwftb", "la92", "us06")


class Work(NamedTuple):
    """A battery with all defaults, and logs that its model has not seen."""

    config: dict[str, Any]
    logs: list[Columns]

    def snapshots(self, log: Columns, **changes: object) -> Iterator[tuple[Battery, Tracker]]:
        """Those before the cut-off, past which a prediction costs nothing."""
        battery = Battery(BatteryConfig.model_validate(self.config | changes))
        under = log["voltage_v"] <= self.config["cutoff_v"]
        samples = Samples(Samples.from_columns(**log).rows[: under.argmax() if under.any() else None])
        return ((battery, snapshot) for snapshot in advance(battery, start_run(battery), samples)[1])


def flights(every: int = 8) -> Work:
    """Fitted on the season's first dozen flights, and predicted on some of those after its warm-up."""
    if not DATA.is_dir():
        return _simulated(mean_a=4.0, swing=0.25, cutoff_v=3.0, every_s=100)
    paths = sorted((DATA / "season-flights").glob("[0-9]*.csv"))
    return _measured(paths[:12], paths[40::every], cutoff_v=14.2, every_s=30)


def drive_cycles() -> Work:
    if not DATA.is_dir():
        return _simulated(mean_a=0.7, swing=1.2, cutoff_v=3.0, every_s=300)
    fitted, others = ([DATA / f"panasonic/25C_{name}.csv" for name in each] for each in (_FITTED_DRIVES, _OTHER_DRIVES))
    return _measured(fitted, others, cutoff_v=2.85, every_s=300)


def _measured(fitted: list[Path], others: list[Path], cutoff_v: float, every_s: float) -> Work:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "model.json"
        command = [sys.executable, "-m", "prognoser", "fit", *fitted, "--cutoff-v", str(cutoff_v), "--output", output]
        subprocess.run(command, check=True, capture_output=True)
        model = json.loads(output.read_text())
    return Work({"model": model, "cutoff_v": cutoff_v, "prediction": {"every_s": every_s}}, [*map(read, others)])


def read(path: Path) -> Columns:
    table = np.genfromtxt(path, delimiter=",", names=True)
    return _as_power({name: table[name] for name in ("time_s", "voltage_v", "current_a")})


def _simulated(mean_a: float, swing: float, cutoff_v: float, every_s: float) -> Work:
    """A rover cell, read each second, under a load that changes every ten by this share of its mean."""
    logs = []
    for seed in range(6):
        changes = np.random.default_rng(seed).standard_normal(round(720 / mean_a)).repeat(10)
        logs.append(_as_power(circuit.discharge(np.arange(len(changes)), mean_a * (1 + swing * changes), seed=seed)))
    return Work({"model": "rover-cell", "cutoff_v": cutoff_v, "prediction": {"every_s": every_s}}, logs)


def _as_power(log: Columns) -> Columns:
    return {"time_s": log["time_s"], "voltage_v": log["voltage_v"], "power_w": log["voltage_v"] * log["current_a"]}
