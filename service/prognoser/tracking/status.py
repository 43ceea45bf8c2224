"""What the filter knows now, in a user's terms."""

import math

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.config import StateEstimate
from prognoser.battery.results import CellStatus, Health, Status
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import state_of_charge
from prognoser.schema import Array
from prognoser.tracking.diagnosis import telemetry_notices
from prognoser.tracking.tracker import LAST_V, Tracker


def describe(battery: Battery, tracker: Tracker) -> Status:
    """Charge, health and warnings after the tracker's newest sample."""
    config, started = battery.config, bool(tracker["started"])
    socs = state_of_charge(battery.cell.vector, tracker.means.T)
    weakest = int(np.argmin(socs * tracker.means[:, CAPACITY]))
    measured = started and len(tracker.cells) > 1
    pack = _cell_status(battery, tracker.cells[weakest], config.parallel) if started else None
    voltage_v, load = tracker.known("voltage_v"), tracker.known("load")
    current_a = power_w = None
    if load is not None and tracker["load_is_power"]:
        power_w = load * battery.cell_count
        current_a = tracker["current_a"] * config.parallel if started else None
    elif load is not None:
        current_a = load * config.parallel
        power_w = None if voltage_v is None else load * voltage_v * battery.cell_count
    return Status(
        time_s=tracker.time_s,
        voltage_v=None if voltage_v is None else voltage_v * config.series,
        current_a=current_a,
        power_w=power_w,
        cutoff_v=battery.cutoff_v * config.series,
        soc=pack.soc if pack else None,
        soc_std=_std(tracker.covariances[weakest], 0) / battery.cell.capacity_c if pack else None,
        health=_health(battery, tracker.cells[weakest], config.parallel),
        state=pack.state if pack else None,
        cells=[_cell_status(battery, cell, 1) for cell in tracker.cells] if measured else None,
        weakest_cell=weakest if measured else None,
        warnings=tuple(telemetry_notices(battery, tracker, within_s=math.inf)),
    )


def _std(covariance: Array, state: int) -> float:
    return math.sqrt(max(covariance[state, state], 0.0))


def _health(battery: Battery, cell: Array, parallel: int) -> Health:
    mean, covariance = cell[0], cell[1:-1]
    return Health(
        capacity=mean[CAPACITY],
        capacity_std=_std(covariance, CAPACITY),
        capacity_ah=mean[CAPACITY] * battery.cell.capacity_c * parallel / COULOMBS_PER_AH,
        resistance=mean[RESISTANCE],
        resistance_std=_std(covariance, RESISTANCE),
    )


def _cell_status(battery: Battery, cell: Array, parallel: int) -> CellStatus:
    last_v, names = cell[-1, LAST_V], list(battery.cell.state_names)
    return CellStatus(
        voltage_v=None if math.isnan(last_v) else last_v,
        soc=min(max(state_of_charge(battery.cell.vector, cell[0]), 0.0), 1.0),
        health=_health(battery, cell, parallel),
        state=StateEstimate.model_construct(names=names, mean=cell[0].tolist(), covariance=cell[1:-1].tolist()),
    )
