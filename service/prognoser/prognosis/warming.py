"""Getting the hot loops ready before the first real sample."""

import os
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.byte_planes import to_planes
from prognoser.battery.config import BatteryConfig
from prognoser.battery.samples import Samples
from prognoser.compiled.caching import must_compile
from prognoser.compiled.records import new_records
from prognoser.loads.history import add_to_history
from prognoser.loads.learned import looking_back
from prognoser.models.learned import Calibration
from prognoser.motion.costs import Costs
from prognoser.motion.legs import leg, table_of
from prognoser.motion.memory import Motion
from prognoser.prediction.calibration import calibrated
from prognoser.prediction.countdown import advance
from prognoser.prediction.forecast import forecast
from prognoser.prediction.predict import predict
from prognoser.prediction.rollout import times_to_cutoff_compiled
from prognoser.prediction.tracked import modelled_scenario, way_scenario
from prognoser.prediction.way_limit import WayLimit
from prognoser.tracking.advance import start_run
from prognoser.tracking.loop import take_rows_compiled
from prognoser.tracking.runs.cutoff import first_reached_s
from prognoser.tracking.tracker import Tracker

COMPILING = "Compiling the filter and the simulations. This is done once, and takes about half a minute."

_UNCERTAIN_STEPS = [{"duration_s": 300, "power_w": {"kind": "uniform", "min": 5, "max": 6}}] * 12
_KNOWN_STEPS = [{"duration_s": 10, "power_w": 5}, {"duration_s": 10, "power_w": 9}]
_HELPER = [sys.executable, "-P", "-c", f"import {__name__} as warming; warming.help_parent()"]


def is_cold() -> bool:
    """Whether `warm_up` would have to compile one of the two large loops."""
    return must_compile(take_rows_compiled) or must_compile(times_to_cutoff_compiled)


def warm_up() -> None:
    """Compile every hot loop, or load it from the cache."""
    with ExitStack() as stack:
        helper = None
        if must_compile(take_rows_compiled) and must_compile(times_to_cutoff_compiled):
            # numba compiles on one core, so a second process puts the simulations in the cache meanwhile. If it cannot,
            # they are compiled here afterwards.
            with suppress(OSError):
                helper = stack.enter_context(
                    subprocess.Popen(_HELPER, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
                )
        _warm_tracking()
        if helper:
            helper.wait()
    _warm_simulations()


def help_parent() -> None:
    """The second process of `warm_up`. Its input closes if its parent ends, and then it ends too."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    _warm_simulations()


def _warm_tracking() -> None:
    battery = _battery({"kind": "learned"})
    advance(battery, start_run(battery), Samples.from_columns(range(2), voltage_v=3.9, power_w=5))
    first_reached_s(np.ones((2, 3)), 0.5)
    to_planes(np.ones((2, 3)))


def _warm_simulations() -> None:
    battery = _battery({"kind": "learned"})
    tracker = start_run(battery)
    for load_w in (5.0, 9.0):
        add_to_history(tracker.history, load_w, 10.0, discharging=True)
    predict(battery, tracker)
    looking_back(tracker.history)
    forecast(battery, tracker, points=2)
    _warm_ways(battery, tracker)
    for load in ({"segments": _UNCERTAIN_STEPS}, {"segments": _KNOWN_STEPS, "repeat": True}):
        battery = _battery({"kind": "segments"} | load)
        predict(battery, start_run(battery))


def _warm_ways(battery: Battery, tracker: Tracker) -> None:
    """A way is costed, and then tried under a calibration."""
    blank = Motion.at(new_records(Motion, 1), 0)
    blank.moves.by_kind[:] = blank.moves.batch[:] = 1.0
    costs, (of_rul, notices) = Costs.of(None, blank), modelled_scenario(battery, tracker)
    assert costs and of_rul
    scenario = calibrated(way_scenario(battery, tracker, 5.0, of_rul, notices), Calibration(), tracker, True, notices)
    limit = WayLimit(scenario, costs.quote(costs.timed(table_of([leg(1.0)]))), reserve_j=1.0, usual_w=5.0, cells=1)
    limit(np.zeros((1, limit.dimension)))


def _battery(load: object) -> Battery:
    config = {"model": "rover-cell", "initial_soc": 0.9, "load": load, "prediction": {"samples": 10}}
    return Battery(BatteryConfig.model_validate(config))
