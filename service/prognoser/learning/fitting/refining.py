"""Adding one run to a group's curves, by a warm start of `gauss_newton` from the last fit.

The problem has several minima near the knee. So the new run's start and capacity are first found by a grid search, and
now and then a second start is tried (multistart), and the more probable of the two fits is kept.
"""

from collections.abc import Iterable

import numpy as np

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import Shape
from prognoser.learning.fitting.gauss_newton import FIRST_MISS, GaussNewton, Solution
from prognoser.learning.fitting.sketch import CAPACITY, OWN_COUNT, RESISTANCE, START
from prognoser.schema import Array

# A fresh start is tried too, for each of this many first runs to the cut-off, and once in this many runs. It takes the
# cut-off to come at this soc.
_FIRST_DEEP_RUNS, _AFRESH_EVERY, _KNEE_SOC = 4, 32, 0.03


def refine(shape: Shape, changes: Array, own_stds: Array | None, sketches: Table) -> Solution:
    """Fit all the sketches, starting from the last fit. The last sketch is the new one."""
    sketches = sketches.copy()
    own_stds = shape.own_stds if own_stds is None else own_stds
    place_newest(shape, changes, sketches)
    fit = GaussNewton(shape, changes, own_stds, sketches.copy()).converge()
    deep = sketches["reached_cutoff"]
    if deep.any() and ((deep[-1] and deep.sum() <= _FIRST_DEEP_RUNS) or sketches["number"][-1] % _AFRESH_EVERY == 0):
        fresh = _afresh(shape, changes, own_stds, sketches).converge()
        fit = min(fit, fresh, key=GaussNewton.improbability)
    return fit.solution()


def _afresh(shape: Shape, changes: Array, own_stds: Array, sketches: Table) -> GaussNewton:
    """A start from the prior's curves, stretched so that the runs reach the cut-off at its knee.

    Steps alone would bend a second knee into the plateau, and never find that the capacity is the thing to change.
    """
    sketches, own = sketches.copy(), sketches["own"]
    capacities_c = sketches["used_c"][:, -1] / (own[:, START] - _KNEE_SOC).clip(0.1) / np.exp(own[:, CAPACITY])
    fresh = shape.plateau_resistances(changes)
    fresh[0] = np.log(np.median(capacities_c[sketches["reached_cutoff"]]) / shape.prior_capacity_c)
    sketches["noise_v"] = sketches["error_v"] = FIRST_MISS * shape.full_v
    return GaussNewton(shape, fresh, own_stds, sketches)


def place_newest(shape: Shape, changes: Array, sketches: Table, more_starts: Iterable[float] = ()) -> None:
    """A first guess of the new run's own values. Near the knee the problem has other minima, so this is a search."""
    newest, others = sketches[-1:], sketches[:-1]
    for name in ("noise_v", "error_v"):
        newest[name] = np.median(others[name]) if len(others) else FIRST_MISS * shape.full_v
    rested_v = newest["voltage_v"][0, 0] + shape.resistances_ohm(changes)[0, -1] * newest["currents_a"][0, 0, 0]
    by_voltage = np.interp(rested_v, np.maximum.accumulate(shape.open_circuit_v(changes)), shape.soc)
    starts = [by_voltage, np.median(others["own"][:, START]) if len(others) else 1.0, *more_starts]
    own = np.array([[start, capacity, 0, 0] for start in starts for capacity in np.linspace(-1, 0.7, 69)])
    copies, rows = np.repeat(newest, len(own)), slice(newest["row_count"][0])
    misses = shape.terms(changes, own, copies).misses_v[:, rows] / shape.full_v
    # The voltage is linear in the resistance, so each candidate's best one needs no search.
    drops = shape.terms(changes, own + np.log(2) * np.eye(OWN_COUNT)[RESISTANCE], copies).misses_v[:, rows]
    drops = drops / shape.full_v - misses
    more = (-(misses * drops).sum(axis=1) / ((drops**2).sum(axis=1) + 1e-4)).clip(-0.8, 5)
    own[:, RESISTANCE] = np.log1p(more)
    errors = np.sqrt(((misses + more[:, None] * drops) ** 2).mean(axis=1))
    costs = errors / FIRST_MISS + (own[:, CAPACITY] / 0.5) ** 2
    newest["own"] = own[costs.argmin()]
    newest["error_v"] = max(errors[costs.argmin()] * shape.full_v, newest["error_v"][0])
