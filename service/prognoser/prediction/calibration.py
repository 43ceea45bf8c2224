"""Applying a group's calibration: from what the tracker shows now to the discrepancy of one scenario.

    median of e_v    = w · (1, deepest dip, usual dip, modelled peak)
    median of e_soc  = -(constant + surplus) × far + alarm              far = 1 - exp(-left / 0.05)
    its variance     = error² + (error_of_left × left)² + (surplus_std × far)² + alarm² + unseen²
    unseen           = min(0.35 × √(U × min(U, left)), unseen_std)          U = the stretch that no run has seen

`left` is the state of charge that the model would still use. `signs.py` reads the dips from the tracker, and
`learning/calibration.py` fits the numbers.
"""

import math
from collections.abc import Sequence
from operator import mul

from prognoser.battery.results import Notice
from prognoser.models.learned import Calibration
from prognoser.prediction.discrepancy import Discrepancy, Error
from prognoser.prediction.scenario import Scenario, Stretch
from prognoser.prediction.signs import Signs, signs_of
from prognoser.switches import switch
from prognoser.tracking.diagnosis.notices import DISTRUSTING_CODES, SURPRISE_CODE
from prognoser.tracking.tracker import Tracker

_IS_CALIBRATED = switch("calibration", "All of a group's calibration")
_HAS_ALARM = switch("shortfall_alarm", "An unusual shortfall of the far-off estimate lowers the bounds")
_DOUBTS_THE_UNSEEN = switch("unseen_stretch", "Doubt about the stretch that no run has reached")

_UNLIKE_EARLIER_RUNS = DISTRUSTING_CODES | {SURPRISE_CODE, "unlike_model"}
# Over about this last part of the state of charge the voltage tells the end itself, so expected errors fade out.
_NEAR_END = 0.05
# The factor for a run's opening fades out, and that for its closing moments fades in, over about this much charge.
_OPENING, _CLOSING = 0.1, 0.2
# The deviation of the unseen stretch, as a share of its length. A 90% lower bound then counts on two fifths of it, so
# each run that obeys the bound leaves about three fifths of what was unseen before.
_UNSEEN_SHARE = 0.35


def calibrated(
    scenario: Scenario, given: Calibration | None, tracker: Tracker, load_is_learned: bool, notices: Sequence[Notice]
) -> Scenario:
    if given is None or not _IS_CALIBRATED:
        return scenario
    signs = signs_of(tracker, scenario, load_is_learned)
    found = discrepancy(given, signs, scenario.stretch_ahead(margin_v(given, signs)))
    return scenario.with_discrepancy(cautious(found) if is_suspect(notices) else found)


def is_suspect(notices: Sequence[Notice]) -> bool:
    return any(notice.code in _UNLIKE_EARLIER_RUNS for notice in notices)


def cautious(found: Discrepancy) -> Discrepancy:
    """What sound runs have taught may make a suspect run's bounds more cautious, but not more hopeful or narrower."""
    voltage_v, soc = (error._replace(median=max(error.median, 0.0)) for error in (found.voltage_v, found.soc))
    return Discrepancy(voltage_v, soc, max(found.state_scale, 1.0), found.load_scale)


def margin_v(calibration: Calibration, signs: Signs) -> float:
    return float(sum(map(mul, signs.terms_v, calibration.shift.of_voltage)))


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
