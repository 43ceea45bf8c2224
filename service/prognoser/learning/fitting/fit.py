"""From measured discharges to a model file, with the spread that they show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prognoser.learning.fitting.curves import KNOTS, Curves, fit_curves
from prognoser.learning.fitting.discharge import Discharge, FitError, prepare
from prognoser.learning.log import Log
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.datasheet import FAST_S, SLOW_S
from prognoser.models.specs import ROOM_TEMPERATURE, FitSummary, ModelFile, Spread, Temperature
from prognoser.schema import Array

# A few logs cannot show all that a battery will meet. Their spread is pooled with these, as if from two more logs.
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
    curves = fit_curves(discharges, *_first_guess(discharges, cutoff_v))
    full_v = float(curves.open_circuit_v[-1])
    fitted = [_fitted(each, curves, index) for index, each in enumerate(discharges)]
    error_v = math.sqrt(np.mean([each.rms_error_v**2 for each in fitted]))
    if error_v > WORST_ERROR_V * full_v:
        raise FitError(
            f"the best model misses the voltage by {error_v:.3g} V rms; check that the logs are of one kind of "
            "battery, and that their columns, units and sign were read right"
        )
    soc, open_circuit_v, ohmic, fast, slow = (rounded(row) for row in _tables(curves))
    model = ModelFile(
        format_version=1,
        cutoff_v=cutoff_v,
        capacity_ah=rounded([curves.capacity_c / COULOMBS_PER_AH])[0],
        fast_time_constant_s=FAST_S,
        slow_time_constant_s=SLOW_S,
        soc=soc,
        open_circuit_v=open_circuit_v,
        ohmic_resistance_ohm=ohmic,
        fast_resistance_ohm=fast,
        slow_resistance_ohm=slow,
        spread=_spread(discharges, curves),
        temperature=_temperature(discharges, curves),
        fit=FitSummary(logs=len(discharges), rms_error_v=rounded([error_v])[0]),
    )
    return Fit(model, fitted, _cautions(discharges))


def _tables(curves: Curves) -> Array:
    """Rows of soc, OCV and resistances, with the end knots moved out to the ends of what was measured."""
    tables = np.vstack([KNOTS, curves.open_circuit_v, curves.resistances_ohm])
    socs = np.concatenate(curves.socs)
    for end, inner, soc in ((0, 1, max(socs.min(), -0.1)), (-1, -2, min(socs.max(), 1.1))):
        if not -1e-3 < soc < 1.001:
            added = tables[:, end].copy()
            slope_v = (tables[1, end] - tables[1, inner]) / (tables[0, end] - tables[0, inner])
            added[:2] = soc, max(added[1] + slope_v * (soc - added[0]), 0.1 * added[1])
            tables = np.column_stack([tables, added] if end else [added, tables])
    return tables


def _fitted(discharge: Discharge, curves: Curves, index: int) -> FittedLog:
    return FittedLog(
        name=discharge.name,
        reaches_cutoff=discharge.reaches_cutoff,
        start_soc=curves.start_socs[index],
        capacity_ah=curves.capacities[index] * curves.capacity_c / COULOMBS_PER_AH,
        resistance=curves.resistances[index],
        rms_error_v=math.sqrt(discharge.weights @ curves.residuals_v[index] ** 2),
        used_c=discharge.used_c,
        voltage_v=discharge.voltage_v,
        residuals_v=curves.residuals_v[index],
    )


def rounded(values: Array | list[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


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


def _pooled_std(ratios: Array, usual_std: float) -> float:
    deviations = np.log(ratios) - np.log(ratios).mean()
    variance = (deviations @ deviations + _USUAL_LOGS * usual_std**2) / (len(ratios) - 1 + _USUAL_LOGS)
    # The next battery differs from the logs' mean by its own deviation and by that mean's error.
    return math.sqrt(variance * (1 + 1 / len(ratios)))


def _has_one_load_only(discharges: Sequence[Discharge]) -> bool:
    """Whether no log shows a step of load, not even from rest, nor a load that differs from another log's."""
    currents_a = np.concatenate([each.currents_a[:, 0] for each in discharges])
    return bool(np.ptp(currents_a) <= 0.3 * np.abs(currents_a).mean())


def _unknown_drop_v(discharges: Sequence[Discharge], curves: Curves) -> float:
    """Under one load only, part of the voltage drop could as well be the OCV's."""
    if not _has_one_load_only(discharges):
        return 0.0
    return _UNKNOWN_SHARE_OF_DROP * float(np.mean([np.median(drops_v) for drops_v in curves.drops_v]))


def _spread(discharges: Sequence[Discharge], curves: Curves) -> Spread:
    full_v, noises, errors = curves.open_circuit_v[-1], [], []
    for each, residuals_v, soc in zip(discharges, curves.residuals_v, curves.socs, strict=True):
        # Noise is what changes from row to row. The knee's error is an error in charge, and is left out.
        noises.append((1.4826 * np.median(np.abs(np.diff(residuals_v)))) ** 2 / 2)
        plateau = soc > min(0.15, float(np.median(soc)))
        errors.append(np.average(residuals_v[plateau] ** 2, weights=each.weights[plateau]))
    # Curves bend to the errors of a log or two, so their residuals flatter them.
    flattery = 2.0 if len(discharges) <= 2 else 1.0
    whole = np.array([each.reaches_cutoff for each in discharges])
    capacity, resistance, noise_v, error_v = rounded(
        [
            min(_pooled_std(curves.capacities[whole], _USUAL_CAPACITY_STD), 0.3),
            min(_pooled_std(curves.resistances, _USUAL_RESISTANCE_STD), 1.0),
            math.hypot(math.sqrt(np.mean(noises)), _LEAST_NOISE_V * full_v),
            math.hypot(
                flattery * math.sqrt(np.mean(errors)),
                flattery * _LEAST_MODEL_ERROR_V * full_v,
                _unknown_drop_v(discharges, curves),
            ),
        ]
    )
    return Spread(capacity=capacity, resistance=resistance, voltage_noise_v=noise_v, model_error_v=error_v)


def _temperature(discharges: Sequence[Discharge], curves: Curves) -> Temperature | None:
    pairs = [
        (d.temperature_c, r) for d, r in zip(discharges, curves.resistances, strict=True) if d.temperature_c is not None
    ]
    if len(pairs) < len(discharges):
        return None
    temperatures_c, resistances = np.array(pairs).T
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
