"""The filter step on filterpy. It runs models written in Python, and is the reference for the compiled filter."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from prognoser.compiling import when_compiled
from prognoser.models import dynamics
from prognoser.schema import Array
from prognoser.tracking import ukf


def _root(matrix: Array) -> Array:
    root = np.zeros_like(matrix)
    ukf.cholesky(matrix, root, len(matrix))
    return root


def filterpy_step(
    move: Callable[[Array], ArrayLike],
    observe: Callable[[Array], float],
    mean: Array,
    covariance: Array,
    process_covariance: Array,
    measured: float,
    noise_variance: float,
    *,
    robust: bool,
) -> tuple[Array, Array, float]:
    """The new mean and covariance, and the innovation in stds. Always one predict, then at most one update."""
    # Imported here: it takes most of a second, and the default estimator never needs it.
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    size = len(mean)
    points = MerweScaledSigmaPoints(size, math.sqrt(ukf.alpha_squared(size)), ukf.BETA, 0.0, sqrt_method=_root)
    kalman = UnscentedKalmanFilter(size, 1, 0.0, lambda x: [observe(x)], lambda x, _: move(x), points)
    kalman.x, kalman.P, kalman.Q = mean, covariance, process_covariance
    kalman.predict()
    if math.isnan(measured):
        return kalman.x, kalman.P, 0.0
    kalman.update(np.array([measured]), R=float(noise_variance))
    innovation, variance = float(kalman.y[0]), float(kalman.S[0, 0])
    if robust and abs(innovation) > ukf.SURPRISE_STDS * math.sqrt(variance):
        kalman.x, kalman.P = kalman.x_prior, kalman.P_prior
        kalman.update(
            np.array([measured]), R=ukf.robust_variance(innovation, variance - noise_variance, noise_variance)
        )
    return kalman.x, (kalman.P + kalman.P.T) / 2, innovation / math.sqrt(variance)


@when_compiled(ukf.ukf_step)
def filter_step(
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
    """`ukf_step` in compiled code, and filterpy in plain Python."""

    def move(state: Array) -> Array:
        moved = state.copy()
        dynamics.step(model, moved, current_a, dt_s)
        return moved

    def observe(state: Array) -> float:
        return dynamics.voltage(model, state, current_a)

    mean[:], covariance[:], surprise = filterpy_step(
        move, observe, mean, covariance, np.diag(process_variances), measured_v, noise_variance, robust=True
    )
    return surprise
