"""Applying a group's calibration: from what the tracker shows now to the discrepancy of one scenario.

    median of e_v    = w · (1, deepest dip, usual dip, modelled peak)
    median of e_soc  = -(constant + surplus) × far + alarm              far = 1 - exp(-left / 0.05)
    its variance     = error² + (error_of_left × left)² + (surplus_std × far)² + alarm² + unseen²
    unseen           = min(0.35 × √(U × min(U, left)), unseen_std)          U = the stretch that no run has seen

`left` is the state of charge that the model would still use. Each dip is how far the measured voltage has been under
the model's own, less the drop that the plan's peaks account for. `learning/calibration.py` fits the numbers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prognoser.battery.results import Notice
from prognoser.loads.plan import Plan
from prognoser.models import dynamics
from prognoser.models.cell import Cell
from prognoser.models.layout import CHARGE, STATE_COUNT, state_of_charge
from prognoser.models.learned import Calibration
from prognoser.prediction.discrepancy import Discrepancy, Error
from prognoser.prediction.scenario import Scenario, Stretch
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.dips import SETTLING
from prognoser.tracking.diagnosis.notices import DISTRUSTING_CODES, SURPRISE_CODE
from prognoser.tracking.filter.hypotheses import BLEND, FAR_OFF
from prognoser.tracking.tracker import Tracker

_USES_DIPS = switch("dips", "The measured dips move the cut-off")
_HAS_ALARM = switch("shortfall_alarm", "An unusual shortfall of the far-off estimate lowers the bounds")
_DOUBTS_THE_UNSEEN = switch("unseen_stretch", "Doubt about the stretch that no run has reached")

_UNLIKE_EARLIER_RUNS = DISTRUSTING_CODES | {SURPRISE_CODE, "unlike_model"}
# The usual dip is this many of the voltage's deviations about its running mean.
_USUAL_DIP_STDS = 2.5
# Over about this last part of the state of charge the voltage tells the end itself, so expected errors fade out.
_NEAR_END = 0.05
# The factor for a run's opening fades out, and that for its closing moments fades in, over about this much charge.
_OPENING, _CLOSING = 0.1, 0.2
# The deviation of the unseen stretch, as a share of its length. A 90% lower bound then counts on two fifths of it, so
# each run that obeys the bound leaves about three fifths of what was unseen before.
_UNSEEN_SHARE = 0.35


class Signs(NamedTuple):
    """What the tracker shows that the model does not."""

    terms_v: Array
    """What the weights of `Shift.of_voltage` multiply."""
    shortfall: float
    """How much less charge is left if the battery is far off its model, by the filter's estimate for that case."""
    lost: float
    """The share of its capacity that the filter has taken off since the run began."""
    used: float
    """The capacities that the run has moved so far."""


def calibrated(scenario: Scenario, calibration: Calibration, signs: Signs, notices: Sequence[Notice]) -> Scenario:
    found = discrepancy(calibration, signs, scenario.stretch_ahead(margin_v(calibration, signs)))
    return scenario.with_discrepancy(cautious(found) if is_suspect(notices) else found)


def is_suspect(notices: Sequence[Notice]) -> bool:
    return any(notice.code in _UNLIKE_EARLIER_RUNS for notice in notices)


def cautious(found: Discrepancy) -> Discrepancy:
    """What sound runs have taught may make a suspect run's bounds more cautious, but not more hopeful or narrower."""
    voltage_v, soc = (error._replace(median=max(error.median, 0.0)) for error in (found.voltage_v, found.soc))
    return Discrepancy(voltage_v, soc, max(found.state_scale, 1.0), found.load_scale)


def margin_v(calibration: Calibration, signs: Signs) -> float:
    return float(signs.terms_v @ calibration.shift.of_voltage)


def discrepancy(calibration: Calibration, signs: Signs, ahead: Stretch) -> Discrepancy:
    """`ahead` is what the model has left with `margin_v` added to its cut-off."""
    early = calibration.lower_scale * calibration.opening_scale ** math.exp(-signs.used / _OPENING)
    early *= calibration.closing_scale ** math.exp(-ahead.length / _CLOSING)
    late, far = calibration.upper_scale, farness(ahead.length)
    # A known weakness counts only as far as the filter has not found it again.
    surplus = min(calibration.surplus + signs.lost, max(calibration.surplus, 0.0))
    # A shortfall that sound batteries of this group never show is the first sign of a weakness that is not known.
    alarm = max(signs.shortfall - calibration.usual_shortfall + min(surplus, 0.0), 0.0) * _HAS_ALARM
    soc_std = math.hypot(calibration.error, calibration.error_of_left * ahead.length)
    return Discrepancy(
        voltage_v=Error(margin_v(calibration, signs), early * calibration.error_v, late * calibration.error_v),
        soc=Error(
            median=alarm - (calibration.shift.of_charge + surplus) * far,
            early_std=early * soc_std,
            late_std=late * soc_std,
            unknown_std=math.hypot(calibration.surplus_std * far, alarm, unseen_std(calibration, ahead)),
        ),
        state_scale=early * calibration.state_scale,
        load_scale=early * calibration.load_scale,
    )


def farness(left: float) -> float:
    """From 0 at the end of the discharge to 1 well before it."""
    return -math.expm1(-left / _NEAR_END)


def unseen_std(calibration: Calibration, ahead: Stretch) -> float:
    """The doubt is spread evenly over the unseen stretch, so its variance falls as a run goes through it."""
    unseen = max(calibration.unseen_under_soc - ahead.last_soc, 0.0) * _DOUBTS_THE_UNSEEN
    return min(_UNSEEN_SHARE * math.sqrt(unseen * min(unseen, ahead.length)), calibration.unseen_std)


def signs_of(tracker: Tracker, scenario: Scenario, load_is_learned: bool) -> Signs:
    """A stated plan is taken to hold its own peaks, so for it both dips are only the voltage's lasting offset."""
    cell, dips, weakest = scenario.future.cell, tracker.run.dips, scenario.weakest_cell or 0
    state, terms_v = tracker.means[weakest].copy(), np.array([1.0, 0.0, 0.0, 0.0])
    if dips.mean_a > 0 and _USES_DIPS:
        _without_corrections(cell, state, dips.mean_a, dips.moved)
        # The mean voltage is that of the last reading, so the model is taken back to there.
        state[CHARGE] += dips.unseen * cell.capacity_c / max(state[dynamics.CAPACITY], dynamics.LEAST_RATIO)
        model_v = dynamics.voltage(cell.vector, state, dips.mean_a)
        terms_v[1:3] = model_v - dips.mean_v
        if load_is_learned:
            peak_v = model_v - _voltage_at_peak(cell, state, scenario.future.plan, dips.mean_a, dips.mean_v)
            terms_v[1:] += dips.deepest_v - peak_v, _USUAL_DIP_STDS * math.sqrt(dips.variance) - peak_v, peak_v
        terms_v[1:] *= min(dips.moved / SETTLING, 1.0)
    first_capacity = tracker.cell(weakest).first_health[0]
    lost = 1 - state[dynamics.CAPACITY] / first_capacity if first_capacity > 0 else 0.0
    return Signs(np.nan_to_num(terms_v), _shortfall(cell, tracker), max(float(lost), 0.0), float(dips.moved))


def _without_corrections(cell: Cell, state: Array, current_a: float, moved: float) -> None:
    """Give the lagging states the values that the model alone would have, after this steady current since the start.

    The filter explains an offset of the voltage by these states, which a simulation soon forgets. Real offsets last.
    """
    (gains, rates), lags = cell.lags, slice(CHARGE + 1, int(cell.vector[STATE_COUNT]))
    steady = gains * current_a * state[dynamics.RESISTANCE] * -np.expm1(-rates * moved * cell.capacity_c / current_a)
    state[lags], state[dynamics.VOLTAGE_ERROR] = np.where(rates > 0, steady, state)[lags], 0.0


def _voltage_at_peak(cell: Cell, state: Array, plan: Plan, current_a: float, voltage_v: float) -> float:
    """At the end of the plan's highest peak, were that to come now on top of this current."""
    peaked = state.copy()
    if plan.peaks and plan.peaks.rungs:
        highest = plan.peaks.rungs[0]
        current_a += highest.excess / (voltage_v if plan.is_power else 1.0)
        dynamics.step(cell.vector, peaked, current_a, highest.hold_s)
        peaked[CHARGE] = state[CHARGE]
    return dynamics.voltage(cell.vector, peaked, current_a)


def _shortfall(cell: Cell, tracker: Tracker) -> float:
    if math.isnan(tracker.cell(0).far_off_odds):
        return 0.0
    blend, far_off = (
        min(state_of_charge(cell.vector, mean) * mean[dynamics.CAPACITY] for mean in tracker.all_means[:, which])
        for which in (BLEND, FAR_OFF)
    )
    return float(max(blend - far_off, 0.0))
