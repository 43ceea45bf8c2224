"""Hindcasts of motion: what a run's route and its way home were said to cost, beside what they took."""

import math
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from prognoser.battery.battery import Battery
from prognoser.learning.hindsight import UNSCHEDULED
from prognoser.learning.run import Run
from prognoser.learning.series import held, step_charges_c
from prognoser.models.specs import ModelSpec
from prognoser.motion import legs as rows
from prognoser.motion.costs import Costs, Quote, Timed
from prognoser.motion.following import FIELDS
from prognoser.motion.journey import Journey
from prognoser.motion.memory import Motion
from prognoser.motion.moves import travelled_m
from prognoser.motion.odometry import near_m
from prognoser.motion.progress import AT_POINT, is_as_planned
from prognoser.prediction.tracked import journey_of
from prognoser.schema import Array, Schema

Way = Literal["to_finish", "to_home"]
WAYS: tuple[Way, ...] = ("to_finish", "to_home")

# A run is checked before it sets off, and this many times in all.
_CHECKS = 12
# A check says little once under this share of the first one's time is left.
_LEAST_LEFT = 0.1


class WayScores(Schema):
    """How a way's bounds fared, at up to a dozen moments from its start on."""

    over: float
    """The share at which it took more energy than the upper bound: the dangerous miss, 0.05 for honest 90% bounds."""
    under: float
    error: float
    """The mean of |median - true| / true for its energy, here, and for its time in `timing`."""
    timing: float


class Check(NamedTuple):
    way: Way
    quote: Quote
    time_s: float
    energy_j: float
    """What the way really took."""


class Taken(NamedTuple):
    battery: Battery
    motion: Motion
    """At the run's end."""
    is_route_done: bool
    checks: list[Check]


def ways_taken(run: Run, model: ModelSpec) -> Taken | None:
    """As this model would have predicted them. None for a run in which nothing moved."""
    if run.samples.extras.keys().isdisjoint(FIELDS) or not (last := run.replayed.tracker.motion):
        return None
    if not last.moves.has_set_off:
        return None
    battery = run.replayer(model=model, home=run.config.home, prediction=UNSCHEDULED)
    if not (battery.costed_route or battery.homing):
        return Taken(battery, last, False, [])
    times_s, moments_s = run.log.time_s, np.linspace(last.moves.set_off_s, last.moves.settled_s, _CHECKS + 1)[1:-1]
    checked = np.unique([0, *times_s.searchsorted(moments_s), len(times_s) - 1])
    *before, end = filter(None, (journey_of(battery, each) for each in run.trackers_after(battery, checked)))
    checks, is_route_done = [], _is_route_done(end)
    if is_route_done:
        checks += _long_enough([check for each in before if (check := _check_route(each, end.motion))])
    if end.homing and _is_home(end):
        used_j = (step_charges_c(times_s, run.log.current_a) * held(run.log.voltage_v)).cumsum()
        arrival = min(int(np.searchsorted(times_s, end.motion.moves.settled_s)), len(times_s) - 1)
        quotes = _ways_home(before, end.motion)
        checks += _long_enough(
            [
                Check("to_home", quote, times_s[arrival] - times_s[row], used_j[arrival] - used_j[row])
                for quote, row in zip(quotes, checked[len(before) - len(quotes) :], strict=False)
            ]
        )
    return Taken(battery, end.motion, is_route_done, checks)


def way_scores(run: Run) -> dict[Way, WayScores]:
    """Under the run's own model, for each way that it took."""
    taken, found = ways_taken(run, run.config.model), {}
    z = float(ndtri((1 + run.config.prediction.confidence) / 2))
    for way in WAYS:
        if checks := [each for each in taken.checks if each.way == way] if taken else []:
            found[way] = WayScores(
                over=fmean(each.energy_j > each.quote.energy_at(z) for each in checks),
                under=fmean(each.energy_j < each.quote.energy_at(-z) for each in checks),
                error=fmean(_relative_error(each.quote.energy_j, each.energy_j) for each in checks),
                timing=fmean(_relative_error(each.quote.time_s, each.time_s) for each in checks),
            )
    return found


def _relative_error(said: float, true: float) -> float:
    return min(abs(said - true) / max(abs(true), 1e-9), 1.0)


def _is_route_done(end: Journey) -> bool:
    progress = end.motion.progress
    if end.route is None or not progress.has_begun:
        return False
    within_m = AT_POINT * near_m(end.motion.odometry)
    has_arrived = progress.along_m > progress.lead_m + end.route.length_m - within_m
    length_m = end.route.whole(end.motion)[rows.DISTANCE].sum()
    return bool(has_arrived and is_as_planned(progress.covered_m, length_m, end.motion.odometry))


def _check_route(journey: Journey, end: Motion) -> Check | None:
    now, last = journey.motion.progress, end.progress
    if not (journey.to_finish and now.has_start):
        return None
    stalled_s, stalled_j = (now.stalled_s, now.stalled_j) if now.has_begun else (0.0, 0.0)
    time_s = last.moving_s + last.waiting_s - now.moving_s - now.waiting_s - stalled_s
    return Check("to_finish", journey.to_finish, time_s, last.used_j - now.used_j - stalled_j)


def _nearest_home(journey: Journey, place: Array) -> Array:
    assert journey.homing
    homes = journey.homing.homes(journey.motion)
    return homes[np.linalg.norm(homes - place, axis=1).argmin(), :]


def _is_home(end: Journey) -> bool:
    odometry = end.motion.odometry
    return math.dist(_nearest_home(end, odometry.place), odometry.place) < AT_POINT * near_m(odometry)


def _ways_home(journeys: list[Journey], end: Motion) -> list[Quote]:
    """For the last of these, from which the vehicle went straight home.

    They are costed with what was known before the turn. That is when it matters, and a headwind may show only after it.
    """
    returning: list[tuple[Costs, Timed]] = []
    at_turn = None
    for journey in reversed(journeys):
        way = journey.way_to(_nearest_home(journey, end.odometry.place)) if journey.homing and journey.costs else None
        if not (journey.costs and way and _was_taken(way, journey.motion, end)):
            at_turn = journey.costs
            break
        returning.insert(0, (journey.costs, way))
    return [costs.with_power_of(at_turn or costs).quote(way, costs.learned.to_home) for costs, way in returning]


def _was_taken(way: Timed, now: Motion, end: Motion) -> bool:
    """Whether it went from there by this way. One that has yet to turn is not going towards home."""
    within_m, covered_m = AT_POINT * near_m(end.odometry), travelled_m(end) - travelled_m(now)
    starts_s = way.durations_s.cumsum() - way.durations_s
    ahead = way.legs[rows.EAST : rows.CLIMB + 1, starts_s < 0.2 * way.durations_s.sum()]
    is_returning = covered_m < within_m or ahead.sum(axis=1) @ now.moves.last_velocity_mps > 0
    return bool(is_returning and is_as_planned(covered_m, way.legs[rows.DISTANCE].sum(), end.odometry))


def _long_enough(checks: list[Check]) -> list[Check]:
    longest_s = max((check.time_s for check in checks), default=0.0)
    return [
        check
        for check in checks
        if check.time_s > _LEAST_LEFT * longest_s and check.quote.time_s > 0 and math.isfinite(check.energy_j)
    ]
