"""Model discrepancy: how a real battery departs from its model, as two more uncertain inputs of a scenario.

    the discharge ends when   V_model(soc + e_soc, load) <= cutoff + e_v

e_v is what the model misses in voltage, such as dips, and decides where the cut-off lies on a plateau. e_soc is what it
misses in charge, such as a weak cell's, and decides at a knee. A discharge ends at its deepest dip and with its weakest
cell, so each has the skew and the long tail of an extreme value (Gumbel), on the side that ends the discharge early.

The idea is from Kennedy and O'Hagan 2001, Bayesian Calibration of Computer Models.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.uncertainty.inputs import Input

_HAS_LONG_TAILS = switch("long_tails", "Gumbel errors in place of normal ones")
# A standard Gumbel variable's median, and its slope there against the standard normal of the same probability.
_GUMBEL_MEDIAN, _GUMBEL_SLOPE = -math.log(math.log(2)), math.sqrt(2 / math.pi) / math.log(2)


class Error(NamedTuple):
    """One of the two errors, counted towards an early end."""

    median: float = 0.0
    early_std: float = 0.0
    late_std: float = 0.0
    """The size on each side of the part that runs have measured."""
    unknown_std: float = 0.0
    """A normal part, for what no run has shown."""

    def at(self, u: Array) -> Array:
        """Its value at the same probability as each of these standard normals."""
        measured = np.where(u > 0, self.early_std * _gumbel(u), self.late_std * u)
        values: Array = self.median + np.copysign(np.hypot(measured, self.unknown_std * u), u)
        return values


class Discrepancy(NamedTuple):
    """All that a calibration does to one scenario."""

    voltage_v: Error = Error()
    """Added to the cut-off."""
    soc: Error = Error()
    """Taken from each cell's state of charge."""
    state_scale: float = 1.0
    """A factor on the spread of the state, the parameters and the process noise."""
    load_scale: float = 1.0


def _gumbel(u: Array) -> Array:
    """A Gumbel variable, scaled to agree with the standard normal u near the median."""
    gumbel: Array = (-np.log(-log_ndtr(np.minimum(u, 30.0))) - _GUMBEL_MEDIAN) / _GUMBEL_SLOPE
    return gumbel if _HAS_LONG_TAILS else u


class Errors(Input):
    """The two errors, in the order of `Rig.errors`."""

    source = "state"
    dimension = 2

    def __init__(self, discrepancy: Discrepancy) -> None:
        self._voltage_v, self._soc = discrepancy.voltage_v, discrepancy.soc

    def shape(self, u: Array) -> Array:
        return np.column_stack([self._voltage_v.at(u[:, 0]), self._soc.at(u[:, 1])])


class Rescaled(Input):
    """An input whose standard normals have another deviation."""

    def __init__(self, inner: Input, scale: float) -> None:
        self._inner, self._scale = inner, scale
        self.source, self.dimension = inner.source, inner.dimension

    def shape(self, u: Array) -> Array:
        return self._inner.shape(self._scale * u)

    def place(self, shaped: Array) -> Array:
        return self._inner.place(shaped)
