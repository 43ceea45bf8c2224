"""The uncertain inputs of a scenario, as a calibration changes them."""

from typing import NamedTuple

import numpy as np

from prognoser.models.layout import CHARGE
from prognoser.schema import Array
from prognoser.uncertainty.inputs import Input


class Adjustment(NamedTuple):
    state_scale: float
    """A factor on the spread of the state, the parameters and the process noise."""
    load_scale: float
    shift_c: float
    """Added to each cell's charge, along with a new variable that has the next two deviations on its two sides."""
    lower_std_c: float
    upper_std_c: float


class Rescaled(Input):
    """An input whose standard normals have another deviation."""

    def __init__(self, inner: Input, scale: float) -> None:
        self._inner, self._scale = inner, scale
        self.source, self.dimension = inner.source, inner.dimension

    def shape(self, u: Array) -> Array:
        return self._inner.shape(self._scale * u)

    def place(self, shaped: Array) -> Array:
        return self._inner.place(shaped)


class ShiftedCells(Input):
    """The cells' states, with one more variable for the error of their charge."""

    def __init__(self, cells: Input, state_count: int, adjustment: Adjustment) -> None:
        self._cells, self._state_count, self._adjustment = cells, state_count, adjustment
        self.source, self.dimension = cells.source, cells.dimension + 1

    def shape(self, u: Array) -> Array:
        adjustment, own = self._adjustment, u[:, -1:]
        errors_c = adjustment.shift_c + own * np.where(own < 0, adjustment.lower_std_c, adjustment.upper_std_c)
        return np.hstack([self._cells.shape(u[:, :-1]), errors_c])

    def place(self, shaped: Array) -> Array:
        states = self._cells.place(shaped[:, :-1])
        states[:, CHARGE :: self._state_count] += shaped[:, -1:]
        return states
