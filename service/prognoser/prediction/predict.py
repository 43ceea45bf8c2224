"""`predict`: from a snapshot to bounds on the RUL."""

import math
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from prognoser.battery.battery import Battery
from prognoser.battery.config import PredictionSettings
from prognoser.battery.results import Chance, Notice, Prediction
from prognoser.battery.sizes import USUAL_TAIL
from prognoser.motion.journey import AS_PLANNED, Journey, Trial
from prognoser.prediction.budget import OverBudget
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.solver import FALLBACK, Solver
from prognoser.prediction.tracked import journey_of, modelled_scenario, recent_notices, tracked_scenario
from prognoser.prediction.way_notices import way_notices
from prognoser.prediction.ways import spare_of, ways_ahead
from prognoser.schema import ConfigError
from prognoser.tracking.diagnosis.notices import DISTRUSTING_CODES, is_past_cutoff
from prognoser.tracking.due import REASONS
from prognoser.tracking.tracker import Tracker

_FAILED = "prediction_failed"


def predict(battery: Battery, tracker: Tracker) -> Prediction:
    """Bounds on the RUL from the tracker's newest sample. They are unknown if they would be too much work."""
    try:
        return predict_or_refuse(battery, tracker)
    except OverBudget as error:
        warning = Notice(code=_FAILED, message=f"No prediction could be made: {error.cause}.")
        return unknown_from(battery, tracker, [*recent_notices(battery, tracker), warning])


def predict_or_refuse(battery: Battery, tracker: Tracker, trial: Trial = AS_PLANNED) -> Prediction:
    """Like `predict`, for a caller who can be told: too much work raises `ConfigError`."""
    settings, journey = battery.config.prediction, journey_of(battery, tracker, trial)
    scenario = None
    if is_past_cutoff(battery, tracker):
        prediction = _depleted(settings, *modelled_scenario(battery, tracker), tracker.time_s)
    else:
        scenario, notices = tracked_scenario(battery, tracker, journey)
        prediction = predict_scenario(settings, scenario, notices, tracker.time_s)
    if journey and prediction.status != "unknown":
        prediction = _with_ways(
            prediction, battery, tracker, journey, scenario if prediction.status != "depleted" else None
        )
    if any(notice.code in DISTRUSTING_CODES for notice in prediction.warnings):
        # To say that the battery will outlast the horizon would be the most hopeful answer of all.
        if prediction.status == "beyond_horizon":
            return unknown_from(battery, tracker, list(prediction.warnings))
        prediction = prediction.model_copy(update={"trusted": False})
    return _with_reason(prediction, tracker)


def _with_ways(
    prediction: Prediction, battery: Battery, tracker: Tracker, journey: Journey, scenario: Scenario | None
) -> Prediction:
    has_ways = journey.costs and (journey.route or journey.homing)
    spare = spare_of(battery, tracker, journey, scenario, prediction.warnings) if scenario and has_ways else None
    fields, quotes = ways_ahead(battery, tracker, journey, spare)
    warnings = *prediction.warnings, *way_notices(battery, journey, quotes, tracker.time_s or 0.0)
    if spare and spare.fault and prediction.method != FALLBACK:
        warnings = *warnings, _fallback(f"For the way ahead, {spare.fault}")
    evaluations = prediction.evaluations + (spare.evaluations if spare else 0)
    return prediction.model_copy(update=fields | {"warnings": warnings, "evaluations": evaluations})


def failed_prediction(battery: Battery, tracker: Tracker, reason: str) -> Prediction:
    """What to publish for a snapshot whose prediction raised."""
    return unknown_from(battery, tracker, [_failure(reason)])


def chance_below(battery: Battery, tracker: Tracker, rul_s: float) -> Chance:
    """The chance that the RUL is less than `rul_s`, by FORM. Raises `ConfigError` if that is too much work."""
    settings, (scenario, notices) = battery.config.prediction, tracked_scenario(battery, tracker)
    if rul_s > settings.horizon_s:
        raise ConfigError("rul_s", f"must not be past the horizon of {settings.horizon_s:g} s")
    is_depleted = is_past_cutoff(battery, tracker)
    if scenario is None or rul_s <= 0 or is_depleted:
        probability = None if scenario is None and not is_depleted else float(rul_s > 0)
        return Chance(
            time_s=tracker.time_s, rul_s=rul_s, probability=probability, method="form", warnings=tuple(notices)
        )
    solver = Solver(scenario, settings, USUAL_TAIL)
    with solver.room():
        probability, method = solver.chance_below(rul_s)
    return Chance(
        time_s=tracker.time_s,
        rul_s=rul_s,
        probability=probability,
        method=method,
        evaluations=scenario.evaluations,
        warnings=(*notices, _fallback("form did not give a sound answer")) if method == FALLBACK else tuple(notices),
    )


def bound_probabilities(settings: PredictionSettings) -> tuple[float, float, float]:
    return (tail := settings.tail), 0.5, round(1 - tail, 12)


def predict_scenario(
    settings: PredictionSettings, scenario: Scenario | None, notices: list[Notice], time_s: float | None
) -> Prediction:
    if scenario is None:
        return _unknown(settings, time_s, notices)
    bounds, plan = bound_probabilities(settings), scenario.future.plan
    probabilities = sorted({*bounds, *settings.probabilities})
    solver = Solver(scenario, settings, min(probabilities[0], 1 - probabilities[-1]))
    with solver.room():
        estimate, method, fault = solver.quantiles(np.array(probabilities))
        times_s = estimate.quantiles.tolist()
        if any(map(math.isnan, times_s)):
            return _unknown(settings, time_s, [*notices, _failure("the simulation gave no answer for some inputs")])
        # A calibration may leave no time, but only the model or a reading can say that the cut-off is reached.
        if times_s[-1] <= 0 and not (scenario.is_calibrated and scenario.stretch_ahead().length):
            return _depleted(settings, scenario, notices, time_s)
        completion_probability = solver.chance_of_finishing() if plan.has_end else None
    ruls_s = {p: None if t >= settings.horizon_s else max(t, 0.0) for p, t in zip(probabilities, times_s, strict=True)}
    has_moments = times_s[-1] < settings.horizon_s and math.isfinite(estimate.mean + estimate.std)
    return Prediction(
        time_s=time_s,
        status="beyond_horizon" if ruls_s[0.5] is None else "ok",
        method=method,
        confidence=settings.confidence,
        rul_lower_s=ruls_s[bounds[0]],
        rul_median_s=ruls_s[0.5],
        rul_upper_s=ruls_s[bounds[2]],
        rul_mean_s=max(estimate.mean, 0.0) if has_moments else None,
        rul_std_s=estimate.std if has_moments else None,
        quantiles=_quantiles(ruls_s, estimate.converged),
        importance=estimate.importance if times_s[0] < settings.horizon_s else {},
        completion_probability=completion_probability,
        provisional=plan.is_provisional,
        weakest_cell=scenario.weakest_cell,
        evaluations=scenario.evaluations,
        corrections=solver.corrections(method),
        warnings=(*notices, _fallback(fault)) if fault else tuple(notices),
    )


def _quantiles(ruls_s: Mapping[float, float | None], converged: Iterable[bool]) -> Any:
    """As plain fields, which pydantic checks along with the prediction's in half the time."""
    return [
        {"probability": p, "rul_s": ruls_s[p], "converged": each} for p, each in zip(ruls_s, converged, strict=False)
    ]


def _depleted(
    settings: PredictionSettings, scenario: Scenario | None, notices: list[Notice], time_s: float | None
) -> Prediction:
    plan = scenario.future.plan if scenario else None
    probabilities = sorted({*bound_probabilities(settings), *settings.probabilities})
    return Prediction(
        time_s=time_s,
        status="depleted",
        method=settings.method,
        confidence=settings.confidence,
        **dict.fromkeys(("rul_lower_s", "rul_median_s", "rul_upper_s", "rul_mean_s", "rul_std_s"), 0.0),
        quantiles=_quantiles(dict.fromkeys(probabilities, 0.0), repeat(True)),
        completion_probability=float(plan.lead.duration_s == 0) if plan and plan.has_end else None,
        weakest_cell=scenario.weakest_cell if scenario else None,
        evaluations=scenario.evaluations if scenario else 0,
        warnings=tuple(notices),
    )


def _unknown(settings: PredictionSettings, time_s: float | None, notices: list[Notice]) -> Prediction:
    return Prediction(
        time_s=time_s, status="unknown", method=settings.method, confidence=settings.confidence, warnings=tuple(notices)
    )


def unknown_from(battery: Battery, tracker: Tracker, notices: list[Notice]) -> Prediction:
    return _with_reason(_unknown(battery.config.prediction, tracker.time_s, notices), tracker)


def _with_reason(prediction: Prediction, tracker: Tracker) -> Prediction:
    reason = REASONS[tracker.run.news.reason]
    return prediction if reason == prediction.reason else prediction.model_copy(update={"reason": reason})


def _failure(reason: str) -> Notice:
    return Notice(code=_FAILED, message=f"No prediction could be made: {reason}. Check the model and the load.")


def _fallback(fault: str) -> Notice:
    return Notice(code="fallback", message=f"{fault}, so seeded sampling gave these numbers. Nothing needs doing.")
