"""What a prediction says of the ways ahead: their costs, the chance of each, and how long they can be put off."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from prognoser.battery.battery import Battery
from prognoser.battery.results import Bounds, Cost, Notice
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.dynamics import CAPACITY
from prognoser.models.layout import CHARGE
from prognoser.motion.costs import Quote
from prognoser.motion.journey import Journey
from prognoser.motion.memory import NO_FRAME
from prognoser.motion.odometry import near_m
from prognoser.motion.progress import AT_POINT
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.spare import Outlook, Spare
from prognoser.prediction.tracked import voltage_v, way_scenarios
from prognoser.schema import ConfigError
from prognoser.tracking.tracker import Tracker

_JOULES_PER_WH = 3600.0
# A place that is older than this is worth a warning.
_STALE_S = 10.0
# A vehicle is off its route from this share of the route's length away from it, if it is not at one of its points.
_OFF_ROUTE = 0.02


class Ways:
    """The fields of a prediction that are about motion. Without `is_depleted`, the battery has a scenario."""

    def __init__(self, battery: Battery, tracker: Tracker, journey: Journey, tail: float, is_depleted: bool) -> None:
        self._battery, self._tracker, self._journey, self._tail = battery, tracker, journey, tail
        self._z, self._quotes = float(ndtri(1 - tail)), list[Quote]()
        self._spare: Spare | None = None
        self.fields: dict[str, Any] = {}
        self.fault: str | None = None
        if journey.route:
            self.fields["next_point"] = journey.motion.progress.leg
        if journey.costs is None or not (journey.route or journey.homing):
            return
        if not is_depleted:
            self._modelled, calibrated = way_scenarios(battery, tracker, journey.costs.usual_w)
            self._spare = Spare(calibrated, battery.config.prediction, tail, battery.cell_count, journey.costs.usual_w)
        if journey.to_finish:
            self._add_route(journey.to_finish)
        if journey.homing:
            self._add_home()

    @property
    def evaluations(self) -> int:
        return self._spare.evaluations if self._spare else 0

    def _add_route(self, quote: Quote) -> None:
        outlook, point = self._outlook(quote, 0.0), self._journey.trial.wait_at
        chance = outlook.chance if quote.time_s else 1.0
        self.fields |= {
            "to_finish": self._cost(quote),
            "completion_probability": chance,
            "finish_soc": self._soc(quote),
        }
        if point is not None:
            route, passed = self._journey.route, self._journey.motion.progress.leg - 1
            if route is None or not passed <= point < len(route):
                raise ConfigError("wait_at", f"must be from {max(passed, 0)} to {len(route or ()) - 1}: a point ahead")
            delay = self._journey.waiting_at(point)
            self.fields["longest_wait_s"] = self._spare.longest_s(delay, outlook)[0] if self._spare else 0.0

    def _add_home(self) -> None:
        journey, battery = self._journey, self._battery
        _, quote, home = journey.way_home()
        reserve_j = reserve_of(battery, self._tracker, journey)
        outlook, turn_back_s = self._outlook(quote, reserve_j), 0.0
        chance = outlook.chance if quote.time_s or reserve_j else 1.0
        if self._spare:
            delay = journey.going_on(home, self._stated_w())
            turn_back_s, outlook = self._spare.longest_s(delay, outlook, reserve_j)
            self.fault = self.fault or outlook.fault
        self.fields |= {"to_home": self._cost(quote), "home_probability": chance, "home_soc": self._soc(quote)}
        self.fields |= {"turn_back_s": turn_back_s, "home_importance": outlook.importance or None}

    def _outlook(self, quote: Quote, reserve_j: float) -> Outlook:
        self._quotes.append(quote)
        outlook = self._spare.on(quote, reserve_j) if self._spare else Outlook(0.0, 0.0, {}, None)
        self.fault = self.fault or outlook.fault
        return outlook

    def _stated_w(self) -> float:
        """A load that states its own power may be more than motion takes, as with a tool that is to be switched on."""
        battery, plan = self._battery, self._battery.planner.whole
        per_level = battery.cell_count * (1.0 if plan and plan.is_power else voltage_v(battery, self._tracker))
        return plan.mean_level * per_level if plan else 0.0

    def _cost(self, quote: Quote) -> Cost:
        return cost_of(quote, self._z)

    def _soc(self, quote: Quote) -> Bounds | None:
        """The median is simulated. Its doubt is that of the charge now, the capacity and the way, to first order."""
        if self._spare is None:
            return None
        scenario: Scenario = self._modelled
        level_w = quote.energy_j / max(quote.time_s, 1e-9) / self._battery.cell_count
        now, then = scenario.socs_under(level_w, np.array([0.0, quote.time_s]))
        weakest = scenario.weakest_cell or 0
        state, variances = self._tracker.means[weakest], self._tracker.covariances[weakest].diagonal()
        of_way = quote.energy_std * quote.gross_j.sum() / max(abs(quote.energy_j), 1e-9)
        of_use = (now - then) * math.hypot(math.sqrt(variances[CAPACITY]) / state[CAPACITY], of_way)
        spread = self._z * math.hypot(math.sqrt(variances[CHARGE]) / self._battery.cell.capacity_c, of_use)
        return Bounds(lower=max(then - spread, 0.0), median=then, upper=min(then + spread, 1.0))

    def notices(self) -> list[Notice]:
        battery, journey, odometry = self._battery, self._journey, self._journey.motion.odometry
        lost_s, found = (self._tracker.time_s or 0.0) - odometry.time_s, {}
        if odometry.frame == NO_FRAME:
            found["no_position"] = "No place or speed has come in this run. Send them with the readings."
        elif (battery.costed_route and not journey.route) or (battery.homing and not journey.homing):
            found["no_position"] = (
                "The samples do not give their places in the way that the route or home does. Use east_m and north_m "
                "throughout, or latitude_deg and longitude_deg."
            )
        elif lost_s > _STALE_S:
            found["no_position"] = f"No fix has come for {lost_s:.0f} s. The vehicle is taken to have gone on outwards."
        if journey.homing and (jump_m := float(np.linalg.norm(odometry.shift - odometry.home_shift))):
            found["position_jumped"] = (
                f"The position has jumped by {jump_m:.0f} m, as when its origin moves. Home is taken to be the further "
                "of the two places where it may be. Give home its place anew to settle that."
            )
        if journey.costs is None and odometry.frame != NO_FRAME:
            found["motion_unknown"] = "What motion costs is not known yet. It will be once the vehicle has set off."
        if unseen := dict.fromkeys(name for quote in self._quotes for name in quote.unseen):
            found["unseen_motion"] = (
                f"The way ahead has more {' and '.join(unseen)} than has been seen so far, so its bounds are wider."
            )
        progress = journey.motion.progress
        if journey.route and progress.off_m > max(AT_POINT * near_m(odometry), _OFF_ROUTE * journey.route.length_m):
            found["off_route"] = (
                f"The vehicle is {progress.off_m:.0f} m off its route, and is taken to go to point {progress.leg} next."
            )
        return [Notice(code=code, message=message) for code, message in found.items()]


def cost_of(quote: Quote, z: float) -> Cost:
    """With bounds at this many standard deviations."""
    energies_wh = {name: quote.energy_at(u) / _JOULES_PER_WH for name, u in _levels(z)}
    return Cost(energy_wh=Bounds(**energies_wh), time_s=Bounds(**{name: quote.time_at(u) for name, u in _levels(z)}))


def _levels(z: float) -> tuple[tuple[str, float], ...]:
    return ("lower", -z), ("median", 0.0), ("upper", z)


def reserve_of(battery: Battery, tracker: Tracker, journey: Journey) -> float:
    """In joules. A charge is valued at today's voltage, which is more than it will have by then."""
    assert journey.homing and journey.costs
    home, pack_v = journey.homing.spec, voltage_v(battery, tracker) * battery.config.series
    return home.reserve_s * journey.costs.usual_w + home.reserve_ah * COULOMBS_PER_AH * pack_v
