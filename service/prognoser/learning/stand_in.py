"""A rough model made from a log alone, under which the tracker can replay a battery that nobody has described.

A battery's voltage falls as its charge does, so the open-circuit curve is the quantile function of the voltage, with
the load's drop added back and each row weighted by the charge that it draws:

    OCV(s) = the voltage under which the share s of the charge was drawn

The capacity is the deepest discharge that the current shows, which is too large if the log hides swaps. Each
part that is found is therefore replayed again, under a model of its own.
"""

import numpy as np

from prognoser.battery.config import BatteryConfig
from prognoser.battery.samples import Samples
from prognoser.learning.series import charge_level_v, resistance_ohm, step_charges_c, tamed
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.datasheet import FAST_S, SLOW_S
from prognoser.models.specs import ModelFile, Spread
from prognoser.schema import Array
from prognoser.tracking.replay import replay

_SOCS = (0.0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0)
# The curve's error and the sensor's noise, as shares of the full voltage.
_CURVE_ERROR, _NOISE = 0.01, 0.0025
# Each of the two lags is taken to add this share of the resistance that a step of the load shows at once.
_LAG_SHARE = 0.25


def discharges_of(time_s: Array, voltage_v: Array, current_a: Array) -> list[slice]:
    """The rows of each discharge, in order."""
    if len(time_s) < 2:
        return [slice(0, len(time_s))]
    samples = Samples.from_columns(time_s, voltage_v=voltage_v, current_a=tamed(current_a))
    found = replay(_stand_in(time_s, voltage_v, current_a), samples)
    # Each part takes along the rows after it that the tracker left out.
    edges = [0, *found.rows[1:].tolist(), len(time_s)]
    parts = [slice(edges[part.start], edges[part.stop]) for part in found.discharges]
    if len(parts) < 2:
        return parts
    return [
        slice(part.start + inner.start, part.start + inner.stop)
        for part in parts
        for inner in discharges_of(time_s[part], voltage_v[part], current_a[part])
    ]


def _stand_in(time_s: Array, voltage_v: Array, current_a: Array) -> BatteryConfig:
    charges_c = step_charges_c(time_s, current_a)
    used_c = np.append(0.0, charges_c.cumsum())
    capacity_c = float(np.max(used_c - np.minimum.accumulate(used_c))) or -used_c.min()
    level_v, ohm = charge_level_v(voltage_v, current_a).clip(1e-2, 1e5), resistance_ohm(voltage_v, current_a)
    weights = np.maximum(charges_c, 0.0) if charges_c.max() > 0 else np.ones(len(time_s))
    order = np.argsort(level_v)
    curve_v = np.interp(_SOCS, weights[order].cumsum() / weights.sum(), level_v[order])
    curve_v[[0, -1]] = level_v.min(), level_v.max()
    full_v = float(curve_v[-1])
    model = ModelFile(
        format_version=1,
        cutoff_v=float(curve_v[0]) / 2,
        capacity_ah=float(np.clip(capacity_c / COULOMBS_PER_AH, 1e-6, 1e6)),
        fast_time_constant_s=FAST_S,
        slow_time_constant_s=SLOW_S,
        soc=list(_SOCS),
        open_circuit_v=curve_v.tolist(),
        ohmic_resistance_ohm=[ohm] * len(_SOCS),
        fast_resistance_ohm=[_LAG_SHARE * ohm] * len(_SOCS),
        slow_resistance_ohm=[_LAG_SHARE * ohm] * len(_SOCS),
        spread=Spread(
            capacity=0.5, resistance=0.3, voltage_noise_v=_NOISE * full_v, model_error_v=_CURVE_ERROR * full_v
        ),
    )
    return BatteryConfig(model=model)
