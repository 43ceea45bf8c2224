"""Prognosis for any system with a `Model` in plain Python: filter it on filterpy, then hand it to any method."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from prognoser.models.protocol import Model
from prognoser.schema import Array
from prognoser.tracking.filter.on_filterpy import Transition, filterpy_step
from prognoser.tracking.filter.ukf import Estimate
from prognoser.uncertainty.distributions import Distribution
from prognoser.uncertainty.inputs import Correlated, Independent
from prognoser.uncertainty.problem import Problem

__all__ = ["Belief", "System"]


@dataclass(frozen=True)
class Belief:
    """A state, as a normal distribution."""

    mean: ArrayLike
    covariance: ArrayLike


@dataclass(frozen=True)
class System:
    model: Model
    process_noise: ArrayLike
    """The covariance that the state gains a second."""
    measurement_variance: float

    def track(self, belief: Belief, load: float, dt_s: float, measured: float | None = None) -> Belief:
        """The belief `dt_s` later. With no measurement, it is a forecast."""
        transition = Transition(
            lambda state: np.asarray(self.model.step(state, load, dt_s), dtype=float),
            lambda state: self.model.output(state, load),
            np.asarray(self.process_noise, dtype=float) * dt_s,
            self.measurement_variance,
        )
        estimate = Estimate(np.array(belief.mean, dtype=float), np.array(belief.covariance, dtype=float))
        filterpy_step(transition, estimate, math.nan if measured is None else measured, robust=False)
        return Belief(*estimate)

    def time_to(
        self, threshold: float, belief: Belief, load: Distribution, *, step_s: float, horizon_s: float
    ) -> Problem:
        """The time until the output reaches `threshold` from the side that it is on now, for any method to solve."""
        state, loads = Correlated(belief.mean, belief.covariance), Independent([load], "load")
        size, usual_load = len(state.mean), float(loads.marginals.medians[0])
        side = math.copysign(1, self.model.output(state.mean, usual_load) - threshold)

        def time_s(values: Array) -> float:
            now, drift, level = values[:size], values[size:-1], float(values[-1])
            margin = side * (self.model.output(now, level) - threshold)
            for steps in range(math.ceil(horizon_s / step_s)):
                now = np.asarray(self.model.step(now, level, step_s), dtype=float) + drift * step_s
                before, margin = margin, side * (self.model.output(now, level) - threshold)
                # Interpolated, or for a state already past it extrapolated, so that the time has a gradient.
                if min(before, margin) <= 0:
                    return (steps + (before / (before - margin) if before > margin else 0.0)) * step_s
            return horizon_s

        # Noise at every step, as one steady drift with the same spread by the end (Sankararaman et al. 2014, VII).
        usual_s = max(time_s(np.concatenate([state.mean, np.zeros(size), [usual_load]])), step_s)
        drifts = Correlated(np.zeros(size), np.asarray(self.process_noise, dtype=float) / usual_s, "process_noise")
        return Problem(lambda rows: [time_s(row) for row in rows], [state, drifts, loads], floor=0.0, ceiling=horizon_s)
