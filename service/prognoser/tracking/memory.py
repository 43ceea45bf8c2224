"""The fields that a tracker remembers of a run, beside the filter's estimates.

Voltages and loads are one modelled cell's, discharge is positive, and NaN means "not yet". To remember something more,
add a field here: stored trackers that lack it open with its first value.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from prognoser.loads.history import LoadHistory
from prognoser.records import Record
from prognoser.schema import Array
from prognoser.tracking.dips import Dips


class Clock(Record):
    first_time_s: float = math.nan
    time_s: float = math.nan
    """The time of the newest sample."""
    usual_step_s: float
    """The step between samples that would not be a gap."""
    step_s: float
    """The time before the newest sample that its readings speak for."""
    gap_s: float
    """The rest of the time since the sample before it."""
    late_streak: int


class LoadReadings(Record):
    level: float = math.nan
    """The last load that was believed, in watts or amperes as it was sent."""
    is_power: bool
    current_a: float
    """The current that this level means."""
    previous_a: float
    """The current at the sample before."""
    smoothed_a: float
    """The current without its ripple, which is what the filter is given."""
    highest_a: float
    used_c: float
    """The charge drawn since the first voltage."""
    odd_streak: int
    rejected_time_s: float = math.nan


class VoltageReadings(Record):
    mean_v: float = math.nan
    """The last accepted voltage, averaged over the cells."""
    newest_lowest_v: float = math.nan
    """The lowest cell's accepted voltage in the newest sample."""
    is_per_cell: bool
    """Whether the newest sample measured each cell, and not only the pack."""
    rejected_count: int
    rejected_time_s: float = math.nan
    impossible_streak: int


class Start(Record):
    """How the estimate began."""

    has_estimate: bool
    soc: float = math.nan
    temperature_c: float = math.nan
    health_temperature_c: float = math.nan
    """The temperature at which the estimate of health holds."""
    health: Annotated[Array, (2,)]
    """Capacity and resistance before the first voltage."""
    health_covariance: Annotated[Array, (2, 2)]
    initial_soc_unchecked: bool
    initial_soc_suspect: bool


class Symptoms(Record):
    """What diagnosis has noted. The filter never reads it."""

    misfit_v: float
    """A running mean of how far the voltage was from the expected one."""
    overfull_streak: int
    charged_c: float
    """The net charge that has seemed to go in, since the voltage and the current of the next two fields."""
    before_charge_v: float
    before_charge_a: float
    sign_suspect_time_s: float = math.nan


class PlanProgress(Record):
    start_s: float = math.nan
    """When the load was last replaced."""
    leg: float = math.nan
    leg_distance_m: float = math.nan
    leg_time_s: float = math.nan
    """When the vehicle was at that distance."""


class RunMemory(Record):
    """What is remembered once for the whole battery."""

    clock: Clock
    load: LoadReadings
    voltage: VoltageReadings
    start: Start
    symptoms: Symptoms
    progress: PlanProgress
    history: LoadHistory
    dips: Dips


class CellMemory(Record):
    """What is remembered of each cell that has a filter."""

    reading_v: float = math.nan
    """Its voltage in the newest sample, or NaN if there was none to believe."""
    emf_v: float
    """What the filter expected of that sample, as V = emf_v - resistance_ohm × current."""
    resistance_ohm: float
    drop_v: float
    """How far it expected the load to pull the voltage under the open-circuit voltage."""
    last_v: float = math.nan
    """The last voltage that the filter took in."""
    last_miss_v: float
    """How far the last believed voltage was above the expected one."""
    surprise_streak: int


class Tracked(NamedTuple):
    """A tracker as the hot loop sees it: open to change, and with a row of each of the last three for every cell."""

    run: RunMemory
    cells: Sequence[CellMemory]
    means: Array
    covariances: Array
