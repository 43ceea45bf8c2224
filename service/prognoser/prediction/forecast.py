"""The predicted voltage and charge over time, with bands."""

import math

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.results import Band, Forecast
from prognoser.compiling import compiled, kernel
from prognoser.models.dynamics import voltage
from prognoser.models.layout import state_of_charge
from prognoser.prediction import rollout
from prognoser.prediction.predict import bound_probabilities
from prognoser.prediction.situation import tracked_situation
from prognoser.schema import Array, Indices
from prognoser.tracking.tracker import Tracker
from prognoser.uncertainty.sampling import latin_hypercube_points

_DRAWS = 200


@kernel
def _trace(model: Array, setting: Array, rules: rollout.Rules, work: Array, times_s: Array, trace: Array) -> None:
    """Fill trace[0] with the pack's voltage a cell and trace[1] with the weakest cell's soc, at each time."""
    cells = work[0]
    rollout.load_cells(setting, rules, cells)
    time_s, number, ended = 0.0, 0, False
    place, end_s = rollout.plan_step(setting, rules, 0)
    for point in range(len(times_s)):
        while time_s < times_s[point] and not ended:
            while end_s <= time_s:
                number += 1
                place, duration_s = rollout.plan_step(setting, rules, number)
                end_s += max(duration_s, 1e-3)
            until_s, level = min(end_s, times_s[point]), setting[rules.levels_at + place]
            ended = rollout.run_step(model, setting, rules, work, level, time_s, until_s, True) != math.inf
            time_s = until_s
        current_a = rollout.solve(model, rules, cells, setting[rules.levels_at + place])[0]
        voltage_v = (1 - rules.others_share) * voltage(model, cells[0], current_a)
        voltage_v += rules.others_share * voltage(model, cells[-1], current_a)
        trace[0, point] = rules.cutoff_v if ended else max(voltage_v, rules.cutoff_v)
        trace[1, point] = min(max(state_of_charge(model, cells[0]), 0.0), 1.0)


def traces(base: Array, rules: rollout.Rules, places: Indices, draws: Array, times_s: Array) -> Array:
    setting, work, found = base.copy(), np.empty(rollout.work_shape(rules)), np.empty((len(draws), 2, len(times_s)))
    for draw in range(len(draws)):
        rollout.overwrite(setting, places, draws[draw])
        _trace(setting[: rules.cells_at], setting, rules, work, times_s, found[draw])
    return found


traces_compiled = compiled(traces)


def forecast(battery: Battery, tracker: Tracker, points: int = 60) -> Forecast:
    """Bands at `points` times, from now until the upper bound of the RUL, from seeded draws."""
    settings, situation = battery.config.prediction, tracked_situation(battery, tracker)
    scenario, probabilities, series = situation.scenario, bound_probabilities(settings), battery.config.series
    times_s, bands = np.empty(0), np.empty((3, 2, 0))
    if scenario is not None:
        draws = scenario.values(latin_hypercube_points(_DRAWS, scenario.dimension, settings.seed))
        ruls_s = np.nan_to_num(scenario.call(draws), nan=0.0).clip(0, settings.horizon_s)
        _, median_s, upper_s = np.quantile(ruls_s, probabilities, method="higher")
        # An upper bound far out would squeeze all that matters into the first few points.
        times_s = np.linspace(0, min(1.02 * upper_s, 3 * median_s, settings.horizon_s) + 1, points)
        bands = np.quantile(scenario.run(traces, traces_compiled, draws, times_s), probabilities, axis=0)
    if not np.isfinite(bands).all():
        times_s, bands = times_s[:0], bands[:, :, :0]
    return Forecast(
        time_s=((tracker.time_s or 0.0) + times_s).tolist(),
        confidence=settings.confidence,
        cutoff_v=battery.cutoff_v * series,
        voltage_v=_band(series * bands[:, 0]),
        soc=_band(bands[:, 1]),
        warnings=tuple(situation.notices),
    )


def _band(rows: Array) -> Band:
    lower, median, upper = rows.tolist()
    return Band(lower=lower, median=median, upper=upper)
