"""A battery's config, as the hot loop of tracking needs it."""

from typing import NamedTuple

from prognoser.schema import Array


class ProcessNoise(NamedTuple):
    """The variance that the filter adds to each state. Each field has a value for every state."""

    per_capacity: Array
    """What it gains for each capacity's worth of charge that moves."""
    per_second: Array
    per_ampere_squared: Array
    """For a state that lags the current, the variance that it settles to."""
    lag_rate: Array
    """For such a state, 1 / its time constant."""


class Setup(NamedTuple):
    model: Array
    """The model's vector, which `models/layout.py` describes."""
    noise: ProcessNoise
    discharge_sign: float
    series: float
    parallel: float
    every_s: float
    capacity_std: float
    noise_variance: float
    """The variance of one cell's voltage reading."""
    model_error_v: float
    lowest_v: float
    """A cell that reads lower than this is a sensor that has dropped out."""
    resistance_per_k: float
