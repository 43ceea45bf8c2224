"""A small, true discharge to send."""

from functools import cache

import numpy as np

from prognoser_rover import cells

CONFIG = {"model": "rover-cell", "load": {"kind": "constant", "power_w": 10.0}}
END_S = 2658.7  # Of `rover-cell` at 10 W, by Euler at 0.01 s.


@cache
def _truth():
    return cells.discharge(np.ones(1), np.ones(1), 1, np.full(2700 * cells.STEPS_A_SECOND, 10.0))


def samples(start=0, stop=2659):
    """One cell at 10 W, once a second."""
    voltages_v, current_a = _truth().cell_voltages_v[:, 0].tolist(), _truth().current_a.tolist()
    return [{"time_s": float(t), "voltage_v": voltages_v[t], "current_a": current_a[t]} for t in range(start, stop)]
