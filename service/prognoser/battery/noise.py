"""How much the filter doubts the model, all derived from a cell's `Spread`. Prediction carries the same doubts on."""

import math

import numpy as np

from prognoser.battery.setup import (
    FAR_OFF_PER_CAPACITY,
    LAG_RATE,
    NOISE_ROWS,
    PER_AMPERE_SQUARED,
    PER_CAPACITY,
    PER_SECOND,
)
from prognoser.models.cell import Cell, rested_state
from prognoser.models.dynamics import CAPACITY, ERROR_FADING, RESISTANCE, VOLTAGE_ERROR, open_circuit_v
from prognoser.models.layout import CHARGE
from prognoser.models.specs import Spread
from prognoser.schema import Array

# Age and cold both raise resistance and cut capacity, so the two are correlated among batteries.
_HEALTH_CORRELATION = -0.5
# Over one whole discharge, the charge and the resistance wander by this share of their spread among batteries.
_WANDER = 0.25
# A lagging state is wrong by this share of its steady value. Without that, the ripple of a drive cycle would pass for
# knowledge of the capacity.
_LAG_ERROR = 1 / 3
# A battery at rest still relaxes, so its voltage error wanders as if this many capacities moved a second.
_RESTING_RATE = 0.3 / 3600
# From one run to the next, capacity and resistance move by these shares of their spread among batteries.
_CAPACITY_DRIFT, _RESISTANCE_DRIFT = 0.15, 0.3

# Over one whole discharge, the capacity of a battery that is far off its model wanders by this share, as when a cell
# or a current sensor begins to fail. Its charge gets no such noise, which would let ripple pass for a loss of charge.
_FAR_OFF_WANDER = 0.2
# The middle of the curve, clear of the steep ends, lies between these states of charge.
_MIDDLE_SOCS = (0.3, 0.8)


def health_covariance(spread: Spread) -> Array:
    """The covariance of capacity and resistance, for a battery of which nothing is known yet."""
    stds = np.array([spread.capacity, spread.resistance])
    covariance: Array = np.outer(stds, stds) * np.array([[1, _HEALTH_CORRELATION], [_HEALTH_CORRELATION, 1]])
    return covariance


def carried_covariance(spread: Spread, learned: Array) -> Array:
    """The covariance of capacity and resistance at the start of a run, given the last run's."""
    drifts = [_CAPACITY_DRIFT * spread.capacity, _RESISTANCE_DRIFT * spread.resistance]
    covariance: Array = learned + np.diag(drifts) ** 2
    # Runs that teach nothing must not add up to more doubt than a new battery gets.
    limits = np.array([spread.capacity, spread.resistance]) ** 2
    shrink = np.sqrt(np.minimum(1, limits / np.maximum(covariance.diagonal(), math.ulp(1.0) ** 2)))
    covariance *= np.outer(shrink, shrink)
    return covariance


def soc_resolution(cell: Cell, spread: Spread) -> float:
    low_v, high_v = (open_circuit_v(cell.vector, rested_state(cell.vector, soc)) for soc in _MIDDLE_SOCS)
    return spread.model_error_v * (_MIDDLE_SOCS[1] - _MIDDLE_SOCS[0]) / max(high_v - low_v, 1e-9)


def process_noise(cell: Cell, spread: Spread) -> Array:
    """The table of `Setup.noise`. Model error follows the charge and the load, so the sample rate hardly matters."""
    noise = np.zeros((NOISE_ROWS, len(cell.state_names)))
    if spread.model_error_v > 0:
        noise[PER_CAPACITY, CHARGE] = (_WANDER * spread.capacity * cell.capacity_c) ** 2
        noise[PER_CAPACITY, RESISTANCE] = (_WANDER * spread.resistance) ** 2
        # The voltage error gains just enough to make up for its fading.
        noise[PER_CAPACITY, VOLTAGE_ERROR] = 2 * ERROR_FADING * spread.model_error_v**2
        noise[PER_SECOND, VOLTAGE_ERROR] = _RESTING_RATE * noise[PER_CAPACITY, VOLTAGE_ERROR]
        gains, noise[LAG_RATE] = cell.lags
        noise[PER_AMPERE_SQUARED] = (_LAG_ERROR * gains) ** 2
    noise[FAR_OFF_PER_CAPACITY] = noise[PER_CAPACITY]
    noise[FAR_OFF_PER_CAPACITY, CAPACITY] = _FAR_OFF_WANDER**2
    # This floor keeps the covariance positive definite, since an RC pair forgets its own variance.
    noise[PER_SECOND] += 1e-12
    return noise
