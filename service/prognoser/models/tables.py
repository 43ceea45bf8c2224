"""A fitted cell: V = OCV - R_ohmic i - R_fast i_fast - R_slow i_slow, each piecewise linear in the charge.

i_fast and i_slow are the current through first-order lags. After the header, the vector holds the two time
constants, the number of knots, and for each knot its soc, OCV and three resistances.
"""

from prognoser.compiled.compiling import inlined
from prognoser.models.layout import CHARGE, FULL_V, HEADER_SIZE, State, decayed, state_of_charge
from prognoser.schema import Array

STATE_NAMES = ("q_b", "i_fast_a", "i_slow_a")
_FAST_A, _SLOW_A = CHARGE + 1, CHARGE + 2
FAST_S, SLOW_S, KNOT_COUNT, FIRST_KNOT = range(HEADER_SIZE, HEADER_SIZE + 4)
_SOC, _OCV, _OHMIC, _FAST, _SLOW, _KNOT_SIZE = range(6)
_STRIDE = 6 * _KNOT_SIZE

# Nothing was measured under the first knot, so the battery is taken to collapse there: by this many times its
# full voltage for each unit of soc.
COLLAPSE = 5.0
# Over the last knot the voltage rises at least this fast, so that a high voltage is not taken for much more charge.
OVERCHARGE = 0.5


@inlined
def _between(model: Array, at: int, share: float) -> float:
    value: float = model[at] + share * (model[at + _KNOT_SIZE] - model[at])
    return value


@inlined
def _knot_under(model: Array, soc: float) -> int:
    """The place of the knot that begins this soc's segment.

    The processor guesses where each scan stops and works ahead, whereas it must wait for each step of a bisection.
    """
    at, last = FIRST_KNOT, FIRST_KNOT + (int(model[KNOT_COUNT]) - 2) * _KNOT_SIZE
    while at + _STRIDE <= last and soc >= model[at + _STRIDE]:
        at += _STRIDE
    while at < last and soc >= model[at + _KNOT_SIZE]:
        at += _KNOT_SIZE
    return at


@inlined
def source(model: Array, state: State) -> tuple[float, float, float]:
    soc = state_of_charge(model, state)
    at = _knot_under(model, soc)
    share = (soc - model[at]) * (1 / (model[at + _KNOT_SIZE] - model[at]))
    open_circuit_v = _between(model, at + _OCV, share)
    if share < 0:
        open_circuit_v = min(open_circuit_v, model[at + _OCV] + COLLAPSE * model[FULL_V] * (soc - model[at]))
    elif share > 1:
        top = at + _KNOT_SIZE
        open_circuit_v = max(open_circuit_v, model[top + _OCV] + OVERCHARGE * model[FULL_V] * (soc - model[top]))
    share = min(max(share, 0.0), 1.0)
    fast_ohm, slow_ohm = _between(model, at + _FAST, share), _between(model, at + _SLOW, share)
    lagging_v = fast_ohm * state[_FAST_A] + slow_ohm * state[_SLOW_A]
    return open_circuit_v, open_circuit_v - lagging_v, _between(model, at + _OHMIC, share)


@inlined
def stepped(model: Array, state: State, current_a: float, dt_s: float) -> tuple[float, float, float]:
    return (
        state[CHARGE] - current_a * dt_s,
        state[_FAST_A] + (current_a - state[_FAST_A]) * (1 - decayed(dt_s / model[FAST_S])),
        state[_SLOW_A] + (current_a - state[_SLOW_A]) * (1 - decayed(dt_s / model[SLOW_S])),
    )
