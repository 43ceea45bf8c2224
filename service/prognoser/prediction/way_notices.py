"""The warnings about motion."""

from collections.abc import Iterator

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.motion.costs import Quote
from prognoser.motion.journey import Journey
from prognoser.motion.memory import NO_FRAME
from prognoser.motion.odometry import near_m
from prognoser.motion.progress import AT_POINT

# A place that is older than this is worth a warning.
_STALE_S = 10.0
# A vehicle is off its route from this share of the route's length away from it, if it is not at one of its points.
_OFF_ROUTE = 0.02


def way_notices(battery: Battery, journey: Journey, quotes: list[Quote], time_s: float) -> Iterator[Notice]:
    odometry, progress, route = journey.motion.odometry, journey.motion.progress, journey.route
    if cause := _why_no_position(battery, journey, time_s):
        yield Notice(code="no_position", message=cause)
    if journey.homing and (jump_m := float(np.linalg.norm(odometry.shift - odometry.home_shift))):
        yield Notice(
            code="position_jumped",
            message=f"The position has jumped by {jump_m:.0f} m, as when its origin moves. Home is taken to be the "
            "further of the two places where it may be. Give home its place anew to settle that.",
        )
    if journey.costs is None and odometry.frame != NO_FRAME:
        message = "What motion costs is not known yet. It will be once the vehicle has set off."
        yield Notice(code="motion_unknown", message=message)
    if unseen := dict.fromkeys(name for quote in quotes for name in quote.unseen):
        message = f"The way ahead has more {' and '.join(unseen)} than has been seen so far, so its bounds are wider."
        yield Notice(code="unseen_motion", message=message)
    if route and progress.off_m > max(AT_POINT * near_m(odometry), _OFF_ROUTE * route.length_m):
        message = (
            f"The vehicle is {progress.off_m:.0f} m off its route, and is taken to go to point {progress.leg} next."
        )
        yield Notice(code="off_route", message=message)


def _why_no_position(battery: Battery, journey: Journey, time_s: float) -> str | None:
    odometry = journey.motion.odometry
    if odometry.frame == NO_FRAME:
        follows_legs = journey.motion.progress.has_start and not battery.homing
        return None if follows_legs else "No place or speed has come in this run. Send them with the readings."
    if (battery.costed_route and not journey.route) or (battery.homing and not journey.homing):
        return (
            "The samples do not give their places in the way that the route or home does. Use east_m and north_m "
            "throughout, or latitude_deg and longitude_deg."
        )
    if (lost_s := time_s - odometry.time_s) > _STALE_S:
        return f"No fix has come for {lost_s:.0f} s. The vehicle is taken to have gone on away from home."
    return None
