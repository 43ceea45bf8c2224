"""What a battery is doing, in an operator's terms."""

import math
from typing import Literal

from prognoser.battery.battery import Battery
from prognoser.loads.history import DURATION, LONG_PAUSE_S
from prognoser.tracking.diagnosis.notices import is_past_cutoff
from prognoser.tracking.scales import IDLE_RATE, STANDBY_SHARE, START_CHARGE
from prognoser.tracking.tracker import Tracker

Phase = Literal["waiting", "ready", "discharging", "resting", "charging", "depleted"]


def phase_of(battery: Battery, tracker: Tracker) -> Phase | None:
    """None where the readings cannot tell, so that a faulty sensor never makes a working battery look parked."""
    run, capacity_c = tracker.run, battery.cell.capacity_c
    if tracker.time_s is None:
        return "waiting"
    faults = run.faults
    is_misled = faults.dead_current.is_present or faults.wrong_sign.is_present or faults.clock_went_back.is_present
    is_load_known = run.start.has_estimate and not is_misled and not math.isnan(run.load.level)
    is_depleted = is_past_cutoff(battery, tracker)
    if not is_load_known:
        return "depleted" if is_depleted else None
    has_begun = run.count.used_c > START_CHARGE * capacity_c
    if run.load.current_a < -IDLE_RATE * capacity_c:
        # Charge that comes back for a short while in the middle of a job is regeneration.
        is_working = has_begun and not is_depleted and run.history.count > 0
        return "discharging" if is_working and run.history.pause[DURATION] <= LONG_PAUSE_S else "charging"
    if is_depleted:
        return "depleted"
    on_job = run.work.on_job
    if run.load.current_a > _standby_a(battery, tracker, has_begun) if math.isnan(on_job) else on_job:
        return "discharging"
    return "resting" if has_begun else "ready"


def _standby_a(battery: Battery, tracker: Tracker, has_begun: bool) -> float:
    """The most that one cell gives while its vehicle stands still."""
    usual, own_a = battery.cell.learned.usual_load, tracker.run.work.current_a if tracker.history.count else math.nan
    if usual and not (has_begun and own_a > 0):
        return STANDBY_SHARE * usual.power_w / usual.voltage_v
    if own_a > 0:
        return STANDBY_SHARE * own_a
    # A sensor node may spend its whole charge at a rate that would be idling for a vehicle.
    return 0.0 if has_begun else IDLE_RATE * battery.cell.capacity_c
