"""The half of diagnosis that runs with every sample: noting signs of a fault, which `diagnosis.py` puts into words."""

import math

from prognoser.battery.setup import Setup
from prognoser.compiling import inlined
from prognoser.models.dynamics import RESISTANCE
from prognoser.models.layout import C_MAX, FULL_V
from prognoser.tracking.memory import Tracked
from prognoser.tracking.screening import IDLE_RATE, LASTING, mean_reading_v, miss_v

# The misfit is averaged over about this many samples.
_MISFIT_SAMPLES = 20
# A pack of too many cells stands out until this share of the capacity is used. Later it passes for a fuller one.
_EARLY_USED = 0.02
# It would then rest at over this many times the full voltage, even if only this share of the model's drop were real.
_OVERFULL, _SURE_SHARE_OF_DROP = 1.05, 0.7
# The current's sign is wrong if this share of the capacity goes in, yet the voltage falls by this share of full.
_TELLING_CHARGE, _TELLING_FALL = 0.005, 0.01


@inlined
def note_misfit(tracked: Tracked) -> None:
    run = tracked.run
    for cell in tracked.cells:
        if not math.isnan(cell.reading_v):
            change_v = abs(miss_v(run, cell)) - run.symptoms.misfit_v
            run.symptoms.misfit_v += change_v / (_MISFIT_SAMPLES * len(tracked.cells))


@inlined
def note_overfull(setup: Setup, tracked: Tracked, step_s: float) -> None:
    symptoms, load, model = tracked.run.symptoms, tracked.run.load, setup.model
    is_early = 0 < load.used_c < _EARLY_USED * model[C_MAX] + LASTING * load.current_a * step_s
    if is_early and symptoms.overfull_streak < LASTING:
        drop_v = 0.0
        for cell in tracked.cells:
            drop_v += cell.drop_v / len(tracked.cells) / tracked.means[0, RESISTANCE]
        rested_v = mean_reading_v(tracked.cells) + _SURE_SHARE_OF_DROP * drop_v
        overfull = load.current_a > IDLE_RATE * model[C_MAX] and rested_v > _OVERFULL * model[FULL_V]
        symptoms.overfull_streak = symptoms.overfull_streak + 1 if overfull else 0


@inlined
def note_wrong_sign(setup: Setup, tracked: Tracked) -> None:
    """With more charge in it and as much current going in, a battery's voltage is never lower."""
    run, symptoms, model = tracked.run, tracked.run.symptoms, setup.model
    voltage_v, current_a = mean_reading_v(tracked.cells), run.load.current_a
    if math.isnan(voltage_v):
        return
    symptoms.charged_c = max(symptoms.charged_c - current_a * run.clock.step_s, 0.0)
    if math.isnan(run.voltage.mean_v) or symptoms.charged_c == 0:
        symptoms.before_charge_v, symptoms.before_charge_a = voltage_v, current_a
    elif (
        symptoms.charged_c > _TELLING_CHARGE * model[C_MAX]
        and current_a < min(0.9 * symptoms.before_charge_a, -IDLE_RATE * model[C_MAX])
        and voltage_v < symptoms.before_charge_v - _TELLING_FALL * model[FULL_V]
    ):
        symptoms.sign_suspect_time_s = run.clock.time_s
