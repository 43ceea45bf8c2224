"""What a model written in plain Python provides."""

from collections.abc import Sequence
from typing import Protocol

from numpy.typing import ArrayLike

from prognoser.schema import Array


class Model(Protocol):
    """Any system with a state, one input and one measured output. Neither method changes its arguments."""

    def step(self, state: Array, load: float, dt_s: float) -> ArrayLike:
        """The state after `dt_s` at a steady load."""

    def output(self, state: Array, load: float) -> float:
        """What a perfect sensor would read."""


class BatteryModel(Model, Protocol):
    """A cell. The load is amperes of discharge, the output is volts, and a step may be of any length.

    The first state is the charge held, in coulombs; the others are zero at rest. The class is built with no
    arguments, or with numbers by keyword: those are its parameters.
    """

    @property
    def state_names(self) -> Sequence[str]: ...

    @property
    def capacity_c(self) -> float:
        """The charge held when full."""

    @property
    def cutoff_v(self) -> float: ...
