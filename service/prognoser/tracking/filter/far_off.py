"""The hypothesis that a cell is far off its model: a second filter, with wide doubts about health.

The tight filter is efficient if the battery is as modelled, and the wide one is consistent in either case. Their
estimates of the charge left are compared as in the specification test of Hausman (1978):

    H = (q_wide - q_tight)² / (var q_wide + the curve's own error)
    log odds = prior log odds + k × (the share of the curve seen so far) × H

A sum of likelihood ratios would not do. A real model's misses persist from sample to sample, so it would favour
whichever estimate follows them faster, and the more so the more samples are sent.
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined, outlined
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.switches import switch
from prognoser.tracking.filter.hypotheses import AS_MODELLED, FAR_OFF, copy_estimate, estimate_of
from prognoser.tracking.memory import Tracked

_WEIGHS_FAR_OFF = switch("far_off", "A second filter, with wide tolerances, follows a weak pack or a wrong current")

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
# A model's error can pull the tight capacity by up to this many times what it amounts to in state of charge.
_CONFLICT_RESOLUTIONS = 10.0


@outlined
def start_far_off(tracked: Tracked, index: int) -> None:
    copy_estimate(tracked, index, AS_MODELLED, FAR_OFF)
    mean, covariance = estimate_of(tracked, index, FAR_OFF)
    covariance[CAPACITY, CAPACITY] += (_FAR_OFF_STD * mean[CAPACITY]) ** 2
    covariance[RESISTANCE, RESISTANCE] = max(covariance[RESISTANCE, RESISTANCE], (_FAR_OFF_STD * mean[RESISTANCE]) ** 2)
    tracked.cells[index].far_off_odds = _WEAK_ODDS


@inlined
def _conflict(setup: Setup, tracked: Tracked, index: int, seen: float) -> float:
    """The log odds gained where the voltage has pulled even the tight capacity far under what was expected of it."""
    cell, (mean, covariance) = tracked.cells[index], estimate_of(tracked, index, AS_MODELLED)
    shortfall = max(cell.first_health[0] - mean[CAPACITY], 0.0)
    variance = max(cell.first_health_covariance[0, 0] - covariance[CAPACITY, CAPACITY], 0.0)
    variance += (_CONFLICT_RESOLUTIONS * setup.options.doubts.soc_resolution / seen) ** 2
    return float(shortfall**2 / (2 * variance + 1e-12))


@inlined
def weigh_far_off(setup: Setup, tracked: Tracked, index: int) -> None:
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
    odds = max(odds, _WEAK_ODDS + _conflict(setup, tracked, index, seen)) if excess < 0 else odds
    best_odds = 2 * math.log(_EVEN_RESOLUTION / max(setup.options.doubts.soc_resolution, 1e-6))
    tracked.cells[index].far_off_odds = min(odds, best_odds) if _WEIGHS_FAR_OFF else -math.inf
