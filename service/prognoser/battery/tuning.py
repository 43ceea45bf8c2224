"""A config, as the filter's hot loop needs it."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """A config, as the hot loop needs it."""

    discharge_sign: float
    series: float
    parallel: float
    every_s: float
    initial_soc: float
    capacity_std: float
    noise_variance: float
    model_error_v: float
    lowest_v: float
    resistance_per_k: float
