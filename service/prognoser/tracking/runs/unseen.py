"""Charge that moves with no sign in the current: a dock past the sensor, a float charger, a drain under its range.

Such charge moves too slowly for the voltage to jump, so the count is checked against the voltage with each sample. A
battery that discharges reads under its open-circuit voltage, so V > OCV(s) shows that it holds more than s:

    charged unseen:  V > OCV(s₀ - u / 2), and V has risen        (see `endings.py`)
    overcounted:     V > OCV(1 - u / 2), and V has not
    drained unseen:  V falls in a long rest, where it should only rise

In the first and the last case the count gives way to the voltage, as at the start of a run.
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import inlined
from prognoser.models.layout import C_MAX, state_of_charge
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import SURE, vote
from prognoser.tracking.diagnosis.symptoms import least_fall_v
from prognoser.tracking.filter.hypotheses import AS_MODELLED, estimate_of, leading
from prognoser.tracking.filter.jumps import restart_from_voltages
from prognoser.tracking.memory import Tracked
from prognoser.tracking.runs import endings
from prognoser.tracking.scales import BRAKING_S, IDLE_RATE, LEAST_CHARGE, TELLING_CHARGE

_CHECKS_COUNT = switch("unseen_charge", "The count is checked against the voltage, for charge that moves unseen")

# A sensor that reads under this many capacities a second, C/500, reads nothing.
_NO_READING_RATE = 0.002 / 3600
# A rest is long after this many seconds. From then on its voltage is judged anew this often.
_LONG_REST_S, _JUDGED_EVERY_S = 1800.0, 300.0


@inlined
def _check_count(setup: Setup, tracked: Tracked) -> None:
    run, model, trough, cell = tracked.run, setup.model, tracked.run.trough, tracked.cells[0]
    # The lags of a charge that was measured may still be holding the voltage up.
    voltage_v, used = cell.reading_v + 2 * min(cell.drop_v, 0.0), run.count.used_c / model[C_MAX]
    least_v = voltage_v - setup.options.doubts.model_error_v - least_fall_v(setup)
    if not least_v > endings.open_circuit_at(model, tracked, endings.least_fuller_soc(model, run, 0.0)):
        trough.fuller_samples = 0
        return
    has_risen = endings.has_risen_to(model, tracked, voltage_v)
    if used > TELLING_CHARGE and not run.faults.overcounted.is_present:
        is_overcounted = not has_risen and least_v > endings.open_circuit_at(model, tracked, 1 - used / 2)
        vote(run.faults, run.faults.overcounted, is_overcounted)
    # A rest gives back no more than the drop under load.
    trough.fuller_samples = trough.fuller_samples + 1 if has_risen and trough.rise_v > trough.drop_v else 0
    trough.fuller_from_s = run.clock.time_s if trough.fuller_samples == 1 else trough.fuller_from_s
    if trough.fuller_samples > SURE and run.clock.time_s - trough.fuller_from_s > BRAKING_S:
        restart_from_voltages(setup, tracked)
        endings.note_charge_back(setup, tracked, estimate_of(tracked, 0, AS_MODELLED))


@inlined
def _watch_standby(setup: Setup, tracked: Tracked) -> None:
    run, standby, cell, now_s = tracked.run, tracked.run.standby, tracked.cells[0], tracked.run.clock.time_s
    if math.isnan(standby.from_s):
        standby.from_s, standby.judged_s, standby.highest_v = now_s, now_s, 0.0
        standby.from_soc = state_of_charge(setup.model, leading(tracked, 0).mean)
    standby.highest_v = max(standby.highest_v, cell.reading_v)
    is_due = now_s - standby.from_s > _LONG_REST_S and now_s - standby.judged_s > _JUDGED_EVERY_S
    # Noise raises the highest reading as far as it lowers this one.
    if is_due and cell.reading_v < standby.highest_v - 2 * least_fall_v(setup):
        restart_from_voltages(setup, tracked)
        standby.judged_s, estimate = now_s, estimate_of(tracked, 0, AS_MODELLED)
        # The count across a rest that has lost much says nothing, so that rest parts two discharges.
        if standby.from_soc - state_of_charge(setup.model, estimate.mean) > TELLING_CHARGE:
            endings.part_after(run, now_s - run.clock.step_s - run.clock.gap_s, standby.from_s)
            endings.go_on_from(setup, tracked, estimate)


@inlined
def note_unseen_charge(setup: Setup, tracked: Tracked) -> None:
    run, capacity_c = tracked.run, setup.model[C_MAX]
    if abs(run.load.current_a) > _NO_READING_RATE * capacity_c:
        run.standby.from_s = math.nan
    if math.isnan(tracked.cells[0].reading_v + run.load.level) or run.load.is_stated or not _CHECKS_COUNT:
        return
    if run.voltage.float_v > 0 and run.count.used_c <= LEAST_CHARGE * capacity_c:
        endings.part_after(run, run.clock.time_s, -math.inf)
    if run.load.current_a >= -IDLE_RATE * capacity_c:
        _check_count(setup, tracked)
    if abs(run.load.current_a) <= _NO_READING_RATE * capacity_c:
        _watch_standby(setup, tracked)
