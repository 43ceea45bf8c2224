"""Which way the current flows, told by what the voltage does."""

import re

import numpy as np

from prognoser.learning.log import LogError
from prognoser.learning.series import STEP_SHARE, held, tamed, under_load, working_current_a
from prognoser.logs.climbing import climbs_under_load
from prognoser.logs.table import Cells
from prognoser.schema import Array

SIGNS = {"positive": 1.0, "negative": -1.0}
DISCHARGING = re.compile(r"^d$|dis|dch", re.IGNORECASE)
CHARGING = re.compile(r"^c$|cha?r?g", re.IGNORECASE)


def find_discharge_sign(voltage_v: Array, current_a: Array, usual: str | None) -> tuple[str, str]:
    """The sign and the reason for it. `usual` is the dialect's, which not every driver keeps to."""
    known = ~np.isnan(voltage_v)
    voltage_v, current_a = voltage_v[known], tamed(current_a)[known]
    one_way = int(under_load(current_a).any()) - int(under_load(-current_a).any())
    # Evidence runs from -1, for a discharge that is surely negative, to 1. Most logs are of a discharge, so a current
    # that flows only one way counts for something, but the voltage can overrule it.
    evidence = {"the current never flows the other way": 0.4 * one_way}
    if voltage_v.max() > 1.005 * voltage_v.min():
        evidence["the voltage drops as that current rises"] = _verdict(_step_votes(voltage_v, current_a))
        evidence["the voltage falls while that current flows"] = _verdict(_trend_votes(voltage_v, current_a))
    total = sum(evidence.values())
    if abs(total) >= 0.3:
        return "positive" if total > 0 else "negative", max(evidence, key=lambda reason: evidence[reason] * total)
    if usual:
        return usual, "as in this format"
    if current_a.any():
        raise LogError("its voltage doesn't show which sign of the current is discharge; give --discharge-sign")
    return "positive", "no current flows, so it makes no difference"


def _verdict(votes: Array) -> float:
    """The mean vote, weakened where there are few."""
    return float(votes.sum() / (len(votes) + 2))


def _step_votes(voltage_v: Array, current_a: Array) -> Array:
    """1 for each step in the current that moves the voltage the other way, beyond its noise; else -1."""
    votes = []
    for rows in (1, 2):  # Some loggers read the voltage a row late.
        rise_a, fall_v = current_a[rows:] - current_a[:-rows], voltage_v[:-rows] - voltage_v[rows:]
        steps = np.abs(rise_a) > STEP_SHARE * working_current_a(current_a)
        noise_v = np.mean(np.abs(fall_v[~steps])) if (~steps).any() else 0.0
        votes.append(np.sign(fall_v * rise_a)[steps & (np.abs(fall_v) > 4 * noise_v)])
    return np.concatenate(votes)


def _trend_votes(voltage_v: Array, current_a: Array) -> Array:
    """1 for each stretch of steady current over which the voltage moves against it; else -1."""
    rows = len(current_a) // 20 + 1
    before, after = current_a[:-rows], current_a[rows:]
    fall_v = voltage_v[:-rows] - voltage_v[rows:]
    steady = under_load(np.abs(before)) & (np.abs(after - before) < STEP_SHARE * np.abs(before))
    return np.asarray(np.sign(fall_v * before)[steady & (fall_v != 0)])


def signed_by_mode(load: Array, modes: Cells) -> Array | None:
    """A load that is written with no sign, made positive on discharge by the column that names each step's mode."""
    if under_load(load).any() and under_load(-load).any():
        return None
    texts = modes.texts.tolist()
    sign_of = {mode: 1 if DISCHARGING.search(mode) else -1 if CHARGING.search(mode) else 0 for mode in set(texts)}
    if not {1, -1} <= set(sign_of.values()):
        return None
    return np.asarray(np.abs(load) * [sign_of[mode] or 1 for mode in texts])


def refuse_unsigned(time_s: Array, voltage_v: Array, current_a: Array) -> None:
    """Refuse a current that is the same in charge as in discharge."""
    if not under_load(-current_a).any() and (row := climbs_under_load(time_s, voltage_v, current_a)):
        raise LogError(
            f"its voltage has climbed to {held(voltage_v)[row]:.4g} V by {time_s[row]:.10g} s with no change in the "
            "current's sign; give charging the other sign, or give --discharge-sign if it never charges"
        )
