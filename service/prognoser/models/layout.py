"""A model, to the hot loops, is one vector of numbers: this header, then the parameters of its kind.

Every model's first state is the charge held, in coulombs; the others are zero at rest.
"""

import math
from typing import Any

from prognoser.compiled.compiling import inlined
from prognoser.schema import Array

# A state that is only read may be an array or a tuple. Compiled code keeps a tuple in registers, which is far faster.
State = Any

KIND, STATE_COUNT, Q_MAX, C_MAX, FULL_V, LEAK_A, HEADER_SIZE = range(7)
CIRCUIT, TABLES, PYTHON = range(3)
# The place of the charge in a state.
CHARGE = 0
# After this many time constants, what is left to settle is lost to rounding.
_SETTLED_TIME_CONSTANTS = 36.0


@inlined
def decayed(time_constants: float) -> float:
    """The share that is left after this many time constants."""
    return 0.0 if time_constants > _SETTLED_TIME_CONSTANTS else math.exp(-time_constants)


@inlined
def state_of_charge(model: Array, state: State) -> float:
    soc: float = 1 - (model[Q_MAX] - state[CHARGE]) / model[C_MAX]
    return soc


@inlined
def charge_at(model: Array, soc: float) -> float:
    charge_c: float = model[Q_MAX] - (1 - soc) * model[C_MAX]
    return charge_c
