"""From a tracker to the scenario that it faces: where the plan stands now, and what is uncertain."""

from dataclasses import dataclass

from prognoser.battery import work
from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.loads.history import DURATION
from prognoser.loads.learned import is_resting, learned_plan
from prognoser.loads.plan import Plan
from prognoser.loads.specs import SegmentsLoad, WaypointsLoad, WindowLoad
from prognoser.loads.window import window_plan
from prognoser.models.cell import Cell
from prognoser.models.dynamics import CAPACITY
from prognoser.models.layout import state_of_charge
from prognoser.prediction.pack import WeakestCell
from prognoser.prediction.scenario import Future, Scenario, drain_rate
from prognoser.schema import Array
from prognoser.tracking.diagnosis import telemetry_notices
from prognoser.tracking.tracker import Tracker, known
from prognoser.uncertainty.inputs import Correlated

# Cells of one pack share a model, a current sensor, a temperature and an age.
_TRACKED_CELL_CORRELATION = 0.9

_NO_STATE = Notice(code="no_voltage", message="No usable voltage has come in this run. Send one, or set initial_soc.")
_NO_LOAD = Notice(code="no_load", message="No load has come in this run. Send power_w or current_a, or state a load.")
_RESTING = Notice(
    code="resting", message="The battery is not discharging. The bounds count from when its earlier load comes back."
)


@dataclass(frozen=True)
class Situation:
    """With no scenario, the notices say why."""

    scenario: Scenario | None
    notices: list[Notice]
    steps: float = 0.0
    """In one simulation."""
    weakest_cell: int | None = None


def tracked_situation(battery: Battery, tracker: Tracker) -> Situation:
    notices = telemetry_notices(battery, tracker, within_s=2 * battery.config.prediction.every_s)
    if not tracker.run.start.has_estimate:
        return Situation(None, [*notices, _NO_STATE])
    cell = battery.cell
    plan = battery.plan and _remaining_plan(battery, tracker, battery.plan)
    if plan is None:
        history, load, is_power = tracker.history, battery.config.load, tracker.history.is_power
        if history.count == 0 and history.pause[DURATION] == 0:
            return Situation(None, [*notices, _NO_LOAD])
        if isinstance(load, WindowLoad):
            plan = window_plan(history, is_power, load.window_s)
        else:
            plan = learned_plan(
                history, is_power, min(_capacities_left(cell, tracker.means)) * cell.capacity_as_load(is_power)
            )
            notices += [_RESTING] if is_resting(history) else []
    noise_variances = battery.setup.noise.per_capacity * drain_rate(cell, plan)
    return situation_of(
        battery, plan, tracker.means, tracker.covariances, noise_variances, _TRACKED_CELL_CORRELATION, notices
    )


def _capacities_left(cell: Cell, means: Array) -> list[float]:
    return [max(state_of_charge(cell.vector, mean) * mean[CAPACITY], 0.02) for mean in means]


def _remaining_plan(battery: Battery, tracker: Tracker, plan: Plan) -> Plan:
    load, time_s, progress = battery.config.load, tracker.time_s, tracker.run.progress
    if time_s is None or not isinstance(load, SegmentsLoad | WaypointsLoad):
        return plan
    if isinstance(load, WaypointsLoad) and known(progress.leg) is not None:
        leg = int(min(progress.leg, len(load.legs)))
        on_leg_s = progress.leg_distance_m / load.legs[min(leg, len(load.legs) - 1)].speed_mps
        silent_s = time_s - progress.leg_time_s
        if leg == len(load.legs) or silent_s < plan.durations_s.medians[leg] / 2:
            return plan.within(leg, on_leg_s + silent_s)
        return plan.after(float(plan.ends_s[leg] - plan.durations_s.medians[leg]) + on_leg_s + silent_s)
    starts_s = getattr(load, "start_s", None), known(progress.start_s), tracker.run.clock.first_time_s
    return plan.after(time_s - next(start_s for start_s in starts_s if start_s is not None))


def situation_of(
    battery: Battery,
    plan: Plan,
    means: Array,
    covariances: Array,
    noise_variances: Array,
    usual_cell_correlation: float,
    notices: list[Notice],
) -> Situation:
    """For cells with these estimates, a row each."""
    cell, horizon_s, plan_steps = battery.cell, battery.config.prediction.horizon_s, 1.0
    if len(plan.levels) > 1 or plan.cycle:
        plan_steps = work.reachable_steps(cell, plan, horizon_s, max(_capacities_left(cell, means)))
        plan = plan.drawn_anew(plan_steps)
    future, steps = (
        Future(cell, plan, battery.cutoff_v, horizon_s, noise_variances),
        work.simulation_steps(cell, plan_steps),
    )
    if len(means) == 1:
        return Situation(Scenario(future, Correlated(means[0], covariances[0])), notices, steps)
    correlation = battery.config.tolerances.cell_correlation
    weakest = WeakestCell(future, means, covariances, usual_cell_correlation if correlation is None else correlation)
    scenario = Scenario(future, weakest, weakest.others_share)
    scenario.evaluations = weakest.evaluations
    return Situation(scenario, notices, steps, weakest.index)
