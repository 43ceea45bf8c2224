"""Questioning a capacity that the first minutes contradict by far, and naming the unit that it may be in.

Within a chemistry, resistance goes about inversely with capacity. So a label that is k times too large shows at the
first step of the load, as a voltage that sags k times as far as the model's:

    k = r / the model's resistance,    r = the regression's slope in `runs/cutoff.py`
"""

import math

from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.tracking.runs.cutoff import slope_of
from prognoser.tracking.scales import CLEAR_SHARE, SURE_STDS
from prognoser.tracking.tracker import Tracker, reader

LABEL_CODE = "label_suspect"

# No battery sags the first of these many times as far as its model. One may seem to sag the second under a very light
# load, so that counts only for a clear sag.
_IMPOSSIBLE_RATIO, _SUSPECT_RATIO = 100.0, 15.0
# The slope must stand clear of zero, over at least this many readings.
_FEWEST_READINGS = 4
# It must rest on steps that come to this share of the highest load. Under a steady power, ripple alone gives V / I.
_LEAST_STEP = 0.3
# Few vehicles carry this many ampere-hours, but most labels in mAh are above it.
_LEAST_MILLIAMPERE_HOURS = 200.0
_MILLI = 1000.0

_read_signs = reader(
    "crossing.watch.steps.products crossing.watch.steps.load_squares crossing.watch.steps.voltage_v "
    "load.is_power faults.dead_current.is_present"
)


def label_notices(battery: Battery, tracker: Tracker) -> list[Notice]:
    products, load_squares, voltage_v, is_power, is_dead = _read_signs(tracker)
    most_products = _SUSPECT_RATIO * battery.resistance_ohm * load_squares / (voltage_v if is_power else 1.0)
    if not (products > most_products or is_dead):
        return []
    run, steps, config = tracker.run, tracker.run.crossing.watch.steps, battery.config
    capacity_ah, slope = battery.cell.capacity_c / COULOMBS_PER_AH, slope_of(steps)
    is_clear = steps.count >= _FEWEST_READINGS and slope**2 * steps.load_squares > SURE_STDS**2 * steps.variance
    is_clear &= steps.load_squares > (_LEAST_STEP * steps.highest_load) ** 2
    ratio = slope * (voltage_v if is_power else 1.0) / max(battery.resistance_ohm, 1e-300)
    least_ratio = _SUSPECT_RATIO if slope * steps.highest_load > CLEAR_SHARE * voltage_v else _IMPOSSIBLE_RATIO
    if is_clear and ratio > least_ratio and battery.resistance_ohm > 0:
        sign = f"The voltage sags about {ratio:.0f} times as far as that of {capacity_ah:.4g} Ah would."
    elif is_dead and run.load.current_a > 0 and capacity_ah > _LEAST_MILLIAMPERE_HOURS:
        # A load that was on from the first sample has no step, but a real one passes for none beside such a label.
        sign, ratio = f"The voltage falls far faster than that of {capacity_ah:.4g} Ah would under this load.", _MILLI
    else:
        return []
    units = {"mAh": _MILLI, "Wh": battery.cell.capacity_as_load(True) / battery.cell.capacity_c * config.series}
    unit = min(units, key=lambda name: abs(math.log(units[name] / ratio)))
    advice = f"If the capacity was given in {unit}, set it to {capacity_ah / units[unit]:.3g} Ah."
    return [Notice(code=LABEL_CODE, message=f"{sign} {advice} Otherwise check the unit of the load.")]
