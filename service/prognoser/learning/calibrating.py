"""From checks of past predictions to a calibration.

A robust regression finds the shift of the charge left and the size of its error. Each side's factor then comes from how
far runs fell from what was predicted before they were known, so it also answers for the regression's own faults.
All the checks of one run weigh as much as one measurement, and older runs weigh less, which follows drift.
"""

import numpy as np
from scipy.special import ndtr

from prognoser.learning.columns import Table, blank
from prognoser.learning.scores import JUDGED
from prognoser.learning.series import Mask
from prognoser.models.learned import Calibration, Shift
from prognoser.prediction.calibration import CALIBRATED_STDS, SPREAD_BASE, Signs, correct
from prognoser.schema import Array

CHECKS = np.dtype(
    [
        ("number", "<i8"),
        ("reached_cutoff", "?"),
        # The share of the run that was over.
        ("share", "<f4"),
        *((name, "<f4") for name in Signs._fields),
        # The charge that the run went on to give, less the uncalibrated median; a lower limit if it stopped short.
        ("miss", "<f4"),
        # The battery's surplus as it was expected, and the variance that no scale applied to.
        ("surplus", "<f4"),
        ("unknown", "<f4"),
        # The factor on its side that would just have held the truth; negative where the run ended early.
        ("needed_scale", "<f4"),
    ]
)

# A run weighs half as much after this many more, and is dropped after this many.
_HALF_LIFE_RUNS, _MOST_RUNS = 70.0, 160
# A run that came after only this many others weighs half, as the model that predicted it was still far off.
_YOUNG_RUNS = 4.0
# The degrees of freedom of the errors' Student distribution.
_TAILS = 5.0
# The first guesses of the state's and the load's scale, and of the two further errors, and their weight in runs.
_FIRST_SCALES, _FIRST_SCALES_RUNS = np.array([0.8, 0.8, 0.03, 0.003]), 0.15
# The guess that no term shifts anything weighs as much as this many runs.
_NO_SHIFT_RUNS = 1.0
# However small a term is, its weight is not expected to be much over this.
_WEIGHT_STD = 1.0
# Each side's factor starts from this, with the weight of this many runs.
_FIRST_SIDE, _FIRST_SIDE_RUNS = 1.3, 5.0
# How often each 90% bound may be passed. Calibration lags a change for the worse, so the lower keeps a margin.
_EARLY_SHARE, _LATE_SHARE = 0.04, 0.05
# The factors to choose from. A needed factor is blurred by this much, since few runs lie in a tail.
_SIDES, _BLUR = np.linspace(0.5, 3, 126), 0.1
# The run furthest out on a side may have had the wrong pack. It is left out if it needed more than this factor, and
# this many others have reached the cut-off. A second such run counts.
_FREAK_SCALE, _FREAK_AMONG_RUNS = 2.5, 3
# The usual spread is the widest, but for this share, of this many of the latest runs.
_UNUSUAL_SHARE, _LATEST_RUNS = 0.05, 30
# A shortfall must be this many capacities over the usual before any of it is believed.
_LEAST_SHORTFALL = 0.01
_STEPS = 12


def as_checks(signs: Signs, miss: float | Array, share: float) -> Table:
    check = blank(CHECKS, 1)
    for name, value in (*signs._asdict().items(), ("miss", miss), ("share", share)):
        check[name] = value
    return check


def signs_of(checks: Table) -> Signs:
    return Signs(*(np.nan_to_num(checks[name].astype(float)) for name in Signs._fields))


def judged_by(calibration: Calibration, checks: Table) -> Table:
    """One run's checks, with how they fared under the calibration that the run was given."""
    checks, found = checks.copy(), correct(calibration, signs_of(checks))
    errors = checks["miss"] - found.shift
    checks["surplus"], checks["unknown"] = found.shift - found.common_shift, found.unknown
    beyond = ((errors / CALIBRATED_STDS) ** 2 - found.fixed_variance).clip(0)
    checks["needed_scale"] = np.sign(errors) * np.sqrt(beyond / found.fitted_variance.clip(1e-12))
    return checks


def surplus(calibration: Calibration, checks: Table) -> tuple[float, float]:
    """What one run gave beyond the calibration that is common to all batteries, and its deviation. NaN if unknown."""
    checks = checks[_is_judged(checks)]
    if not len(checks):
        return np.nan, np.nan
    found = correct(calibration, signs_of(checks))
    value = float(np.mean(checks["miss"] - found.common_shift))
    # A run that stopped short tells something only if it had already outlasted what was expected of this battery.
    if not checks["reached_cutoff"][0] and value < calibration.surplus:
        return np.nan, np.nan
    return value, float(np.sqrt(np.mean(found.fitted_variance / 4 + calibration.unseen_std**2)))


def latest(checks: Table) -> Table:
    """Those that are still worth keeping. Runs that reached the cut-off and runs that did not each have their room."""
    kept = np.zeros(len(checks), bool)
    for kind, count in ((checks["reached_cutoff"], 3 * _MOST_RUNS // 4), (~checks["reached_cutoff"], _MOST_RUNS // 4)):
        kept |= kind & np.isin(checks["number"], np.unique(checks["number"][kind])[-count:])
    return checks[kept]


def calibrate(checks: Table) -> Calibration:
    """For a battery with no surplus of its own."""
    if not len(checks):
        return first_calibration()
    checks = _without_freaks(checks)
    signs = signs_of(checks)
    weights, scales = _regress(checks)
    recent = np.isin(checks["number"], np.unique(checks["number"])[-_LATEST_RUNS:])
    usual_state, usual_load = (
        min(float(np.quantile((std / (signs.left + SPREAD_BASE))[recent], 1 - _UNUSUAL_SHARE)), 10.0)
        for std in (signs.state_std, signs.load_std)
    )
    judged = checks[_is_judged(checks)]
    ended = judged[judged["reached_cutoff"]]
    # A run that stopped short counts against the upper bound if it had outlasted it. It cannot speak for either bound.
    outlasting = judged[judged["reached_cutoff"] | (judged["needed_scale"] > 1)]
    return Calibration(
        shift=Shift(**dict(zip(Shift.model_fields, weights.clip(-10, 10), strict=True))),
        most_shift=np.quantile(signs.terms() @ weights, 0.99).clip(0, 10),
        usual_state_std=usual_state,
        usual_load_std=usual_load,
        usual_shortfall=min(np.quantile(signs.shortfall[recent], 1 - _UNUSUAL_SHARE) + _LEAST_SHORTFALL, 10.0),
        lower_scale=_side(ended, -ended["needed_scale"], _EARLY_SHARE),
        upper_scale=_side(outlasting, outlasting["needed_scale"], _LATE_SHARE),
        **dict(zip(("state_scale", "load_scale", "error_of_left", "error"), scales.clip(0, 10), strict=True)),
    )


def first_calibration() -> Calibration:
    scales = dict(zip(("state_scale", "load_scale", "error_of_left", "error"), _FIRST_SCALES, strict=True))
    return Calibration(lower_scale=_FIRST_SIDE, upper_scale=_FIRST_SIDE, **scales)


def _without_freaks(checks: Table) -> Table:
    ended = checks[_is_judged(checks) & checks["reached_cutoff"]]
    if len(np.unique(ended["number"])) > _FREAK_AMONG_RUNS:
        for needed in (-ended["needed_scale"], ended["needed_scale"]):
            if needed.max() > _FREAK_SCALE:
                checks = checks[checks["number"] != ended["number"][needed.argmax()]]
    return checks


def _is_judged(checks: Table) -> Mask:
    # The shares are those of whole rows, so a check that was aimed at a limit may lie a little outside it.
    judged: Mask = (checks["share"] >= JUDGED[0] - 0.02) & (checks["share"] <= JUDGED[1] + 0.02)
    return judged


def _run_weights(checks: Table) -> Array:
    """Each run's weight, shared among its checks. Runs are aged by later ones of their kind that are among these."""
    _, runs, counts = np.unique(checks["number"], return_inverse=True, return_counts=True)
    weights: Array = 0.5 ** ((len(counts) - 1 - runs) / _HALF_LIFE_RUNS) / counts[runs]
    weights *= (checks["number"] + 1) / (checks["number"] + 1 + _YOUNG_RUNS)
    return weights


def _regress(checks: Table) -> tuple[Array, Array]:
    """The weights of the shift, and the four scales of the error.

    The true end of a run that stopped short is best told by its own last prediction. So its earlier checks are set
    against that one. Treating it as a mere lower limit would be too hopeful, since pilots land when the end is near.
    """
    signs, ended = signs_of(checks), checks["reached_cutoff"]
    terms, misses = signs.terms(), checks["miss"].astype(float)
    lasts = np.searchsorted(checks["number"], checks["number"], side="right") - 1
    weights = _run_weights(checks) * np.where(ended, 1.0, 1 - (signs.share_left()[lasts]))
    parts = np.column_stack([signs.state_std**2, signs.load_std**2, signs.left**2, np.ones(len(checks))])
    sizes = np.average(terms**2 / (parts @ _FIRST_SCALES**2)[:, None], axis=0, weights=weights + 1e-12) + 1e-9
    terms, misses = terms - ~ended[:, None] * terms[lasts], misses - ~ended * misses[lasts]
    surpluses = checks["surplus"] * ended
    shift, variances = np.zeros(terms.shape[1]), _FIRST_SCALES**2
    for _ in range(_STEPS):
        totals = parts @ variances + checks["unknown"]
        trusts = (_TAILS + 1) / (_TAILS + (misses - terms @ shift) ** 2 / (totals + surpluses**2))
        weighted = terms.T * (weights * trusts / (totals + surpluses**2))
        shift = np.linalg.solve(weighted @ terms + np.diag(_NO_SHIFT_RUNS * sizes + _WEIGHT_STD**-2), weighted @ misses)
        # Each part's variance moves by the ratio of the squared errors to the expected, where that part matters.
        shares = (weights * ended / totals)[:, None] * parts * variances
        squares = (misses - surpluses - terms @ shift) ** 2 / totals
        squares *= (_TAILS + 1) / (_TAILS + squares)
        variances = (variances * (squares @ shares) + _FIRST_SCALES_RUNS * _FIRST_SCALES**2) / (
            shares.sum(axis=0) + _FIRST_SCALES_RUNS
        )
    return shift, np.sqrt(variances)


def _side(checks: Table, needed: Array, share: float) -> float:
    """The least factor under which this side's bound would have been passed in no more than this share of runs."""
    weights = _run_weights(checks)
    # Most checks lie so far inside the bound that they would pass it under none of the factors.
    near = needed > _SIDES[0] - 4 * _BLUR
    passed = weights[near] @ ndtr((needed[near, None] - _SIDES) / _BLUR)
    passed += _FIRST_SIDE_RUNS * ndtr(-CALIBRATED_STDS * _SIDES / _FIRST_SIDE)
    too_often = passed / (weights.sum() + _FIRST_SIDE_RUNS) > share
    return float(_SIDES[np.count_nonzero(too_often[:-1])])
