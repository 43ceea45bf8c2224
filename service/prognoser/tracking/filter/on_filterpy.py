"""The filter step on filterpy. It runs models written in Python, and is the reference for the compiled filter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prognoser.compiled.compiling import when_compiled
from prognoser.models import dynamics
from prognoser.schema import Array
from prognoser.tracking.filter import ukf
from prognoser.tracking.scales import SURE_STDS


class Transition(NamedTuple):
    """One step of any system: how its state moves, what a sensor then reads, and the doubts about each."""

    move: Callable[[Array], ArrayLike]
    observe: Callable[[Array], float]
    process_covariance: Array
    noise_variance: float


def _root(matrix: Array) -> Array:
    root = np.zeros_like(matrix)
    ukf.cholesky(matrix, root, len(matrix))
    return root


def filterpy_step(transition: Transition, estimate: ukf.Estimate, measured: float, *, robust: bool) -> ukf.Innovation:
    """Always one predict, then at most one update, in place. With `robust`, a surprise counts for less."""
    # This import takes most of a second, and the default estimator never needs it.
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    move, observe, process_covariance, noise_variance = transition
    size, surprise, variance = len(estimate.mean), 0.0, math.nan
    points = MerweScaledSigmaPoints(size, math.sqrt(ukf.alpha_squared(size)), ukf.BETA, 0.0, sqrt_method=_root)
    kalman = UnscentedKalmanFilter(size, 1, 0.0, lambda x: [observe(x)], lambda x, _: move(x), points)
    kalman.x, kalman.P, kalman.Q = estimate.mean, estimate.covariance, process_covariance
    kalman.predict()
    if not math.isnan(measured):
        kalman.update(np.array([measured]), R=float(noise_variance))
        innovation, variance = float(kalman.y[0]), float(kalman.S[0, 0])
        surprise = innovation / math.sqrt(variance)
        if robust and abs(surprise) > SURE_STDS:
            kalman.x, kalman.P = kalman.x_prior, kalman.P_prior
            noise_variance = ukf.robust_variance(innovation, variance - noise_variance, noise_variance)
            kalman.update(np.array([measured]), R=noise_variance)
        kalman.P = (kalman.P + kalman.P.T) / 2
    estimate.mean[:], estimate.covariance[:] = kalman.x, kalman.P
    return ukf.Innovation(surprise, variance)


@when_compiled(lambda *arguments: ukf.ukf_step(*arguments))
def filter_step(model: Array, estimate: ukf.Estimate, taken: ukf.Step, process_variances: Array) -> ukf.Innovation:
    """`ukf_step` in compiled code, and filterpy in plain Python."""

    def move(state: Array) -> Array:
        moved = state.copy()
        dynamics.step(model, moved, taken.current_a, taken.dt_s)
        return moved

    def observe(state: Array) -> float:
        return dynamics.voltage(model, state, taken.current_a)

    transition = Transition(move, observe, np.diag(process_variances), taken.variance)
    return filterpy_step(transition, estimate, taken.measured_v, robust=True)
