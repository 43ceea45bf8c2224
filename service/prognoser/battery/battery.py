"""A config, resolved and checked once for all the samples and predictions to come."""

import copy
import math
from functools import cached_property

import numba
import numpy as np

from prognoser.battery import noise, sizes
from prognoser.battery.config import FILTER_FIELDS, BatteryConfig, PredictionSettings, Tolerances
from prognoser.battery.setup import DROPOUT_SHARE, Options, Setup, SetupArrays
from prognoser.compiled.records import new_records
from prognoser.loads.adherence import fill_leeway
from prognoser.loads.packing import packed
from prognoser.loads.planners import Wiring, planner_for
from prognoser.loads.specs import Load
from prognoser.loads.usual import NO_JOB, Job
from prognoser.models import dynamics
from prognoser.models.catalogue import resolve
from prognoser.models.cell import COULOMBS_PER_AH, rested_state
from prognoser.models.learned import FirstHealth
from prognoser.models.specs import Spread
from prognoser.motion.homing import Homing
from prognoser.motion.route import NO_TABLE, Route
from prognoser.schema import Array, ConfigError

# No cell rests under this share of its cut-off, or of its voltage when empty if that is lower.
_LOWEST_RESTED_SHARE = 0.85
# A cell's whole resistance is that which it shows after this many seconds at 1 C.
_SETTLED_S = 60.0


class Battery:
    """Raises `ConfigError` for a config that cannot be run."""

    def __init__(self, config: BatteryConfig) -> None:
        self.config = config
        self.cell = cell = resolve(config.model, config.cutoff_v)
        self.is_compiled = not (cell.is_python or config.estimator == "filterpy" or numba.config.DISABLE_JIT)
        """Whether its filter runs as machine code."""
        self.cell_count = config.series * config.parallel
        self.cutoff_v = config.cutoff_v or cell.cutoff_v
        if self.cutoff_v >= cell.full_v:
            raise ConfigError(
                "cutoff_v",
                f"{self.cutoff_v:g} V is not under the model's {cell.full_v:.3g} V when full. "
                "Give one modelled cell's cut-off, not the pack's",
            )
        self.planner = planner_for(config.load, Wiring(config.series, config.parallel))
        self.route, self.homing = Route.of(config.load), Homing(config.home) if config.home else None
        sizes.check(cell, self.planner.whole, config.prediction)

    # What only tracking needs is worked out when it is first used, since a prediction from a stated state does without.

    @cached_property
    def spread(self) -> Spread:
        stated = self.config.tolerances.model_dump(exclude_none=True, exclude={"cell_correlation"})
        return self.cell.spread.model_copy(update=stated) if stated else self.cell.spread

    @cached_property
    def first_health(self) -> tuple[Array, Array]:
        """The mean and covariance of capacity and resistance, before this battery has shown anything."""
        return _first_health(self.cell.learned.health, self.spread, self.config.tolerances)

    @cached_property
    def job(self) -> Job:
        usual = self.cell.learned.usual_load
        return Job.of(usual, self.cell.capacity_c) if usual else NO_JOB

    @cached_property
    def process_noise(self) -> Array:
        return noise.process_noise(self.cell, self.spread)

    @cached_property
    def resistance_ohm(self) -> float:
        """The model's, for one half-charged cell."""
        model, current_a = self.cell.vector, self.cell.capacity_c / COULOMBS_PER_AH
        dynamics.step(model, state := rested_state(model, 0.5), current_a, _SETTLED_S)
        return float(dynamics.overpotential_v(model, state, current_a)) / current_a

    @cached_property
    def setup_arrays(self) -> SetupArrays:
        options, steps = new_records(Options, 1), self.planner.whole and self.planner.whole.first_pass
        self._fill(Options.at(options, 0))
        stated_steps = np.array([steps.ends_s, steps.levels.medians]) if steps else np.empty((2, 0))
        return self.cell.vector, self.process_noise, stated_steps, self.route.table if self.route else NO_TABLE, options

    @property
    def setup(self) -> Setup:
        """For the hot loop's functions, when they run as plain Python."""
        model, process_noise, stated_steps, route, options = self.setup_arrays
        return Setup(model, process_noise, stated_steps, route, Options.at(options, 0))

    @property
    def publishes_at_once(self) -> bool:
        """Whether it gets predictions between the scheduled ones, which a program that sets none won't expect."""
        return self.config.alerts.are_set or self.config.group is not None or self.homing is not None

    @property
    def counts_down(self) -> bool:
        """Whether a prediction sets a time at which the next is due: for the reserve, or for turning back."""
        return self.config.alerts.reserve_s is not None or self.homing is not None

    @property
    def costed_route(self) -> Route | None:
        """The load, if its power comes from what motion costs."""
        return self.route if self.route and self.route.needs_costs else None

    def _fill(self, options: Options) -> None:
        config, cell, spread, planner = self.config, self.cell, self.spread, self.planner
        sensors, doubts, stated, publishing = options.sensors, options.doubts, options.stated, options.publishing
        options.cutoff_v, options.cutoff_for_s = self.cutoff_v, config.cutoff_for_s
        sensors.discharge_sign = 1.0 if config.discharge_sign == "positive" else -1.0
        sensors.series, sensors.parallel = config.series, config.parallel
        sensors.noise_variance = spread.voltage_noise_v**2
        sensors.lowest_v = DROPOUT_SHARE * min(cell.cutoff_v, cell.full_v)
        empty_v = dynamics.open_circuit_v(cell.vector, rested_state(cell.vector, 0.0))
        sensors.lowest_rested_v = max(
            _LOWEST_RESTED_SHARE * min(empty_v, cell.cutoff_v, self.cutoff_v), sensors.lowest_v
        )
        doubts.capacity_std, doubts.resistance_std = spread.capacity, spread.resistance
        doubts.model_error_v, doubts.soc_resolution = spread.model_error_v, noise.soc_resolution(cell, spread)
        doubts.resistance_per_k = cell.temperature.resistance_per_k if cell.temperature else 0.0
        doubts.capacity_per_k = cell.temperature.capacity_gain_per_k if cell.temperature else 0.0
        if planner.whole is not None:
            stated.is_power, stated.repeats = planner.whole.is_power, bool(planner.whole.cycle)
            stated.follows_legs = planner.follows_legs
            stated.is_constant = not (planner.whole.is_stepped or planner.whole.has_end)
            fill_leeway(stated.leeway, planner.whole, cell.capacity_as_load(stated.is_power))
            stated.start_s = math.nan if planner.start_s is None else planner.start_s
        if self.route:
            options.route_frame, options.route_start_s = self.route.frame, self.route.start_s
        publishing.every_s, publishing.reserve_s = config.prediction.every_s, config.alerts.reserve_s or math.nan
        publishing.at_once, publishing.ends_runs = self.publishes_at_once, config.runs == "auto"

    def with_changes(self, load: Load | None = None, prediction: PredictionSettings | None = None) -> "Battery":
        """The same battery with another future load or other prediction settings."""
        changes = {"load": load or self.config.load, "prediction": prediction or self.config.prediction}
        return Battery(self.config.model_copy(update=changes))

    def compact(self) -> "Battery":
        """The same battery for keeping: a long plan's config takes a small part of the memory, and is slow to read."""
        kept = copy.copy(self)
        # A model written in Python may fail here, which should refuse the config and not its first sample.
        kept.setup_arrays = self.setup_arrays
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
