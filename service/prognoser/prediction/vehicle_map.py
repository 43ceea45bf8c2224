"""What a map shows of a vehicle: where it is and has been, the ways ahead, and from where it could still get home."""

import math

import numpy as np
from scipy.special import ndtri

from prognoser.battery.battery import Battery
from prognoser.motion import legs as rows
from prognoser.motion.journey import AS_PLANNED, Journey
from prognoser.motion.legs import Legs, leg, table_of
from prognoser.motion.memory import GEOGRAPHIC, LOCAL
from prognoser.prediction.budget import OverBudget
from prognoser.prediction.tracked import modelled_scenario
from prognoser.prediction.ways import reserve_of, spare_of
from prognoser.schema import Array, Schema
from prognoser.tracking.diagnosis.notices import is_past_cutoff
from prognoser.tracking.tracker import Tracker

_BEARINGS = 24
# The way home from each bearing is costed from this many seconds away, and taken to be linear in the distance.
_PROBE_S = 300.0

Place = tuple[float, float, float]


class Origin(Schema):
    """The place on the Earth that is east 0 and north 0. Distances and bearings from it are true."""

    latitude_deg: float
    longitude_deg: float


class VehicleMap(Schema):
    """Each place is metres east, north and up, in the frame that the vehicle sends now. What is unknown is empty."""

    origin: Origin | None = None
    """For a vehicle that sends latitude and longitude."""
    place: Place | None = None
    track: tuple[Place, ...] = ()
    """From the start, less what the vehicle has gone back over."""
    route: tuple[Place, ...] = ()
    """The points that are still ahead."""
    way_home: tuple[Place, ...] = ()
    homes: tuple[Place, ...] = ()
    reach: tuple[tuple[float, float], ...] = ()
    """The outline of the area from which it could get home on the charge that it has, as surely as the lower bound."""


def vehicle_map(battery: Battery, tracker: Tracker) -> VehicleMap:
    motion = tracker.motion
    if motion is None or (odometry := motion.odometry).frame not in (LOCAL, GEOGRAPHIC):
        return VehicleMap()

    def as_sent(places: Array) -> tuple[Place, ...]:
        return tuple(map(tuple, (places - odometry.shift).round(2).tolist()))

    journey = Journey(motion, battery.cell.learned.motion, battery.costed_route, battery.homing, AS_PLANNED)
    route, homing, nowhere = journey.route, journey.homing, np.empty((0, 3))
    way, outline = nowhere, nowhere
    if homing and journey.costs:
        timed, _, home = journey.way_home()
        way, outline = _places_along(odometry.place, timed.legs), _reach(battery, tracker, journey, home)
    origin = Origin(latitude_deg=odometry.origin_latitude_deg, longitude_deg=odometry.origin_longitude_deg)
    return VehicleMap(
        origin=origin if odometry.frame == GEOGRAPHIC else None,
        place=as_sent(odometry.place[None])[0],
        track=as_sent(np.vstack([motion.track.points[: motion.track.count, :3], odometry.place])),
        route=as_sent(
            route.places(motion)[motion.progress.leg :] if route and route.frame == odometry.frame else nowhere
        ),
        way_home=as_sent(way),
        homes=as_sent(homing.homes(motion) if homing else nowhere),
        reach=tuple((east_m, north_m) for east_m, north_m, _ in as_sent(outline)),
    )


def _places_along(start: Array, legs: Legs) -> Array:
    places: Array = np.vstack([start, legs[rows.EAST : rows.CLIMB + 1].T]).cumsum(axis=0)
    return places


def _reach(battery: Battery, tracker: Tracker, journey: Journey, home: Array) -> Array:
    """About home, or for a vehicle that retraces its track, about the track's end."""
    assert journey.homing and journey.costs
    costs, settings, nowhere = journey.costs, battery.config.prediction, np.empty((0, 3))
    scenario, notices = modelled_scenario(battery, tracker, journey)
    if scenario is None or is_past_cutoff(battery, tracker):
        return nowhere
    (timed, quote, _), spare = journey.way_home(), spare_of(battery, tracker, journey, scenario, notices)
    try:
        spare_j = spare.on(quote, reserve_of(battery, tracker, journey)).least_j
    except OverBudget:
        return nowhere
    speed_mps, z = journey.homing.spec.speed_mps or costs.cruise_mps, float(ndtri(1 - settings.tail))

    def upper_j(legs: Legs) -> float:
        calibration = costs.learned.to_home
        return costs.quote(costs.timed(journey.as_tried(legs), calibration), calibration).energy_at(z)

    centre = journey.motion.odometry.place if journey.homing.retraces(journey.motion) else home
    if not journey.homing.retraces(journey.motion):
        # What the present way spends on getting across could be spent on getting across from anywhere else.
        spare_j += upper_j(timed.legs[:, ~rows.is_steep(timed.legs) & (timed.legs[rows.WAIT] == 0)])
    if spare_j <= 0:
        return nowhere
    outline = []
    for bearing in np.linspace(0, 2 * math.pi, _BEARINGS, endpoint=False).tolist():
        away = speed_mps * _PROBE_S * np.array([math.sin(bearing), math.cos(bearing), 0.0])
        probe_j = upper_j(table_of([leg(-away[0], -away[1], speed_mps=speed_mps)]))
        outline.append(centre + away * spare_j / max(probe_j, 0.1 * costs.usual_w * _PROBE_S))
    return np.array(outline)
