"""What some legs will cost: the group's weights, updated by this run so far, and summed over the legs.

    time   = Σ θ_pace · features × e^(σ_t u₁)
    energy = Σ θ_power · features + Σ |leg's energy| × (e^(k σ_t u₁ + σ_p u₂) - 1)

u₁ and u₂ are standard normals that all the legs share. k is the part of the power that goes on while standing still, so
that a delay costs it. Beyond what has been seen, the first guess holds again, and σ_p grows with the distance beyond.

Ground that is gone back over keeps its error, so what it took beyond the model is added: a difference estimator.
"""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from prognoser.models.motion import POWER_COUNT, MotionCosts, WayCalibration, Weights
from prognoser.motion import legs as rows
from prognoser.motion.features import AIRSPEED, CLIMB_RATE, DESCENT_RATE, DURATION, OF_VELOCITY, PAYLOAD, STRAINS
from prognoser.motion.legs import Legs
from prognoser.motion.memory import LEVEL, Motion
from prognoser.motion.mixed_model import Belief
from prognoser.motion.moves import SHORTEST_MOVE_S
from prognoser.motion.odometry import TOP_SPEED_MPS
from prognoser.motion.pace import STATED, USUAL, first_pace, pace_features
from prognoser.motion.power import Experience, Scales, first_power, with_open_batch
from prognoser.schema import Array

# This many times the highest that was seen still counts as seen, and a deviation this large is worth a warning.
_SEEN, _TELLING_STD = 1.1, 0.02
# No deviation of a logarithm is taken to be larger, since the bounds are by then a factor of three off the median.
_WIDEST = 0.7
# Legs that cost little or give energy back are still in doubt by as much as if they took this share of the usual power.
_LEAST_POWER = 0.3
_QUANTITIES = {AIRSPEED: "speed", CLIMB_RATE: "climb", DESCENT_RATE: "descent", PAYLOAD: "payload"}
UNCALIBRATED = WayCalibration()
NEW_GROUND = np.zeros(POWER_COUNT + 1)


class Timed(NamedTuple):
    """Legs with the time that each will take."""

    legs: Legs
    durations_s: Array
    variance_s2: float
    """Of their sum."""
    retraced: Array = NEW_GROUND
    """The features and the energy of the moves that they go back over, summed."""

    def until(self, time_s: float) -> "Timed":
        """Their first part, whose time is then certain."""
        shares = ((time_s - self.durations_s.cumsum()) / self.durations_s + 1).clip(0, 1)
        return Timed(rows.shortened(self.legs, shares), (self.durations_s * shares)[shares > 0], 0.0)

    def then(self, later: "Timed") -> "Timed":
        durations_s = np.concatenate([self.durations_s, later.durations_s])
        return Timed(
            np.hstack([self.legs, later.legs]), durations_s, self.variance_s2 + later.variance_s2, later.retraced
        )


class Quote(NamedTuple):
    """The medians of each leg, their sums, and the doubts that they share."""

    durations_s: Array
    energies_j: Array
    gross_j: Array
    """What each leg's doubt is in proportion to."""
    time_s: float = 0.0
    energy_j: float = 0.0
    total_gross_j: float = 0.0
    time_std: float = 0.0
    power_std: float = 0.0
    standing_share: float = 0.0
    unseen: tuple[str, ...] = ()
    """What the legs have more of than was ever seen."""

    @property
    def energy_std(self) -> float:
        return math.hypot(self.standing_share * self.time_std, self.power_std)

    def time_at(self, u: float) -> float:
        return self.time_s * math.exp(self.time_std * u)

    def energy_at(self, u: float) -> float:
        return self.energy_j + self.total_gross_j * math.expm1(self.energy_std * u)

    def after_spending(self, energy_j: float) -> "Quote":
        """With this much more in its first leg."""
        energies_j = self.energies_j.copy()
        energies_j[:1] += energy_j
        return self._replace(energies_j=energies_j, energy_j=float(energies_j.sum()))


NOTHING = Quote(np.empty(0), np.empty(0), np.empty(0))


class Costs:
    """Of one run at one moment."""

    def __init__(self, learned: MotionCosts, motion: Motion, pace_gram: Array | None) -> None:
        own, pace = Experience.of(motion.moves), belief_of(learned.pace)
        self.learned, self.usual_w = learned, learned.usual_w
        self.power = belief_of(learned.power).given(with_open_batch(motion.moves.recent_gram, motion.moves))
        self.usual_mps = np.where(np.isnan(own.usual_mps), np.array(learned.usual_mps, dtype=float), own.usual_mps)
        self._pace = pace if pace_gram is None else pace.given(pace_gram)
        scales, extremes = Scales.of(self.usual_mps), np.maximum(learned.extremes, own.extremes)
        self.has_flown = scales.flies
        self._seen, self._doublings = _SEEN * extremes[:, None], scales.doublings(extremes)[:, None]
        self._air, self._wind_mps = motion.air, complex(motion.air.east_mps, motion.air.north_mps)
        self._velocity_mps = complex(*motion.moves.last_velocity_mps[:2])

    @classmethod
    def of(cls, learned: MotionCosts | None, motion: Motion, pace_gram: Array | None = None) -> Self | None:
        """None until a run has shown anything: an earlier one, or this."""
        if learned is None:
            if not (own := Experience.of(motion.moves)).has_moved:
                return None
            learned = summed_up(own, 0, first_power(own).belief(), first_pace(own.usual_mps).belief())
        return cls(learned, motion, pace_gram)

    def with_power_of(self, earlier: "Costs") -> Self:
        """These costs, had the run shown no more of its power than it had by then."""
        costs = copy(self)
        costs.power = earlier.power
        return costs

    @property
    def cruise_mps(self) -> float:
        """The usual speed on the level, or as much of that as is known."""
        return float(self.usual_mps[LEVEL] if self.usual_mps[LEVEL] > 0 else 1 / self._pace.mean[USUAL + LEVEL])

    def timed(self, legs: Legs, calibration: WayCalibration = UNCALIBRATED, length_std: float = 0.0) -> Timed:
        table = pace_features(legs, self._air)
        # The weights are free to be negative, so a leg is held to between half its stated time and the top speed.
        least_s = np.maximum(table[STATED] / 2, (legs[rows.DISTANCE] + legs[rows.ROUGH]) / TOP_SPEED_MPS)
        moving_s = np.maximum(self._pace.mean @ table, least_s)
        total_s, miss = float(moving_s.sum()), calibration.time
        variance_s2 = miss.scale**2 * self._pace.variance_of(table.sum(axis=1), total_s) + (length_std * total_s) ** 2
        return Timed(legs, np.maximum(moving_s * math.exp(miss.bias) + legs[rows.WAIT], 1e-3), variance_s2)

    def energies_j(self, legs: Legs, durations_s: Array) -> Array:
        """Of each leg by itself, with no change of velocity before it."""
        table = self._features(legs, durations_s)[0]
        table[OF_VELOCITY] = 0.0
        energies_j: Array = self.power.mean @ table
        return energies_j

    def quote(self, timed: Timed, calibration: WayCalibration = UNCALIBRATED) -> Quote:
        if not len(timed.durations_s):
            return NOTHING
        legs, durations_s = _as_long_as_moves(timed.legs, timed.durations_s)
        table, strains = self._features(legs, durations_s)
        # A change of velocity takes at least the time of a move, so a briefer way holds only a part of one.
        table[OF_VELOCITY] *= min((total_s := float(durations_s.sum())) / SHORTEST_MOVE_S, 1.0)
        energies_j = self.power.mean @ table
        gross_j = np.maximum(np.abs(energies_j), _LEAST_POWER * self.usual_w * durations_s)
        total_j, miss = float(gross_j.sum()), calibration.power
        beyond = (
            np.minimum(np.maximum(strains - self._seen, 0.0) / self._doublings, _WIDEST) @ gross_j / total_j
        ).tolist()
        passed, passed_j = timed.retraced[:-1], timed.retraced[-1]
        variance = self.power.variance_of(table.sum(axis=1) - passed, total_s + passed[DURATION])
        more = math.expm1(miss.bias) + (passed_j - self.power.mean @ passed) / total_j
        energies_j += gross_j * more
        return Quote(
            *(durations_s, energies_j, gross_j),
            *(total_s, float(energies_j.sum()), total_j),
            time_std=min(math.sqrt(timed.variance_s2) / total_s, _WIDEST),
            power_std=min(math.hypot(miss.scale * math.sqrt(variance) / total_j, *beyond), _WIDEST),
            standing_share=min(max(self.power.mean[DURATION] * total_s / total_j, 0.0), 1.0),
            unseen=tuple(name for which, name in _QUANTITIES.items() if beyond[which] > _TELLING_STD),
        )

    def _features(self, legs: Legs, durations_s: Array) -> tuple[Array, Array]:
        """And the strains. Each has a column for each leg."""
        table = np.empty((POWER_COUNT + STRAINS, len(durations_s)))
        rows.fill_features(np.ascontiguousarray(legs), durations_s, self._wind_mps, self._velocity_mps, table)
        return table[:POWER_COUNT], table[POWER_COUNT:]


def belief_of(weights: Weights) -> Belief:
    return Belief(np.array(weights.mean), np.array(weights.covariance), weights.noise)


def weights_of(belief: Belief) -> Weights:
    return Weights(mean=belief.mean.tolist(), covariance=belief.covariance.tolist(), noise=belief.noise)


def summed_up(seen: Experience, runs: int, power: Belief, pace: Belief) -> MotionCosts:
    return MotionCosts(
        runs=runs,
        usual_w=seen.power_w,
        usual_mps=[speed_mps if speed_mps > 0 else None for speed_mps in seen.usual_mps.tolist()],
        extremes=seen.extremes.tolist(),
        power=weights_of(power),
        pace=weights_of(pace),
    )


def _as_long_as_moves(legs: Legs, durations_s: Array) -> tuple[Legs, Array]:
    """Join legs briefer than the moves that were learned from, or a dense path's noise would count as hard work."""
    if durations_s.min() >= SHORTEST_MOVE_S:
        return legs, durations_s
    starts, lasted_s = [0], 0.0
    for number, duration_s in enumerate(durations_s.tolist(), 1):
        if (lasted_s := lasted_s + duration_s) >= SHORTEST_MOVE_S:
            starts.append(number)
            lasted_s = 0.0
    # What is left over at the end joins the leg before it.
    starts = starts[:-1] or starts
    joined = np.add.reduceat(legs, starts, axis=1)
    joined[rows.ROUGH] += np.abs(joined[rows.CLIMB]) - np.add.reduceat(np.abs(legs[rows.CLIMB]), starts)
    joined[rows.PAYLOAD] = np.maximum.reduceat(legs[rows.PAYLOAD], starts)
    return joined, np.add.reduceat(durations_s, starts)
