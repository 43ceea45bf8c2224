"""The equivalent circuit of Daigle and Sankararaman (2013), Eqs. 5 to 19, with states q_b, q_sp and q_s.

With c_s = 0 there is no q_s and r_s is a plain resistor: the circuit of Sankararaman et al. (2013).
"""

import math

from prognoser.compiled.compiling import inlined
from prognoser.models.layout import C_MAX, CHARGE, HEADER_SIZE, Q_MAX, State, decayed, state_of_charge
from prognoser.schema import Array

PARAMETERS = ("c_b0", "c_b1", "c_b2", "c_b3", "r_s", "c_s", "r_sp0", "r_sp1", "r_sp2", "c_sp", "r_p")
C_B0, C_B1, C_B2, C_B3, R_S, C_S, R_SP0, R_SP1, R_SP2, C_SP, R_P = range(HEADER_SIZE, HEADER_SIZE + len(PARAMETERS))
# The places in the state of the charges on the two RC pairs.
_Q_SP, _Q_S = CHARGE + 1, CHARGE + 2

# C_b's cubic turns back through zero far above full, where a wide estimate's tails can reach.
_HIGHEST_SOC = 1.6
# By then R_sp is an open circuit; more would only cost precision.
_HIGHEST_R_SP_OHM = 1e4


@inlined
def _open_circuit_v(model: Array, state: State) -> float:
    soc = min(state_of_charge(model, state), _HIGHEST_SOC)
    c_b = model[C_B0] + soc * (model[C_B1] + soc * (model[C_B2] + soc * model[C_B3]))
    q_b: float = state[CHARGE]
    if soc >= 0:
        return q_b / float(c_b)
    # Just under empty C_b passes through zero, beyond which q_b / C_b would be large and positive again.
    if q_b <= 0 or c_b <= 0:
        return min(q_b, 0.0) / float(model[C_B0])
    return float(min(q_b / c_b, (model[Q_MAX] - model[C_MAX]) / model[C_B0]))


@inlined
def _surface_resistance_ohm(model: Array, soc: float) -> float:
    growth = model[R_SP1] * math.exp(min(model[R_SP2] * (1 - soc), 200.0))
    return float(min(model[R_SP0] + growth, _HIGHEST_R_SP_OHM))


@inlined
def source(model: Array, state: State) -> tuple[float, float, float]:
    open_circuit_v = _open_circuit_v(model, state)
    inner_v = open_circuit_v - state[_Q_SP] / model[C_SP]
    if model[C_S] > 0:
        return open_circuit_v, inner_v - state[_Q_S] / model[C_S], 0.0
    return open_circuit_v, inner_v, model[R_S]


@inlined
def stepped(model: Array, state: State, current_a: float, dt_s: float) -> tuple[float, float, float]:
    """The RC pairs move exactly, so no step is too long."""
    i_b = current_a + max(source(model, state)[1], 0.0) / model[R_P]
    before_ohm = _surface_resistance_ohm(model, state_of_charge(model, state))
    q_b, q_sp, q_s = state[CHARGE] - i_b * dt_s, state[_Q_SP], 0.0
    after_ohm = _surface_resistance_ohm(model, state_of_charge(model, (q_b,)))
    # q_sp chases a target that moves with R_sp; this is the answer for a target that moves evenly.
    time_constants = 2 * dt_s / (model[C_SP] * (before_ohm + after_ohm))
    share = 1 - decayed(time_constants)
    ramp_share = 1 - share / time_constants if time_constants > 1e-4 else time_constants / 2
    charge_per_ohm = i_b * model[C_SP]
    q_sp += (charge_per_ohm * before_ohm - q_sp) * share
    q_sp += charge_per_ohm * (after_ohm - before_ohm) * ramp_share
    if model[C_S] > 0:
        tau_s = model[C_S] * model[R_S]
        q_s = state[_Q_S] + (i_b * tau_s - state[_Q_S]) * (1 - decayed(dt_s / tau_s))
    return q_b, q_sp, q_s
