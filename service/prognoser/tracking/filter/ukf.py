"""One step of the unscented Kalman filter (Wan and van der Merwe 2000), compiled.

With sigma points χ drawn anew from (m, P) before each half, their weights W, the step f and the voltage h,

    predict:  m = Σ W f(χ),  P = Σ W (f(χ) - m)(f(χ) - m)ᵀ + Q
    update:   ν = V - Σ W h(χ),  S = var h(χ) + R,  K = cov(χ, h(χ)) / S,  m ← m + K ν,  P ← P - K S Kᵀ

R is raised for an outlier until ν² / S is at most `SURE_STDS`². At any one charge, the voltage is linear in the other
states. So the update needs only the two sigma points that differ in charge, and the slopes g of h for the rest: it is
Rao-Blackwellised. A test holds this to filterpy's arithmetic, which uses all the points.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.models.dynamics import SHARED_STATES, VOLTAGE_ERROR, fade, step, voltage
from prognoser.models.layout import CHARGE
from prognoser.schema import Array
from prognoser.tracking.scales import SURE_STDS

# Van der Merwe's β, which is best at 2 for a normal distribution.
BETA = 2.0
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
    variance: float
    """Of that reading's noise."""


class Innovation(NamedTuple):
    """How a reading compared with the expected one."""

    stds: float
    variance: float
    """NaN if there was no reading."""


@inlined
def alpha_squared(size: int) -> float:
    """Puts van der Merwe's points near ±√3 standard deviations, with no negative weight in the covariance."""
    return min(max(3 / size, 0.5), 1.0)


@inlined
def robust_variance(innovation: float, expected_variance: float, noise_variance: float) -> float:
    return max(noise_variance, (innovation / SURE_STDS) ** 2 - expected_variance)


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
def _predict(model: Array, estimate: Estimate, taken: Step, process_variances: Array, size: int) -> None:
    (mean, covariance), (reach, weight, centre_weight), count = estimate, _weights(size), 2 * size + 1
    root, points = scratch((size, size)), scratch((count, size))
    cholesky(covariance, root, size)
    centre = points[0]
    for j in range(size):
        centre[j] = mean[j]
        for k in range(size):
            points[1 + k, j] = mean[j] + reach * root[k, j]
            points[1 + size + k, j] = mean[j] - reach * root[k, j]
    for k in range(count):
        if k > 0 and k % size == 0:
            # The root is triangular, so its last pair differs from the centre only in the voltage error.
            copy_into(points[k], centre[:VOLTAGE_ERROR])
            fade(model, points[k], taken.current_a, taken.dt_s)
        else:
            step(model, points[k], taken.current_a, taken.dt_s)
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
        covariance[i, i] += process_variances[i]


@inlined
def _voltage_moved(model: Array, mean: Array, direction: Array, distance: float, current_a: float, size: int) -> float:
    state = scratch((size,))
    for j in range(size):
        state[j] = mean[j] + distance * direction[j]
    return voltage(model, state, current_a)


@inlined
def _update(model: Array, estimate: Estimate, taken: Step, size: int) -> Innovation:
    (mean, covariance), (reach, weight, centre_weight), current_a = estimate, _weights(size), taken.current_a
    state, slopes, cross, with_charge = scratch((size,)), scratch((size,)), scratch((size,)), covariance[CHARGE]
    centre_v = voltage(model, mean, current_a)
    for j in range(size):
        state[j], cross[j] = mean[j], 0.0
    for j in range(CHARGE + 1, size):
        state[j] += 1.0
        slopes[j], state[j] = voltage(model, state, current_a) - centre_v, mean[j]
        for i in range(size):
            cross[i] += covariance[i, j] * slopes[j]
    per_std = 1 / math.sqrt(with_charge[CHARGE]) if with_charge[CHARGE] > 0 else 0.0
    above_v = _voltage_moved(model, mean, with_charge, reach * per_std, current_a, size) - centre_v
    below_v = _voltage_moved(model, mean, with_charge, -reach * per_std, current_a, size) - centre_v
    # The two points stand for all that goes with the charge, so that part of P g and of gᵀ P g gives way to them.
    linear_v, shift = cross[CHARGE] * per_std, weight * (above_v + below_v)
    expected_variance = weight * (above_v**2 + below_v**2) + (2 * size * weight - 2 + centre_weight) * shift**2
    expected_variance -= linear_v**2
    for j in range(CHARGE + 1, size):
        expected_variance += slopes[j] * cross[j]
    for j in range(size):
        cross[j] += with_charge[j] * per_std * (weight * reach * (above_v - below_v) - linear_v)
    innovation = taken.measured_v - centre_v - shift
    inverse = 1 / (expected_variance + robust_variance(innovation, expected_variance, taken.variance))
    for i in range(size):
        mean[i] += cross[i] * inverse * innovation
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - cross[i] * cross[j] * inverse
    variance = expected_variance + taken.variance
    return Innovation(innovation / math.sqrt(variance), variance)


@inlined
def _step_of_size(model: Array, estimate: Estimate, taken: Step, process_variances: Array, size: int) -> Innovation:
    _predict(model, estimate, taken, process_variances, size)
    return Innovation(0.0, math.nan) if math.isnan(taken.measured_v) else _update(model, estimate, taken, size)


@outlined
def ukf_step(model: Array, estimate: Estimate, taken: Step, process_variances: Array) -> Innovation:
    """Predict over the step, then update."""
    # Nearly every model has this many states, and with the size a constant the compiler unrolls the loops.
    if len(estimate.mean) == _USUAL_SIZE:
        return _step_of_size(model, estimate, taken, process_variances, _USUAL_SIZE)
    return _step_of_size(model, estimate, taken, process_variances, len(estimate.mean))
