"""What to expect of a battery's next run, from its own runs and from the group's.

Each run measures a few traits, such as its capacity and its load. Each trait is a Gaussian process over the runs. For
run n, of pack p at age a (in runs) or on vehicle v:

    y = mean + group_walk(n) + pack(p) + pack_walk(p, a) + ageing × a + vehicle(v) + chance + measurement error

The walks are random walks, and the other parts are normal. The runs themselves give each part's variance, by the
evidence framework of MacKay 1992, Bayesian Interpolation. So a pack's past counts only where packs differ.
"""

import hashlib
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from prognoser.learning.columns import Table, blank
from prognoser.learning.series import Mask
from prognoser.models.specs import MOST_CAPACITY_PER_K, Temperature
from prognoser.schema import Array, Indices


class Trait(IntEnum):
    CAPACITY = 0
    """The logarithm of the ratio to the curves' capacity."""
    RESISTANCE = 1
    """The logarithm of the ratio to the curves' resistance."""
    OFFSET = 2
    """What the voltage reads over the curves', as a share of the full voltage."""
    LOAD = 3
    """The logarithm of the mean load, in watts a modelled cell."""
    SURPLUS = 4
    """The charge that the battery gave beyond what its readings promised. A weak cell makes it negative."""


# How much each trait differs among runs, until the runs show otherwise.
USUAL_STDS = np.array([0.1, 0.3, 0.004, 0.25, 0.03])
# The parts of a trait, in the order of `_parts`, with the share of that deviation that each is first given.
_FIRST_SHARES = {
    "chance": 0.2,
    "the group's walk, a run": 0.03,
    "the pack": 0.5,
    "the pack's walk, a run": 0.08,
    "all packs' ageing, a run": 0.03,
    "the vehicle": 0.3,
}
# What a run's measurement has in common with the same battery's others. A model's error repeats from run to run, so ten
# short runs are not ten independent looks at the capacity.
_REPEATED_SHARE = 0.7
# A run that the others put this many deviations away counts as if it were no further.
_ODD_STDS = 2.5
# A run whose surplus is clearly under this ended long before its plateau promised, as it does with a weak cell.
_WEAK_CELL_SURPLUS = -0.08
# Runs at one temperature differ in capacity by about this share, and the first guess of its change a kelvin is good to
# the second.
_CAPACITY_SCATTER, _PER_K_STD = 0.04, 0.004
# The group is judged by its latest runs, and a battery by those and its own latest. The last number bounds the memory.
_GROUP_RUNS, _OWN_RUNS, _MOST_RUNS = 96, 12, 2500

MEASUREMENTS = np.dtype(
    [
        ("number", "<i8"),
        # A digest of the battery's id; 0 for none.
        ("member", "<u8"),
        ("same_pack", "?"),
        # How many runs that battery had before.
        ("age", "<i4"),
        ("temperature_c", "<f4"),
        ("values", "<f4", (len(Trait),)),
        ("stds", "<f4", (len(Trait),)),
    ]
)
SCALES = np.dtype([("variances", "<f8", (len(_FIRST_SHARES),))])


class Expected(NamedTuple):
    """A value for each trait. NaN where no run has measured it."""

    means: Array
    stds: Array
    surprise_stds: Array
    """The part of the deviation that comes from the battery's own odd runs, and that a weak cell could explain."""


def first_scales() -> Table:
    """The variance of each part, a record for each trait."""
    scales = blank(SCALES, len(Trait))
    scales["variances"] = np.outer(USUAL_STDS, list(_FIRST_SHARES.values())) ** 2
    return scales


def member_of(battery: str | None) -> int:
    digest = hashlib.sha256(battery.encode(errors="surrogatepass")).digest() if battery else b""
    return int.from_bytes(digest[:8])


def next_record(history: Table, battery: str | None, same_pack: bool) -> Table:
    """The record of this battery's next run, with nothing measured yet."""
    record = blank(MEASUREMENTS, 1)
    record["number"] = history["number"][-1] + 1 if len(history) else 0
    record["member"], record["same_pack"] = member_of(battery), same_pack
    record["age"] = history["age"][_same_member(history, record)[:, 0]].max(initial=-1) + 1
    return record


def _same_member(rows: Table, columns: Table) -> Mask:
    same: Mask = (rows["member"][:, None] == columns["member"]) & (columns["member"] != 0)
    same &= rows["same_pack"][:, None] == columns["same_pack"]
    return same


def _parts(runs: Table) -> Array:
    """For each part, the covariance of these runs if its variance were 1.

    A vehicle's run has a pack that is new to us, and a pack's run an unknown vehicle, so those add to its chance.
    """
    ago, age = (runs["number"].max() - runs["number"]).astype(float), runs["age"] * runs["same_pack"].astype(float)
    alone, same = np.eye(len(runs)), _same_member(runs, runs)
    pack, vehicle = (np.maximum(alone, same & kind) for kind in (runs["same_pack"], ~runs["same_pack"]))
    return np.array(
        [
            alone,
            np.minimum(ago[:, None], ago),
            pack,
            pack * np.minimum(age[:, None], age),
            np.outer(age, age),
            vehicle,
        ]
    )


def _weights(runs: Table, trait: Trait, covariance: Array) -> Array:
    """The inverse of the measurements' covariance, in which each that lies far from all the others is doubted."""
    departures, stds = _centred(runs, trait)[1], runs["stds"][:, trait].astype(float)
    repeated = np.maximum(np.eye(len(runs)), _REPEATED_SHARE * _same_member(runs, runs))
    covariance = covariance + repeated * np.outer(stds, stds)
    weights = np.linalg.inv(covariance)
    oddness = np.abs(weights @ departures) / np.sqrt(weights.diagonal()) / _ODD_STDS
    if oddness.max() > 1:
        weights = np.linalg.inv(covariance + np.diag((oddness.clip(1) ** 2 - 1) / weights.diagonal()))
    return weights


def _unknown_mean(trait: Trait) -> float:
    """A variance so large that the group's mean comes from its runs alone. The mean surplus is 0 by definition."""
    return 0.0 if trait == Trait.SURPLUS else float(10 * USUAL_STDS[trait]) ** 2


def _measuring(runs: Table, trait: Trait) -> Indices:
    """Which runs measured this trait. A fit takes a weak cell for a small capacity, which would count it twice."""
    known = np.isfinite(runs["values"][:, trait])
    surpluses, stds = runs["values"][:, Trait.SURPLUS], runs["stds"][:, Trait.SURPLUS]
    has_collapsed = surpluses < np.minimum(_WEAK_CELL_SURPLUS, -_ODD_STDS * stds)
    # A single collapse may have been the wrong pack, and is left to put the capacity in doubt.
    sound = known & ~(has_collapsed & (_same_member(runs, runs[has_collapsed]).sum(axis=1) > 1))
    return np.flatnonzero(sound if trait == Trait.CAPACITY and sound.any() else known)


def _centred(runs: Table, trait: Trait) -> tuple[float, Array]:
    """A first guess at the group's mean, and each run's departure from that."""
    values = runs["values"][:, trait].astype(float)
    centre = 0.0 if trait == Trait.SURPLUS else float(np.median(values))
    return centre, values - centre


def rescaled(scales: Table, history: Table) -> Table:
    """Each variance becomes the squares that it explains over the number of values that it determines (MacKay 1992).

    Two steps are enough, as each run starts from the last. The first guess counts as one more value.
    """
    scales, first, latest = scales.copy(), first_scales()["variances"], history[-_GROUP_RUNS:]
    all_parts = _parts(latest)
    for trait in Trait:
        known = _measuring(latest, trait)
        if len(known) < 2:
            continue
        runs, parts, variances = latest[known], all_parts[:, known][:, :, known], scales["variances"][trait]
        departures = _centred(runs, trait)[1]
        for _ in range(2):
            weights = _weights(runs, trait, _unknown_mean(trait) + np.tensordot(variances, parts, 1))
            forces = weights @ departures
            squares, counts = variances**2 * (parts @ forces @ forces), variances * np.tensordot(parts, weights)
            variances[:] = (squares + first[trait]) / (counts + 1)
    return scales


def expect(scales: Table, history: Table, battery: str | None, same_pack: bool) -> Expected:
    """The traits of this battery's next run: the Gaussian process's posterior there."""
    coming = next_record(history, battery, same_pack)
    own = _same_member(history, coming)[:, 0]
    used = own | (np.arange(len(history)) >= len(history) - _GROUP_RUNS)
    history, own = history[used], own[used]
    parts, (means, variances) = _parts(np.concatenate([history, coming])), np.full((2, len(Trait)), np.nan)
    shifts, surprises = np.zeros((2, len(Trait)))
    for trait in Trait:
        known = _measuring(history, trait)
        if not len(known):
            continue
        runs, covariance = history[known], _unknown_mean(trait) + np.tensordot(scales["variances"][trait], parts, 1)
        (centre, departures), with_coming = _centred(runs, trait), covariance[known, -1]
        gains = _weights(runs, trait, covariance[np.ix_(known, known)]) @ with_coming
        means[trait], variances[trait] = centre + departures @ gains, max(covariance[-1, -1] - gains @ with_coming, 0)
        own_runs = runs[own[known]]
        shifts[trait], surprises[trait] = _after_change_point(own_runs, trait, means[trait], variances[trait])
    stds = np.sqrt(variances + surprises)
    surprises[Trait.CAPACITY] *= _share_that_may_hide(history[own], means) ** 2
    return Expected(means + shifts, stds, np.sqrt(surprises))


def _share_that_may_hide(own_runs: Table, means: Array) -> float:
    """How much of the latest run's odd capacity a weak cell could explain, 0 to 1.

    It explains no gain, and no loss that the load shared, which is a current sensor whose scale has changed.
    """
    losses = np.nan_to_num(means - own_runs["values"][-1]) if len(own_runs) else np.zeros(len(Trait))
    capacity, load = losses[[Trait.CAPACITY, Trait.LOAD]].tolist()
    return min(max(1 - load / capacity, 0.0), 1.0) if capacity > 0 else 0.0


def _after_change_point(own_runs: Table, trait: Trait, mean: float, variance: float) -> tuple[float, float]:
    """What to add to a battery's mean and variance if its latest run was odd, and so has hardly counted.

    It may have had the wrong pack, or have lost a cell for good. One such run widens the doubt, and two are believed.
    """
    departures = np.append([0.0, 0.0], own_runs["values"][:, trait] - mean)[-2:]
    if not len(own_runs) or departures[1] ** 2 < _ODD_STDS**2 * (variance + own_runs["stds"][-1, trait] ** 2):
        return 0.0, 0.0
    agreed = float(np.median([0.0, *departures]))
    return agreed, float((departures[1] - agreed) ** 2 / 2 + agreed**2 / 16)


def measure(record: Table, trait: Trait, value: float, std: float) -> None:
    record["values"][0, trait], record["stds"][0, trait] = value, std


def with_capacity_effect(temperature: Temperature, history: Table) -> Temperature:
    """The slope of the capacity on the temperature, by ridge regression about the one that the resistance suggests."""
    runs = history[-_GROUP_RUNS:]
    runs = runs[np.isfinite(runs["temperature_c"] + runs["values"][:, Trait.CAPACITY])]
    if not len(runs):
        return temperature
    weights = 1 / (runs["stds"][:, Trait.CAPACITY].astype(float) ** 2 + _CAPACITY_SCATTER**2)
    warmer_k = runs["temperature_c"] - np.average(runs["temperature_c"], weights=weights)
    gain = (weights * warmer_k) @ runs["values"][:, Trait.CAPACITY] + temperature.capacity_gain_per_k / _PER_K_STD**2
    per_k = float(gain / (weights @ warmer_k**2 + 1 / _PER_K_STD**2))
    return temperature.model_copy(update={"capacity_per_k": round(min(max(per_k, 0.0), MOST_CAPACITY_PER_K), 5)})


def at_reference(history: Table, temperature: Temperature | None) -> Table:
    """With health as it would have been at the model's temperature, since the filter allows for each run's own."""
    if temperature is None:
        return history
    history = history.copy()
    warmer_k = np.nan_to_num(history["temperature_c"] - temperature.reference_c)
    rises = -temperature.resistance_per_k * warmer_k
    history["values"][:, Trait.RESISTANCE] -= rises
    history["values"][:, Trait.CAPACITY] -= temperature.capacity_gain_per_k * warmer_k
    # The correction is of the first order, so a run far from that temperature is in doubt by the next order's size.
    affected = [Trait.CAPACITY, Trait.RESISTANCE, Trait.SURPLUS]
    history["stds"][:, affected] = np.hypot(history["stds"][:, affected], rises[:, None] ** 2 / 2)
    return history


def pruned(history: Table) -> Table:
    """The group's latest runs and each battery's own latest. Of a very large fleet, each keeps fewer."""
    newest_first = history[::-1]
    order = np.argsort(newest_first["member"], kind="stable")
    members, ranks = newest_first["member"][order], np.empty(len(history), int)
    ranks[order] = np.where(members == 0, _OWN_RUNS, np.arange(len(history)) - np.searchsorted(members, members))
    ranks[:_GROUP_RUNS] = -1
    kept = np.argsort(ranks, kind="stable")[: min(_MOST_RUNS, np.count_nonzero(ranks < _OWN_RUNS))]
    return newest_first[np.sort(kept)][::-1].copy()
