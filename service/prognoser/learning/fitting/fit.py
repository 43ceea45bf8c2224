"""A model file from measured discharges alone, with the spread that they show.

The curves are a `FreeShape`. Each log's misses m count as N independent ones of that log's own size, so that neither a
long log nor an odd one sways the curves. They are softened beyond h, as by Huber's loss. In `gauss_newton.py`'s terms,

    W = N w / (rows × σ²),     w = 1 / √(1 + (m / h)²),     σ² = mean(w m²) + least²

The next battery's capacity x, and likewise its resistance, is a new draw from a lognormal distribution. The variance
has a conjugate prior that is worth n₀ logs of deviation σ₀:

    var(log x) = (Σ (log x - mean)² + n₀ σ₀²) / (n - 1 + n₀) × (1 + 1 / n)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import ValidationError

from prognoser.learning.columns import rounded
from prognoser.learning.fitting.curves import CAPACITY, KNOTS, READINGS, RESISTANCE, START, Point, Shape
from prognoser.learning.fitting.discharge import Discharge, FitError, prepare
from prognoser.learning.fitting.gauss_newton import LeastSquares
from prognoser.learning.fitting.priors import FreeShape
from prognoser.learning.log import Log
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.datasheet import datasheet_model
from prognoser.models.specs import ROOM_TEMPERATURE, FitSummary, ModelFile, Spread, Temperature
from prognoser.schema import Array

# N, and then h and the least σ as shares of the full voltage.
_INDEPENDENT_MISSES, _SOFT_FROM, _LEAST_MISS = 200, 0.01, 0.001
# So many rows are drawn from each log, but no more than the second number from all together, which bounds the memory.
_ROWS_A_LOG, _MOST_ROWS = 1500, 50_000
_MOST_STEPS, _SMALL_GAIN = 40, 0.05
# How far each own value may be from its first guess, for a log that starts full and for one that does not. A model
# file has no offset.
_OWN_STDS = np.array([[0.0035, 0.06, 0.09, 1e-6], [0.2, 0.06, 0.09, 1e-6]])
# Each resistance's drop under the logs' usual current, as a share of the full voltage, where the logs cannot tell.
_USUAL_DROP = 0.012
# σ₀ and n₀, since a few logs cannot show all that a battery will meet.
_USUAL_CAPACITY_STD, _USUAL_RESISTANCE_STD, _USUAL_LOGS = 0.06, 0.4, 2
# Of the full voltage.
_LEAST_MODEL_ERROR_V, _LEAST_NOISE_V, WORST_ERROR_V = 0.002, 0.0005, 0.03
_UNKNOWN_SHARE_OF_DROP = 0.3
_SAME_VOLTAGE, _FULL_WITHIN = 0.35, 0.04
_TELLING_TEMPERATURE_RANGE_K, _TELLING_LOGS = 8.0, 5


@dataclass(frozen=True)
class FittedLog:
    """What a fit made of one log."""

    name: str
    reaches_cutoff: bool
    start_soc: float
    capacity_ah: float
    resistance: float
    """As a ratio to the model's."""
    rms_error_v: float
    used_c: Array
    voltage_v: Array
    residuals_v: Array
    socs: Array
    drops_v: Array


@dataclass(frozen=True)
class Fit:
    model: ModelFile
    logs: list[FittedLog]
    cautions: list[str]
    """What the logs leave unknown."""


def fit_model(logs: Sequence[Log], cutoff_v: float) -> Fit:
    """Raises `FitError` where the logs cannot support a fit."""
    discharges = [prepare(log, cutoff_v) for log in logs]
    _check_together(discharges, cutoff_v)
    start_socs, capacities_c = _first_guess(discharges, cutoff_v)
    shape = FreeShape(_straight_line(discharges, cutoff_v, float(capacities_c.mean())))
    changes, own = _solve(shape, discharges, start_socs, capacities_c)
    fitted = [fitted_log(shape, changes, *each) for each in zip(own, discharges, strict=True)]
    full_v = float(shape.open_circuit_v(changes)[-1])
    error_v = math.sqrt(np.mean([each.rms_error_v**2 for each in fitted]))
    if not error_v <= WORST_ERROR_V * full_v:
        raise FitError(
            f"the best model misses the voltage by {error_v:.3g} V rms; check that the logs are of one kind of "
            "battery, and that their columns, units and sign were read right"
        )
    described = {
        "spread": _spread(discharges, fitted, full_v),
        "temperature": _temperature(discharges, fitted),
        "fit": FitSummary(logs=len(discharges), rms_error_v=rounded(error_v)),
    }
    try:
        model = ModelFile.model_validate(dict(shape.prior) | shape.tables(changes) | described)
    except ValidationError as error:
        raise FitError(f"the best model's {error.errors()[0]['loc'][0]} is no battery's; check the units") from None
    return Fit(model, fitted, _cautions(discharges))


def fitted_log(shape: Shape, changes: Array, own: Array, discharge: Discharge) -> FittedLog:
    terms = shape.terms(Point(changes, own[None]), {name: getattr(discharge, name)[None] for name in READINGS})
    return FittedLog(
        name=discharge.name,
        reaches_cutoff=discharge.reaches_cutoff,
        start_soc=own[START],
        capacity_ah=shape.capacity_c(changes) * math.exp(own[CAPACITY]) / COULOMBS_PER_AH,
        resistance=math.exp(own[RESISTANCE]),
        rms_error_v=math.sqrt(discharge.weights @ terms.misses_v[0] ** 2),
        used_c=discharge.used_c,
        voltage_v=discharge.voltage_v,
        residuals_v=terms.misses_v[0],
        socs=terms.socs[0],
        drops_v=terms.drops_v[0],
    )


def _straight_line(discharges: Sequence[Discharge], cutoff_v: float, capacity_c: float) -> ModelFile:
    """A model of the logs' size and of no chemistry, with flat resistances."""
    full_v = max(np.quantile(each.voltage_v, 0.999) for each in discharges)
    usual_a = np.mean([math.sqrt(each.weights @ each.currents_a[:, 0] ** 2) for each in discharges])
    ohm = [_USUAL_DROP * full_v / usual_a] * len(KNOTS)
    return datasheet_model("li-ion", 1.0, 1).model_copy(
        update={"cutoff_v": cutoff_v, "capacity_ah": capacity_c / COULOMBS_PER_AH, "soc": KNOTS}
        | {"open_circuit_v": full_v * (0.8 + 0.2 * KNOTS)}
        | {f"{kind}_resistance_ohm": ohm for kind in ("ohmic", "fast", "slow")}
    )


def _solve(shape: FreeShape, discharges: Sequence[Discharge], start_socs: Array, capacities_c: Array) -> Point:
    """Iteratively reweighted least squares, from the first guess of each log's starting soc and capacity."""
    count = min(_ROWS_A_LOG, _MOST_ROWS // len(discharges))
    # Stratified draws by weight. Evenly spaced rows could all fall at one point of a periodic load's pulses.
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    rows = [(each, each.weights.cumsum().searchsorted(shares)) for each in discharges]
    readings = {name: np.array([getattr(each, name)[drawn] for each, drawn in rows]) for name in READINGS}
    pulls = _OWN_STDS[(start_socs < 1).astype(int)] ** -2
    own = np.zeros_like(pulls)
    own[:, START], own[:, CAPACITY] = start_socs, np.log(capacities_c / shape.prior_capacity_c)
    terms, usual = shape.terms(Point(np.zeros(shape.change_count), own), readings), own.copy()
    usual[:, CAPACITY] = own[:, CAPACITY].mean()
    for step in range(_MOST_STEPS):
        squares = (terms.misses_v / shape.full_v) ** 2
        softened = (1 + squares / _SOFT_FROM**2) ** -0.5
        variances_v = (np.mean(softened * squares, axis=1, keepdims=True) + _LEAST_MISS**2) * shape.full_v**2
        weighted = partial(np.multiply, _INDEPENDENT_MISSES / count * softened / variances_v)
        # A straight line says nothing of where a log lies on it, so the first step moves only the curves.
        held = (usual, pulls) if step else (own, 1e6 * pulls)
        terms, gain, _ = LeastSquares(shape, readings, weighted, len(own) * shape.precision, *held).step(terms)
        if step and gain < _SMALL_GAIN:
            break
    return shape.centred(terms.point)


def _check_together(discharges: Sequence[Discharge], cutoff_v: float) -> None:
    if not any(each.reaches_cutoff for each in discharges):
        lowest_v = min(each.voltage_v.min() for each in discharges)
        raise FitError(
            f"no log reaches the cut-off of {cutoff_v:g} V (the lowest voltage is {lowest_v:.4g} V), so the end of "
            "discharge is unknown; add a log that does, raise --cutoff-v, or give --chemistry and --capacity-ah too"
        )
    low, high = (pick(discharges, key=lambda each: each.voltage_v.max()) for pick in (min, max))
    if low.voltage_v.max() < (1 - _SAME_VOLTAGE) * high.voltage_v.max():
        raise FitError(f"{low.name} and {high.name} differ too much in voltage to be of one kind of battery")


def _first_guess(discharges: Sequence[Discharge], cutoff_v: float) -> tuple[Array, Array]:
    """Each log's starting soc, which is 1 for those that start near the highest voltage, and its capacity."""
    first_v = np.array([each.voltage_v[0] for each in discharges])
    used_c = np.array([each.used_c[-1] for each in discharges])
    ends, full = np.array([each.reaches_cutoff for each in discharges]), first_v > (1 - _FULL_WITHIN) * first_v.max()
    by_voltage = ((first_v - cutoff_v) / (first_v.max() - cutoff_v)).clip(0.1, 1) ** 2
    # Only a log from full to the cut-off shows its own capacity; the others are taken to have the usual one.
    usual_c = used_c[ends & full].mean() if (ends & full).any() else (used_c / by_voltage)[ends].mean()
    capacities_c = np.where(ends & full, used_c, np.maximum(used_c, usual_c))
    return np.where(full, 1.0, np.where(ends, used_c / capacities_c, by_voltage)), capacities_c


def _pooled_std(ratios: list[float], usual_std: float) -> float:
    deviations = np.log(ratios) - np.log(ratios).mean()
    variance = (deviations @ deviations + _USUAL_LOGS * usual_std**2) / (len(ratios) - 1 + _USUAL_LOGS)
    # The next battery differs from the logs' mean by its own deviation and by that mean's error.
    return math.sqrt(variance * (1 + 1 / len(ratios)))


def _has_one_load_only(discharges: Sequence[Discharge]) -> bool:
    """Whether no log shows a step of load, not even from rest, nor a load that differs from another log's."""
    currents_a = np.concatenate([each.currents_a[:, 0] for each in discharges])
    return bool(np.ptp(currents_a) <= 0.3 * np.abs(currents_a).mean())


def _unknown_drop_v(discharges: Sequence[Discharge], fitted: Sequence[FittedLog]) -> float:
    """Under one load only, part of the voltage drop could as well be the OCV's."""
    if not _has_one_load_only(discharges):
        return 0.0
    return _UNKNOWN_SHARE_OF_DROP * float(np.mean([np.median(each.drops_v) for each in fitted]))


def _spread(discharges: Sequence[Discharge], fitted: Sequence[FittedLog], full_v: float) -> Spread:
    noises, errors = [], []
    for each, log in zip(discharges, fitted, strict=True):
        residuals_v, soc = log.residuals_v, log.socs
        # Noise is what changes from row to row. The knee's error is an error in charge, and is left out.
        noises.append((1.4826 * np.median(np.abs(np.diff(residuals_v)))) ** 2 / 2)
        plateau = soc > min(0.15, float(np.median(soc)))
        errors.append(np.average(residuals_v[plateau] ** 2, weights=each.weights[plateau]))
    # Curves bend to the errors of a log or two, so their residuals flatter them.
    flattery = 2.0 if len(discharges) <= 2 else 1.0
    capacity, resistance, noise_v, error_v = rounded(
        [
            min(_pooled_std([log.capacity_ah for log in fitted if log.reaches_cutoff], _USUAL_CAPACITY_STD), 0.3),
            min(_pooled_std([log.resistance for log in fitted], _USUAL_RESISTANCE_STD), 1.0),
            math.hypot(math.sqrt(np.mean(noises)), _LEAST_NOISE_V * full_v),
            math.hypot(
                flattery * math.sqrt(np.mean(errors)),
                flattery * _LEAST_MODEL_ERROR_V * full_v,
                _unknown_drop_v(discharges, fitted),
            ),
        ]
    )
    return Spread(capacity=capacity, resistance=resistance, voltage_noise_v=noise_v, model_error_v=error_v)


def _temperature(discharges: Sequence[Discharge], fitted: Sequence[FittedLog]) -> Temperature | None:
    temperatures_c = np.array([each.temperature_c for each in discharges], float)
    if np.isnan(temperatures_c).any():
        return None
    per_k = ROOM_TEMPERATURE.resistance_per_k
    if np.ptp(temperatures_c) >= _TELLING_TEMPERATURE_RANGE_K:
        per_k = float(np.clip(-np.polyfit(temperatures_c, np.log([log.resistance for log in fitted]), 1)[0], 0, 0.1))
    return Temperature(reference_c=round(float(temperatures_c.mean()), 2), resistance_per_k=round(per_k, 5))


def _cautions(discharges: Sequence[Discharge]) -> list[str]:
    cautions = [
        f"{each.name} has gaps under load, so its capacity is a guess. Prefer a log without."
        for each in discharges
        if each.gap_c > 0.02 * each.used_c[-1]
    ]
    if sum(each.reaches_cutoff for each in discharges) < _TELLING_LOGS:
        cautions.append(
            "So few whole discharges cannot show how capacity varies. Trust the bounds for the batteries that were "
            "logged; for others, add their logs."
        )
    if _has_one_load_only(discharges):
        cautions.append("The logs have one load only, so the resistance is a guess. Trust the model near that load.")
    return cautions
