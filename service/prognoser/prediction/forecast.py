"""The predicted voltage and charge over time, with bands."""

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.results import Band, Forecast
from prognoser.models.layout import state_of_charge
from prognoser.prediction.discrepancy import Discrepancy
from prognoser.prediction.predict import bound_probabilities
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.traces import Traces
from prognoser.prediction.tracked import tracked_scenario
from prognoser.schema import Array
from prognoser.tracking.diagnosis.notices import is_past_cutoff
from prognoser.tracking.tracker import Tracker
from prognoser.uncertainty.sampling import latin_hypercube_points

# Enough draws for bands that look smooth on a plot.
_DRAWS = 200
# The forecast runs to this multiple of the upper bound, but to no more than this multiple of the median: an upper
# bound far out would squeeze all that matters into the first few points.
_PAST_UPPER, _PAST_MEDIAN = 1.02, 3


def forecast(battery: Battery, tracker: Tracker, points: int = 60) -> Forecast:
    """Bands at `points` times, from now until the upper bound of the RUL, from seeded draws.

    Raises `ConfigError` if that is too much work.
    """
    settings, (scenario, notices) = battery.config.prediction, tracked_scenario(battery, tracker)
    probabilities, series = bound_probabilities(settings), battery.config.series
    times_s, bands = np.empty(0), np.empty((2, len(probabilities), 0))
    if scenario is not None and is_past_cutoff(battery, tracker):
        soc = max(min(state_of_charge(battery.cell.vector, mean) for mean in tracker.means), 0.0)
        times_s = np.linspace(0, 1, points)
        bands = np.multiply.outer([battery.cutoff_v, min(soc, 1.0)], np.ones((len(probabilities), points)))
    elif scenario is not None:
        draws = scenario.values(latin_hypercube_points(_DRAWS, scenario.dimension, settings.seed))
        ruls_s = np.nan_to_num(scenario.call(draws), nan=0.0).clip(0, settings.horizon_s)
        _, median_s, upper_s = np.quantile(ruls_s, probabilities, method="higher")
        times_s = np.linspace(0, min(_PAST_UPPER * upper_s, _PAST_MEDIAN * median_s, settings.horizon_s) + 1, points)
        traces = scenario.traces(draws, times_s)
        if scenario.is_calibrated:
            traces = _from_the_present(traces, ruls_s, scenario)
        bands = np.array([np.quantile(each, probabilities, axis=0) for each in (traces.voltages_v, traces.socs)])
    if not np.isfinite(bands).all():
        times_s, bands = times_s[:0], bands[:, :, :0]
    voltages_v, socs = bands
    return Forecast(
        time_s=((tracker.time_s or 0.0) + times_s).tolist(),
        confidence=settings.confidence,
        cutoff_v=battery.cutoff_v * series,
        voltage_v=_band(series * voltages_v),
        soc=_band(socs),
        warnings=tuple(notices),
    )


def _from_the_present(traces: Traces, ruls_s: Array, scenario: Scenario) -> Traces:
    """A calibration shifts the charge to move the end. The present is known, so the shift comes in gradually."""
    modelled = scenario.with_discrepancy(Discrepancy())
    now = modelled.traces(modelled.values(np.zeros((1, modelled.dimension))), traces.times_s[:1])
    fading = (1 - traces.times_s / ruls_s[:, None].clip(1e-9)).clip(0)
    voltages_v = traces.voltages_v + fading * (now.voltages_v - traces.voltages_v[:, :1])
    socs = traces.socs + fading * (now.socs - traces.socs[:, :1])
    return Traces(traces.times_s, voltages_v.clip(scenario.future.cutoff_v), socs.clip(0, 1))


def _band(rows: Array) -> Band:
    lower, median, upper = rows.tolist()
    return Band(lower=lower, median=median, upper=upper)
