"""What to expect of a battery's next run, from its own runs and from the group's.

Each run measures a few traits, such as its capacity and its load. Each trait is a Gaussian process over the runs. For
run n, of pack p at age a (in runs) or on vehicle v:

    y = mean + group_walk(n) + pack(p) + pack_walk(p, a) + ageing × a + vehicle(v) + chance + measurement error

The walks are random walks, and the other parts are normal. The runs themselves give each part's variance, by the
evidence framework of MacKay 1992, Bayesian Interpolation. So a pack's past counts only where packs differ.
"""

import hashlib
import math
from enum import IntEnum
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from prognoser.learning.columns import Table, blank
from prognoser.learning.series import Mask
from prognoser.schema import LARGEST, Array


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
_GROUP_WALK = 1
_FIRST_VARIANCES = np.outer(USUAL_STDS, list(_FIRST_SHARES.values())) ** 2
# So wide that the group's mean comes from its runs alone. The mean surplus is 0 by definition.
_UNKNOWN_MEAN_STDS = 10 * USUAL_STDS * (np.arange(len(Trait)) != Trait.SURPLUS)
# A run that the others put this many deviations away counts as if it were no further.
_ODD_STDS = 2.5
# A run whose surplus is clearly under this ended long before its plateau promised, as it does with a weak cell.
_WEAK_CELL_SURPLUS = -0.08
# The group is judged by its latest runs, and a battery by those and its own latest. The last number bounds the memory.
GROUP_RUNS, _OWN_RUNS, _MOST_RUNS = 96, 12, 2500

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
    """A value for each trait."""

    means: Array
    stds: Array
    surprise_std: float
    """The doubt about its charge that comes from the battery's own odd runs, and that a weak cell could explain."""


def first_scales() -> Table:
    """The variance of each part, a record for each trait."""
    scales = blank(SCALES, len(Trait))
    scales["variances"] = _FIRST_VARIANCES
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
    alone, same = np.eye(len(runs), dtype=bool), _same_member(runs, runs)
    pack, vehicle = (alone | (same & kind) for kind in (runs["same_pack"], ~runs["same_pack"]))
    walks = np.minimum.outer(ago, ago), pack * np.minimum.outer(age, age)
    return np.array([alone, walks[0], pack, walks[1], np.outer(age, age), vehicle])


def _covariances(scales: Table, parts: Array) -> Array:
    """Of the runs, for each trait."""
    covariances: Array = np.tensordot(scales["variances"], parts, 1) + _UNKNOWN_MEAN_STDS[:, None, None] ** 2
    return covariances


def _measured(runs: Table) -> Mask:
    """For each trait, the runs that count. A fit takes a weak cell for a small capacity, which would count it twice."""
    known: Mask = np.isfinite(runs["values"].T)
    surpluses, stds = runs["values"][:, Trait.SURPLUS], runs["stds"][:, Trait.SURPLUS]
    has_collapsed = surpluses < np.minimum(_WEAK_CELL_SURPLUS, -_ODD_STDS * stds)
    # A single collapse may have been the wrong pack, and is left to put the capacity in doubt.
    is_weak = has_collapsed & (_same_member(runs, runs[has_collapsed]).sum(axis=1) > 1)
    known[Trait.CAPACITY] &= ~is_weak | is_weak.all()
    return known


def _departures(runs: Table) -> tuple[Array, Array, Array]:
    """For each trait: the runs' plain mean, and each one's departure from it and deviation. Unknown is infinite."""
    known = _measured(runs)
    values = np.where(known, runs["values"].T.astype(float), 0.0)
    centres = values.sum(axis=1) / known.sum(axis=1).clip(1) * (_UNKNOWN_MEAN_STDS > 0)
    return centres, known * (values - centres[:, None]), np.where(known, runs["stds"].T.astype(float), np.inf)


def _weights(covariance: Array, departures: Array, stds: Array) -> Array:
    """The inverse of one trait's covariance with its measurement errors. A run far from all the others is doubted."""
    covariance = covariance + np.diag(np.minimum(stds**2, LARGEST))
    # Through the Cholesky factor, which takes half the time of `np.linalg.inv`.
    root = lapack.dtrtri(np.linalg.cholesky(covariance).T, overwrite_c=True)[0]
    weights: Array = root @ root.T
    oddness = (weights @ departures) ** 2 / weights.diagonal() / _ODD_STDS**2
    for odd in np.flatnonzero(oddness > 1):
        # Its variance, given the other runs, grows by this factor (the Sherman-Morrison formula).
        weights -= np.outer(weights[odd], weights[odd] * (1 - 1 / oddness[odd]) / weights[odd, odd])
    return weights


def rescaled(scales: Table, history: Table) -> Table:
    """Each variance becomes the squares that it explains over the number of values that it determines (MacKay 1992).

    One step is enough, as each run goes on from the last. The first guess counts as one more value.
    """
    scales, runs = scales.copy(), history[-GROUP_RUNS:]
    parts, (_, departures, stds) = _parts(runs), _departures(runs)
    for trait, covariance in enumerate(_covariances(scales, parts)):
        variances, weights = scales["variances"][trait], _weights(covariance, departures[trait], stds[trait])
        forces = weights @ departures[trait]
        squares, counts = variances**2 * (parts @ forces @ forces), variances * np.tensordot(parts, weights)
        variances[:] = (squares + _FIRST_VARIANCES[trait]) / (counts + 1)
    return scales


def expect(scales: Table, history: Table, battery: str | None, same_pack: bool) -> Expected:
    """The traits of this battery's next run: the Gaussian process's posterior there."""
    coming = next_record(history, battery, same_pack)
    is_own = _same_member(history, coming)[:, 0]
    used = is_own | (np.arange(len(history)) >= len(history) - GROUP_RUNS)
    runs, is_own = history[used], is_own[used]
    parts = _parts(np.concatenate([runs, coming]))
    means, departures, stds = _departures(runs)
    variances, shifts, surprises = np.zeros((3, len(Trait)))
    for trait, covariance in enumerate(_covariances(scales, parts)):
        gains = _weights(covariance[:-1, :-1], departures[trait], stds[trait]) @ covariance[-1, :-1]
        expected = departures[trait] @ gains
        means[trait] += expected
        variances[trait] = max(covariance[-1, -1] - gains @ covariance[-1, :-1], 0)
        if len(own := np.flatnonzero(is_own & np.isfinite(stds[trait]))):
            walked = scales["variances"][trait, _GROUP_WALK] * parts[_GROUP_WALK, own[-1], own[-1]]
            variance = variances[trait] + stds[trait, own[-1]] ** 2
            shifts[trait], surprises[trait] = _after_change_point(departures[trait, own] - expected, variance, walked)
    hidden = surprises[Trait.CAPACITY] * _share_that_may_hide(runs[is_own], means) ** 2
    return Expected(means + shifts, np.sqrt(variances + surprises), math.sqrt(max(hidden, surprises[Trait.SURPLUS])))


def _share_that_may_hide(own_runs: Table, means: Array) -> float:
    """How much of the latest run's odd capacity a weak cell could explain, 0 to 1.

    It explains no gain, and no loss that the load shared, which is a current sensor whose scale has changed.
    """
    losses = means - own_runs["values"][-1] if len(own_runs) else np.zeros(len(Trait))
    capacity, load = losses[[Trait.CAPACITY, Trait.LOAD]].tolist()
    return min(max(1 - load / capacity, 0.0), 1.0) if capacity > 0 else 0.0


def _after_change_point(misses: Array, variance: float, walked: float) -> tuple[float, float]:
    """What to add to a battery's mean and variance if its latest run was odd, and so has hardly counted.

    It may have had the wrong pack, or have lost a cell for good. One such run widens the doubt, and two are believed.
    `walked` is the variance of the group's walk since that run, which may explain a miss that no other run bears out.
    """
    before, latest = [0.0, *misses.tolist()][-2:]
    agreed = median([0.0, before, latest])
    if latest**2 < _ODD_STDS**2 * (variance if agreed else variance + walked):
        return 0.0, 0.0
    return agreed, (latest - agreed) ** 2 / 2 + agreed**2 / 16


def measure(record: Table, trait: Trait, value: float, std: float) -> None:
    record["values"][0, trait], record["stds"][0, trait] = value, std


def pruned(history: Table) -> Table:
    """The group's latest runs and each battery's own latest. Of a very large fleet, each keeps fewer."""
    newest_first = history[::-1]
    order = np.argsort(newest_first["member"], kind="stable")
    members, ranks = newest_first["member"][order], np.empty(len(history), int)
    ranks[order] = np.where(members == 0, _OWN_RUNS, np.arange(len(history)) - np.searchsorted(members, members))
    ranks[:GROUP_RUNS] = -1
    kept = np.argsort(ranks, kind="stable")[: min(_MOST_RUNS, np.count_nonzero(ranks < _OWN_RUNS))]
    return newest_first[np.sort(kept)][::-1].copy()
