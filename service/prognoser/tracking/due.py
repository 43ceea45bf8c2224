"""When a prediction is due: on its schedule, and for a battery with alerts or a group, at once on any news."""

import math

import numpy as np

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined
from prognoser.models.dynamics import CAPACITY
from prognoser.models.layout import C_MAX, state_of_charge
from prognoser.tracking.diagnosis.dips import SETTLING
from prognoser.tracking.filter.hypotheses import AS_MODELLED, FAR_OFF, leading, soc_std
from prognoser.tracking.filter.mixture import weight
from prognoser.tracking.memory import Clock, Tracked
from prognoser.tracking.work import is_at_work

REASONS = ("schedule", "cutoff", "fault", "surprise", "reserve", "clock", "plan", "turn_back")
SCHEDULE, CUTOFF, FAULT, SURPRISE, RESERVE, CLOCK, PLAN, TURN_BACK = range(len(REASONS))
NOT_DUE = -1

# Unix times are rounded by about this much, which must not put a prediction off to the next sample.
_ROUNDING_S = 1e-6
# A state of charge is a surprise if it is this far from the counted one, and this many standard deviations.
_SURPRISING_SOC, _SURPRISING_STDS = 0.08, 2.5
# With this share of the blend, a collapse takes the lower bound to zero.
_TELLING_COLLAPSE = 0.3


@inlined
def predictions_scheduled(clock: Clock, every_s: float) -> float:
    """How many multiples of `every_s` have passed since the run's first sample; NaN before that sample."""
    return float(np.floor((clock.time_s - clock.first_time_s + _ROUNDING_S) / every_s))


@inlined
def _is_surprise(setup: Setup, tracked: Tracked, is_due: bool) -> bool:
    """Whether the emptiest cell's charge has moved much further than the count says, since the last snapshot."""
    run, symptoms, model = tracked.run, tracked.run.symptoms, setup.model
    soc, emptiest = math.inf, 0
    for index, cell in enumerate(tracked.cells):
        cell_soc = state_of_charge(model, tracked.means[index, AS_MODELLED])
        cell_soc += weight(cell.far_off_odds) * (state_of_charge(model, tracked.means[index, FAR_OFF]) - cell_soc)
        if cell_soc < soc:
            soc, emptiest = cell_soc, index
    estimate = leading(tracked, emptiest)
    drawn = run.load.current_a * run.clock.step_s / (model[C_MAX] * estimate.mean[CAPACITY])
    symptoms.expected_soc = min(symptoms.expected_soc - drawn, max(symptoms.expected_soc, 1.0))
    lost = symptoms.expected_soc - soc
    found = abs(lost) > symptoms.surprising_soc
    # Charge that went in a gap is news, but no sign of a fault. Nor is a better guess at how the run began.
    if found and lost > 0 and run.clock.gap_s == 0 and run.count.used_c > SETTLING * model[C_MAX]:
        symptoms.surprise_time_s, symptoms.surprise_share = run.clock.time_s, lost
    if found or is_due or math.isnan(lost):
        symptoms.expected_soc = soc
        symptoms.surprising_soc = max(_SURPRISING_SOC, _SURPRISING_STDS * soc_std(model, estimate))
    return found


@inlined
def _begins_to_collapse(tracked: Tracked) -> bool:
    symptoms, share = tracked.run.symptoms, 0.0
    for cell in tracked.cells:
        share = max(share, weight(cell.collapsing_odds))
    was_collapsing = symptoms.is_collapsing
    symptoms.is_collapsing = share > (0.0 if was_collapsing else _TELLING_COLLAPSE)
    return symptoms.is_collapsing and not was_collapsing


@inlined
def reason_due(setup: Setup, tracked: Tracked, is_scheduled: bool, was_past_cutoff: bool) -> int:
    run, news = tracked.run, tracked.run.news
    is_surprised = run.start.has_estimate and _is_surprise(setup, tracked, is_scheduled)
    is_surprised |= _begins_to_collapse(tracked)
    if is_scheduled:
        return SCHEDULE
    if news.must_correct:
        return CLOCK
    if not setup.options.publishing.at_once:
        return NOT_DUE
    if math.isnan(run.crossing.voltage_v) == was_past_cutoff:
        return CUTOFF
    if run.faults.have_changed:
        return FAULT
    if is_surprised:
        return SURPRISE
    if run.clock.time_s >= news.turn_back_at_s and is_at_work(setup, run):
        return TURN_BACK
    return RESERVE if news.countdown_end_s - run.clock.time_s < setup.options.publishing.reserve_s else NOT_DUE
