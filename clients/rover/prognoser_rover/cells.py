"""The rover's true battery: the circuit of Daigle and Sankararaman 2013 (Eqs. 5 to 19), by plain Euler steps.

It shares no code with the service's models, so that each is a check on the other.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The service's `rover-cell`, in C, F and Ω.
C_B0, C_B1, C_B2, C_B3 = 27.055726, 2079.9, 1.2, -230.0
R_S, C_S = 0.0538926, 234.387
R_SP0, R_SP1, R_SP2, C_SP = 0.0697776, 1.50528e-17, 37.223, 14.8223
R_P = 1e4
Q_MAX, C_MAX = 7856.3254, 7777.0

CUTOFF_V = 2.5
STEPS_A_SECOND = 20
STEP_S = 1 / STEPS_A_SECOND


@dataclass(frozen=True)
class Discharge:
    """The truth at each whole second, up to the first one past the end."""

    cell_voltages_v: Array
    current_a: Array
    end_s: float
    """When the first cell reached the cut-off."""
    weakest_cell: int


def discharge(capacity: Array, resistance: Array, strings: int, power_w: Array) -> Discharge:
    """Drain a full pack, with one power for each step. `capacity` and `resistance` are each cell's, as ratios."""
    seconds = len(power_w) // STEPS_A_SECOND + 1
    voltages_v, current_a = np.empty((seconds, len(capacity))), np.empty(seconds)
    end_s, weakest = _integrate(capacity, resistance, strings, power_w, voltages_v, current_a)
    if math.isnan(end_s):
        raise ValueError("the load ends before the battery does")
    kept = math.ceil(end_s) + 1
    return Discharge(voltages_v[:kept], current_a[:kept], end_s, weakest)


@njit  # type: ignore[untyped-decorator]
def _integrate(
    capacity: Array, resistance: Array, strings: int, power_w: Array, voltages_v: Array, current_a: Array
) -> tuple[float, int]:
    cells = len(capacity)
    q_b, q_sp, q_s = Q_MAX * capacity, np.zeros(cells), np.zeros(cells)
    soc, voltage_v = np.empty(cells), np.empty(cells)
    end_s, weakest = math.nan, -1
    for step in range(len(power_w)):
        for k in range(cells):
            soc[k] = 1 - (Q_MAX - q_b[k] / capacity[k]) / C_MAX
            c_b = capacity[k] * (C_B0 + soc[k] * (C_B1 + soc[k] * (C_B2 + soc[k] * C_B3)))
            voltage_v[k] = q_b[k] / c_b - q_sp[k] / C_SP - q_s[k] / C_S
            if voltage_v[k] <= CUTOFF_V and weakest < 0:
                end_s, weakest = step / STEPS_A_SECOND, k
        # As in the paper, the strings share the current equally.
        string_a = power_w[step] / voltage_v.sum()
        if step % STEPS_A_SECOND == 0:
            voltages_v[step // STEPS_A_SECOND] = voltage_v
            current_a[step // STEPS_A_SECOND] = strings * string_a
            if weakest >= 0:
                return end_s, weakest
        for k in range(cells):
            i_b = string_a + voltage_v[k] / R_P
            r_sp = R_SP0 + R_SP1 * math.exp(R_SP2 * (1 - soc[k]))
            q_b[k] -= STEP_S * i_b
            q_sp[k] += STEP_S * (i_b - q_sp[k] / (C_SP * r_sp * resistance[k]))
            q_s[k] += STEP_S * (i_b - q_s[k] / (C_S * R_S * resistance[k]))
    return math.nan, -1


# With no folder to write in, each start compiles this one loop. With NUMBA_DISABLE_JIT, there is nothing to keep.
with suppress(RuntimeError, AttributeError):
    _integrate.enable_caching()
