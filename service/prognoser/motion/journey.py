"""The ways that lie ahead of a vehicle now, with their costs: to finish its route, to go home, and to go on first."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prognoser.models.motion import MotionCosts
from prognoser.motion import legs as rows
from prognoser.motion.costs import Costs, Quote, Timed
from prognoser.motion.homing import Homing
from prognoser.motion.legs import NO_LEGS, Legs, leg, table_of
from prognoser.motion.memory import LEVEL, ODOMETER, Motion
from prognoser.motion.pace import pace_rows
from prognoser.motion.progress import CARRIED
from prognoser.motion.route import Route
from prognoser.schema import Array

# Of many homes, only so many of the nearest are costed.
_HOMES_TRIED = 4
# Going on outwards is costed over this long, and taken to be linear in time.
_PROBE_S = 100.0
_STAYING = Timed(NO_LEGS, np.empty(0), 0.0)


class Trial(NamedTuple):
    """What a what-if changes about the motion."""

    speed_mps: float | None = None
    """For the rest of the route, or with no route for the way home."""
    payload_kg: float | None = None
    wait_at: int | None = None


AS_PLANNED = Trial()


class Delay(NamedTuple):
    """A way that grows with the time that is spent on something else first."""

    times_s: Array
    energies_j: Array
    """About how much more it takes after each of those times. It is linear between them, and beyond the last."""
    quote: Callable[[float], Quote]


class Journey:
    """A way that cannot be placed or costed is None."""

    def __init__(
        self, motion: Motion, learned: MotionCosts | None, route: Route | None, homing: Homing | None, trial: Trial
    ) -> None:
        self.motion, self.trial = motion, trial
        self.route = route if route and route.can_be_placed(motion) else None
        self.homing = homing if homing and homing.can_be_placed(motion) else None
        self._homes = self.homing.homes(motion) if self.homing else np.empty((0, 3))
        marked = motion.progress.marked[: motion.progress.marks]
        timed = pace_rows(self.route.whole(motion), marked, motion) if self.route and len(marked) else None
        self.costs = Costs.of(learned, motion, None if timed is None else timed.T @ timed)
        self._payload_kg, self._ahead, self._points = self._present_payload_kg(), _STAYING, np.empty(0, dtype=int)
        self.to_finish: Quote | None = None
        if self.route and self.costs:
            legs, self._points = self.route.remaining(motion)
            calibration, length_std = self.costs.learned.to_finish, self.route.length_std(self._points)
            self._ahead = self.costs.timed(self.as_tried(legs, is_main=True), calibration, length_std)
            self.to_finish = self.costs.quote(self._ahead, calibration)

    def _present_payload_kg(self) -> float:
        carried_kg = self.route.table[min(self.motion.progress.leg, len(self.route) - 1), CARRIED] if self.route else 0
        known_kg = np.array([self.trial.payload_kg, self.motion.payload_kg, carried_kg, 0.0], dtype=float)
        return float(known_kg[~np.isnan(known_kg)][0])

    def as_tried(self, legs: Legs, is_main: bool = False, payload_kg: float | None = None) -> Legs:
        """With their payload filled in. The way that `is_main` also gets the trial's speed."""
        legs = legs.copy()
        is_stated = ~np.isnan(legs[rows.PAYLOAD]) & (self.trial.payload_kg is None)
        legs[rows.PAYLOAD, ~is_stated] = self._payload_kg if payload_kg is None else payload_kg
        if is_main and self.trial.speed_mps:
            legs[rows.SPEED, ~rows.is_steep(legs)] = self.trial.speed_mps
        return legs

    def way_home(self, onward: Timed = _STAYING) -> tuple[Timed, Quote, Array]:
        """After going on along `onward`: the way to the cheapest home, the cost of both, and that home."""
        assert self.homing and self.costs
        costs, homes = self.costs, self._homes
        if len(homes) > _HOMES_TRIED:
            place = self.motion.odometry.place + onward.legs[rows.EAST : rows.CLIMB + 1].sum(axis=1)
            homes = homes[((homes - place) ** 2).sum(axis=1).argsort()[:_HOMES_TRIED]]
        ways = [(self.way_to(home, onward), home) for home in homes]
        found = [(way, costs.quote(onward.then(way), costs.learned.to_home), home) for way, home in ways]
        return min(found, key=lambda each: each[1].energy_at(1.0))

    def way_to(self, home: Array, onward: Timed = _STAYING) -> Timed:
        """To one of its homes, after going on along `onward`."""
        assert self.homing and self.costs
        payload_kg = onward.legs[rows.PAYLOAD, -1] if len(onward.durations_s) else None
        legs, retraced = self.homing.way(self.motion, home, self.costs.has_flown, onward.legs)
        way = self.costs.timed(self.as_tried(legs, self.route is None, payload_kg), self.costs.learned.to_home)
        return way._replace(retraced=retraced)

    def going_on(self, home: Array, least_w: float) -> Delay:
        """Along the route, and then straight away from home at the usual speed, drawing at least `least_w`."""
        assert self.homing and self.costs
        costs, motion = self.costs, self.motion
        place = motion.odometry.place + self._ahead.legs[rows.EAST : rows.CLIMB + 1].sum(axis=1)
        # From home itself, the dearest way to go is downwind.
        wind_mps = 0j if math.isnan(motion.air.time_s) else complex(motion.air.east_mps, motion.air.north_mps)
        away = complex(*(place - home)[:2]) or wind_mps
        # A vehicle that is still speeding up has not yet shown how fast it will go.
        known_mps = costs.learned.usual_mps[LEVEL] or 0.0, self.homing.spec.speed_mps or 0.0
        speed_mps = max(costs.cruise_mps, math.hypot(*motion.moves.last_velocity_mps[:2]), *known_mps)
        velocity = speed_mps * (away / abs(away) if away else 1.0)

        def onward(outward_s: float) -> Timed:
            legs = table_of([leg(velocity.real * outward_s, velocity.imag * outward_s)])
            if motion.odometry.frame == ODOMETER:
                legs[rows.EAST] = legs[rows.NORTH] = 0.0
            return self._ahead.then(Timed(self.as_tried(legs), np.array([outward_s]), 0.0))

        def quote(time_s: float) -> Quote:
            found = self.way_home(onward(max(time_s - self._ahead.durations_s.sum(), 1e-3)).until(time_s))[1]
            # Whatever else the stated load draws is spent before the turn.
            return found.after_spending(extra_w * time_s) if extra_w else found

        legs, durations_s, *_ = onward(_PROBE_S)
        onward_j = costs.energies_j(legs, durations_s)
        extra_w = max(least_w - onward_j[-1] / _PROBE_S, 0.0)
        home_j = self._more_to_home_j(legs, home)
        times_s = np.append(0.0, durations_s.cumsum())
        return Delay(times_s, np.append(0.0, onward_j.cumsum() + home_j) + extra_w * times_s, quote)

    def _more_to_home_j(self, onward: Legs, home: Array) -> Array:
        """Roughly what the way home has grown by at the end of each of these legs."""
        assert self.homing and self.costs
        back = self.homing.returns(self.motion, home, onward)
        timed = self.costs.timed(self.as_tried(back, self.route is None))
        energies_j = self.costs.energies_j(timed.legs, timed.durations_s)
        more_j: Array = energies_j.cumsum() if self.homing.retraces(self.motion) else energies_j[1:] - energies_j[0]
        return more_j

    def waiting_at(self, point: int) -> Delay:
        """At a point of the route that is still ahead, or that the vehicle has just reached."""
        assert self.route and self.costs
        costs, (legs, durations_s, variance_s2, _) = self.costs, self._ahead
        wait, place = table_of([leg(wait_s=1.0)]), int(np.searchsorted(self._points, point, side="right"))
        wait[rows.PAYLOAD] = self.route.payload_at(np.array([point]))
        wait = self.as_tried(wait)

        def quote(time_s: float) -> Quote:
            with_wait = np.insert(legs, [place], wait, axis=1), np.insert(durations_s, place, max(time_s, 1e-3))
            return costs.quote(Timed(*with_wait, variance_s2), costs.learned.to_finish)

        return Delay(np.array([0.0, 1.0]), np.append(0.0, costs.energies_j(wait, np.ones(1))), quote)
