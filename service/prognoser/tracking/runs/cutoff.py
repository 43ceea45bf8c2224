"""Whether a reading at the cut-off is the end of the discharge, or a fault of the sensor.

The rule needs no model of the battery, so a live run, its replay under a later model and a log of an unknown battery
all get one answer. It regresses each fall of the voltage on the rise of the load, by least squares with forgetting,

    -ΔV = r ΔL + e,    var e = s²,

and tests the fall into a dip by its studentised residual (Belsley, Kuh and Welsch 1980):

    explained  ⇔  -ΔV - 2 r ΔL  ≤  k s √(1 + ΔL² / ΣΔL²)

An explained dip is the end at once. Any other counts from its second reading for as long as it lasts, and stands only
if it took an easing of the load to end it. A voltage that comes back by itself was never that low.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prognoser.battery.setup import DROPOUT_SHARE
from prognoser.compiled.compiling import compiled, inlined, outlined
from prognoser.compiled.records import Record, new_records
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.scales import NOISE_SHARE, RECENT_SAMPLES, RESISTANCE_GROWTH, STANDBY_SHARE, USUAL_SAMPLES

_TESTS_DIPS = switch("cutoff_glitches", "A reading under the cut-off that the load does not explain is doubted")

# What a reading says: nothing, since it is missing or awaits the next; that the battery is above its cut-off; that it
# is under it for as long as this dip lasts; or that it has reached it for good.
UNDECIDED, ABOVE, UNDER, REACHED = range(4)

# The k of the test.
_OUTLIER_STDS = 6.0
# The recent fall spans about this many readings.
_FALL_READINGS = 5
# A load has eased once it has fallen to this share.
_EASED_SHARE = 0.75
# A battery whose fall is gathering pace can plunge, in one reading, by this many times its recent fall.
_STEEPEST_PLUNGE = 10.0


class Measurement(NamedTuple):
    time_s: float
    voltage_v: float
    load: float
    """Watts or amperes, as sent: a current worked out from a power would seem to explain any glitch. NaN if unknown."""


class Steps(Record):
    """The regression, over the readings that were not doubted."""

    time_s: float = math.nan
    step_s: float = math.inf
    voltage_v: float = math.nan
    load: float
    highest_load: float
    count: int
    load_squares: float
    products: float
    variance: float
    recent_fall_v: float


class Dip(Record):
    """The latest stretch of readings at or under the cut-off."""

    readings: int
    """0 once it is over."""
    start_s: float
    end_s: float = math.nan
    """When it had lasted long enough to end the discharge."""
    voltage_v: float
    """Its newest reading."""
    load: float
    """The load at its start."""
    is_loaded: bool
    is_explained: bool
    is_plunge: bool


class CutoffWatch(Record):
    steps: Steps
    dip: Dip
    reached_s: float = math.nan
    """When the run first reached its cut-off for good."""


@inlined
def _is_loaded(steps: Steps, load: float) -> bool:
    """An unknown load counts, since a battery that sends only its voltage is still at work."""
    return not load <= STANDBY_SHARE * steps.highest_load


@inlined
def _load_squares(steps: Steps) -> float:
    """With a ridge, so that changes as small as a standby load teach nothing of r."""
    return steps.load_squares + (STANDBY_SHARE * steps.highest_load) ** 2 + 1e-300


@inlined
def slope_of(steps: Steps) -> float:
    """The r of the regression: how far the voltage falls at once for each watt or ampere."""
    return max(steps.products / _load_squares(steps), 0.0)


@inlined
def _residual(steps: Steps, now: Measurement, growth: float) -> tuple[float, float, float]:
    """The load's rise, the fall that it leaves unexplained, and the factor on s that gives that fall's deviation."""
    rise = 0.0 if math.isnan(now.load - steps.load) else now.load - steps.load
    # Across a gap the voltage has had longer to fall.
    longer = max((now.time_s - steps.time_s) / steps.step_s / 2, 1.0)
    factor = math.sqrt(1 + max(rise, 0.0) ** 2 / _load_squares(steps)) * longer
    return rise, steps.voltage_v - now.voltage_v - slope_of(steps) * max(rise, growth * rise), factor


@inlined
def _ordinary_v(steps: Steps) -> float:
    """The k s of the test. It has a floor, since a coarse sensor may stand quite still."""
    return _OUTLIER_STDS * max(math.sqrt(steps.variance), NOISE_SHARE * steps.voltage_v)


@outlined
def _add_step(steps: Steps, now: Measurement) -> None:
    if not math.isnan(steps.voltage_v):
        rise, whole_v, factor = _residual(steps, now, 1.0)
        # A wild reading counts as no more than the largest ordinary one, as in Huber's estimator.
        residual_v, kept = min(max(whole_v / factor, -_ordinary_v(steps)), _ordinary_v(steps)), 1 - 1 / USUAL_SAMPLES
        fall_v = steps.voltage_v - now.voltage_v - (whole_v - factor * residual_v)
        steps.count, steps.step_s = steps.count + 1, now.time_s - steps.time_s
        steps.load_squares, steps.products = kept * steps.load_squares + rise**2, kept * steps.products + rise * fall_v
        steps.variance += (residual_v**2 - steps.variance) / min(steps.count, RECENT_SAMPLES)
        steps.recent_fall_v += residual_v - steps.recent_fall_v / _FALL_READINGS
    steps.time_s, steps.voltage_v, steps.load = now


@inlined
def _begin_dip(watch: CutoffWatch, now: Measurement) -> None:
    dip, (_, fall_v, factor) = watch.dip, _residual(watch.steps, now, RESISTANCE_GROWTH)
    dip.start_s, dip.end_s, dip.load, dip.is_loaded = now.time_s, math.nan, now.load, _is_loaded(watch.steps, now.load)
    dip.is_explained = fall_v <= factor * _ordinary_v(watch.steps) or not _TESTS_DIPS
    dip.is_plunge = fall_v <= _STEEPEST_PLUNGE * watch.steps.recent_fall_v


@inlined
def _stands(watch: CutoffWatch, has_eased: bool) -> bool:
    """Whether a doubted dip is the end, if nothing more is heard of it. With no load it is a pack being unplugged."""
    dip = watch.dip
    is_borne_out = dip.readings > 1 or (dip.readings == 1 and dip.is_plunge and has_eased)
    return is_borne_out and dip.is_loaded and not math.isnan(dip.end_s + watch.steps.voltage_v)


@inlined
def _reach(watch: CutoffWatch) -> int:
    watch.reached_s = watch.dip.end_s if math.isnan(watch.reached_s) else watch.reached_s
    return REACHED


@outlined
def judge_reading(watch: CutoffWatch, now: Measurement, cutoff_v: float, lasting_s: float) -> int:
    """Take in the lowest cell's reading. A dip counts only once it has gone on for `lasting_s`."""
    steps, dip = watch.steps, watch.dip
    if not now.voltage_v > DROPOUT_SHARE * cutoff_v:
        return UNDECIDED
    steps.highest_load = now.load if now.load > steps.highest_load else steps.highest_load
    if now.voltage_v > cutoff_v:
        has_eased = now.load < _EASED_SHARE * dip.load
        verdict = _reach(watch) if has_eased and _stands(watch, has_eased) else ABOVE
        dip.readings = 0
        _add_step(steps, now)
        return verdict
    if not dip.readings:
        _begin_dip(watch, now)
    dip.readings, dip.voltage_v = dip.readings + 1, now.voltage_v
    if dip.is_explained:
        _add_step(steps, now)
    if now.time_s - dip.start_s < lasting_s:
        return UNDECIDED
    dip.end_s = now.time_s if math.isnan(dip.end_s) else dip.end_s
    if dip.is_explained:
        return _reach(watch)
    # Nothing speaks against a run's first reading.
    return UNDER if dip.readings > 1 or math.isnan(steps.voltage_v) else UNDECIDED


@inlined
def reached_s(watch: CutoffWatch) -> float:
    """When a run that stops here reached its cut-off, or NaN if it did not. To stop is to ease the load."""
    return watch.dip.end_s if math.isnan(watch.reached_s) and _stands(watch, True) else watch.reached_s


def _scan(watches: Sequence[CutoffWatch], readings: Array, cutoff_v: float) -> float:
    watch = watches[0]
    for row in readings:
        if judge_reading(watch, Measurement(row[0], row[1], row[2]), cutoff_v, 0.0) == REACHED:
            break
    return reached_s(watch)


scan_compiled = compiled(_scan)


def first_reached_s(readings: Array, cutoff_v: float) -> float:
    """The same for a whole log, whose rows are `Measurement`s in order of time."""
    # Only compiled code reads a numpy record's fields as attributes, but a record array does it for plain Python.
    watches: Any = new_records(CutoffWatch, 1).view(np.recarray)
    return scan_compiled(watches, readings, cutoff_v)
