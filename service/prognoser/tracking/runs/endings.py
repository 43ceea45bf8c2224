"""Where a run ends by itself: at a recharge, a swap or a restarted clock, and not at a hop, a pause or regeneration.

With u the share of the capacity drawn since the state of charge s₀, and s_V the one that the voltage now suggests,

    a swap:      s_V - (s₀ - u) > u / 2, and clear of the doubt about both
    a recharge:  the charge put back with no break > min(a tenth of the capacity, u / 2), for longer than a pause
"""

import math
from typing import Literal

import numpy as np

from prognoser.battery import samples
from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined, kernel
from prognoser.loads.history import DURATION, LONG_PAUSE_S
from prognoser.models.layout import C_MAX, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.screening import IDLE_RATE
from prognoser.tracking.filter.hypotheses import BLEND, copy_estimate, estimate_of, leader
from prognoser.tracking.filter.start import soc_std, start_from_voltage
from prognoser.tracking.filter.ukf import Estimate
from prognoser.tracking.memory import Tracked
from prognoser.tracking.runs.counting import count_anew, forget_crossing

Ending = Literal["recharge", "swap", "clock_restart"]
ENDINGS: tuple[Ending | None, ...] = (None, "recharge", "swap", "clock_restart")
GOES_ON, RECHARGE, SWAP, CLOCK_RESTART = range(len(ENDINGS))

# A run that has drawn less than this share of the capacity has not begun, and so cannot end.
BEGUN = 0.005
# A battery is another, or recharged, once it has regained this share of the charge drawn, and at least this share of
# its capacity. A rested voltage and a model's error can each make up a good part of what was drawn, but not half.
_REGAINED, _LEAST_REGAINED = 0.5, 0.04
# Charge that goes in with no break is a recharge from this share of the capacity on, once it has lasted longer than a
# pause; and from the second share on in any case. Regeneration is briefer.
_RECHARGED, _SURELY_RECHARGED = 0.1, 0.3
# A battery that was left at rest and comes back emptier by this share of its capacity is another.
_LOST_AT_REST = 0.15
# Each of these changes must also stand clear of the doubt about it, by this many standard deviations.
_CLEAR_STDS = 1.5


@inlined
def _end(setup: Setup, tracked: Tracked, ending: int, next_from_s: float) -> None:
    tracked.run.news.next_from_s = next_from_s
    if setup.options.publishing.ends_runs:
        tracked.run.news.ending = ending


@inlined
def _go_on_from(setup: Setup, tracked: Tracked, estimate: Estimate, has_begun: bool) -> None:
    """Count from another charge: that of the next pack, or a better guess at how this one began."""
    if has_begun:
        _end(setup, tracked, SWAP, tracked.cells[0].jump_time_s)
    else:
        tracked.run.crossing.watch.reached_s = math.nan
    count_anew(setup.model, tracked, estimate)
    forget_crossing(tracked)


@inlined
def _is_fuller_pack(setup: Setup, tracked: Tracked, by_voltage: Estimate) -> bool:
    count, model = tracked.run.count, setup.model
    used = count.used_c / model[C_MAX]
    regained = state_of_charge(model, by_voltage.mean) - (count.from_soc - used)
    # Each estimate was started from one voltage, with twice the variance that this has.
    doubt = math.hypot(soc_std(model, by_voltage), count.from_soc_std) / math.sqrt(2)
    return bool(regained > max(_REGAINED * used, _LEAST_REGAINED) + _CLEAR_STDS * doubt)


@kernel
def note_swap(setup: Setup, tracked: Tracked, by_voltage: Estimate) -> None:
    """Judge the charge that the first cell's voltage suggests, after an interruption or a jump."""
    run, model = tracked.run, setup.model
    lost = state_of_charge(model, tracked.means[0, leader(tracked.cells[0])]) - state_of_charge(model, by_voltage.mean)
    was_at_rest = max(abs(run.load.previous_a), abs(run.load.current_a)) <= IDLE_RATE * model[C_MAX]
    is_emptier = was_at_rest and lost > _LOST_AT_REST + _CLEAR_STDS * soc_std(model, by_voltage)
    if is_emptier or _is_fuller_pack(setup, tracked, by_voltage):
        _go_on_from(setup, tracked, by_voltage, run.count.used_c > BEGUN * model[C_MAX])


@inlined
def note_jump(setup: Setup, tracked: Tracked) -> None:
    """A jump before the run has begun only corrects the start. A later one may be a swap."""
    run, jumped = tracked.run, estimate_of(tracked, 0, leader(tracked.cells[0]))
    run.start.initial_soc_suspect |= run.start.initial_soc_unchecked
    if run.start.initial_soc_unchecked or run.count.used_c <= BEGUN * setup.model[C_MAX]:
        _go_on_from(setup, tracked, jumped, False)
    else:
        note_swap(setup, tracked, jumped)


@inlined
def note_recharge(setup: Setup, tracked: Tracked) -> None:
    run, capacity_c = tracked.run, setup.model[C_MAX]
    recharged_c, drawn_c = run.count.recharged_c, run.count.used_c + run.count.recharged_c
    enough_c = _SURELY_RECHARGED * capacity_c
    if run.history.pause[DURATION] > LONG_PAUSE_S:
        enough_c = min(_RECHARGED * capacity_c, _REGAINED * drawn_c)
    has_begun = run.history.count > 0 and drawn_c > BEGUN * capacity_c
    if has_begun and recharged_c > max(enough_c, BEGUN * capacity_c):
        _end(setup, tracked, RECHARGE, np.nextafter(run.count.charged_time_s, math.inf))


@kernel
def note_clock_restart(setup: Setup, tracked: Tracked, row: Array, state: Array) -> None:
    """Judge a late sample. One that is back at the run's first time with a fuller pack is evidence enough."""
    run, voltage_v = tracked.run, row[samples.VOLTAGE] / setup.options.sensors.series
    has_restarted = run.faults.clock_went_back.is_present
    is_back_at_start = row[samples.TIME] <= run.clock.first_time_s and run.count.used_c > BEGUN * setup.model[C_MAX]
    if setup.options.publishing.ends_runs and is_back_at_start and voltage_v > setup.options.cutoff_v:
        # The blend is free to use here, as it is worked out anew before the loop returns. With no load assumed, the
        # voltage gives the least charge that it can mean.
        copy_estimate(tracked, 0, leader(tracked.cells[0]), BLEND)
        start_from_voltage(setup, estimate_of(tracked, 0, BLEND), voltage_v, 0.0, state)
        has_restarted |= _is_fuller_pack(setup, tracked, estimate_of(tracked, 0, BLEND))
    if has_restarted:
        _end(setup, tracked, CLOCK_RESTART, math.nan)
