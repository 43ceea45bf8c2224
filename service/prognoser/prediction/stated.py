"""A prediction with no telemetry, from a state that the caller gives."""

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.config import StatedConfig, StateEstimate
from prognoser.battery.results import Notice, Prediction
from prognoser.models.cell import Cell, rested_state
from prognoser.models.dynamics import SHARED_STATES
from prognoser.prediction.predict import predict_scenario
from prognoser.prediction.tracked import estimates_of, scenario_of, with_calibration
from prognoser.schema import ConfigError
from prognoser.tracking.advance import start_run
from prognoser.tracking.tracker import Tracker
from prognoser.uncertainty.inputs import Correlated


def predict_stated(config: StatedConfig) -> Prediction:
    """Only what the config states is uncertain; health that it leaves out is the model's. The time is 0."""
    battery = Battery(config)
    cell, plan = battery.cell, battery.planner.from_time_zero()
    if plan is None:
        raise ConfigError(
            "load", f"{config.load.kind} needs telemetry; give a constant, segments, or waypoints with power"
        )
    noise_variances = np.zeros(len(cell.state_names))
    if noise := config.process_noise:
        noise_variances[_places(cell, list(noise), "process_noise")] = list(noise.values())
    tracker = _at_initial_soc(battery) if config.state is None and config.cells is None else None
    cells = estimates_of(tracker) if tracker else _estimates(battery, config)
    scenario, notices = scenario_of(battery, plan, cells, noise_variances, usual_correlation=0.0), list[Notice]()
    if tracker:
        scenario = with_calibration(battery, tracker, scenario, notices)
    return predict_scenario(config.prediction, scenario, notices, None)


def _at_initial_soc(battery: Battery) -> Tracker:
    if battery.config.initial_soc is None:
        raise ConfigError("state", "give state, cells or initial_soc")
    return start_run(battery)


def _estimates(battery: Battery, config: StatedConfig) -> list[Correlated]:
    """From the config's `state` or its `cells`."""
    if config.state is not None:
        if config.cells is not None:
            raise ConfigError("cells", "give state or cells, not both")
        return [_in_model_order(battery.cell, config.state, "state")]
    if config.cells is None or len(config.cells) != battery.cell_count:
        raise ConfigError("cells", f"needs {battery.cell_count} states, one for each of series × parallel")
    return [_in_model_order(battery.cell, each, f"cells.{k}") for k, each in enumerate(config.cells)]


def _places(cell: Cell, names: list[str], field: str) -> list[int]:
    for name in names:
        if name not in cell.state_names:
            raise ConfigError(field, f"{name[:80]!r} is not a state; there are {', '.join(cell.state_names)}")
    return [cell.state_names.index(name) for name in names]


def _in_model_order(cell: Cell, estimate: StateEstimate, field: str) -> Correlated:
    places = np.array(_places(cell, estimate.names, f"{field}.names"), dtype=int)
    if missing := [name for name in cell.state_names if name not in estimate.names and name not in SHARED_STATES]:
        raise ConfigError(f"{field}.names", f"{', '.join(missing)} must be given too")
    mean = rested_state(cell.vector, 1.0)
    covariance = np.zeros((len(mean), len(mean)))
    mean[places], covariance[places[:, None], places] = estimate.mean, estimate.covariance
    try:
        return Correlated(mean, covariance)
    except ValueError as error:
        raise ConfigError(f"{field}.covariance", str(error)) from error
