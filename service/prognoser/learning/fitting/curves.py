"""The least-squares problem: one set of curves for all logs, and a start, capacity and resistance for each.

It is solved by Gauss-Newton steps with bounds. Voltages are in units of the highest measured and charge in units of
the mean capacity, so that one set of weights serves a coin cell and a traction pack.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from prognoser.learning.fitting.discharge import Discharge
from prognoser.schema import Array

# Close together at the ends, where the curves bend.
KNOTS = np.array(
    [
        0,
        0.01,
        0.02,
        0.035,
        0.05,
        0.07,
        0.095,
        0.125,
        0.16,
        0.2,
        0.26,
        0.33,
        0.4,
        0.48,
        0.56,
        0.64,
        0.72,
        0.8,
        0.87,
        0.93,
        0.965,
        0.985,
        0.995,
        1,
    ]
)
_ITERATIONS = 40
_RESISTANCE_RISES_UNDER = 0.2
# Each weight is what one unit of the quantity costs, beside a voltage error of one unit throughout a log.
_OCV_BENDING = 2e-5
_RESISTANCE_SLOPE = 0.015
_RESISTANCE_SIZE = 3e-3
_START_SOC, _CAPACITY, _RESISTANCE = 0.05, 0.003, 0.002
# The voltage drop, at the logs' usual current, of each of the three resistances where the logs cannot tell.
_USUAL_DROP = 0.012
# Steady loads cannot tell a slow resistance from the OCV, and a model with none misreads every pause.
_LEAST_DROP = 0.004
_LEAST_OCV_SLOPE = 0.002
_ROBUST_FROM_V = 0.01


@dataclass(frozen=True)
class Curves:
    """In volts, ohms and coulombs."""

    open_circuit_v: Array
    resistances_ohm: Array
    """A row each: ohmic, fast and slow."""
    capacity_c: float
    start_socs: Array
    capacities: Array
    resistances: Array
    """Each log's, as ratios."""
    socs: list[Array]
    residuals_v: list[Array]
    drops_v: list[Array]


def _hats(soc: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices that give a piecewise-linear curve's values, and its slopes, from its values at the knots."""
    left = (np.searchsorted(KNOTS, soc) - 1).clip(0, len(KNOTS) - 2)
    width = np.diff(KNOTS)[left]
    share = (soc - KNOTS[left]) / width
    layout = np.column_stack([left, left + 1]).ravel(), np.arange(0, 2 * len(soc) + 1, 2)
    values, slopes = np.column_stack([1 - share, share]), np.column_stack([-1 / width, 1 / width])
    shape = len(soc), len(KNOTS)
    return sparse.csr_array((values.ravel(), *layout), shape), sparse.csr_array((slopes.ravel(), *layout), shape)


class _Problem:
    """The unknowns: OCV at the knots, three resistances at the knots, then each log's start, 1/capacity, resistance."""

    def __init__(self, discharges: Sequence[Discharge], start_socs: Array, capacities_c: Array) -> None:
        self.discharges = discharges
        self.unit_v = max(float(np.quantile(each.voltage_v, 0.999)) for each in discharges)
        self.unit_c = float(capacities_c.mean())
        self.unit_a = float(np.mean([np.sqrt(each.weights @ each.currents_a[:, 0] ** 2) for each in discharges]))
        self.curve_count = 4 * len(KNOTS)
        own = np.column_stack([start_socs, self.unit_c / capacities_c, np.ones(len(discharges))])
        self.start = np.concatenate([0.8 + 0.2 * KNOTS, np.full(3 * len(KNOTS), _USUAL_DROP), own.ravel()])
        self.penalty, self.penalty_goal = self._penalty(own)

    def _penalty(self, own: Array) -> tuple[Array, Array]:
        widths, knots = np.diff(KNOTS), len(KNOTS)
        slopes = np.diff(np.eye(knots), axis=0) / widths[:, None]
        bending = np.diff(slopes, axis=0) / np.sqrt(widths[1:] + widths[:-1])[:, None]
        # Curves may change faster near empty and, for the OCV, near full.
        freedom = np.minimum(KNOTS[1:] / 0.3, 1)[:, None]
        resistance = np.vstack(
            [_RESISTANCE_SLOPE * freedom * slopes * np.sqrt(widths)[:, None], _RESISTANCE_SIZE * np.eye(knots)]
        )
        logs = len(own)
        # The guess that a log starts full is a good one; the guess of where a partial log starts is not.
        held = np.column_stack([np.where(own[:, 0] == 1, 1.0, 0.02), np.ones((logs, 2))])
        own_weights = (held * [_START_SOC, _CAPACITY, _RESISTANCE]).ravel() / np.sqrt(logs)
        # Stretching the curves and every log together changes nothing, so the means are pinned.
        means = np.tile(np.eye(3), logs) * (held / held.sum(axis=0)).ravel()
        penalty = linalg.block_diag(
            _OCV_BENDING * bending, resistance, resistance, resistance, np.vstack([np.diag(own_weights), means])
        )
        usual = self.start.copy()
        usual[self.curve_count + 1 :: 3] = 1.0
        goal = penalty @ usual
        goal[-3:] = means @ own.ravel()
        return penalty, goal

    def log_terms(self, unknowns: Array, index: int) -> tuple[Array, Array, Array, sparse.csr_array]:
        """One log's socs, residuals and voltage drops, and the model's derivatives by the curves and its own three."""
        each, curves = self.discharges[index], unknowns[: self.curve_count].reshape(4, -1)
        start, pace, resistance = unknowns[self.curve_count + 3 * index :][:3]
        used = each.used_c / self.unit_c
        soc = start - pace * used
        currents = each.currents_a / self.unit_a
        hats, slopes = _hats(soc)
        held = _hats(soc.clip(0, 1))[0]
        drop = ((held @ curves[1:].T) * currents).sum(axis=1)
        inside = (soc > 0) & (soc < 1)
        slope = slopes @ curves[0] - resistance * inside * ((slopes @ curves[1:].T) * currents).sum(axis=1)
        by_resistances = [held.multiply(-resistance * current[:, None]) for current in currents.T]
        jacobian = sparse.hstack([hats, *by_resistances, np.column_stack([slope, -slope * used, -drop])], format="csr")
        return soc, each.voltage_v / self.unit_v - hats @ curves[0] + resistance * drop, resistance * drop, jacobian

    def linearise(self, unknowns: Array) -> tuple[float, Array, Array]:
        """The cost, and the normal equations of the step from here."""
        misses = self.penalty_goal - self.penalty @ unknowns
        cost, matrix, pull = float(misses @ misses), self.penalty.T @ self.penalty, self.penalty.T @ misses
        for index, each in enumerate(self.discharges):
            _, residuals, _, jacobian = self.log_terms(unknowns, index)
            softening = np.sqrt(1 + (residuals / _ROBUST_FROM_V) ** 2)
            share = each.weights / len(self.discharges)
            cost += 2 * _ROBUST_FROM_V**2 * float(share @ (softening - 1))
            weighted = jacobian.multiply((share / softening)[:, None]).T.tocsr()
            columns = np.r_[: self.curve_count, self.curve_count + 3 * index + np.arange(3)]
            matrix[np.ix_(columns, columns)] += (weighted @ jacobian).toarray()
            pull[columns] += weighted @ residuals
        return cost, matrix, pull

    def step(self, unknowns: Array, matrix: Array, pull: Array, damping: float) -> Array:
        """The best unknowns of the linear problem with a rising OCV and no negative resistance."""
        knots = len(KNOTS)
        matrix = matrix.copy()
        own = np.arange(self.curve_count, len(unknowns))
        matrix[own, own] *= 1 + damping
        # In terms of the OCV's rises, all the constraints are lower bounds.
        low = int(np.count_nonzero(KNOTS <= _RESISTANCE_RISES_UNDER))
        falling = linalg.block_diag(np.tri(low).T, np.eye(knots - low))
        summing = linalg.block_diag(np.tri(knots), falling, falling, falling, np.eye(len(own)))
        lowest = np.zeros(len(unknowns))
        lowest[:knots] = np.append(0.05, _LEAST_OCV_SLOPE * np.diff(KNOTS))
        lowest[self.curve_count :] = 0.05
        above_low = np.arange(knots) >= low - 1
        lowest[knots : self.curve_count] = np.tile(above_low, 3) * _LEAST_DROP
        root = linalg.cholesky(matrix + 1e-14 * np.eye(len(matrix)))
        goal = root @ (unknowns - summing @ lowest) + linalg.solve_triangular(root, pull, trans="T")
        found: Array = summing @ (lowest + optimize.nnls(root @ summing, goal, maxiter=100 * len(goal))[0])
        return found


def fit_curves(discharges: Sequence[Discharge], start_socs: Array, capacities_c: Array) -> Curves:
    """Fit from a first guess of each log's starting soc and capacity."""
    problem = _Problem(discharges, start_socs, capacities_c)
    unknowns = problem.step(problem.start, *problem.linearise(problem.start)[1:], damping=1e6)
    (cost, matrix, pull), damping = problem.linearise(unknowns), 1e-2
    for _ in range(_ITERATIONS):
        trial = problem.step(unknowns, matrix, pull, damping)
        trial_cost, trial_matrix, trial_pull = problem.linearise(trial)
        if trial_cost >= cost:
            damping *= 10
            if damping > 1e3:
                break
            continue
        gain = 1 - trial_cost / cost
        unknowns, cost, matrix, pull, damping = trial, trial_cost, trial_matrix, trial_pull, damping / 5
        if gain < 1e-3:
            break
    curves, own = unknowns[: problem.curve_count].reshape(4, -1), unknowns[problem.curve_count :].reshape(-1, 3)
    terms = [problem.log_terms(unknowns, index) for index in range(len(discharges))]
    return Curves(
        open_circuit_v=curves[0] * problem.unit_v,
        resistances_ohm=curves[1:] * problem.unit_v / problem.unit_a,
        capacity_c=problem.unit_c,
        start_socs=own[:, 0],
        capacities=1 / own[:, 1],
        resistances=own[:, 2],
        socs=[term[0] for term in terms],
        residuals_v=[term[1] * problem.unit_v for term in terms],
        drops_v=[term[2] * problem.unit_v for term in terms],
    )
