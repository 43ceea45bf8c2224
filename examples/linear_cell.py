"""A battery model in plain Python. To name it in a config, install it with this in its package's pyproject.toml:

[project.entry-points."prognoser.models"]
linear-cell = "linear_cell:LinearCell"
"""

import math


class LinearCell:
    """A cell whose voltage falls in a straight line, with a resistor and one RC pair."""

    state_names = ("q_b", "rc_v")
    cutoff_v = 3.0

    def __init__(self, capacity_c=7200.0, resistance_ohm=0.1):
        self.capacity_c = capacity_c
        self.resistance_ohm = resistance_ohm

    def step(self, state, load, dt_s):
        settled_v = 0.05 * load
        return [state[0] - load * dt_s, settled_v + (state[1] - settled_v) * math.exp(-dt_s / 20)]

    def output(self, state, load):
        return 3.0 + 1.2 * state[0] / self.capacity_c - state[1] - self.resistance_ohm * load
