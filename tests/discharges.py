"""Plausible telemetry for the service's tests, and what the mathematics alone predicts from it."""

import math

from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run

CONFIG = {"model": "rover-cell", "cutoff_v": 3.2}
# Open-circuit voltage of the preset, roughly, by the share of its charge that is used.
_FULL_V, _SLOPE_V, _CAPACITY_C, _OHM = 4.16, 0.72, 7700.0, 0.12


def sample_at(index, step_s, current_a, start_s=0.0):
    """Of one `rover-cell` from full, under a load that ripples around `current_a`."""
    drawn_a = current_a * (1 + 0.05 * math.sin(index))
    voltage_v = _FULL_V - _SLOPE_V * current_a * index * step_s / _CAPACITY_C - _OHM * drawn_a
    return {"time_s": start_s + index * step_s, "voltage_v": voltage_v, "current_a": drawn_a}


def discharge(count, step_s=10.0, start_s=0.0, current_a=1.0):
    return [sample_at(index, step_s, current_a, start_s) for index in range(count)]


def predicted_offline(config, samples):
    """From one call of `advance`, with no store and no service."""
    battery = Battery(BatteryConfig.model_validate(config))
    _, snapshots = advance(battery, start_run(battery), Samples.from_records(samples))
    return [predict(battery, snapshot).model_dump(mode="json") for snapshot in snapshots]


def numbers_of(published):
    """Published predictions without what the service adds to them."""
    added = ("type", "cursor", "battery", "run", "sequence", "revision")
    return [{name: value for name, value in each.items() if name not in added} for each in published]
