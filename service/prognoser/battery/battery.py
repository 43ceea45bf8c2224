"""A config, resolved and checked once for all the samples and predictions to come."""

import copy

import numpy as np

from prognoser.battery import noise, sizes
from prognoser.battery.config import FILTER_FIELDS, BatteryConfig, PredictionSettings, Tolerances
from prognoser.battery.setup import Setup
from prognoser.loads.packing import packed
from prognoser.loads.planners import Wiring, planner_for
from prognoser.loads.specs import Load
from prognoser.models.catalogue import resolve
from prognoser.models.learned import FirstHealth
from prognoser.models.specs import Spread
from prognoser.schema import Array, ConfigError

# A cell that reads under this share of the model's cut-off is a sensor that has dropped out.
_LOWEST_SHARE = 0.4


class Battery:
    """Raises `ConfigError` for a config that cannot be run."""

    def __init__(self, config: BatteryConfig) -> None:
        self.config = config
        self.cell = cell = resolve(config.model, config.cutoff_v)
        self.cell_count = config.series * config.parallel
        self.cutoff_v = config.cutoff_v or cell.cutoff_v
        if self.cutoff_v >= cell.full_v:
            raise ConfigError(
                "cutoff_v",
                f"{self.cutoff_v:g} V is not under the model's {cell.full_v:.3g} V when full. "
                "Give one modelled cell's cut-off, not the pack's",
            )
        stated = {name: value for name, value in config.tolerances if value is not None and name != "cell_correlation"}
        self.spread = cell.spread.model_copy(update=stated) if stated else cell.spread
        self.first_health = _first_health(cell.learned.health, self.spread, config.tolerances)
        """The mean and covariance of capacity and resistance, before this battery has shown anything."""
        self.planner = planner_for(config.load, Wiring(config.series, config.parallel))
        sizes.check(cell, self.planner.whole, config.prediction)
        self.setup = Setup(
            model=cell.vector,
            noise=noise.process_noise(cell, self.spread),
            discharge_sign=1.0 if config.discharge_sign == "positive" else -1.0,
            series=float(config.series),
            parallel=float(config.parallel),
            every_s=float(config.prediction.every_s),
            capacity_std=float(self.spread.capacity),
            noise_variance=float(self.spread.voltage_noise_v) ** 2,
            model_error_v=float(self.spread.model_error_v),
            lowest_v=_LOWEST_SHARE * min(cell.cutoff_v, cell.full_v),
            resistance_per_k=float(cell.temperature.resistance_per_k) if cell.temperature else 0.0,
        )

    def with_changes(self, load: Load | None = None, prediction: PredictionSettings | None = None) -> "Battery":
        """The same battery with another future load or other prediction settings."""
        changes = {"load": load or self.config.load, "prediction": prediction or self.config.prediction}
        return Battery(self.config.model_copy(update=changes))

    def compact(self) -> "Battery":
        """The same battery for keeping: a long plan's config takes a small part of the memory, and is slow to read."""
        kept = copy.copy(self)
        kept.config = self.config.model_copy(update={"load": packed(self.config.load)})
        return kept

    def same_filter(self, other: "Battery") -> bool:
        """Whether a tracker of one can go on as a tracker of the other."""
        return all(getattr(self.config, name) == getattr(other.config, name) for name in FILTER_FIELDS)


def _first_health(learned: FirstHealth | None, spread: Spread, stated: Tolerances) -> tuple[Array, Array]:
    if learned is None:
        return np.ones(2), noise.health_covariance(spread)
    capacity_std = learned.capacity_std if stated.capacity is None else stated.capacity
    resistance_std = learned.resistance_std if stated.resistance is None else stated.resistance
    stds, correlations = [capacity_std, resistance_std], [[1, learned.correlation], [learned.correlation, 1]]
    return np.array([learned.capacity, learned.resistance]), np.outer(stds, stds) * correlations
