"""A linear mixed-effects model (Laird and Ware 1982), with a random effect for each run.

    y = x · (β + b + d) + e,     β ~ N(β₀, S₀),     d ~ N(0, D) for each run,     e ~ N(0, σ² × the row's duration)

β is the group's. b is the vehicle's, and moves a share of the way to each of its runs, so it follows the seasons too.
A run enters only through its Gram matrix Σ z zᵀ / duration, with z = (x, y). D is a sum of variance components: one for
each weight, and one for all of them in proportion. They are found by MacKay's fixed-point rule for the evidence, under
which one that no run can show keeps its first guess. All that is ahead shares the one d, so its errors do not cancel.
"""

from typing import Any, NamedTuple

import numpy as np

from prognoser.schema import Array, Indices

# The offsets are found anew before these of the iterations, and with one of these gains.
_ITERATIONS, _SMOOTHING_AT = 8, (3, 5, 7)
_GAINS = np.array([0.0, 0.1, 0.2, 0.35, 0.5, 0.7])
# The first guess of each variance counts as this many runs, and that of the noise as this many rows.
_FIRST_GUESS_RUNS, _FIRST_GUESS_ROWS = 0.5, 3.0
# A guess of β that the runs contradict by more deviations than this is widened, or it would bend the other weights.
_MOST_STDS = 1.5


class Belief(NamedTuple):
    """The weights of one run as a normal distribution, and σ²."""

    mean: Array
    covariance: Array
    noise: float

    def given(self, gram: Array) -> "Belief":
        """The posterior after some rows."""
        information, pull = gram[:-1, :-1] / self.noise, gram[:-1, -1] / self.noise
        covariance: Any = np.linalg.solve(np.eye(len(pull)) + self.covariance @ information, self.covariance)
        return Belief(self.mean + covariance @ (pull - information @ self.mean), covariance, self.noise)

    def variance_of(self, summed_features: Array, duration_s: float) -> float:
        """Of the sum of y over some rows."""
        return max(float(summed_features @ self.covariance @ summed_features), 0.0) + self.noise * duration_s


class Guess(NamedTuple):
    """What is believed before any run."""

    mean: Array
    stds: Array
    """Of β. A weight whose deviation is zero is fixed."""
    run_stds: Array
    """Of each weight's own part of d."""
    run_share: float
    """The deviation of the part of d that is in proportion to β."""
    noise: float
    kinds: Indices
    """Weights with the same number here share one variance component."""

    def belief(self) -> Belief:
        covariance = np.diag(self.stds**2 + self.run_stds**2) + self.run_share**2 * np.outer(self.mean, self.mean)
        return Belief(self.mean, covariance, self.noise)


class Runs(NamedTuple):
    """Oldest first."""

    grams: Array
    rows: Array
    weights: Array
    """How much each still counts."""
    vehicles: Indices
    """Numbered from 0."""


class Fit(NamedTuple):
    belief: Belief
    """For a run to come, before its vehicle's offset is added."""
    offsets: Array
    """A row for each vehicle."""


def fit(guess: Guess, runs: Runs) -> Fit:
    first_variances = variances = np.append(guess.run_stds, guess.run_share) ** 2
    kinds, weights, size = np.append(guess.kinds, -1), runs.weights, len(guess.mean)
    is_alike, prior = 1.0 * (kinds[:, None] == kinds), np.diag(guess.stds**2)
    mean, noise, of_runs = guess.mean, guess.noise, np.zeros((len(weights), size))
    for iteration in range(_ITERATIONS):
        directions = np.column_stack([np.eye(size), mean])
        spread = directions * variances @ directions.T
        # With d integrated out, each run is a normal likelihood of β + b, with this precision and this pull.
        solved = np.linalg.solve(np.eye(size) + runs.grams[:, :-1, :-1] @ spread / noise, runs.grams[:, :-1] / noise)
        precisions, pulls = solved[:, :, :-1], solved[:, :, -1]
        if iteration in _SMOOTHING_AT:
            lasting = spread * (guess.stds > 0)[:, None]
            of_runs, offsets = _smoothed(runs, precisions, pulls - precisions @ mean, lasting)
        pulls, precision = pulls - np.einsum("rij,rj->ri", precisions, of_runs), np.tensordot(weights, precisions, 1)
        covariance = np.linalg.solve(np.eye(size) + prior @ precision, prior)
        mean = guess.mean + covariance @ (weights @ pulls - precision @ guess.mean)
        surprises = pulls - precisions @ mean
        prior = np.diag(np.maximum(guess.stds, np.abs(mean - guess.mean) / _MOST_STDS) ** 2)

        # A component's `shown` is how much of it the runs have determined beside β, as a number of runs.
        beside = precision - np.tensordot(weights**2, precisions @ covariance @ precisions, 1)
        shown = variances * (directions * (beside @ directions)).sum(axis=0)
        squares = weights @ (surprises @ directions * variances) ** 2
        variances = (is_alike @ squares + _FIRST_GUESS_RUNS * first_variances) / (is_alike @ shown + _FIRST_GUESS_RUNS)
        fitted = np.column_stack([mean + of_runs + surprises @ spread, -np.ones(len(weights))])
        squared_errors = max(float(weights @ (fitted[:, None] @ runs.grams @ fitted[:, :, None]).ravel()), 0.0)
        spare_rows = max(float(weights @ runs.rows - shown.sum() - np.trace(covariance @ precision)), 0.0)
        noise = (squared_errors + _FIRST_GUESS_ROWS * guess.noise) / (spare_rows + _FIRST_GUESS_ROWS)
    covariance += directions * variances @ directions.T
    return Fit(Belief(mean, (covariance + covariance.T) / 2, float(noise)), offsets)


def _smoothed(runs: Runs, precisions: Array, surprises: Array, spread: Array) -> tuple[Array, Array]:
    """Each run's b, and each vehicle's next, by exponential smoothing with the gain that is likeliest."""
    offsets = np.zeros((runs.vehicles.max() + 1, len(_GAINS), len(spread)))
    of_runs = np.empty((len(surprises), *offsets.shape[1:]))
    for run, vehicle in enumerate(runs.vehicles.tolist()):
        of_runs[run] = offset = offsets[vehicle]
        offset += _GAINS[:, None] * ((surprises[run] - offset @ precisions[run]) @ spread.T)
    log_likelihoods = runs.weights @ (of_runs * (surprises[:, None] - of_runs @ precisions / 2)).sum(axis=2)
    best = int(log_likelihoods.argmax())
    return of_runs[:, best], offsets[:, best]
