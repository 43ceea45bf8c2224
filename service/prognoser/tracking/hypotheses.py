"""Each cell is filtered under a few hypotheses at once, which are weighed by how well they explain its voltages.

- As modelled: the battery and its sensors are within their tolerances.
- Far off: it may have any health, and its charge may drift from the count. A weak pack, a failing cell and a current
  sensor with a wrong gain, an offset or a limit all look like this.
- Jumped: its charge is not what was counted at all, as after a swap or a collapse. This one is started from a voltage
  that the others did not expect, and is dropped again if that was a glitch. If it wins, the others start over from it.
- Collapsing: nothing is left. This one has no filter and asks no model. It goes by how far the measured voltage has
  just fallen, beside how far it has yet to fall.

`collapse.py` weighs the last, and `blend.py` mixes them all for prediction.
"""

import math

from prognoser.battery.setup import Doubts, Setup
from prognoser.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import C_MAX, CHARGE, FULL_V, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.memory import CellMemory, Tracked
from prognoser.tracking.ukf import Estimate, Innovation

BLEND, AS_MODELLED, FAR_OFF, JUMPED, ESTIMATE_COUNT = range(5)

# A battery that is far off may differ from what was expected by this share of its capacity, and of its resistance.
_FAR_OFF_STD = 0.25
# Its capacity stays above this share of the tight estimate's, which follows a still weaker battery down.
_WEAKEST = 0.45
# Its log odds before any evidence, on the weak side and on the strong. To miss a strong battery is safe.
_WEAK_ODDS, _STRONG_ODDS = -5.0, -8.0
# The gain in log odds for each squared standard deviation between the two estimates, once the whole curve has been
# seen. It is in proportion before that, since early on one stretch of the model's error can pass for any capacity.
_FAR_OFF_EVIDENCE = 4.0
# However sure the filter is, the model's curve may lie this share of the capacity to either side. And a stretch of it
# may be too steep or too flat by this much, which grows as it is carried on over the charge that is left.
_CURVE_OFFSET, _CURVE_STRETCH = 0.015, 0.05
# On a flat curve the voltage can suggest a weak battery but never prove one. The odds are at best even where the
# model's error amounts to this much of the state of charge.
_EVEN_RESOLUTION = 0.07

# The share of voltages that are glitches, which may read anything.
_GLITCH_SHARE = 1e-3
# The log odds that "jumped" starts with. Glitches come in bursts, so in the midst of a run it has to win four or five
# samples outright. After an interruption a jump is no surprise, and a stated charge is as often wrong as right.
UNPROVOKED_ODDS, INTERRUPTED_ODDS, STATED_ODDS = -40.0, -4.0, 0.0
# One sample adds this much at most.
_MOST_A_SAMPLE = 10.0
# A model's error makes no sudden step. So the first sample after one counts this many times more, and each later one
# by this share of what the one before it did.
SUDDEN_BONUS, _BONUS_KEPT = 4.0, 0.96
# It wins at these log odds.
_WINNING_ODDS = 2.0
# While it is unlikely, it loses this much with each sample, so that one that explains no more than the others is
# dropped in the end.
_FADING_ODDS = 0.1


@inlined
def estimate_of(tracked: Tracked, index: int, which: int) -> Estimate:
    return Estimate(tracked.means[index, which], tracked.covariances[index, which])


@inlined
def leader(cell: CellMemory) -> int:
    """The likelier of the two hypotheses that are always there."""
    return FAR_OFF if cell.far_off_odds > 0 else AS_MODELLED


@kernel
def copy_estimate(tracked: Tracked, index: int, source: int, target: int) -> None:
    copy_into(tracked.means[index, target], tracked.means[index, source])
    for state in range(tracked.means.shape[-1]):
        copy_into(tracked.covariances[index, target, state], tracked.covariances[index, source, state])


@kernel
def start_far_off(tracked: Tracked, index: int) -> None:
    copy_estimate(tracked, index, AS_MODELLED, FAR_OFF)
    mean, covariance = estimate_of(tracked, index, FAR_OFF)
    covariance[CAPACITY, CAPACITY] += (_FAR_OFF_STD * mean[CAPACITY]) ** 2
    covariance[RESISTANCE, RESISTANCE] = max(covariance[RESISTANCE, RESISTANCE], (_FAR_OFF_STD * mean[RESISTANCE]) ** 2)
    tracked.cells[index].far_off_odds = _WEAK_ODDS


@kernel
def adopt_jump(doubts: Doubts, tracked: Tracked, index: int) -> None:
    """Go on from the estimate that jumped. If it may be of another pack, its health is in doubt again."""
    cell = tracked.cells[index]
    copy_estimate(tracked, index, JUMPED, AS_MODELLED)
    covariance = tracked.covariances[index, AS_MODELLED]
    if cell.jump_is_swap:
        covariance[CAPACITY, CAPACITY] = max(covariance[CAPACITY, CAPACITY], doubts.capacity_std**2)
        covariance[RESISTANCE, RESISTANCE] = max(covariance[RESISTANCE, RESISTANCE], doubts.resistance_std**2)
    start_far_off(tracked, index)
    cell.jumped_odds, cell.has_jumped, cell.last_miss_v = math.nan, True, 0.0


@inlined
def log_likelihood(model: Array, innovation: Innovation) -> float:
    """How well an estimate explained a reading. One that was left out as a spike counts as a glitch."""
    glitch = math.log(_GLITCH_SHARE / model[FULL_V])
    if math.isnan(innovation.variance):
        return glitch
    return max(-0.5 * (innovation.stds**2 + math.log(2 * math.pi * innovation.variance)), glitch)


@kernel
def weigh_far_off(setup: Setup, tracked: Tracked, index: int) -> None:
    """Judge the tight estimate of the charge left by the wide one, which is right in either case (Hausman 1978).

    A sum of likelihood ratios would not do. A real model's misses persist from sample to sample, so it would favour
    whichever estimate follows them faster, and the more so the more samples are sent.
    """
    model, (mean, covariance) = setup.model, estimate_of(tracked, index, FAR_OFF)
    tight, soc = tracked.means[index, AS_MODELLED], state_of_charge(model, mean)
    # A wandering capacity can also soak up the model's error under a pulsed load, and must not run away with it.
    mean[CAPACITY] = min(max(mean[CAPACITY], _WEAKEST * tight[CAPACITY]), (1 + _FAR_OFF_STD) * tight[CAPACITY])
    excess = soc * mean[CAPACITY] - state_of_charge(model, tight) * tight[CAPACITY]
    by_charge = mean[CAPACITY] / model[C_MAX]
    variance = by_charge**2 * covariance[CHARGE, CHARGE] + soc**2 * covariance[CAPACITY, CAPACITY]
    variance += 2 * by_charge * soc * covariance[CHARGE, CAPACITY]
    counted_soc = state_of_charge(model, tight)
    seen = min(max(tracked.run.start.highest_soc - counted_soc, 1e-3), 1.0)
    variance += _CURVE_OFFSET**2 + (_CURVE_STRETCH * counted_soc / seen) ** 2
    evidence = _FAR_OFF_EVIDENCE * seen * excess**2 / variance
    odds = (_WEAK_ODDS if excess < 0 else _STRONG_ODDS) + (evidence if evidence > 0 else 0.0)
    best_odds = 2 * math.log(_EVEN_RESOLUTION / max(setup.options.doubts.soc_resolution, 1e-6))
    tracked.cells[index].far_off_odds = min(odds, best_odds)


@inlined
def weigh_jump(cell: CellMemory, log_ratio: float, sharpness: float) -> bool:
    """Add one sample's log likelihood ratio, as in Wald's sequential test. True if the jump has won."""
    # The last stretch of a swap's way is weighed with the filter's full doubts, as the new pack's lags are not known.
    is_open = cell.jump_is_swap and cell.jumped_odds > INTERRUPTED_ODDS
    evidence = min(log_ratio * (1.0 if is_open else max(1 + cell.jump_bonus, sharpness)), _MOST_A_SAMPLE)
    cell.jump_bonus *= _BONUS_KEPT
    cell.jumped_odds += evidence - (_FADING_ODDS if cell.jumped_odds < INTERRUPTED_ODDS else 0.0)
    if cell.jumped_odds < UNPROVOKED_ODDS - _MOST_A_SAMPLE:
        cell.jumped_odds = math.nan
    return cell.jumped_odds > _WINNING_ODDS
