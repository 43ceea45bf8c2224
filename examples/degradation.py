"""A system that is no battery: a capacitor's loss, in the linear form of Celaya, Saxena and Goebel (2012).

x[k] = A x[k - 1] + B u + w, and y[k] = x[k] + v, with a step an hour. The numbers are made up.
"""

import numpy as np

from prognoser.prognosis.systems import Belief, System
from prognoser.uncertainty import Normal, inverse_form

HOUR_S, A, B, STEP_VARIANCE, SENSOR_VARIANCE, FAILED_AT = 3600.0, 1.002, 0.05, 0.002, 0.04, 20.0


class Capacitor:
    """The state is the share of its capacitance that it has lost, in percent."""

    def step(self, state, load, dt_s):
        growth = A ** (dt_s / HOUR_S)
        return growth * state + B * load * (growth - 1) / (A - 1)

    def output(self, state, load):
        return state[0]


system = System(Capacitor(), process_noise=[[STEP_VARIANCE / HOUR_S]], measurement_variance=SENSOR_VARIANCE)

if __name__ == "__main__":
    rng, loss, belief = np.random.default_rng(0), 0.0, Belief(mean=[0.0], covariance=[[1.0]])
    for _ in range(150):
        loss = A * loss + B + rng.normal(0, STEP_VARIANCE**0.5)
        belief = system.track(belief, load=1.0, dt_s=HOUR_S, measured=rng.normal(loss, SENSOR_VARIANCE**0.5))
    problem = system.time_to(FAILED_AT, belief, Normal(mean=1.0, std=0.05), step_s=HOUR_S, horizon_s=1000 * HOUR_S)
    lower, median, upper = inverse_form(problem, [0.05, 0.5, 0.95]).quantiles / HOUR_S
    print(f"{median:.0f} h left ({lower:.0f} to {upper:.0f} h)")
