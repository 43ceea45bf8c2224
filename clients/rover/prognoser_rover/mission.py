"""One seeded mission: the truth, and what the rover's sensors and its operator make of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from prognoser_rover.cells import CUTOFF_V, STEP_S, STEPS_A_SECOND, Array, discharge
from prognoser_rover.options import Scenario
from prognoser_rover.route import Route, commanded_speeds_mps, draw_route, waypoints_plan

SERIES, PARALLEL = 12, 2
CAPACITY_STD = 0.01
RESISTANCE_STD = 0.03
WEAK_CAPACITY = 0.95
VOLTAGE_NOISE_V = 0.005
CURRENT_NOISE_A = 0.01


@dataclass(frozen=True)
class Mission:
    """A drive from full until the first cell is empty."""

    config: dict[str, Any]
    """The battery's config, which is the same for every seed."""
    samples: list[dict[str, Any]]
    """Telemetry, once a second."""
    end_s: float
    """The true end of discharge."""
    weakest_cell: int
    """The cell that ended it."""
    known_load: dict[str, Any]
    """The power that the rover will really draw, which no operator could know."""
    goal_s: float
    """When the rover passes its goal, if that is before `end_s`. It then drives on, so that the true end is known."""


def simulate(scenario: Scenario | str = Scenario.ONE_SPEED, *, seed: int = 0, weak_cell: int | None = None) -> Mission:
    """The same arguments give the same mission. `weak_cell` has lost 5% of its capacity, and the config doesn't say."""
    scenario, cells = Scenario(scenario), SERIES * PARALLEL
    if weak_cell is not None and not 0 <= weak_cell < cells:
        raise ValueError(f"weak_cell must be from 0 to {cells - 1}")
    random = np.random.default_rng(seed)
    route = draw_route(commanded_speeds_mps(scenario), random)
    capacity, resistance = random.normal(1, CAPACITY_STD, cells), random.normal(1, RESISTANCE_STD, cells)
    if weak_cell is not None:
        capacity[weak_cell] *= WEAK_CAPACITY
    drawn_w = route.power_at(np.arange(0, route.total_s - 1, STEP_S))
    truth = discharge(capacity, resistance, PARALLEL, drawn_w)

    voltages_v = random.normal(truth.cell_voltages_v, VOLTAGE_NOISE_V).round(4)
    noise_w = random.normal(0, CURRENT_NOISE_A, len(voltages_v)) * voltages_v.sum(axis=1) / PARALLEL
    power_w = _metered_w(drawn_w, len(voltages_v)) + noise_w
    time_s = np.arange(len(power_w), dtype=float)
    leg, leg_distance_m = route.progress_at(time_s)
    columns = {
        "time_s": time_s.tolist(),
        "cell_voltages_v": voltages_v.tolist(),
        "power_w": power_w.round(2).tolist(),
        "leg": leg,
        "leg_distance_m": leg_distance_m.round(2).tolist(),
    }
    samples = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Mission(_config(scenario), samples, truth.end_s, truth.weakest_cell, _known_load(route), route.goal_s)


def _metered_w(drawn_w: Array, readings: int) -> Array:
    """What the power meter shows at each whole second: the mean since its last reading.

    A glance at the power would hide when in the second a turn began, and the config's "no model error" would be false.
    """
    seconds_w = drawn_w[: (readings - 1) * STEPS_A_SECOND].reshape(-1, STEPS_A_SECOND)
    return np.concatenate([drawn_w[:1], seconds_w.mean(axis=1)])


def _config(scenario: Scenario) -> dict[str, Any]:
    # By default the service expects a cell of low capacity to have a high resistance. Here the two are drawn apart.
    health = {"capacity": 1, "capacity_std": CAPACITY_STD, "resistance": 1, "resistance_std": RESISTANCE_STD}
    return {
        "model": {"preset": "rover-cell", "learned": {"health": health | {"correlation": 0}}},
        "series": SERIES,
        "parallel": PARALLEL,
        "cutoff_v": CUTOFF_V,
        "initial_soc": 1.0,
        "load": waypoints_plan(scenario),
        "tolerances": {
            "capacity": CAPACITY_STD,
            "resistance": RESISTANCE_STD,
            "voltage_noise_v": VOLTAGE_NOISE_V,
            "model_error_v": 0.0,
            "cell_correlation": 0.0,
        },
    }


def _known_load(route: Route) -> dict[str, Any]:
    pieces = zip(route.duration_s.ravel().tolist(), route.power_w.ravel().tolist(), strict=True)
    segments = [{"duration_s": duration_s, "power_w": power_w} for duration_s, power_w in pieces if duration_s > 0]
    return {"kind": "segments", "start_s": 0.0, "segments": segments}
