"""Handing each sample's motion on, with the power and the time that tracking has believed of it."""

import math

from prognoser.battery.samples import LEG, LEG_DISTANCE
from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import outlined
from prognoser.motion.following import Step, follow_motion
from prognoser.motion.memory import NO_FRAME
from prognoser.motion.progress import ALONG
from prognoser.schema import Array
from prognoser.tracking.diagnosis.screening import last_voltage_v
from prognoser.tracking.memory import Tracked
from prognoser.tracking.work import is_at_work


@outlined
def note_motion(setup: Setup, tracked: Tracked, row: Array, readings: Array) -> None:
    run, motion, sensors = tracked.run, tracked.motion[0], setup.options.sensors
    clock, load, stated = run.clock, run.load, run.progress
    power_w = load.level * (1.0 if load.is_power else last_voltage_v(setup, run)) * sensors.series * sensors.parallel
    power_w = math.nan if load.is_stated else power_w
    step = Step(clock.time_s, clock.step_s, clock.gap_s, power_w, is_at_work(setup, run), row[LEG], row[LEG_DISTANCE])
    route = setup.route[: 0 if clock.time_s < setup.options.route_start_s else len(setup.route)]
    follow_motion(motion, route, setup.options.route_frame, readings, step)
    # Waypoints that state their power are planned from a report of the leg, which the odometer stands in for.
    if setup.options.stated.follows_legs and motion.odometry.frame != NO_FRAME and not stated.leg > len(setup.route):
        leg = motion.progress.leg
        stated.leg, stated.leg_time_s = leg, clock.time_s
        stated.leg_distance_m = motion.progress.along_m - (setup.route[leg - 1, ALONG] if leg else 0.0)
