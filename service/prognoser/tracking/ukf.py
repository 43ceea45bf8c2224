"""One step of the unscented Kalman filter, compiled. It is filterpy's arithmetic, and a test holds it to that."""

import math

from prognoser.compiling import copy_into, inlined, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE, fade, step, voltage
from prognoser.schema import Array

BETA = 2.0
# A reading further than this many standard deviations from the expected one counts as if it were noisier.
SURPRISE_STDS = 4.0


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
def _spread_points(mean: Array, covariance: Array, points: Array, root: Array, size: int) -> None:
    reach = math.sqrt(alpha_squared(size) * size)
    cholesky(covariance, root, size)
    copy_into(points[0], mean)
    for k in range(size):
        for j in range(size):
            points[1 + k, j] = mean[j] + reach * root[k, j]
            points[1 + size + k, j] = mean[j] - reach * root[k, j]


@inlined
def scratch_rows(size: int) -> int:
    return 3 * size + 2


@kernel
def ukf_step(
    model: Array,
    mean: Array,
    covariance: Array,
    current_a: float,
    dt_s: float,
    process_variances: Array,
    measured_v: float,
    noise_variance: float,
    scratch: Array,
) -> float:
    """Predict over `dt_s`, then update unless `measured_v` is NaN, in place. Returns the innovation in stds."""
    # Nearly every model has six states, and with the size a constant the compiler unrolls the loops.
    if len(mean) == 6:
        return _step(
            model, mean, covariance, current_a, dt_s, process_variances, measured_v, noise_variance, scratch, 6
        )
    return _step(
        model, mean, covariance, current_a, dt_s, process_variances, measured_v, noise_variance, scratch, len(mean)
    )


@inlined
def _step(
    model: Array,
    mean: Array,
    covariance: Array,
    current_a: float,
    dt_s: float,
    process_variances: Array,
    measured_v: float,
    noise_variance: float,
    scratch: Array,
    size: int,
) -> float:
    count = 2 * size + 1
    points, root, cross = scratch[:count], scratch[count : count + size], scratch[count + size]
    weight = 1 / (2 * alpha_squared(size) * size)
    centre_weight = 2 - 2 * size * weight - alpha_squared(size) + BETA

    _spread_points(mean, covariance, points, root, size)
    step(model, points[0], current_a, dt_s)
    for k in range(1, count):
        if (k - 1) % size < size + RESISTANCE:
            step(model, points[k], current_a, dt_s)
        else:
            # The root is triangular, so these differ from the centre only in what does not move the model.
            copy_into(points[k], points[0, :CAPACITY])
            fade(model, points[k], current_a, dt_s)
    for j in range(size):
        shift = 0.0
        for k in range(1, count):
            shift += points[k, j] - points[0, j]
        mean[j] = points[0, j] + weight * shift
        for k in range(count):
            points[k, j] -= mean[j]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(1, count):
                total += points[k, i] * points[k, j]
            covariance[i, j] = covariance[j, i] = weight * total + centre_weight * points[0, i] * points[0, j]
        covariance[i, i] += process_variances[i]
    if math.isnan(measured_v):
        return 0.0

    _spread_points(mean, covariance, points, root, size)
    reach = math.sqrt(alpha_squared(size) * size)
    centre_v = voltage(model, points[0], current_a)
    shift, squares = 0.0, 0.0
    for j in range(size):
        cross[j] = 0.0
    for k in range(size):
        above = voltage(model, points[1 + k], current_a) - centre_v
        below = voltage(model, points[1 + size + k], current_a) - centre_v
        shift += weight * (above + below)
        squares += weight * (above * above + below * below)
        for j in range(k, size):
            cross[j] += weight * reach * root[k, j] * (above - below)
    expected_variance = squares + (2 * size * weight - 2 + centre_weight) * shift * shift
    innovation = measured_v - centre_v - shift
    inverse = 1 / (expected_variance + robust_variance(innovation, expected_variance, noise_variance))
    for i in range(size):
        mean[i] += cross[i] * inverse * innovation
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = covariance[i, j] - cross[i] * cross[j] * inverse
    return innovation / math.sqrt(expected_variance + noise_variance)
