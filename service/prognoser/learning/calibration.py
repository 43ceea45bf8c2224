"""Fitting a calibration to checks of past predictions.

Every run has an end to learn from. One that stopped short is a run to a higher cut-off: its own lowest voltage. At each
check of it, the charge that it went on to give is compared with the model's, in states of charge:

    miss = -slope × (w · terms_v) + constant × far + e,     e ~ Student(5), with the squared scale
    (slope × error_v)² + error² + (error_of_left × left)² + (state_scale × state_std)² + (load_scale × load_std)²

`slope` is the charge that a volt of cut-off is worth. It is large on a plateau and small at a knee, which tells errors
of voltage from errors of charge, and so carries what was seen at one cut-off over to another.

The fit is by expectation-maximisation (Lange, Little and Taylor 1989, Robust Statistical Modeling Using the t
Distribution). Four factors then follow the misses: the upper bound's, and the lower bound's in the first tenth, the
middle and the last tenth of a run. That is as in Gibbs and Candès 2021, Adaptive Conformal Inference Under
Distribution Shift:

    log factor += gain × (the share of a run's checks that missed - the share that may)
"""

import math

import numpy as np

from prognoser.learning.columns import Table, of_latest_runs
from prognoser.learning.scores import JUDGED
from prognoser.models.learned import Calibration, Shift
from prognoser.schema import Array
from prognoser.switches import switch

_FOLLOWS_MISSES = switch("adaptive_sides", "Each bound's factor follows its misses")
_LEARNS_FROM_SHORT_RUNS = switch("short_runs", "A run that stopped short is a run to its own lowest voltage")

CHECKS = np.dtype(
    [
        ("number", "<i4"),
        # The share of the run that was over.
        ("share", "<f4"),
        # The state of charge that the run still had above the real cut-off when it stopped.
        ("gap", "<f4"),
        # The miss of the model alone, less what was expected of this battery in particular.
        ("miss", "<f4"),
        # Which of the 90% bounds that the run was given it passed: -1 for the lower, 1 for the upper, or else 0.
        ("passed", "i1"),
        # Under a warning that the battery is unlike its model, a check says nothing of sound batteries' errors.
        ("is_suspect", "?"),
        ("terms_v", "<f4", (4,)),
        *((name, "<f4") for name in ("slope", "left", "far", "state_std", "load_std", "shortfall")),
        # The doubt that no scale applied to, and the part of it that came from the unseen stretch.
        ("unknown_std", "<f4"),
        ("unseen_std", "<f4"),
    ]
)

# A run weighs half as much after this many more, and is dropped after this many of its kind, deep or shallow.
_HALF_LIFE_RUNS, _MOST_RUNS = 70.0, 100
# A run that came after only this many others weighs half, as the model that predicted it was still far off.
_YOUNG_RUNS = 4.0
# So does a run that stopped this much state of charge above the cut-off.
_SHALLOW_GAP = 0.05
_DEGREES_OF_FREEDOM, _STEPS = 5.0, 10
# The first guess of each scale, with `error_v` as a share of the full voltage. They weigh as much as this many runs.
_FIRST_SCALES = {"error_v": 0.004, "error": 0.01, "error_of_left": 0.03, "state_scale": 0.8, "load_scale": 0.8}
_FIRST_SCALES_RUNS = 0.15
# The deviations that the weights have before any run: the margin as a share of the full voltage, dips, and `constant`.
_WEIGHT_STDS = np.array([0.005, 0.5, 0.5, 0.5, 0.015])
# Each side's factor starts at the ratio of the Student distribution's 95% quantile to the normal's. A run shows little
# of the moments before its end, so the factor for those starts cautiously.
_FIRST_FACTORS = {"lower_scale": 1.225, "upper_scale": 1.225, "closing_scale": 2.0}
_FACTOR_RANGE = (1.0, 4.0)
# How often each 90% bound may be passed. A run has few checks at its two ends, so there the lower keeps a margin.
_MISSED_SHARE, _MISSED_AT_ENDS = 0.05, 0.04
# The gain falls as 1 / √runs, so that a young group soon finds its factors, but stays this high to follow a drift.
_LEAST_GAIN = 0.15
# A shortfall is unusual beyond this quantile of the checks', by more than this many capacities.
_USUAL_SHARE, _LEAST_SHORTFALL = 0.95, 0.01


def first_calibration(full_v: float) -> Calibration:
    scales = _FIRST_SCALES | {"error_v": _FIRST_SCALES["error_v"] * full_v}
    return Calibration.model_validate(scales | _FIRST_FACTORS | {"ends": 0.0})


def latest(checks: Table) -> Table:
    """Those that are still worth keeping. Shallow runs have their own room, so that they push out no deep ones."""
    return of_latest_runs(checks, checks["gap"] < _SHALLOW_GAP, _MOST_RUNS)


def recalibrated(last: Calibration, checks: Table, new: Table, full_v: float) -> Calibration:
    """`new` is the newest run's part of `checks`. It was predicted under `last`, so it tests that fairly."""
    if not len(new):
        return last
    is_early, is_late, weight = new["passed"] < 0, new["passed"] > 0, float(_relevance(new)[0])
    is_opening, is_closing = new["share"] < JUDGED[0], new["share"] > JUDGED[1]
    excesses = {
        "lower_scale": is_early[~(is_opening | is_closing)] - _MISSED_SHARE,
        "opening_scale": is_early[is_opening] - _MISSED_AT_ENDS,
        "closing_scale": is_early[is_closing] - _MISSED_AT_ENDS,
        "upper_scale": is_late - _MISSED_SHARE,
    }
    ends = (last.ends or 0.0) + weight
    gain = weight * max((1 + ends) ** -0.5, _LEAST_GAIN) * _FOLLOWS_MISSES
    factors = {
        name: float(np.clip(getattr(last, name) * math.exp(gain * excess.sum() / max(len(excess), 1)), *_FACTOR_RANGE))
        for name, excess in excesses.items()
    }
    return fitted(checks, full_v).model_copy(update=factors | {"ends": ends})


def fitted(checks: Table, full_v: float) -> Calibration:
    """For a battery with no surplus of its own."""
    first = first_calibration(full_v)
    weights, terms, parts, misses = _run_weights(checks), _terms(checks), _parts(checks), checks["miss"].astype(float)
    prior = np.diag((_WEIGHT_STDS * [full_v, 1, 1, 1, 1]) ** -2)
    shift, variances = np.zeros(len(prior)), (first_variances := _squared_scales(first))
    unknown = checks["unknown_std"].astype(float) ** 2
    for _ in range(_STEPS):
        totals = parts @ variances + unknown
        squares = (misses - terms @ shift) ** 2 / totals
        trusts = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares)
        weighted = terms.T * (weights * trusts / totals)
        shift = np.linalg.solve(weighted @ terms + prior, weighted @ misses)
        # Each part's variance moves by the ratio of the squared errors to the expected, where that part matters.
        seen, expected = (variances * (each / totals @ parts) for each in (weights * trusts * squares, weights))
        variances = (variances * seen + _FIRST_SCALES_RUNS * first_variances) / (expected + _FIRST_SCALES_RUNS)
    names = "margin_v", "by_deepest_dip", "by_usual_dip", "by_peak", "constant"
    shift[1:], variances[1:] = shift[1:].clip(-10, 10), variances[1:].clip(0, 100)
    return first.model_copy(
        update={
            "shift": Shift(**dict(zip(names, shift.tolist(), strict=True))),
            "usual_shortfall": min(float(np.quantile(checks["shortfall"], _USUAL_SHARE)) + _LEAST_SHORTFALL, 10.0),
            **dict(zip(_FIRST_SCALES, np.sqrt(variances).tolist(), strict=True)),
        }
    )


def surplus(given: Calibration, checks: Table) -> tuple[float, float]:
    """What one run gave beyond the calibration that all batteries share, and its deviation. NaN if it cannot tell.

    The filter finds out a small capacity from the plateau, but not a weak cell. So only the late checks count, and a
    run that stopped short counts only if it outlasted what was feared of this battery.
    """
    # These lie in the run's second half, but before any collapse shows.
    late = checks[(checks["share"] > 0.5) & (checks["share"] < JUDGED[1]) & (checks["far"] > 0.5)]
    if not len(late) or (gap := float(late["gap"][0])) > max(-given.surplus, 0.0) + given.surplus_std:
        return math.nan, math.nan
    # Where no run had been before, a miss may be the curves' and not this battery's.
    variance = np.mean(_parts(late) @ _squared_scales(given) / 4 + late["unseen_std"] ** 2) + gap**2
    return given.surplus + float(np.mean(_errors(given, late) / late["far"])), math.sqrt(variance)


def _terms(checks: Table) -> Array:
    return np.column_stack([-checks["slope"][:, None] * checks["terms_v"], checks["far"]]).astype(float)


def _parts(checks: Table | np.void) -> Array:
    """What the square of each of `_FIRST_SCALES` multiplies."""
    sizes = checks["slope"], np.ones_like(checks["slope"]), checks["left"], checks["state_std"], checks["load_std"]
    parts: Array = np.array(sizes, float).T ** 2
    return parts


def _squared_scales(calibration: Calibration) -> Array:
    squares: Array = np.array([getattr(calibration, name) for name in _FIRST_SCALES]) ** 2
    return squares


def squared_scale(calibration: Calibration, check: np.void) -> float:
    """Of this check's error, before the factors widen it."""
    return float(_parts(check) @ _squared_scales(calibration) + check["unknown_std"] ** 2)


def _errors(calibration: Calibration, checks: Table) -> Array:
    errors: Array = checks["miss"] - _terms(checks) @ [*calibration.shift.of_voltage, calibration.shift.of_charge]
    return errors


def _relevance(checks: Table) -> Array:
    """How much each check's run says about the real cut-off, 0 to 1."""
    gaps = checks["gap"].astype(float)
    relevance: Array = 1 / (1 + (gaps / _SHALLOW_GAP) ** 2) if _LEARNS_FROM_SHORT_RUNS else 1.0 * (gaps == 0)
    return relevance


def _run_weights(checks: Table) -> Array:
    """All the checks of one run share the weight of one measurement. A run ages by the relevance of later ones."""
    numbers, firsts, runs, counts = np.unique_all(checks["number"])
    relevance = _relevance(checks[firsts])
    ages = relevance.sum() - relevance.cumsum()
    weights: Array = relevance * 0.5 ** (ages / _HALF_LIFE_RUNS) * (numbers + 1) / (numbers + 1 + _YOUNG_RUNS) / counts
    return np.where(checks["is_suspect"], 0.0, weights[runs])
