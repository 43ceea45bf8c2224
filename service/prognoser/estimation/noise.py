"""How much the filter doubts the model and the sensor, all derived from a cell's `Spread`."""

import math

import numpy as np

from prognoser.models.cell import Cell
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR
from prognoser.models.specs import Spread
from prognoser.schema import Array

# Age and cold both raise resistance and cut capacity.
HEALTH_CORRELATION = -0.4
# How far each wanders over one whole discharge, as a multiple of its own spread.
CHARGE_WANDER = 0.15
RESISTANCE_WANDER = 0.5
VOLTAGE_ERROR_WANDER = 1.5
# The share of the voltage drop under load that an imperfect model gets wrong from sample to sample.
DROP_ERROR = 0.1
# How far health moves from one run to the next, as a share of its spread among batteries.
CAPACITY_DRIFT = 0.15
RESISTANCE_DRIFT = 0.3


def health_covariance(spread: Spread) -> Array:
    """Of capacity and resistance, for a battery of which nothing is known yet."""
    stds = np.array([spread.capacity, spread.resistance])
    return np.outer(stds, stds) * np.array([[1, HEALTH_CORRELATION], [HEALTH_CORRELATION, 1]])


def carried_covariance(spread: Spread, learned: Array) -> Array:
    """Of capacity and resistance at the start of a run, given the last run's."""
    covariance: Array = learned + np.diag([CAPACITY_DRIFT * spread.capacity, RESISTANCE_DRIFT * spread.resistance]) ** 2
    # Runs that teach nothing must not add up to more doubt than a new battery gets.
    limits = np.array([spread.capacity, spread.resistance]) ** 2
    shrink = np.sqrt(np.minimum(1, limits / np.maximum(covariance.diagonal(), math.ulp(1.0) ** 2)))
    return covariance * np.outer(shrink, shrink)


def wander_variances(cell: Cell, spread: Spread) -> Array:
    """The variance that each state gains for each whole capacity of charge moved.

    Model error follows the charge, not the clock, so hours of rest add none and the sample rate does not matter.
    """
    stds = np.zeros(len(cell.state_names))
    stds[0] = CHARGE_WANDER * spread.capacity * cell.capacity_c
    stds[CAPACITY] = 0.0
    stds[RESISTANCE] = RESISTANCE_WANDER * spread.resistance
    stds[VOLTAGE_ERROR] = VOLTAGE_ERROR_WANDER * spread.model_error_v
    return stds**2 if spread.model_error_v > 0 else 0 * stds
