"""Model discrepancy: how a real battery departs from its model, as two more uncertain inputs of a scenario.

    the discharge ends when   V_model(soc - e_soc, load) <= cutoff + e_v

e_v is what the model misses in voltage, such as dips, and decides where the cut-off lies on a plateau. e_soc is what it
misses in charge, such as a weak cell's, and decides at a knee. A discharge ends at its deepest dip and with its weakest
cell, so each has the skew and the long tail of an extreme value (Gumbel), on the side that ends the discharge early.

The idea is from Kennedy and O'Hagan 2001, Bayesian Calibration of Computer Models.
"""

import math
from typing import NamedTuple

from prognoser.compiled.compiling import brief, inlined
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.uncertainty.inputs import Input
from prognoser.uncertainty.normal import normal_cdf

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


class Discrepancy(NamedTuple):
    """All that a calibration does to one scenario."""

    voltage_v: Error = Error()
    """Added to the cut-off."""
    soc: Error = Error()
    """Taken from each cell's state of charge."""
    state_scale: float = 1.0
    """A factor on the spread of the state, the parameters and the process noise."""
    load_scale: float = 1.0


@inlined
def _gumbel(u: float) -> float:
    """A Gumbel variable, scaled to agree with the standard normal u near the median."""
    log_chance = math.log1p(-normal_cdf(-min(u, 30.0)))
    return (-math.log(-log_chance) - _GUMBEL_MEDIAN) / _GUMBEL_SLOPE if _HAS_LONG_TAILS else u


@inlined
def error_at(error: Error, u: float) -> float:
    """Its value at the same probability as this standard normal."""
    measured = error.early_std * _gumbel(u) if u > 0 else error.late_std * u
    return error.median + math.copysign(math.sqrt(measured**2 + (error.unknown_std * u) ** 2), u)


@brief
def _replace_by_errors(u: Array, voltage_v: Error, soc: Error) -> None:
    for row in range(len(u)):
        u[row, 0], u[row, 1] = error_at(voltage_v, u[row, 0]), error_at(soc, u[row, 1])


class Errors(Input):
    """The two errors, in the order of `Rig.errors`."""

    source = "state"
    dimension = 2

    def __init__(self, discrepancy: Discrepancy) -> None:
        self._voltage_v, self._soc = discrepancy.voltage_v, discrepancy.soc

    def shape(self, u: Array) -> Array:
        _replace_by_errors(errors := u.copy(), self._voltage_v, self._soc)
        return errors
