"""A run that has not begun, for planning a route while the vehicle is switched off or still on its last one."""

import math

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.loads.specs import Place
from prognoser.motion.following import FIELDS, Step, follow_motion
from prognoser.motion.memory import NO_FRAME
from prognoser.tracking.advance import start_run
from prognoser.tracking.tracker import Tracker


def next_run_from(battery: Battery, tracker: Tracker, place: Place) -> tuple[Battery, Tracker]:
    """Standing at `place`, full unless the config has an `initial_soc`. One pack keeps the health that it has shown."""
    if battery.config.initial_soc is None:
        battery = Battery(battery.config.model_copy(update={"initial_soc": 1.0}))
    fresh = start_run(battery, tracker if battery.config.same_pack else None).with_motion()
    assert fresh.motion
    fix = np.array([getattr(place, name, None) for name in FIELDS], dtype=float)
    standing = Step(0.0, 0.0, 0.0, math.nan, is_working=False, leg=math.nan, leg_distance_m=math.nan)
    follow_motion(fresh.motion, battery.setup.route[:0], NO_FRAME, fix, standing)
    return battery, fresh
