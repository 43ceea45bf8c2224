"""What a sample's time means: whether it is late, whether a gap lies before it, and whether the clock has failed."""

import math

from prognoser.compiled.compiling import inlined
from prognoser.tracking.diagnosis.faults import settle, weigh
from prognoser.tracking.memory import Clock, RunMemory
from prognoser.tracking.runs.wild_times import DAY_S, GAP_STEPS

# A reading speaks for this much of the time before it at most, unless readings are always further apart.
READING_SPAN_S = 30.0
# A clock has stopped once one tick holds this many samples, and `GAP_STEPS` times as many as any before it.
_STOPPED_SAMPLES = 30
# A gap of this many seconds, about three years, is a clock being set from the time since boot to the date.
_CLOCK_SET_S = 1e8


@inlined
def _longest_step_s(clock: Clock) -> float:
    """The longest step from the newest sample that is not a gap."""
    return max(READING_SPAN_S, GAP_STEPS * clock.usual_step_s)


@inlined
def is_jump(clock: Clock, time_s: float) -> bool:
    """Whether nothing vouches for this time, since it is the run's first or lies beyond a gap."""
    return not time_s - clock.time_s <= _longest_step_s(clock)


def is_unlikely_jump(clock: Clock, time_s: float, has_alerts: bool) -> bool:
    """Whether a prediction at this time should wait for another sample. A false alert is worse than that delay."""
    return time_s - clock.time_s > DAY_S or (has_alerts and clock.usual_step_s > 0)


@inlined
def note_late(run: RunMemory, time_s: float) -> None:
    """Weigh a sample that is not after the newest. A coarse clock and a backlog make such samples, and are no fault."""
    clock, suspicion = run.clock, run.faults.clock_went_back
    if time_s == clock.time_s:
        clock.in_tick += 1
        is_ordinary = clock.most_in_tick < 0 or clock.in_tick < max(_STOPPED_SAMPLES, GAP_STEPS * clock.most_in_tick)
    else:
        is_ordinary = clock.last_gap_from_s < time_s < clock.last_gap_to_s
    if not is_ordinary:
        weigh(run.faults, suspicion, 1.0)


@inlined
def move_clock(run: RunMemory, time_s: float) -> None:
    """Move on to the time of a sample that is not late."""
    clock = run.clock
    if math.isnan(clock.time_s):
        clock.first_time_s = clock.time_s = time_s
    elif clock.time_s > clock.first_time_s:
        clock.most_in_tick = max(clock.most_in_tick, clock.in_tick)
    elapsed_s = clock.step_s = time_s - clock.time_s
    if elapsed_s > _longest_step_s(clock):
        clock.step_s = min(max(clock.usual_step_s, 1.0), READING_SPAN_S)
        clock.last_gap_from_s, clock.last_gap_to_s = clock.time_s, time_s
    if elapsed_s > _CLOCK_SET_S:
        progress = run.progress
        progress.start_s = (clock.first_time_s if math.isnan(progress.start_s) else progress.start_s) + elapsed_s
        progress.leg_time_s += elapsed_s
    clock.time_s, clock.gap_s, clock.in_tick = time_s, elapsed_s - clock.step_s, 0
    # One gap does not make the next step of its length ordinary.
    clock.usual_step_s = min(elapsed_s, GAP_STEPS * max(clock.usual_step_s, READING_SPAN_S))
    # A restarted clock catches up in the end, and the battery has gone on discharging meanwhile.
    run.voltage.is_interrupted |= clock.gap_s > 0 or run.faults.clock_went_back.is_present
    settle(run.faults, run.faults.clock_went_back, False)
