"""Simulated packs of several chemistries, sizes and rates, which the product knows only by their labels."""

from dataclasses import dataclass

import numpy as np
import pytest

from prognoser.learning.run import Run
from prognoser.prognosis import Battery, BatteryConfig, Samples

SOCS = (-0.02, 0.0, 0.04, 0.1, 0.25, 0.5, 0.75, 0.95, 1.0)
CURVES_V = {
    "li-ion": (2.5, 2.95, 3.25, 3.4, 3.55, 3.73, 3.94, 4.13, 4.19),
    "lipo": (2.8, 3.25, 3.56, 3.68, 3.75, 3.84, 3.99, 4.15, 4.2),
    "lfp": (2.2, 2.55, 3.0, 3.17, 3.25, 3.29, 3.32, 3.34, 3.45),
    "lead-acid": (1.6, 1.78, 1.88, 1.93, 1.97, 2.03, 2.08, 2.12, 2.13),
}


@dataclass(frozen=True)
class Kind:
    chemistry: str
    cells: int
    capacity_ah: float
    ohm: float
    cutoff_v: float
    c_rate: float
    step_s: float

    @property
    def amps(self):
        return self.c_rate * self.capacity_ah

    @property
    def life_s(self):
        return 3600 / self.c_rate

    def config(self, **changes):
        label = {"chemistry": self.chemistry, "capacity_ah": self.capacity_ah, "cells": self.cells}
        usual = {"model": label, "cutoff_v": self.cutoff_v, "prediction": {"every_s": self.life_s / 20}}
        return BatteryConfig.model_validate(usual | {"alerts": {"reserve_s": self.life_s / 10}} | changes)

    def battery(self, **changes):
        return Battery(self.config(**changes))

    def run(self, columns, gave_out=False, **changes):
        return Run("a", self.config(**changes), Samples.from_columns(**columns), gave_out=gave_out)


ROBOT = Kind("li-ion", 7, 6.0, 0.15, 22.4, 0.5, 10.0)
DRONE = Kind("lipo", 6, 10.0, 0.012, 21.0, 4.0, 1.0)
CART = Kind("lfp", 16, 100.0, 0.012, 46.4, 0.2, 30.0)
SCRUBBER = Kind("lead-acid", 12, 60.0, 0.04, 21.6, 0.25, 20.0)
each_kind = pytest.mark.parametrize("kind", [ROBOT, DRONE, CART, SCRUBBER], ids=lambda kind: kind.chemistry)


class Pack:
    """Each call goes on from the last, and returns its own samples as columns."""

    def __init__(self, kind, soc=1.0, time_s=0.0):
        self.kind, self.soc, self.time_s, self.lag_v = kind, soc, time_s, 0.0
        self.rng = np.random.default_rng(0)

    def draw(self, share=1.0, to_soc=None, for_s=np.inf, step_s=None):
        """This share of the usual current, until that charge, that time or the cut-off."""
        kind, rows, until_s = self.kind, [], self.time_s + for_s
        step_s = step_s or kind.step_s
        while self.time_s < until_s and (to_soc is None or (self.soc - to_soc) * share > 0):
            amps = share * kind.amps * self.rng.normal(1, 0.04)
            self.time_s, self.soc = self.time_s + step_s, self.soc - amps * step_s / 3600 / kind.capacity_ah
            self.lag_v += (0.5 * kind.ohm * amps - self.lag_v) * (1 - np.exp(-step_s / 60))
            volts = kind.cells * np.interp(self.soc, SOCS, CURVES_V[kind.chemistry]) - self.lag_v - kind.ohm * amps
            rows.append((self.time_s, volts * self.rng.normal(1, 0.0004), amps))
            if share > 0 and rows[-1][1] <= kind.cutoff_v:
                break
        return dict(zip(("time_s", "voltage_v", "current_a"), np.array(rows).T.copy(), strict=True))

    def rest(self, rows=4):
        return self.draw(0.0, for_s=rows * self.kind.step_s)

    def job(self, to_soc=None):
        return chain(self.rest(), self.draw(to_soc=to_soc))


def chain(*parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
