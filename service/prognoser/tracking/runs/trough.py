"""How far the voltage has risen from its lowest, which tells charge that came back from charge that never left.

The load L is allowed for by the slope r that the run itself has shown, so this holds whatever the model is, and
whatever scale the current is sent in:

    rise = (V + r L) - the lowest (V + r L) so far
"""

import math

from prognoser.compiled.compiling import inlined
from prognoser.tracking.memory import Tracked, Trough
from prognoser.tracking.runs.cutoff import slope_of


@inlined
def forget_trough(trough: Trough) -> None:
    trough.voltage_v, trough.rise_v, trough.leap_v, trough.used_c, trough.fuller_samples = math.nan, 0.0, 0.0, 0.0, 0


@inlined
def note_trough(tracked: Tracked) -> None:
    run, trough, cell = tracked.run, tracked.run.trough, tracked.cells[0]
    if math.isnan(cell.reading_v):
        return
    slope, load = slope_of(run.crossing.watch.steps), 0.0 if math.isnan(run.load.level) else run.load.level
    step_v = cell.reading_v - trough.last_v + slope * (load - trough.last_load)
    # A swap's own step can spoil the slope, so a heavier load is not counted towards a leap.
    leap_v = cell.reading_v - trough.last_v + slope * min(load - trough.last_load, 0.0)
    trough.rise_v = cell.reading_v - trough.voltage_v + slope * (load - trough.load)
    # It takes two low readings to make a new lowest, so that no glitch does.
    if math.isnan(trough.voltage_v) or max(trough.rise_v, trough.rise_v - step_v) < 0:
        is_last = step_v < 0 and not math.isnan(trough.voltage_v)
        trough.voltage_v, trough.load = (trough.last_v, trough.last_load) if is_last else (cell.reading_v, load)
        trough.drop_v, trough.used_c, trough.rise_v, trough.leap_v = cell.drop_v, run.count.used_c, 0.0, 0.0
    elif min(leap_v, trough.rise_v) > trough.leap_v:
        trough.leap_v, trough.leap_time_s = min(leap_v, trough.rise_v), run.clock.time_s
    trough.last_v, trough.last_load = cell.reading_v, load
