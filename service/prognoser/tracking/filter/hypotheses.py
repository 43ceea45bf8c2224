"""Multiple-model estimation: each cell is filtered under a few hypotheses at once (Magill 1965).

    p(x | readings) = Σ_h w_h N(x; m_h, P_h),    w_h = 1 / (1 + exp(-log odds of h))

- As modelled: the battery and its sensors are within their tolerances.
- Far off: it may have any health, and its capacity may change as it goes. A weak pack, a failing cell and a current
  sensor with a wrong gain, an offset or a limit all look like this.
- Jumped: its charge is not what was counted at all, as after a swap or a collapse. This one is started from a voltage
  that the others did not expect, and is dropped again if that was a glitch. If it wins, the others start over from it.
- Collapsing: nothing is left. This one has no filter and asks no model. It goes by how far the measured voltage has
  just fallen, beside how far it has yet to fall.

`bank.py` moves the filters on, `far_off.py`, `jumps.py` and `collapse.py` find the odds, and `mixture.py` reduces the
sum to one normal distribution for prediction.
"""

import math

from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import C_MAX, CHARGE
from prognoser.schema import Array
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import CellMemory, Tracked

BLEND, AS_MODELLED, FAR_OFF, JUMPED, ESTIMATE_COUNT = range(5)


@inlined
def estimate_of(tracked: Tracked, index: int, which: int) -> Estimate:
    return Estimate(tracked.means[index, which], tracked.covariances[index, which])


@inlined
def leader(cell: CellMemory) -> int:
    """The likelier of the two hypotheses that are always there."""
    return FAR_OFF if cell.far_off_odds > 0 else AS_MODELLED


@inlined
def leading(tracked: Tracked, index: int) -> Estimate:
    return estimate_of(tracked, index, leader(tracked.cells[index]))


@inlined
def soc_std(model: Array, estimate: Estimate) -> float:
    std: float = math.sqrt(max(estimate.covariance[CHARGE, CHARGE], 0.0)) / model[C_MAX]
    return std


@inlined
def forget_state(covariance: Array, state: int) -> None:
    """Clear a state's variance and its covariances, so that it can be set anew."""
    for other in range(len(covariance)):
        covariance[state, other] = covariance[other, state] = 0.0


@outlined
def copy_health(source: Estimate, target: Estimate) -> None:
    """Into an estimate of capacity and resistance alone."""
    for row, state in enumerate((CAPACITY, RESISTANCE)):
        target.mean[row] = source.mean[state]
        copy_into(target.covariance[row], source.covariance[state, CAPACITY : RESISTANCE + 1])


@outlined
def copy_estimate(tracked: Tracked, index: int, source: int, target: int) -> None:
    copy_into(tracked.means[index, target], tracked.means[index, source])
    for state in range(tracked.means.shape[-1]):
        copy_into(tracked.covariances[index, target, state], tracked.covariances[index, source, state])
