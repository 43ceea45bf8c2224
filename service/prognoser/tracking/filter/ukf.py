"""One step of the unscented Kalman filter (Wan and van der Merwe 2000), compiled.

With sigma points χ drawn anew from (m, P) before each half, their weights W, the step f and the voltage h,

    predict:  m = Σ W f(χ),  P = Σ W (f(χ) - m)(f(χ) - m)ᵀ + Q
    update:   ν = V - Σ W h(χ),  S = var h(χ) + R,  K = cov(χ, h(χ)) / S,  m ← m + K ν,  P ← P - K S Kᵀ

R is raised for an outlier until ν² / S is at most `SURPRISE_STDS`². A test holds this to filterpy's arithmetic.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import SHARED_STATES, VOLTAGE_ERROR, fade, step, voltage
from prognoser.schema import Array

# Van der Merwe's β, which is best at 2 for a normal distribution.
BETA = 2.0
# A reading further than this many standard deviations from the expected one counts as if it were noisier.
SURPRISE_STDS = 4.0
_USUAL_SIZE = 3 + len(SHARED_STATES)


class Estimate(NamedTuple):
    """One cell's state as a normal distribution. The filter changes both arrays in place."""

    mean: Array
    covariance: Array


class Step(NamedTuple):
    """What happened since the last sample."""

    current_a: float
    dt_s: float
    measured_v: float
    """NaN where there is no reading, which leaves out the update."""
    noise_variance: float


class Innovation(NamedTuple):
    """How a reading compared with the expected one."""

    stds: float
    variance: float
    """NaN if there was no reading."""


class Workspace(NamedTuple):
    """Memory for the hot loop, which allocates none of its own."""

    process_variances: Array
    """The caller fills this before each step."""
    state: Array
    cross: Array
    root: Array
    points: Array


@inlined
def workspace_shape(size: int) -> tuple[int, int]:
    return 3 * size + 4, size


@inlined
def workspace_in(block: Array) -> Workspace:
    """Divide up a block of `workspace_shape`."""
    size = block.shape[1]
    return Workspace(block[0], block[1], block[2], block[3 : 3 + size], block[3 + size :])


@inlined
def alpha_squared(size: int) -> float:
    """Puts van der Merwe's points near ±√3 standard deviations, with no negative weight in the covariance."""
    return min(max(3 / size, 0.5), 1.0)


@inlined
def robust_variance(innovation: float, expected_variance: float, noise_variance: float) -> float:
    return max(noise_variance, (innovation / SURPRISE_STDS) ** 2 - expected_variance)


@inlined
def cholesky(matrix: Array, root: Array, size: int) -> None:
    """Write U with Uᵀ U = matrix. A direction with no variance left gets a row of zeros, where LAPACK would raise."""
    for row in range(size):
        pivot = matrix[row, row]
        for k in range(row):
            pivot -= root[k, row] * root[k, row]
            root[row, k] = 0.0
        usable = pivot > 1e-13 * matrix[row, row] and pivot > 0
        root[row, row] = math.sqrt(pivot) if usable else 0.0
        inverse = 1 / root[row, row] if usable else 0.0
        for column in range(row + 1, size):
            rest = matrix[row, column]
            for k in range(row):
                rest -= root[k, row] * root[k, column]
            root[row, column] = rest * inverse


@inlined
def _weights(size: int) -> tuple[float, float, float]:
    """The outer points' distance in standard deviations, their weight, and the centre's weight in a covariance."""
    weight = 1 / (2 * alpha_squared(size) * size)
    return math.sqrt(alpha_squared(size) * size), weight, 2 - 2 * size * weight - alpha_squared(size) + BETA


@inlined
def _spread_points(estimate: Estimate, work: Workspace, size: int) -> tuple[Array, Array, Array]:
    """The centre, and the points above and below it along each row of the covariance's root."""
    mean, reach = estimate.mean, _weights(size)[0]
    centre, above, below = work.points[0], work.points[1 : 1 + size], work.points[1 + size :]
    cholesky(estimate.covariance, work.root, size)
    copy_into(centre, mean)
    for k in range(size):
        for j in range(size):
            above[k, j] = mean[j] + reach * work.root[k, j]
            below[k, j] = mean[j] - reach * work.root[k, j]
    return centre, above, below


@inlined
def _predict(model: Array, estimate: Estimate, taken: Step, work: Workspace, size: int) -> None:
    mean, covariance, points, count = estimate.mean, estimate.covariance, work.points, 2 * size + 1
    _, weight, centre_weight = _weights(size)
    centre = _spread_points(estimate, work, size)[0]
    step(model, centre, taken.current_a, taken.dt_s)
    for k in range(1, count):
        first_differing_state = (k - 1) % size
        if first_differing_state < size + VOLTAGE_ERROR:
            step(model, points[k], taken.current_a, taken.dt_s)
        else:
            # The root is triangular, so these differ from the centre only in the voltage error, which moves nothing.
            copy_into(points[k], centre[:VOLTAGE_ERROR])
            fade(model, points[k], taken.current_a, taken.dt_s)
    for j in range(size):
        shift = 0.0
        for k in range(1, count):
            shift += points[k, j] - centre[j]
        mean[j] = centre[j] + weight * shift
        for k in range(count):
            points[k, j] -= mean[j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(1, count):
                total += points[k, i] * points[k, j]
            covariance[i, j] = covariance[j, i] = weight * total + centre_weight * centre[i] * centre[j]
        covariance[i, i] += work.process_variances[i]


@inlined
def _update(model: Array, estimate: Estimate, taken: Step, work: Workspace, size: int) -> Innovation:
    mean, covariance, cross = estimate.mean, estimate.covariance, work.cross
    reach, weight, centre_weight = _weights(size)
    centre, above, below = _spread_points(estimate, work, size)
    centre_v = voltage(model, centre, taken.current_a)
    shift, squares = 0.0, 0.0
    for j in range(size):
        cross[j] = 0.0
    for k in range(size):
        above_v = voltage(model, above[k], taken.current_a) - centre_v
        below_v = voltage(model, below[k], taken.current_a) - centre_v
        shift += weight * (above_v + below_v)
        squares += weight * (above_v * above_v + below_v * below_v)
        for j in range(k, size):
            cross[j] += weight * reach * work.root[k, j] * (above_v - below_v)
    expected_variance = squares + (2 * size * weight - 2 + centre_weight) * shift * shift
    innovation = taken.measured_v - centre_v - shift
    inverse = 1 / (expected_variance + robust_variance(innovation, expected_variance, taken.noise_variance))
    for i in range(size):
        mean[i] += cross[i] * inverse * innovation
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - cross[i] * cross[j] * inverse
    variance = expected_variance + taken.noise_variance
    return Innovation(innovation / math.sqrt(variance), variance)


@inlined
def _step_of_size(model: Array, estimate: Estimate, taken: Step, work: Workspace, size: int) -> Innovation:
    _predict(model, estimate, taken, work, size)
    return Innovation(0.0, math.nan) if math.isnan(taken.measured_v) else _update(model, estimate, taken, work, size)


@kernel
def ukf_step(model: Array, estimate: Estimate, taken: Step, work: Workspace) -> Innovation:
    """Predict over the step, then update."""
    # Nearly every model has this many states, and with the size a constant the compiler unrolls the loops.
    if len(estimate.mean) == _USUAL_SIZE:
        return _step_of_size(model, estimate, taken, work, _USUAL_SIZE)
    return _step_of_size(model, estimate, taken, work, len(estimate.mean))
