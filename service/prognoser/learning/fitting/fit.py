"""A model file from measured discharges alone, with the spread that they show.

With no datasheet, the prior of `gauss_newton` is guessed from the logs and is weak. The spread of the logs'
capacities x, and likewise of their resistances, is that of a new draw from a normal distribution of log x, whose
variance has a conjugate prior worth n₀ logs of deviation σ₀:

    σ² = (Σ (log x - mean)² + n₀ σ₀²) / (n - 1 + n₀) × (1 + 1 / n)
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError
from scipy.constants import golden_ratio
from scipy.optimize import isotonic_regression

from prognoser.learning.fitting.curves import CHANGE_COUNT, KNOTS, Shape, rounded
from prognoser.learning.fitting.discharge import Discharge, FitError, prepare
from prognoser.learning.fitting.gauss_newton import FIRST_MISS, TAILS, GaussNewton
from prognoser.learning.fitting.refining import place_newest
from prognoser.learning.fitting.sketch import CAPACITY, READINGS, RESISTANCE, ROWS, START, sketch_of
from prognoser.learning.log import Log
from prognoser.learning.series import STEP_SHARE, working_current_a
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.datasheet import datasheet_model
from prognoser.models.specs import ROOM_TEMPERATURE, FitSummary, ModelFile, Spread, Temperature
from prognoser.schema import Array

# Only steps of the load tell the resistances from the OCV, so a sketch grows with their number, up to this many
# rows. More rows of a steady load would only make the fit too sure.
_MOST_ROWS = 384
# The voltage drop under the logs' usual current, as a share of the full voltage, where the logs cannot tell.
_USUAL_DROP = 0.036
# A few logs cannot show all that a battery will meet. Their spread is pooled with these, as if from two more logs.
_USUAL_CAPACITY_STD, _USUAL_RESISTANCE_STD, _USUAL_LOGS = 0.06, 0.4, 2
# Of the full voltage.
_LEAST_MODEL_ERROR_V, _LEAST_NOISE_V, WORST_ERROR_V = 0.002, 0.0005, 0.03
# What the logs leave unknown of the OCV is made up by the drop at their own load. It shows as an error of the voltage
# as far as a later load differs from theirs, which is taken to be by this share. Loads closer than that count as one.
_OTHER_LOAD = 0.3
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
    prior = _weak_prior(discharges, cutoff_v, start_socs, capacities_c)
    shape = Shape(prior, is_weak=True)
    changes, owns, ocv_std_v = _solve(shape, discharges, start_socs, capacities_c)
    # The curves rest on the sketches, but the misses and the spread are those of every row.
    fitted = [
        fitted_log(each.name, each.reaches_cutoff, shape, changes, own, vars(each))
        for each, own in zip(discharges, owns, strict=True)
    ]
    full_v = float(shape.open_circuit_v(changes)[-1])
    error_v = math.sqrt(np.mean([each.rms_error_v**2 for each in fitted]))
    if not error_v <= WORST_ERROR_V * full_v:
        raise FitError(
            f"the best model misses the voltage by {error_v:.3g} V rms; check that the logs are of one kind of "
            "battery, and that their columns, units and sign were read right"
        )
    described = {
        "spread": _spread(discharges, fitted, full_v, ocv_std_v),
        "temperature": _temperature(discharges, fitted),
        "fit": FitSummary(logs=len(discharges), rms_error_v=rounded([error_v])[0]),
    }
    try:
        model = ModelFile.model_validate(dict(prior) | shape.tables(changes) | described)
    except ValidationError as error:
        raise FitError(f"the best model's {error.errors()[0]['loc'][0]} is no battery's; check the units") from None
    return Fit(model, fitted, _cautions(discharges))


def fitted_log(
    name: str, reaches_cutoff: bool, shape: Shape, changes: Array, own: Array, rows: dict[str, Array]
) -> FittedLog:
    """What the curves make of one run's `READINGS`. Its rows count alike, unless they have `weights`."""
    terms = shape.terms(changes, own[None], {column: rows[column][None] for column in READINGS})
    return FittedLog(
        name=name,
        reaches_cutoff=reaches_cutoff,
        start_soc=own[START],
        capacity_ah=shape.capacity_c(changes) * math.exp(own[CAPACITY]) / COULOMBS_PER_AH,
        resistance=math.exp(own[RESISTANCE]),
        rms_error_v=math.sqrt(np.average(terms.misses_v[0] ** 2, weights=rows.get("weights"))),
        used_c=rows["used_c"],
        voltage_v=rows["voltage_v"],
        residuals_v=terms.misses_v[0],
        socs=terms.socs[0],
    )


def _solve(
    shape: Shape, discharges: Sequence[Discharge], start_socs: Array, capacities_c: Array
) -> tuple[Array, Array, float]:
    """The changes to the curves, each log's own values about their mean, and how well the OCV is known."""
    steps = max(_load_steps(each.currents_a[:, 0]) for each in discharges)
    # With a whole number of rows to a step, they would all fall at the same point of a periodic load's pulses.
    size = int(np.clip(steps / golden_ratio, ROWS, _MOST_ROWS))
    sketches = np.concatenate([sketch_of(each, number, size) for number, each in enumerate(discharges)])
    sketches["noise_v"] = sketches["error_v"] = FIRST_MISS * shape.full_v
    sketches["own"] = 0.0
    sketches["own"][:, START], sketches["own"][:, CAPACITY] = start_socs, np.log(capacities_c / shape.prior_capacity_c)
    # A log that begins and ends midway has no end to be placed by, so it is placed on the curves of the others.
    midway = np.isnan(start_socs)
    fit = GaussNewton(shape, np.zeros(CHANGE_COUNT), shape.own_stds, sketches[~midway]).converge()
    for each in sketches[midway]:
        place_newest(shape, fit.changes, placed := np.append(fit.sketches, each), more_starts=KNOTS)
        fit = GaussNewton(shape, fit.changes, fit.own_stds, placed).converge()
    # These are the weights of a random-effects mean with heavy tails. A short log that hardly shows its capacity counts
    # little in it, and so does one odd battery, which widens the spread instead.
    owns = fit.sketches["own"]
    weights = 1 / (fit.own_stds**2 + (owns - np.median(owns, axis=0)) ** 2 / TAILS + fit.solution().measured_stds ** 2)
    changes, owns = shape.centred(fit.changes, owns, weights)
    return changes, owns[fit.sketches["number"].argsort()], shape.open_circuit_std_v(fit.posterior_precision)


def _load_steps(current_a: Array) -> int:
    return int(np.count_nonzero(np.abs(np.diff(current_a)) > STEP_SHARE * working_current_a(current_a)))


def _weak_prior(discharges: Sequence[Discharge], cutoff_v: float, start_socs: Array, capacities_c: Array) -> ModelFile:
    """Flat resistances that give a usual drop, and the rising OCV that best fits the logs with that drop added back.

    No chemistry's curve is assumed, because a steady log could be fitted to any by bending the resistances.
    """
    usual_a = np.mean([math.sqrt(each.weights @ each.currents_a[:, 0] ** 2) for each in discharges])
    ohm = _USUAL_DROP / 3 * max(each.voltage_v[0] for each in discharges) / usual_a
    full_v = max(each.voltage_v[0] + ohm * each.currents_a[0, 0] for each in discharges)
    rows = [
        (start - each.used_c / capacity_c, each.voltage_v + ohm * each.currents_a.sum(axis=1), each.weights)
        for each, start, capacity_c in zip(discharges, start_socs, capacities_c, strict=True)
        if not np.isnan(start)
    ]
    socs, rested_v, weights = np.hstack(rows)
    order = socs.argsort()
    rising_v = isotonic_regression(rested_v[order], weights=weights[order]).x
    return datasheet_model("li-ion", 1.0, 1).model_copy(
        update={
            "cutoff_v": cutoff_v,
            "capacity_ah": capacities_c.mean() / COULOMBS_PER_AH,
            "soc": KNOTS.tolist(),
            "open_circuit_v": np.interp(KNOTS, socs[order], rising_v).clip(max=full_v).tolist(),
            **{f"{kind}_resistance_ohm": [ohm] * len(KNOTS) for kind in ("ohmic", "fast", "slow")},
        }
    )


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
    """Each log's starting soc and capacity. The soc is NaN if it neither starts near full nor reaches the cut-off."""
    first_v = np.array([each.voltage_v[0] for each in discharges])
    used_c = np.array([each.used_c[-1] for each in discharges])
    ends, full = np.array([each.reaches_cutoff for each in discharges]), first_v > (1 - _FULL_WITHIN) * first_v.max()
    by_voltage = ((first_v - cutoff_v) / (first_v.max() - cutoff_v)).clip(0.1, 1) ** 2
    # Only a log from full to the cut-off shows its own capacity; the others are taken to have the usual one.
    usual_c = used_c[ends & full].mean() if (ends & full).any() else (used_c / by_voltage)[ends].mean()
    capacities_c = np.where(ends & full, used_c, np.maximum(used_c, usual_c))
    return np.where(full, 1.0, np.where(ends, used_c / capacities_c, np.nan)), capacities_c


def _pooled_std(ratios: list[float], usual_std: float) -> float:
    deviations = np.log(ratios) - np.log(ratios).mean()
    variance = (deviations @ deviations + _USUAL_LOGS * usual_std**2) / (len(ratios) - 1 + _USUAL_LOGS)
    # The next battery differs from the logs' mean by its own deviation and by that mean's error.
    return math.sqrt(variance * (1 + 1 / len(ratios)))


def _has_one_load_only(discharges: Sequence[Discharge]) -> bool:
    """Whether no log shows a step of load, not even from rest, nor a load that differs from another log's."""
    currents_a = np.concatenate([each.currents_a[:, 0] for each in discharges])
    return bool(np.ptp(currents_a) <= _OTHER_LOAD * np.abs(currents_a).mean())


def _spread(discharges: Sequence[Discharge], fitted: Sequence[FittedLog], full_v: float, ocv_std_v: float) -> Spread:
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
                _OTHER_LOAD * ocv_std_v,
            ),
        ]
    )
    return Spread(capacity=capacity, resistance=resistance, voltage_noise_v=noise_v, model_error_v=error_v)


def _temperature(discharges: Sequence[Discharge], fitted: Sequence[FittedLog]) -> Temperature | None:
    temperatures_c = np.array([each.temperature_c for each in discharges], float)
    if np.isnan(temperatures_c).any():
        return None
    resistances = [log.resistance for log in fitted]
    per_k = ROOM_TEMPERATURE.resistance_per_k
    if np.ptp(temperatures_c) >= _TELLING_TEMPERATURE_RANGE_K:
        per_k = float(np.clip(-np.polyfit(temperatures_c, np.log(resistances), 1)[0], 0, 0.1))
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
