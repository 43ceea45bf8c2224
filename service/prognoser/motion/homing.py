"""The way home from a place, as legs: straight to the cheapest home, or back along the track."""

import math

import numpy as np

from prognoser.loads.specs import Home, Place
from prognoser.motion import legs as rows
from prognoser.motion.costs import NEW_GROUND
from prognoser.motion.features import NET_CLIMB
from prognoser.motion.legs import NO_LEGS, Legs, leg, legs_between, table_of
from prognoser.motion.memory import NO_FRAME, ODOMETER, TRACK_DISTANCE, TRACK_MOVES, TRACK_ROUGH, UP, Motion
from prognoser.motion.odometry import near_m
from prognoser.motion.route import coordinates, frame_of, in_frame
from prognoser.schema import Array


class Homing:
    """A config's home, checked once."""

    def __init__(self, home: Home) -> None:
        self.spec = home
        places: list[Place] = [home] * home.is_given + home.alternatives
        self._frame, self._given = frame_of(places, "home") if places else NO_FRAME, coordinates(places)

    def can_be_placed(self, motion: Motion) -> bool:
        frame = motion.odometry.frame
        return frame != NO_FRAME and (self._frame == frame or not self.spec.is_given)

    def homes(self, motion: Motion) -> Array:
        """A row for each, in the run's frame. After a jump each may be in two places, and the further is taken."""
        odometry, first = motion.odometry, motion.track.points[:1, :3]
        homes = in_frame(motion, self._given, odometry.home_shift) if self._frame == odometry.frame else first[:0]
        jumps = np.tile(odometry.shift - odometry.home_shift, (len(homes), 1))
        if not self.spec.is_given:
            homes, jumps = np.vstack([first, homes]), np.vstack([odometry.shift, jumps])
        homes[np.isnan(homes[:, UP]) | (not odometry.has_height), UP] = first[0, UP]
        if jumps.any() and not self.retraces(motion):
            offsets = homes - odometry.place
            homes += jumps * (np.linalg.norm(offsets + jumps, axis=1) > np.linalg.norm(offsets, axis=1))[:, None]
        return homes

    def retraces(self, motion: Motion) -> bool:
        """A vehicle that knows only its odometer is taken to be as far from home as it has gone."""
        return self.spec.way == "retrace" or motion.odometry.frame == ODOMETER

    def flies(self, has_flown: bool) -> bool:
        """Whether the vehicle comes down over home, and does not follow a slope to it."""
        return has_flown or self.spec.descent_mps is not None or self.spec.height_m is not None

    def way(self, motion: Motion, home: Array, has_flown: bool, onward: Legs = NO_LEGS) -> tuple[Legs, Array]:
        """To one of `homes`, from where the vehicle will be after the legs `onward`.

        Also the features and the energy of the moves that it goes back over, summed.
        """
        odometry = motion.odometry
        place = odometry.place + onward[rows.EAST : rows.CLIMB + 1].sum(axis=1)
        unknown_m = odometry.unplaced_m + (0.0 if self.spec.is_given else odometry.before_first_m)
        if not self.retraces(motion):
            # Where a leg has no direction, it may lead straight away from home.
            unknown_m += float(onward[rows.DISTANCE].sum() - np.hypot(onward[rows.EAST], onward[rows.NORTH]).sum())
            return self._straight(place, home, unknown_m, motion, self.flies(has_flown)), NEW_GROUND
        back, exit_point, retraced = _back_along_track(motion, home)
        unplaced = table_of([leg(further_m=unknown_m)])
        legs = self._at_its_speeds(np.hstack([_reversed(onward)[:, ::-1], unplaced, back]))
        if odometry.frame == ODOMETER:
            legs[rows.EAST] = legs[rows.NORTH] = 0.0
        last = self._straight(exit_point, home, 0.0, motion, self.flies(has_flown))
        return np.hstack([legs[:, legs[rows.DISTANCE] + legs[rows.ROUGH] > 0], last]), retraced

    def returns(self, motion: Motion, home: Array, onward: Legs) -> Legs:
        """Rough ways back, to compare places along `onward` by. With `retraces`, each of those legs in reverse.

        Otherwise a leg straight home from the vehicle, and then one from the end of each of those.
        """
        if self.retraces(motion):
            return self._at_its_speeds(_reversed(onward))
        legs = rows.blank_legs(onward.shape[1] + 1)
        legs[: rows.CLIMB + 1, 1:] = onward[: rows.CLIMB + 1]
        legs[rows.DISTANCE] -= np.hypot(legs[rows.EAST], legs[rows.NORTH])
        legs[: rows.CLIMB + 1] = legs[: rows.CLIMB + 1].cumsum(axis=1)
        steps = legs[rows.EAST : rows.CLIMB + 1]
        steps[:] = (home - motion.odometry.place)[:, None] - steps
        legs[rows.DISTANCE] += np.hypot(steps[0], steps[1])
        legs[rows.ROUGH] = np.abs(steps[UP])
        return self._at_its_speeds(legs)

    def _at_its_speeds(self, legs: Legs) -> Legs:
        level, up, down = (
            each or math.nan for each in (self.spec.speed_mps, self.spec.climb_mps, self.spec.descent_mps)
        )
        legs[rows.SPEED] = np.where(rows.is_steep(legs), np.where(legs[rows.CLIMB] > 0, up, down), level)
        return legs

    def _straight(self, place: Array, home: Array, further_m: float, motion: Motion, flies: bool) -> Legs:
        spec, (east_m, north_m, climb_m) = self.spec, (home - place).tolist()
        distance_m = math.hypot(east_m, north_m)
        if math.hypot(distance_m + further_m, climb_m) <= (within_m := near_m(motion.odometry)):
            return NO_LEGS
        if further_m and distance_m:
            east_m, north_m, further_m = *(each * (1 + further_m / distance_m) for each in (east_m, north_m)), 0.0
        if not flies:
            columns = [leg(east_m, north_m, climb_m, spec.speed_mps, further_m=further_m), leg(wait_s=spec.wait_s)]
        else:
            is_over_home = distance_m + further_m <= within_m
            height_m = max(-climb_m, 0.0 if is_over_home else spec.height_m or 0.0)
            is_coming_down = is_over_home and motion.moves.last[NET_CLIMB] < -within_m
            landing_m = min(spec.landing_m, height_m)
            columns = [
                leg(climb_m=height_m + climb_m, speed_mps=spec.climb_mps),
                leg(east_m, north_m, 0.0, spec.speed_mps, further_m=further_m),
                leg(wait_s=0.0 if is_coming_down else spec.wait_s),
                leg(climb_m=landing_m - height_m, speed_mps=spec.descent_mps),
                leg(climb_m=-landing_m, speed_mps=spec.landing_mps or spec.descent_mps),
            ]
        return table_of([each for each in columns if each[rows.DISTANCE] or each[rows.ROUGH] or each[rows.WAIT]])


def _reversed(legs: Legs) -> Legs:
    """Each leg the other way, in the same order, and without its wait."""
    back = legs.copy()
    back[rows.EAST : rows.CLIMB + 1] *= -1
    back[rows.PAYLOAD], back[rows.WAIT] = math.nan, 0.0
    return back


def _back_along_track(motion: Motion, home: Array) -> tuple[Legs, Array, Array]:
    """The legs from the vehicle to the point of its track that is nearest to home, that point, and their moves."""
    points, place = motion.track.points[: motion.track.count].copy(), motion.odometry.place
    step, last = place - points[-1, :3], points[-1]
    if len(points) > 1 and step @ (along := last[:3] - points[-2, :3]) < 0:
        # The vehicle is already on its way back, so it will not go to the last point first.
        last += max(step @ along / (along @ along), -1.0) * (last - points[-2])
        step = place - last[:3]
    now = last.copy()
    now[:TRACK_MOVES] += *step, math.hypot(step[0], step[1]), abs(step[UP])
    first = int(((points[:, :3] - home) ** 2).sum(axis=1).argmin())
    points = np.vstack([points[first:], now])[::-1]
    legs = legs_between(points[:, :3])
    legs[[rows.DISTANCE, rows.ROUGH]] = (points[:-1] - points[1:])[:, [TRACK_DISTANCE, TRACK_ROUGH]].T
    if legs[rows.DISTANCE].sum() + legs[rows.ROUGH].sum() <= near_m(motion.odometry):
        return NO_LEGS, points[-1, :3], NEW_GROUND
    return legs, points[-1, :3], (points[0] - points[-1])[TRACK_MOVES:]
