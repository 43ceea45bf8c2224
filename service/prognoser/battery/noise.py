"""How much the filter doubts the model, all derived from a cell's `Spread`. Prediction carries the same doubts on."""

import math

import numpy as np

from prognoser.battery.setup import ProcessNoise
from prognoser.models.cell import Cell
from prognoser.models.dynamics import ERROR_FADING, RESISTANCE, VOLTAGE_ERROR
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


def process_noise(cell: Cell, spread: Spread) -> ProcessNoise:
    """Model error follows the charge and the load, so the rate of samples hardly matters."""
    noise = ProcessNoise(*np.zeros((len(ProcessNoise._fields), len(cell.state_names))))
    if spread.model_error_v > 0:
        noise.per_capacity[CHARGE] = (_WANDER * spread.capacity * cell.capacity_c) ** 2
        noise.per_capacity[RESISTANCE] = (_WANDER * spread.resistance) ** 2
        # The voltage error gains just enough to make up for its fading.
        noise.per_capacity[VOLTAGE_ERROR] = 2 * ERROR_FADING * spread.model_error_v**2
        noise.per_second[VOLTAGE_ERROR] = _RESTING_RATE * noise.per_capacity[VOLTAGE_ERROR]
        gains, noise.lag_rate[:] = cell.lags
        noise.per_ampere_squared[:] = (_LAG_ERROR * gains) ** 2
    # This floor keeps the covariance positive definite, since an RC pair forgets its own variance.
    noise.per_second[:] += 1e-12
    return noise
