"""The published circuit by plain Euler steps: an answer that shares no code with the product's integration."""

import numpy as np
from numba import njit

from prognoser.models.presets import PRESETS
from prognoser.prognosis import Battery, BatteryConfig, Samples, StatedConfig, advance, predict_stated, start_run

NAMES = ("c_b0", "c_b1", "c_b2", "c_b3", "r_s", "c_s", "r_sp0", "r_sp1", "r_sp2", "c_sp", "r_p", "q_max", "c_max")
FULL = [7856.3254, 0.0, 0.0]
# Tolerances for a simulated cell that is just like its model.
EXACT = {"capacity": 0, "resistance": 0, "voltage_noise_v": 0.003, "model_error_v": 0}


def values(preset="rover-cell", **changes):
    merged = {"c_s": 0.0, **PRESETS[preset].parameters, **changes}
    return tuple(float(merged[name]) for name in NAMES)


@njit
def volts(p, x, current):
    soc = 1 - (p[11] - x[0]) / p[12]
    inner = x[0] / (p[0] + p[1] * soc + p[2] * soc**2 + p[3] * soc**3) - x[1] / p[9]
    return inner - (x[2] / p[5] if p[5] else p[4] * current)


@njit
def euler(p, x, current, dt):
    soc = 1 - (p[11] - x[0]) / p[12]
    i_b = current + volts(p, x, 0.0) / p[10]
    x[0] -= i_b * dt
    x[1] += (i_b - x[1] / (p[9] * (p[6] + p[7] * np.exp(p[8] * (1 - soc))))) * dt
    if p[5]:
        x[2] += (i_b - x[2] / (p[5] * p[4])) * dt


@njit
def lifetime(p, cells, durations, levels, is_power, cutoff, dt, noise_stds, seed):
    """Seconds until the first of these cells in series is at the cut-off; `levels` are for one cell."""
    np.random.seed(seed)
    time, step, end, before = 0.0, 0, durations[0], np.inf
    current = 0.0
    while True:
        while time >= end - 1e-9 and step < len(levels) - 1:
            step += 1
            end += durations[step]
        total, lowest = 0.0, np.inf
        for x in cells:
            voltage = volts(p, x, current)
            total, lowest = total + voltage, min(lowest, voltage)
        if lowest <= cutoff:
            return time - dt * (cutoff - lowest) / (before - lowest)
        current = levels[step] * len(cells) / total if is_power else levels[step]
        for x in cells:
            euler(p, x, current, dt)
            for state in range(3):
                if noise_stds[state]:
                    x[state] += noise_stds[state] * np.sqrt(dt) * np.random.standard_normal()
        time, before = time + dt, lowest


def life(cells, levels, durations=(1e9,), power=False, cutoff=3.0, dt=0.5, noise=(0, 0, 0), seed=0, p=None):
    arrays = [np.array(each, dtype=float) for each in (durations, levels, noise)]
    return lifetime(
        p or values(), np.array(cells, dtype=float, ndmin=2), *arrays[:2], power, cutoff, dt, arrays[2], seed
    )


@njit
def _run(p, x, times, currents):
    voltages = np.empty(len(times))
    for k in range(len(times)):
        span = times[k] - times[k - 1] if k else 0.0
        steps = int(np.ceil(span / 0.1))
        for _ in range(steps):
            euler(p, x, currents[k], span / steps)
        voltages[k] = volts(p, x, currents[k])
    return voltages


def run(state, times, currents, p=None):
    """The voltages, with each current flowing until its own time, and the last state."""
    state, times = np.array(state, dtype=float), np.asarray(times, dtype=float)
    return _run(p or values(), state, times, np.zeros(len(times)) + currents), state


def discharge(times, currents, soc=1.0, capacity=1.0, resistance=1.0, noise_v=0.003, seed=0):
    """A rover cell's noisy telemetry, as columns."""
    rover = PRESETS["rover-cell"].parameters
    scaled = {name: rover[name] * capacity for name in ("q_max", "c_max", "c_b0", "c_b1", "c_b2", "c_b3")}
    scaled |= {name: rover[name] * resistance for name in ("r_s", "r_sp0", "r_sp1")}
    scaled |= {name: rover[name] / resistance for name in ("c_s", "c_sp")}
    start = [scaled["q_max"] - (1 - soc) * scaled["c_max"], 0, 0]
    voltages, _ = run(start, times, currents, values(**scaled))
    voltages += noise_v * np.random.default_rng(seed).standard_normal(len(voltages))
    return {"time_s": np.array(times, dtype=float), "voltage_v": voltages, "current_a": np.zeros(len(times)) + currents}


def battery(**config):
    return Battery(BatteryConfig.model_validate({"model": "rover-cell", **config}))


def track(tracked, columns, previous=None):
    return advance(tracked, start_run(tracked, previous), Samples.from_columns(**columns))


def state(mean=FULL, stds=(0, 0, 0)):
    names = ["q_b", "q_sp", "q_s"][: len(mean)]
    return {"names": names, "mean": list(mean), "covariance": np.diag(np.square(stds, dtype=float)).tolist()}


def stated(**config):
    return predict_stated(
        StatedConfig.model_validate({"model": "rover-cell", "cutoff_v": 3.0, "state": state(), **config})
    )


def normal(mean, std, **limits):
    return {"kind": "normal", "mean": mean, "std": std, **limits}


def bounds(prediction):
    return [prediction.rul_lower_s, prediction.rul_median_s, prediction.rul_upper_s]


def codes(reply):
    return {warning.code for warning in reply.warnings}
