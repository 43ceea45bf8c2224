"""A model for someone with no log: a chemistry's usual curves, with bounds as wide as that deserves."""

from typing import NamedTuple

import numpy as np

from prognoser.models.specs import ROOM_TEMPERATURE, ModelFile, Spread
from prognoser.schema import ConfigError

# The time constants of the two lags, in datasheet and fitted models alike.
FAST_S, SLOW_S = 12.0, 200.0

_SOC = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 1.0)
_RESISTANCE_BY_SOC = np.interp(_SOC, [0, 0.1, 0.25], [2.0, 1.3, 1.0])
_OHMIC_FAST_SLOW = (0.5, 0.25, 0.25)
# A cut-off under this share of the usual one must be meant for fewer cells, and would never be reached in time.
_LOWEST_CUTOFF = 0.6


class Chemistry(NamedTuple):
    """One cell, in round figures that are typical of the kind and are no product's."""

    cutoff_v: float
    drop_at_1c_v: float
    open_circuit_v: tuple[float, ...]
    curve_error: float = 0.015
    """How far a product's curve may be from this one, as a share of the full voltage."""


CHEMISTRIES = {
    # This name covers several cathodes, whose curves lie up to 0.2 V apart.
    "li-ion": Chemistry(
        3.0, 0.2, (2.9, 3.2, 3.33, 3.42, 3.52, 3.59, 3.65, 3.72, 3.81, 3.9, 3.99, 4.08, 4.16, 4.2), 0.02
    ),
    "lipo": Chemistry(3.4, 0.07, (3.1, 3.45, 3.62, 3.69, 3.73, 3.77, 3.8, 3.84, 3.88, 3.95, 4.02, 4.1, 4.18, 4.2)),
    "lfp": Chemistry(2.5, 0.12, (2.4, 2.85, 3.08, 3.19, 3.24, 3.27, 3.285, 3.295, 3.3, 3.31, 3.325, 3.335, 3.35, 3.5)),
    "nimh": Chemistry(1.0, 0.06, (0.95, 1.1, 1.16, 1.2, 1.23, 1.25, 1.26, 1.27, 1.28, 1.29, 1.3, 1.33, 1.39, 1.42)),
    "lead-acid": Chemistry(
        1.75, 0.2, (1.75, 1.86, 1.91, 1.93, 1.96, 1.98, 2.0, 2.025, 2.05, 2.07, 2.09, 2.11, 2.13, 2.14)
    ),
}


def datasheet_model(chemistry: str, capacity_ah: float, cells: int, cutoff_v: float | None = None) -> ModelFile:
    """A pack of `cells` in series, as one modelled cell."""
    cell = CHEMISTRIES[chemistry]
    if cutoff_v is not None and cutoff_v < _LOWEST_CUTOFF * cells * cell.cutoff_v:
        raise ConfigError(
            "cutoff_v",
            f"{cutoff_v:g} V is far under the {cells * cell.cutoff_v:.4g} V that is usual for {cells} {chemistry} in "
            "series. With a datasheet, give the whole pack's cut-off",
        )
    full_v = cells * cell.open_circuit_v[-1]
    resistance_ohm = cells * cell.drop_at_1c_v / capacity_ah * _RESISTANCE_BY_SOC
    ohmic, fast, slow = ([float(f"{share * ohm:.4g}") for ohm in resistance_ohm] for share in _OHMIC_FAST_SLOW)
    return ModelFile(
        format_version=1,
        cutoff_v=cutoff_v or round(cells * cell.cutoff_v, 6),
        capacity_ah=capacity_ah,
        fast_time_constant_s=FAST_S,
        slow_time_constant_s=SLOW_S,
        soc=list(_SOC),
        open_circuit_v=[round(cells * voltage_v, 6) for voltage_v in cell.open_circuit_v],
        ohmic_resistance_ohm=ohmic,
        fast_resistance_ohm=fast,
        slow_resistance_ohm=slow,
        spread=Spread(
            capacity=0.2,
            resistance=0.6,
            voltage_noise_v=round(0.0025 * full_v, 6),
            model_error_v=round(cell.curve_error * full_v, 6),
        ),
        temperature=ROOM_TEMPERATURE,
    )
