"""How much the filter doubts the model and the sensor, all derived from a cell's `Spread`."""

import math

import numpy as np

from prognoser.models.cell import Cell
from prognoser.models.dynamics import ERROR_FADING, RESISTANCE, VOLTAGE_ERROR
from prognoser.models.specs import Spread
from prognoser.schema import Array

# Age and cold both raise resistance and cut capacity.
HEALTH_CORRELATION = -0.5
# How far each wanders over one whole discharge, as a share of the spread of capacity and of resistance.
CHARGE_WANDER = 0.25
RESISTANCE_WANDER = 0.25
# What an imperfect model gets wrong, as shares: of the voltage drop under load and of the voltage's change since the
# last sample, both anew with each sample; and of each lagging state, for as long as that lags.
DROP_ERROR = 0.2
CHANGE_ERROR = 0.2
LAG_ERROR = 1 / 3
# Changes of the current under this share of it are smoothed over about this time.
RIPPLE, RIPPLE_S = 0.4, 10.0
# A battery at rest still relaxes: its voltage error wanders as if this many capacities moved a second.
RESTING_RATE = 0.3 / 3600
# How far health moves from one run to the next, as a share of its spread among batteries.
CAPACITY_DRIFT = 0.15
RESISTANCE_DRIFT = 0.3

# The rows of `process_noise`: the variance that each state gains for each capacity of charge moved, and for each
# second; for a lagging state, the variance that it settles to for each A², and 1 / its time constant.
PER_CAPACITY, PER_SECOND, PER_AMPERE_SQUARED, LAG_RATE = range(4)


def health_covariance(spread: Spread) -> Array:
    """Of capacity and resistance, for a battery of which nothing is known yet."""
    stds = np.array([spread.capacity, spread.resistance])
    covariance: Array = np.outer(stds, stds) * np.array([[1, HEALTH_CORRELATION], [HEALTH_CORRELATION, 1]])
    return covariance


def carried_covariance(spread: Spread, learned: Array) -> Array:
    """Of capacity and resistance at the start of a run, given the last run's."""
    covariance: Array = learned + np.diag([CAPACITY_DRIFT * spread.capacity, RESISTANCE_DRIFT * spread.resistance]) ** 2
    # Runs that teach nothing must not add up to more doubt than a new battery gets.
    limits = np.array([spread.capacity, spread.resistance]) ** 2
    shrink = np.sqrt(np.minimum(1, limits / np.maximum(covariance.diagonal(), math.ulp(1.0) ** 2)))
    covariance *= np.outer(shrink, shrink)
    return covariance


def process_noise(cell: Cell, spread: Spread) -> Array:
    """A column a state. Model error follows the charge and the load, so the sample rate hardly matters."""
    noise = np.zeros((4, len(cell.state_names)))
    if spread.model_error_v > 0:
        noise[PER_CAPACITY, 0] = (CHARGE_WANDER * spread.capacity * cell.capacity_c) ** 2
        noise[PER_CAPACITY, RESISTANCE] = (RESISTANCE_WANDER * spread.resistance) ** 2
        # Just enough to make up for its fading.
        noise[PER_CAPACITY, VOLTAGE_ERROR] = 2 * ERROR_FADING * spread.model_error_v**2
        noise[PER_SECOND, VOLTAGE_ERROR] = RESTING_RATE * noise[PER_CAPACITY, VOLTAGE_ERROR]
        gains, noise[LAG_RATE] = cell.lags
        noise[PER_AMPERE_SQUARED] = (LAG_ERROR * gains) ** 2
    # The floor keeps the covariance positive definite, since an RC pair forgets its own variance.
    noise[PER_SECOND] += 1e-12
    return noise
