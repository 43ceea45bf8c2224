"""The true packs: four lithium polymer cells in series.

The equations are deliberately not the service's, so that a group has something to learn and can never learn it exactly.
A cell's voltage follows the charge at its electrodes' surface, which lags behind the charge within. Its reaction takes
a voltage that grows less than in proportion to the current, and it warms up as it works.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

CELLS = 4
LABEL_AH = 3.3
CUTOFF_V = 14.0
# All that an operator knows of them: the label, and where the autopilot gives up.
LABEL = {"model": {"chemistry": "lipo", "capacity_ah": LABEL_AH, "cells": CELLS}, "cutoff_v": CUTOFF_V}
VOLTAGE_NOISE_V, CURRENT_NOISE_A = 0.015, 0.15

# New cells hold this share of their label, and differ by these shares in capacity and in resistance.
_TRUE_TO_LABEL, _CAPACITY_STD, _RESISTANCE_STD = 0.94, 0.015, 0.05
# A discharge is followed down to here, so that even a noisy sensor shows it reaching the cut-off.
_LOWEST_V = CUTOFF_V - 0.2
_COULOMBS_PER_AH = 3600.0
_OHMIC_OHM = 0.006
# The reaction takes _REACTION_V × asinh(current / _EXCHANGE_A).
_REACTION_V, _EXCHANGE_A = 0.045, 9.0
# Under a steady current the surface runs this many seconds ahead of the inside, and it gets there with this lag.
_SURFACE_LEAD_S, _SURFACE_LAG_S = 25.0, 45.0
# A cell warms by this much for each watt that it loses, with this lag.
_KELVIN_PER_W, _WARMING_LAG_S = 4.0, 300.0
# The resistance is as stated at this temperature, and falls by this share for each kelvin above it.
_ROOM_C, _RESISTANCE_PER_K = 25.0, 0.015
# A cell that has lost 1% of its capacity has gained this many percent of resistance.
_RESISTANCE_PER_FADE = 2.0


@dataclass(frozen=True)
class Pack:
    """`capacity_ah` and `resistance` have a value for each cell, the second as a ratio to a new cell's."""

    name: str
    capacity_ah: Array
    resistance: Array

    def faded(self, share: float | Array) -> "Pack":
        """The same pack once its cells have lost a share of their capacity."""
        resistance = self.resistance * (1 + _RESISTANCE_PER_FADE * share)
        return replace(self, capacity_ah=self.capacity_ah * (1 - share), resistance=resistance)


def new_pack(name: str, random: np.random.Generator) -> Pack:
    capacity_ah = _TRUE_TO_LABEL * LABEL_AH * random.normal(1, _CAPACITY_STD, CELLS)
    return Pack(name, capacity_ah, random.normal(1, _RESISTANCE_STD, CELLS))


def open_circuit_v(soc: Array) -> Array:
    """A plateau that steepens towards full, and a knee near empty."""
    return np.asarray(3.69 + 0.17 * soc + 0.33 * soc**3 - 0.55 * np.exp(-22 * soc))


class PackInUse:
    """A pack from power-on, a second at a time."""

    def __init__(self, pack: Pack, soc: float, air_c: float) -> None:
        self._pack, self._air_c = pack, air_c
        self._inside, self._surface_lead, self._warming_k = np.full(CELLS, soc), np.zeros(CELLS), np.zeros(CELLS)
        self._voltage_v = float(open_circuit_v(self._inside).sum())

    def draw(self, power_w: float) -> tuple[float, float]:
        """The pack's voltage and current over the next second."""
        capacity_c = self._pack.capacity_ah * _COULOMBS_PER_AH
        resistance = self._pack.resistance * np.exp(-_RESISTANCE_PER_K * (self._air_c + self._warming_k - _ROOM_C))
        surface_v = open_circuit_v(self._inside - self._surface_lead)
        # The current and the voltage depend on each other. From the last second's voltage, two rounds settle them.
        for _ in range(2):
            current_a = power_w / self._voltage_v
            drop_v = resistance * (_OHMIC_OHM * current_a + _REACTION_V * np.arcsinh(current_a / _EXCHANGE_A))
            self._voltage_v = float((surface_v - drop_v).sum())
        self._inside -= current_a / capacity_c
        self._surface_lead += (_SURFACE_LEAD_S * current_a / capacity_c - self._surface_lead) / _SURFACE_LAG_S
        self._warming_k += (_KELVIN_PER_W * drop_v * current_a - self._warming_k) / _WARMING_LAG_S
        return self._voltage_v, current_a


def discharge(pack: Pack, soc: float, air_c: float, power_w: Array) -> tuple[Array, Array]:
    """The pack's voltage and current each second under one power a second, until it is past the cut-off."""
    in_use, readings = PackInUse(pack, soc, air_c), []
    for demand_w in power_w.tolist():
        readings.append(in_use.draw(demand_w))
        if readings[-1][0] <= _LOWEST_V:
            voltages_v, currents_a = np.array(readings).T
            return voltages_v, currents_a
    raise ValueError("the load ends before the pack does")
