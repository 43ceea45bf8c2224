"""Telling work from idling, and keeping each sample's load in the history and beside the plan.

The vehicle's `on_job` decides where it is sent. Otherwise a load is work if it is over C/50, and over a twentieth of

    the working current = Σ I² Δt / Σ I Δt,  over the latest part of the discharge
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined
from prognoser.loads.adherence import compare_with_plan
from prognoser.loads.history import add_to_history
from prognoser.models.layout import C_MAX, state_of_charge
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import settle
from prognoser.tracking.diagnosis.screening import last_voltage_v, stated_level
from prognoser.tracking.filter.hypotheses import leading
from prognoser.tracking.memory import RunMemory, Tracked
from prognoser.tracking.scales import IDLE_RATE, STANDBY_SHARE

_KNOWS_STANDBY = switch("standby_share", "A load far under the working load is a pause, and no part of the job")

# A load under this share of the working load may be a heater or a computer. That is no guide to the job, though the
# vehicle may be moving.
_LULL_SHARE = 0.15
# From this share of it on, the battery is hard at work.
_HARD_SHARE = 0.4
# The working current is remembered for this share of the capacity.
_WORK_MEMORY = 0.3
# A plan is not being followed at all once the load is off it by the first factor, and until it is within the second.
_OFF_PLAN, _BACK_ON_PLAN = 1.7, 1.4
# A protection that opens above this state of charge has tripped on something else, or the pack was pulled out.
_HIGHEST_OPENING_SOC = 0.5
# The voltage may show an open circuit this many samples before the current does.
_OPENING_SAMPLES = 2


@inlined
def _standby_a(setup: Setup, run: RunMemory) -> float:
    idle_a: float = IDLE_RATE * setup.model[C_MAX]
    return max(idle_a, STANDBY_SHARE * run.work.current_a) if _KNOWS_STANDBY else idle_a


@inlined
def is_at_work(setup: Setup, run: RunMemory) -> bool:
    return run.load.current_a > _standby_a(setup, run) if math.isnan(run.work.on_job) else run.work.on_job > 0


@inlined
def _add_to_history(setup: Setup, run: RunMemory, is_working: bool) -> None:
    """A gap after a rest was rest. Of any other gap nothing is known, so it is left out of the history."""
    load, history = run.load, run.history
    per_ampere = last_voltage_v(setup, run) if history.is_power else 1.0
    history.capacity = setup.model[C_MAX] * per_ampere
    if run.clock.gap_s > 0 and load.previous_a <= _standby_a(setup, run):
        add_to_history(history, max(load.previous_a, 0.0) * per_ampere, run.clock.gap_s, False)
    level = load.level if load.is_power and history.is_power else load.current_a * per_ampere
    # The first sample ends no interval, yet it is all that is known of the load.
    add_to_history(history, level, max(run.clock.step_s, 1e-3), is_working)


@inlined
def _compare_with_plan(setup: Setup, run: RunMemory, is_working: bool) -> None:
    stated, sums, off_plan = setup.options.stated, run.history.adherence, run.faults.off_plan
    planned_a = stated_level(setup, run) / (last_voltage_v(setup, run) if stated.is_power else 1.0)
    if math.isnan(planned_a):
        return
    per_ampere = run.clock.step_s / setup.model[C_MAX]
    compare_with_plan(sums, stated.leeway, run.load.current_a * per_ampere, planned_a * per_ampere, is_working)
    factor = _BACK_ON_PLAN if off_plan.is_present else _OFF_PLAN
    # A constant load is often stated as the most that may be asked.
    settle(run.faults, off_plan, sums.ratio > factor or (sums.ratio < 1 / factor and not stated.is_constant))


@inlined
def _note_opening(setup: Setup, tracked: Tracked) -> None:
    """A pack's protection has opened if its voltage and its load vanish together, straight from hard work."""
    run, work = tracked.run, tracked.run.work
    work.low_readings = work.low_readings + 1 if run.voltage.is_low else 0
    was_hard = run.clock.time_s - work.hard_time_s < 1.5 * run.clock.step_s
    if run.load.current_a > _standby_a(setup, run):
        work.opened_s = math.nan
    elif was_hard and 0 < work.low_readings <= _OPENING_SAMPLES:
        soc = state_of_charge(setup.model, leading(tracked, 0).mean)
        work.opened_s = work.hard_time_s if soc < _HIGHEST_OPENING_SOC else math.nan


@inlined
def note_work(setup: Setup, tracked: Tracked, on_job: float) -> None:
    run, work, current_a = tracked.run, tracked.run.work, tracked.run.load.current_a
    work.on_job = work.on_job if math.isnan(on_job) else on_job
    if setup.options.stated.follows_legs:
        settle(run.faults, run.faults.no_such_leg, run.progress.leg > setup.stated_steps.shape[1])
    if math.isnan(run.load.level) or run.load.is_stated:
        return
    is_working = is_at_work(setup, run)
    is_lull = math.isnan(work.on_job) and current_a < _LULL_SHARE * work.current_a and _KNOWS_STANDBY
    _add_to_history(setup, run, is_working and not is_lull)
    if setup.stated_steps.size:
        _compare_with_plan(setup, run, is_working)
    _note_opening(setup, tracked)
    if current_a > 0:
        drawn_c = current_a * max(run.clock.step_s, 1e-3)
        work.weight_c = min(work.weight_c, _WORK_MEMORY * setup.model[C_MAX]) + drawn_c
        work.current_a += (current_a - work.current_a) * drawn_c / work.weight_c
        work.hard_time_s = run.clock.time_s if current_a > _HARD_SHARE * work.current_a else work.hard_time_s
