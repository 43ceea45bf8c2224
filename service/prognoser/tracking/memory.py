"""The fields that a tracker remembers of a run, beside the filter's estimates.

Voltages and loads are one modelled cell's, discharge is positive, and NaN means "not yet". To remember something more,
add a field here: stored trackers that lack it open with its first value.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from prognoser.compiled.records import Record, RecordArray
from prognoser.loads.history import LoadHistory
from prognoser.motion.memory import Motion
from prognoser.schema import Array
from prognoser.tracking.diagnosis.dips import Dips
from prognoser.tracking.diagnosis.faults import Faults
from prognoser.tracking.runs.cutoff import CutoffWatch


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
    last_gap_from_s: float = math.nan
    last_gap_to_s: float = math.nan
    """Late samples between these two times are a backlog that is being sent, and no sign of a restart."""
    late_from_s: float = math.nan
    late_to_s: float = math.nan
    """The first and the last time of the samples that have gone back since the newest."""
    missed_s: float
    """How long a clock that had gone back ran on before it caught up, with the newest sample."""
    in_tick: int
    """How many more samples have had the newest one's time."""
    most_in_tick: int = -1
    """The most that any earlier time had, but for the first, whose start was not seen."""


class LoadReadings(Record):
    level: float = math.nan
    """The last load that was believed, in watts or amperes as it was sent."""
    is_power: bool
    is_stated: bool
    """Whether no load has been measured yet, so that the level is the one stated in the config."""
    current_a: float
    """The current that this level means."""
    previous_a: float
    """The current at the sample before."""
    smoothed_a: float
    """The current without its ripple, which is what the filter is given."""
    settled_a: float
    """The current averaged over about the last minute."""
    highest_a: float
    rejected_time_s: float = math.nan


class VoltageReadings(Record):
    mean_v: float = math.nan
    """The last accepted voltage, averaged over the cells."""
    newest_lowest_v: float = math.nan
    """The lowest cell's accepted voltage in the newest sample."""
    is_per_cell: bool
    """Whether the newest sample measured each cell, and not only the pack."""
    is_low: bool
    """Whether every voltage in the newest sample, possible or not, was at or under the cut-off."""
    is_impossible: bool
    """Whether it had voltages, and none that such a battery could have."""
    float_v: float
    """How far a charger held its voltage above a full cell's. The filter is not shown that part."""
    is_interrupted: bool
    """Whether anything could have happened since the last accepted voltage, as in a gap."""
    rejected_count: int
    rejected_time_s: float = math.nan


class Start(Record):
    """How the estimate began."""

    has_estimate: bool
    highest_soc: float = math.nan
    temperature_c: float = math.nan
    health_temperature_c: float = math.nan
    """The temperature at which the estimate of health holds."""
    initial_soc_unchecked: bool
    initial_soc_suspect: bool


class Count(Record):
    """The charge that the current sensor has counted since the battery was at its fullest."""

    from_soc: float = math.nan
    from_soc_std: float
    used_c: float
    guessed_c: float
    """What is guessed to have been drawn in gaps, on top of that."""
    recharged_c: float
    """What has gone back in since the battery last discharged."""
    charged_time_s: float = math.nan
    """When charge last went in."""


class Work(Record):
    """What the battery gives when it is at work."""

    on_job: float = math.nan
    """The vehicle's last word on that, as 1 or 0."""
    current_a: float
    """The mean current of discharge, weighted by the charge that it moves, so that idling hardly dilutes it."""
    weight_c: float
    hard_time_s: float = math.nan
    """When the current was last near that."""
    low_readings: int
    """How many samples in a row have been `is_low`."""
    opened_s: float = math.nan
    """The time of the last loaded sample, if the pack's protection opened then and there has been no work since."""


class Trough(Record):
    """The lowest that the first cell's voltage has been, with its load allowed for, and how it has risen since."""

    voltage_v: float = math.nan
    load: float
    drop_v: float
    used_c: float
    last_v: float = math.nan
    last_load: float
    rise_v: float
    leap_v: float
    """The largest part of that rise from one sample to the next, and when it came."""
    leap_time_s: float = math.nan
    fuller_samples: int
    """For how many samples the voltage has shown the charge to be back, and since when."""
    fuller_from_s: float = math.nan


class Standby(Record):
    """A rest in which the sensor reads nothing."""

    from_s: float = math.nan
    from_soc: float
    highest_v: float
    judged_s: float
    """When its charge was last taken from its voltage, or else when it began."""


class Crossing(Record):
    """Whether the battery is past its cut-off."""

    voltage_v: float = math.nan
    """The reading that put it there, for as long as it counts as being there."""
    moved_c: float
    """The net charge drawn since it last read so low."""
    was_believed: bool
    """Whether it has reached the cut-off for good. Otherwise the crossing ends with its dip."""
    cutoff_v: float = math.nan
    """The cut-off by which the newest reading was judged."""
    watch: CutoffWatch


class Symptoms(Record):
    """What diagnosis keeps in order to weigh the next sample. The filter never reads it."""

    misfit_v: float
    """A running mean of how far the voltage was from the expected one."""
    charged_c: float
    """The net charge that has seemed to go in, since the voltage and the current of the next two fields."""
    before_charge_v: float
    before_charge_a: float
    sign_suspect_time_s: float = math.nan
    resting_v: float = math.nan
    """What a battery with no load should stay above."""
    resting_moved_c: float
    """The charge that has been measured since that was set."""
    fall_time_s: float = math.nan
    """When the voltage last fell under it."""
    unwatched_c: float
    """The charge drawn since the last accepted voltage."""
    sent_v: float = math.nan
    """The last sample's voltage and current as they were sent, late or not, and the voltage before that."""
    sent_a: float
    sent_before_v: float = math.nan
    is_collapsing: bool
    expected_soc: float = math.nan
    """The state of charge that counting gives from the last snapshot, and how far from it would be a surprise."""
    surprising_soc: float
    surprise_time_s: float = math.nan
    """When the battery last turned out much emptier than that, and by how much of its capacity."""
    surprise_share: float


class PlanProgress(Record):
    start_s: float = math.nan
    """When the load was last replaced."""
    leg: float = math.nan
    leg_distance_m: float = math.nan
    leg_time_s: float = math.nan
    """When the vehicle was at that distance."""


class News(Record):
    """What the newest sample brought about, and what is waited for."""

    reason: int
    """Why a prediction is due from it, as one of `due.REASONS`."""
    ending: int
    """Why it ends the run, as one of `endings.ENDINGS`."""
    next_from_s: float = math.nan
    """If it showed a swap or a recharge, the time from which samples belong to the next discharge."""
    last_s: float = math.nan
    """Then the samples between this time and that belong to none, since charge moved that the sensor did not see."""
    is_withheld: bool
    """Whether its prediction waits for the next sample to confirm its time."""
    was_published: bool
    """Whether a snapshot was taken at it."""
    must_correct: bool
    """Whether the last snapshot was taken at a wild time, so that the next sample must replace it."""
    awaits_countdown: bool
    """Whether the last snapshot's prediction is yet to start the countdowns anew."""
    countdown_end_s: float = math.nan
    turn_back_at_s: float = math.nan
    """When the lower bound of the last prediction runs out, and when it said to turn back."""


class RunMemory(Record):
    """What is remembered once for the whole battery."""

    clock: Clock
    load: LoadReadings
    voltage: VoltageReadings
    start: Start
    count: Count
    work: Work
    trough: Trough
    standby: Standby
    crossing: Crossing
    symptoms: Symptoms
    faults: Faults
    progress: PlanProgress
    news: News
    history: LoadHistory
    dips: Dips


class Stillness(Record):
    """How long a cell's voltage stays exactly the same, measured in charge drawn."""

    reading_v: float = math.nan
    soc: float
    """The state of charge when it took that value."""
    samples: int
    drawn_c: float
    longest_c: float
    """The longest of the spells that are over."""
    changes: int
    resolution_v: float = math.inf
    """The smallest of those changes."""


class Trend(Record):
    """Running means of a cell's readings: over the last few samples, and over a longer stretch."""

    recent_v: float = math.nan
    earlier_v: float
    earlier_a: float


class CellMemory(Record):
    """What is remembered of each cell that has a filter."""

    reading_v: float = math.nan
    """Its voltage in the newest sample, or NaN if there was none to believe."""
    spike_v: float = math.nan
    """A voltage in that sample that was possible, but too far from the expected one to believe."""
    emf_v: float
    """What the filter expected of that sample, as V = emf_v - resistance_ohm × current."""
    resistance_ohm: float
    drop_v: float
    """How far it expected the load to pull the voltage under the open-circuit voltage."""
    last_v: float = math.nan
    """The last voltage that the filter took in."""
    last_miss_v: float
    """How far the last believed voltage was above the expected one."""
    usual_surprise: float = 1.0
    """The mean square of the filter's surprises, in its own standard deviations. A good model keeps it well under 1."""
    surprises: int
    far_off_odds: float = math.nan
    """The log odds of the hypothesis "far off" against "as modelled". NaN until it has an estimate."""
    jumped_odds: float = math.nan
    """The log odds of "jumped" against the other two. NaN while nothing speaks for it."""
    jump_is_swap: bool
    """Whether it may be of another pack, and not merely a step of the same one."""
    collapsing_odds: float = -math.inf
    """The log odds of "collapsing" against the rest."""
    has_jumped: bool
    """Whether "jumped" won with the newest sample."""
    first_health: Annotated[Array, (2,)]
    """Capacity and resistance before the first voltage; zeros if not known."""
    first_health_covariance: Annotated[Array, (2, 2)]
    usual_resistance: float = math.nan
    """The estimate of resistance, averaged over the charge drawn. Near the end, the estimate absorbs the knee."""
    shown_capacity: float = math.nan
    """The capacity that the cell showed by reaching its cut-off."""
    stillness: Stillness
    trend: Trend


class Tracked(NamedTuple):
    """A tracker as the hot loop sees it, open to change."""

    run: RunMemory
    cells: Sequence[CellMemory]
    means: Array
    """Indexed by cell, then by one of the estimates that `hypotheses.py` names."""
    covariances: Array
    motion: Sequence[Motion]
    """One record, or none for a battery that has sent no motion."""


TrackedArrays = tuple[RecordArray, RecordArray, Array, Array, RecordArray]
"""The same as compiled code is handed it, with the run as an array of one."""
