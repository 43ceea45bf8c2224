"""What the cold does to a battery, so that it is not taken for wear.

    log resistance = own - resistance_per_k × (T - T_reference)
    log capacity   = own + capacity_per_k × (T - T_reference)

Each slope is a ridge regression of the runs' values y, with weights w, about the prior's slope b₀ of deviation σ₀:

    b = (Σ w ΔT y + b₀ / σ₀²) / (Σ w ΔT² + 1 / σ₀²),     ΔT = T - the runs' weighted mean
"""

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import RESISTANCE
from prognoser.learning.traits import GROUP_RUNS, Trait
from prognoser.models.specs import MOST_CAPACITY_PER_K, Temperature
from prognoser.schema import Array

# σ₀, a kelvin.
_RESISTANCE_SLOPE_STD, _CAPACITY_SLOPE_STD = 0.015, 0.004
# Runs at one temperature differ in capacity by about this share.
_CAPACITY_SCATTER = 0.04


def _slope(temperatures_c: Array, values: Array, weights: Array, prior: float, prior_std: float) -> float:
    warmer_k = temperatures_c - np.average(temperatures_c, weights=weights)
    slope = ((weights * warmer_k) @ values + prior / prior_std**2) / (weights @ warmer_k**2 + 1 / prior_std**2)
    return round(max(float(slope), 0.0), 5)


def with_resistance_effect(prior: Temperature, sketches: Table, resistance_std: float) -> Temperature:
    """The curves are those of their runs' mean temperature, which is therefore the reference."""
    runs = sketches[np.isfinite(sketches["temperature_c"])]
    if not len(runs):
        return prior
    temperatures_c, weights = runs["temperature_c"].astype(float), np.full(len(runs), resistance_std**-2)
    per_k = _slope(temperatures_c, -runs["own"][:, RESISTANCE], weights, prior.resistance_per_k, _RESISTANCE_SLOPE_STD)
    return Temperature(reference_c=round(temperatures_c.mean(), 2), resistance_per_k=min(per_k, 0.1))


def with_capacity_effect(fitted: Temperature, history: Table) -> Temperature:
    """Its prior slope is the one that the resistance's suggests."""
    runs = history[-GROUP_RUNS:]
    runs = runs[np.isfinite(runs["temperature_c"] + runs["values"][:, Trait.CAPACITY])]
    if not len(runs):
        return fitted
    values, stds = (runs[name][:, Trait.CAPACITY].astype(float) for name in ("values", "stds"))
    weights = 1 / (stds**2 + _CAPACITY_SCATTER**2)
    per_k = _slope(runs["temperature_c"], values, weights, fitted.capacity_gain_per_k, _CAPACITY_SLOPE_STD)
    return fitted.model_copy(update={"capacity_per_k": min(per_k, MOST_CAPACITY_PER_K)})


def at_reference(history: Table, temperature: Temperature | None) -> Table:
    """With health as it would have been at the model's temperature, since the filter allows for each run's own."""
    if temperature is None:
        return history
    history = history.copy()
    warmer_k = np.nan_to_num(history["temperature_c"] - temperature.reference_c)
    history["values"][:, Trait.RESISTANCE] += temperature.resistance_per_k * warmer_k
    history["values"][:, Trait.CAPACITY] -= temperature.capacity_gain_per_k * warmer_k
    return history
