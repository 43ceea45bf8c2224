"""What is believed of the weights in `features.py` before any run, from nothing but a vehicle's own scales.

Half of its usual power is taken to go with time, and half with distance. If it has been seen to take off, all goes with
time. Each other weight is zero, and so doubtful that its feature, at its usual size, could make up much of that power.
"""

from typing import NamedTuple, Self

import numpy as np

from prognoser.models.motion import POWER_COUNT
from prognoser.motion.features import AIRSPEED, DIRECTED, DISTANCE, DURATION, OF_PAYLOAD, PAYLOAD
from prognoser.motion.memory import LEVEL, Moves
from prognoser.motion.mixed_model import Guess
from prognoser.schema import Array

# Ground vehicles draw about twice the power on a slope of this much.
_TELLING_SLOPE = 0.05
# A multicopter's power changes little up to this many times the speed at which it climbs.
_LEVEL_TO_VERTICAL = 4.0
# Going up or down, it draws at least this share of what it does on the level.
_LEAST_FLYING = 0.5
# A vehicle gets up to its usual speed in about this time.
_SECONDS_TO_SPEED = 10.0
# These are shares of the usual power: the deviation of each of the group's weights, on the ground and in the air, of
# each of a run's own, and of all of a run's together.
_STD, _FLYING_STD, _RUN_STD, _RUN_SHARE = 0.5, 0.2, 0.03, 0.1
# The same for the direction of travel, with a wind that is sent, and on top of that without.
_DIRECTED_STDS = (0.05, 0.05, 0.15, 0.15)
# A move of one second is off by this share of the usual power.
_NOISE = 0.5
_KINDS = np.minimum(np.arange(POWER_COUNT), DIRECTED.start) + (np.arange(POWER_COUNT) >= DIRECTED.start + 2)


class Experience(NamedTuple):
    """What some runs' moves come to."""

    squares: Array
    """The diagonal of their Gram matrix."""
    by_kind: Array
    extremes: Array

    @classmethod
    def of(cls, moves: Moves) -> Self:
        return cls(with_open_batch(moves.gram, moves).diagonal(), moves.by_kind, moves.extremes)

    @property
    def total_s(self) -> float:
        return float(self.squares[DURATION])

    @property
    def has_moved(self) -> bool:
        """Under its own power, that is."""
        return bool(self.by_kind.any() and self.squares[-1] > 0)

    @property
    def power_w(self) -> float:
        """The root mean square, which regeneration cannot cancel."""
        return float(np.sqrt(self.squares[-1] / self.total_s))

    @property
    def usual_mps(self) -> Array:
        """For each kind of move, or NaN. A climb at little power was a lift, or the drift of a height."""
        lengths_m, lengths_by_speeds, times_s, energies_j = self.by_kind
        is_real = (lengths_m > 0) & (energies_j * times_s[LEVEL] >= _LEAST_FLYING * energies_j[LEVEL] * times_s)
        is_real[LEVEL] = lengths_m[LEVEL] > 0
        speeds_mps: Array = lengths_by_speeds / np.where(is_real, lengths_m, np.nan)
        return speeds_mps


def with_open_batch(gram: Array, moves: Moves) -> Array:
    batch = moves.batch
    whole: Array = gram + batch[:, None] * batch / (batch[DURATION] or 1.0)
    return whole


class Scales(NamedTuple):
    """The speeds at which a vehicle's power may be far from its usual."""

    level_mps: float
    climb_mps: float
    flies: bool

    @classmethod
    def of(cls, usual_mps: Array) -> Self:
        level_mps, *vertical_mps = (speed_mps if speed_mps > 0 else 0.0 for speed_mps in usual_mps.tolist())
        level_mps = max(level_mps, _LEVEL_TO_VERTICAL * max(vertical_mps), 1e-3)
        climb_mps = max(_TELLING_SLOPE * level_mps, *vertical_mps)
        return cls(level_mps, climb_mps, max(vertical_mps) > 0)

    def doublings(self, extremes: Array) -> Array:
        """For each strain, how far beyond its extreme the power may have doubled."""
        ease = _STD / _FLYING_STD if self.flies else 1.0
        speeds_mps = max(extremes[AIRSPEED], self.level_mps), 2 * self.climb_mps, 2 * self.climb_mps
        return np.array([*(ease * each for each in speeds_mps), max(extremes[PAYLOAD], 1e-9)])


def first_power(seen: Experience) -> Guess:
    (speed_mps, climb_mps, flies), power_w = Scales.of(seen.usual_mps), seen.power_w
    air_mps, payload_kg = max(seen.extremes[AIRSPEED], speed_mps), max(seen.extremes[PAYLOAD], 1e-3)
    swerve = speed_mps / _SECONDS_TO_SPEED
    sizes = np.array(
        [
            *(1.0, speed_mps, air_mps, air_mps**2, air_mps**3, climb_mps / 2, climb_mps),
            *(payload_kg, payload_kg * speed_mps, payload_kg * climb_mps, swerve, swerve * speed_mps),
            *[speed_mps] * len(_DIRECTED_STDS),
        ]
    )
    mean, stds = np.zeros(POWER_COUNT), (_FLYING_STD if flies else _STD) * power_w / sizes
    mean[DURATION], mean[DISTANCE] = (power_w, 0.0) if flies else (power_w / 2, power_w / 2 / speed_mps)
    # A payload may be a good part of any vehicle's weight.
    stds[OF_PAYLOAD] = _STD * power_w / sizes[OF_PAYLOAD] * (seen.extremes[PAYLOAD] > 0)
    # One run's own weight acts on the feature as large as it has really been.
    run_stds = _RUN_STD * power_w / np.maximum(sizes, np.sqrt(seen.squares[:-1] / seen.total_s)) * (stds > 0)
    stds[DIRECTED], run_stds[DIRECTED] = 0.0, np.array(_DIRECTED_STDS) * power_w / speed_mps
    return Guess(mean, stds, run_stds, _RUN_SHARE, (_NOISE * power_w) ** 2, _KINDS)
