"""A battery's config, as the hot loop of tracking needs it."""

import math
from typing import NamedTuple

from prognoser.compiled.records import Record, RecordArray
from prognoser.loads.adherence import Leeway
from prognoser.schema import Array

# The rows of `Setup.noise`. The first three are the variance that a state gains: for each capacity's worth of charge
# that moves, the same if the battery is far off its model, and for each second. The others are for a state that lags
# the current: the variance that it settles to for each A², and 1 / its time constant.
PER_CAPACITY, FAR_OFF_PER_CAPACITY, PER_SECOND, PER_AMPERE_SQUARED, LAG_RATE, NOISE_ROWS = range(6)
# A reading under this share of the cut-off is no battery's, but a sensor that has dropped out or an open circuit.
DROPOUT_SHARE = 0.4


class Sensors(Record):
    """How to turn the pack's readings into one cell's, and how far to trust them."""

    discharge_sign: float
    series: float
    parallel: float
    noise_variance: float
    """The variance of one cell's voltage reading."""
    lowest_v: float
    """A cell that reads lower than this is a sensor that has dropped out."""
    lowest_rested_v: float
    """With no load, so is one under this, or else the pack is not plugged in."""


class Doubts(Record):
    """How far the battery may be from its model."""

    capacity_std: float
    resistance_std: float
    model_error_v: float
    soc_resolution: float
    """How much of the state of charge that error amounts to, on the middle of the curve."""
    resistance_per_k: float
    capacity_per_k: float


class StatedLoad(Record):
    """How to find the place in `Setup.stated_steps`, and how closely a vehicle can be expected to keep to them."""

    is_power: bool
    repeats: bool
    follows_legs: bool
    is_constant: bool
    leeway: Leeway
    start_s: float = math.nan
    """NaN if the load starts when it is set."""


class Publishing(Record):
    """When a snapshot is due, and when a run is over."""

    every_s: float
    at_once: bool
    """Whether news is published between the scheduled predictions."""
    reserve_s: float = math.nan
    ends_runs: bool


class Options(Record):
    cutoff_v: float
    cutoff_for_s: float
    sensors: Sensors
    doubts: Doubts
    stated: StatedLoad
    route_frame: int
    """That of the places in `Setup.route`."""
    route_start_s: float = math.nan
    publishing: Publishing


class Setup(NamedTuple):
    model: Array
    """The model's vector, which `models/layout.py` describes."""
    noise: Array
    """The process noise, with a column for each state."""
    stated_steps: Array
    """Two rows: when each step of the stated load ends, and one cell's level in it. Empty if none is stated."""
    route: Array
    """The table that `motion/progress.py` follows. Empty if the load has no legs."""
    options: Options


SetupArrays = tuple[Array, Array, Array, Array, RecordArray]
"""The same as compiled code is handed it, with the options as an array of one."""
