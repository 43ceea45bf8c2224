"""From a tracker to the scenario that it faces: the plan from now on, and what is uncertain."""

import math
from collections.abc import Sequence

from prognoser.battery import sizes
from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.battery.setup import PER_CAPACITY
from prognoser.loads.plan import Plan
from prognoser.loads.planners import LEARNED, Position, RunSoFar
from prognoser.models.cell import Cell
from prognoser.models.dynamics import CAPACITY
from prognoser.models.layout import State, state_of_charge
from prognoser.motion.journey import AS_PLANNED, Journey, Trial
from prognoser.motion.plans import peaks_in_watts, route_plan, two_steps
from prognoser.prediction.budget import Budget
from prognoser.prediction.calibration import calibrated
from prognoser.prediction.pack import WeakestCell
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.simulator import Future, drain_rate
from prognoser.prediction.spare import LONGEST_S
from prognoser.schema import Array
from prognoser.tracking.diagnosis.notices import BLINDING_CODES, telemetry_notices
from prognoser.tracking.filter.hypotheses import BLEND
from prognoser.tracking.tracker import Tracker, known
from prognoser.uncertainty.inputs import Correlated

# The share of their uncertainty that tracked cells have in common. It is high because the cells of one pack share a
# model, a current sensor, a temperature and an age.
_TRACKED_CELL_CORRELATION = 0.9
# A cell that seems empty may still have this share of its capacity left.
_LEAST_LEFT = 0.02
# The default confidence is what the first guesses of a calibration were made for, so it needs no runs to vouch for it.
_USUAL_CONFIDENCE = 0.9

_NO_STATE = Notice(code="no_voltage", message="No usable voltage has come in this run. Send one, or set initial_soc.")
_NO_LOAD = Notice(code="no_load", message="No load has come in this run. Send power_w or current_a, or state a load.")
_RESTING = Notice(
    code="resting", message="The battery is not discharging. The bounds count from when its usual load comes on."
)


def recent_notices(battery: Battery, tracker: Tracker) -> list[Notice]:
    """What has looked wrong in the telemetry since about the last prediction."""
    return telemetry_notices(battery, tracker, within_s=2 * battery.config.prediction.every_s)


def journey_of(battery: Battery, tracker: Tracker, trial: Trial = AS_PLANNED) -> Journey | None:
    """None for a battery that has neither a home nor a route whose power is learned."""
    if not (battery.costed_route or battery.homing):
        return None
    motion = tracker.with_motion().motion
    assert motion
    return Journey(motion, battery.cell.learned.motion, battery.costed_route, battery.homing, trial)


def tracked_scenario(
    battery: Battery, tracker: Tracker, journey: Journey | None = None
) -> tuple[Scenario | None, list[Notice]]:
    """With the model's calibration, if it has one. With no scenario, the notices say why."""
    scenario, notices = modelled_scenario(battery, tracker, journey or journey_of(battery, tracker))
    return scenario and with_calibration(battery, tracker, scenario, notices), notices


def way_scenario(
    battery: Battery, tracker: Tracker, usual_w: float, of_rul: Scenario, notices: Sequence[Notice]
) -> Scenario:
    """With two steps for `way_limit.py` to fill in. Its peaks and its calibration are those of the learned load."""
    own = of_rul.future.plan if battery.planner.is_learned else LEARNED.remaining(_run_so_far(battery, tracker))
    plan = two_steps(usual_w / battery.cell_count, peaks_in_watts(own, voltage_v(battery, tracker)))
    scenario, learned = _scenario_under(battery, tracker, plan, 2 * LONGEST_S), battery.cell.learned
    calibration = learned.under_learned_load
    if calibration and (stated := learned.under_stated_load):
        # Under the learned load this error includes that of guessing the load, for which a way has doubts of its own.
        calibration = calibration.model_copy(update={"error_of_left": stated.error_of_left})
    return calibrated(scenario, calibration, tracker, True, notices)


def with_calibration(battery: Battery, tracker: Tracker, scenario: Scenario, notices: list[Notice]) -> Scenario:
    """Adds to `notices` if the calibration cannot vouch for the confidence that is asked for."""
    learned, load_is_learned = battery.cell.learned, battery.planner.is_learned
    calibration = learned.under_learned_load if load_is_learned else learned.under_stated_load
    supported = calibration.supported_confidence if calibration else None
    if supported is not None and battery.config.prediction.confidence > max(supported, _USUAL_CONFIDENCE):
        notices.append(_unproven(supported))
    return calibrated(scenario, calibration, tracker, load_is_learned, notices)


def _unproven(supported: float) -> Notice:
    return Notice(
        code="unproven_confidence",
        message=f"The runs so far can vouch for a confidence of {math.floor(1000 * supported) / 10:g}% at most. Beyond "
        "that, the bounds rest on an assumed tail. Keep a reserve, or let more runs go near the cut-off.",
    )


def modelled_scenario(
    battery: Battery, tracker: Tracker, journey: Journey | None = None
) -> tuple[Scenario | None, list[Notice]]:
    """From the filter and the plan alone."""
    notices = recent_notices(battery, tracker)
    if not tracker.run.start.has_estimate:
        return None, [*notices, _NO_STATE]
    if any(notice.code in BLINDING_CODES for notice in notices):
        return None, notices
    plan = battery.planner.remaining(_run_so_far(battery, tracker))
    if journey and journey.costs and journey.to_finish and journey.to_finish.time_s:
        peaks = peaks_in_watts(plan, voltage_v(battery, tracker))
        plan = route_plan(journey.to_finish, journey.costs.usual_w, battery.cell_count, peaks)
    if plan is None:
        return None, [*notices, _NO_LOAD]
    return _scenario_under(battery, tracker, plan), [*notices, _RESTING] if plan.awaits_load else notices


def _scenario_under(battery: Battery, tracker: Tracker, plan: Plan, horizon_s: float | None = None) -> Scenario:
    noise_variances = battery.process_noise[PER_CAPACITY] * drain_rate(battery.cell, plan)
    return scenario_of(battery, plan, estimates_of(tracker), noise_variances, _TRACKED_CELL_CORRELATION, horizon_s)


def voltage_v(battery: Battery, tracker: Tracker) -> float:
    """One cell's last, or its highest before any has come."""
    return known(tracker.run.voltage.mean_v) or battery.cell.full_v


def _run_so_far(battery: Battery, tracker: Tracker) -> RunSoFar:
    cell, progress, history = battery.cell, tracker.run.progress, tracker.history
    least_left = min(_capacity_left(cell, mean) for mean in tracker.means.tolist())
    has_position, set_s = known(progress.leg) is not None, known(progress.start_s)
    return RunSoFar(
        time_s=tracker.time_s,
        load_set_s=tracker.run.clock.first_time_s if set_s is None else set_s,
        position=Position(progress.leg, progress.leg_distance_m, progress.leg_time_s) if has_position else None,
        history=history,
        available=least_left * cell.capacity_as_load(history.is_power),
        job=battery.job,
    )


def _capacity_left(cell: Cell, mean: State) -> float:
    return max(float(state_of_charge(cell.vector, mean) * mean[CAPACITY]), _LEAST_LEFT)


def estimates_of(tracker: Tracker) -> list[Correlated]:
    """The state of each cell."""
    means, covariances = tracker.all_means, tracker.all_covariances
    return [Correlated(means[cell, BLEND], covariances[cell, BLEND]) for cell in range(len(means))]


def scenario_of(
    battery: Battery,
    plan: Plan,
    cells: list[Correlated],
    noise_variances: Array,
    usual_correlation: float,
    horizon_s: float | None = None,
) -> Scenario:
    """`usual_correlation` is the share of their uncertainty that the cells have in common, unless the config says.

    All that is asked of the scenario shares one budget, and ranking a pack's cells already draws on it.
    """
    cell, horizon_s = battery.cell, horizon_s or battery.config.prediction.horizon_s
    most_left = max(_capacity_left(cell, each.mean) for each in cells) if plan.is_stepped else 1.0
    plan, steps = sizes.within_reach(cell, plan, horizon_s, most_left)
    future = Future(cell, plan, battery.cutoff_v, horizon_s, noise_variances, Budget(cell))
    if len(cells) == 1:
        scenario = Scenario(future, cells[0])
    else:
        stated = battery.config.tolerances.cell_correlation
        weakest = WeakestCell(future, cells, usual_correlation if stated is None else stated)
        scenario = Scenario(future, weakest, weakest.others_share)
        scenario.evaluations, scenario.weakest_cell = weakest.evaluations, weakest.index
    scenario.steps = steps
    return scenario
