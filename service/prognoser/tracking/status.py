"""What the filter knows now, in a user's terms."""

import math

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.config import StateEstimate
from prognoser.battery.results import CellStatus, Health, Status
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis.notices import telemetry_notices
from prognoser.tracking.health import shown_health
from prognoser.tracking.tracker import Tracker, known


def describe(battery: Battery, tracker: Tracker) -> Status:
    """Charge, health and warnings after the tracker's newest sample."""
    config, run = battery.config, tracker.run
    socs = np.asarray(state_of_charge(battery.cell.vector, tracker.means.T))
    weakest, started = int(np.argmin(socs * tracker.means[:, CAPACITY])), run.start.has_estimate
    measured, health = started and len(socs) > 1, _health(battery, tracker, weakest, config.parallel)
    voltage_v, level = known(run.voltage.mean_v), None if run.load.is_stated else known(run.load.level)
    current_a = power_w = None
    if level is not None and run.load.is_power:
        power_w = level * battery.cell_count
        current_a = run.load.current_a * config.parallel if started else None
    elif level is not None:
        current_a = level * config.parallel
        power_w = None if voltage_v is None else level * voltage_v * battery.cell_count
    return Status(
        time_s=tracker.time_s,
        voltage_v=None if voltage_v is None else voltage_v * config.series,
        current_a=current_a,
        power_w=power_w,
        cutoff_v=battery.cutoff_v * config.series,
        soc=_shown(socs[weakest]) if started else None,
        soc_std=_std(tracker.covariances[weakest], CHARGE) / battery.cell.capacity_c if started else None,
        health=health,
        state=_state(battery, tracker, weakest) if started else None,
        cells=_cells(battery, tracker, socs) if measured else None,
        weakest_cell=weakest if measured else None,
        warnings=tuple(telemetry_notices(battery, tracker, within_s=math.inf)),
    )


def _shown(soc: float) -> float:
    return min(max(soc, 0.0), 1.0)


def _std(covariance: Array, state: int) -> float:
    return math.sqrt(max(covariance[state, state], 0.0))


def _health(battery: Battery, tracker: Tracker, index: int, parallel: int) -> Health:
    (capacity, resistance), covariance = shown_health(tracker, index).mean, tracker.covariances[index]
    return Health(
        capacity=capacity,
        capacity_std=_std(covariance, CAPACITY),
        capacity_ah=capacity * battery.cell.capacity_c * parallel / COULOMBS_PER_AH,
        resistance=resistance,
        resistance_std=_std(covariance, RESISTANCE),
    )


def _state(battery: Battery, tracker: Tracker, index: int) -> StateEstimate:
    mean, covariance = tracker.means[index].tolist(), tracker.covariances[index].tolist()
    return StateEstimate.model_construct(names=list(battery.cell.state_names), mean=mean, covariance=covariance)


def _cells(battery: Battery, tracker: Tracker, socs: Array) -> list[CellStatus]:
    return [
        CellStatus(
            voltage_v=known(cell.last_v),
            soc=_shown(socs[index]),
            health=_health(battery, tracker, index, 1),
            state=_state(battery, tracker, index),
        )
        for index, cell in enumerate(tracker.cells)
    ]
