"""Which way the current flows, told by what the voltage does."""

import re

import numpy as np

from prognoser.offline.logs.discharges import climbs_under_load
from prognoser.offline.logs.options import LogError
from prognoser.offline.logs.series import held, under_load, working_current_a
from prognoser.offline.logs.table import Cells
from prognoser.schema import Array

SIGNS = {"positive": 1.0, "negative": -1.0}
DISCHARGING = re.compile(r"^d$|dis|dch", re.IGNORECASE)
CHARGING = re.compile(r"^c$|cha?r?g", re.IGNORECASE)


def find_discharge_sign(voltage_v: Array, current_a: Array, usual: str | None) -> tuple[str, str]:
    """The sign and the reason for it. `usual` is the file format's, which not every driver keeps to."""
    current_a = held(current_a)
    for votes, least, reason in (
        (_step_votes(voltage_v, current_a), 0.6, "the voltage drops as that current rises"),
        (_trend_votes(voltage_v, current_a), 0.3, "the voltage falls while that current flows"),
    ):
        if len(votes) and abs(votes.mean()) >= least:
            return "positive" if votes.mean() > 0 else "negative", reason
    if usual:
        return usual, "as in this format"
    forward, backward = under_load(current_a).any(), under_load(-current_a).any()
    if forward and backward:
        raise LogError(
            "its current flows both ways, and its voltage doesn't show which discharges; give --discharge-sign"
        )
    return "negative" if backward else "positive", "the current never flows the other way"


def _step_votes(voltage_v: Array, current_a: Array) -> Array:
    """1 for each step in the current that moves the voltage the other way, beyond its noise; else -1."""
    votes = []
    for rows in (1, 2):  # some loggers read the voltage a row late
        rise_a, fall_v = current_a[rows:] - current_a[:-rows], np.nan_to_num(voltage_v[:-rows] - voltage_v[rows:])
        steps = np.abs(rise_a) > 0.25 * working_current_a(current_a)
        noise_v = np.mean(np.abs(fall_v[~steps])) if (~steps).any() else 0.0
        votes.append(np.sign(fall_v * rise_a)[steps & (np.abs(fall_v) > 4 * noise_v)])
    return np.concatenate(votes)


def _trend_votes(voltage_v: Array, current_a: Array) -> Array:
    """1 for each stretch of steady current over which the voltage moves against it; else -1."""
    rows = len(current_a) // 20 + 1
    before, after = current_a[:-rows], current_a[rows:]
    fall_v = np.nan_to_num(voltage_v[:-rows] - voltage_v[rows:])
    steady = under_load(np.abs(before)) & (np.abs(after - before) < 0.25 * np.abs(before))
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
