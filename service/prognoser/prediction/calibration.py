"""A calibration, put inside the scenario so that bounds, chances, plans and forecasts all agree with it.

It shifts the charge left, scales the spread, and adds one variable whose deviation differs on its two sides. Amounts
of charge are in the model's capacities, or under a power load in what `Cell.capacity_as_load` makes of those.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prognoser.loads.plan import Plan
from prognoser.models import dynamics
from prognoser.models.cell import Cell, rested_state
from prognoser.models.layout import CHARGE, state_of_charge
from prognoser.models.learned import Calibration, Shift
from prognoser.prediction.adjustment import Adjustment
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.setting import drain_rate
from prognoser.schema import Array
from prognoser.tracking.diagnosis.dips import SETTLING
from prognoser.tracking.filter.hypotheses import BLEND, FAR_OFF
from prognoser.tracking.memory import RunMemory
from prognoser.tracking.tracker import Tracker
from prognoser.uncertainty.inputs import Scaled

# The spread is measured between this many deviations on each side, since the RUL may have a jump or a kink nearby.
_REACH_STDS = 1.5
# The sides are calibrated at the 5% and the 95% quantile, which lie this many deviations from the median.
CALIBRATED_STDS = 1.645
# Shifts of the state of charge at which the RUL is found, to turn a shift of the charge left into one of the state.
_SOC_SHIFTS = np.sinh(np.linspace(-3, 3, 17)) / np.sinh(3) * 0.7
# The usual dip is this many of the voltage's deviations about its running mean.
_USUAL_DIP_STDS = 2.5
# A spread is compared with the charge left plus this much, so that the comparison holds up to the end.
SPREAD_BASE = 0.1
# A battery's surplus fades out over this last share of its run, by when the voltage tells the end itself.
_SURPLUS_FADES = 0.15
# The voltage is above the cut-off, so no shift takes the median under this share of what the model has left.
_LEAST_KEPT = 0.15
# A plan that would take longer than this many seconds to draw a capacity has nothing to calibrate.
_SLOWEST_S = 1e9
_CURVE_POINTS = 64


class Signs(NamedTuple):
    """What a calibration goes by. The fields are numbers, or arrays of them."""

    left: Array
    """The median of the charge left, before calibration."""
    used: Array
    state_std: Array
    load_std: Array
    settled: Array
    """From 0 to 1 as the voltage settles under its first load."""
    by_deepest_dip: Array
    by_usual_dip: Array
    """The charge left if the measured voltage runs on parallel to the model's, and ends the run at such a dip."""
    shortfall: Array
    """How much less charge is left if the battery is far off its model, by the filter's estimate for that case."""

    def terms(self) -> Array:
        """What each weight of a `Shift` multiplies, along the last axis."""
        by_dips = (self.settled * (left - self.left) for left in (self.by_deepest_dip, self.by_usual_dip))
        share = self.share_left()
        return np.stack([np.ones_like(share), share, share**2, self.left, 1 - self.settled, *by_dips], axis=-1)

    def share_left(self) -> Array:
        share: Array = self.left / (self.left + self.used + 1e-3)
        return share

    def surplus_share(self) -> Array:
        return np.minimum(self.share_left() / _SURPLUS_FADES, 1.0)


class Correction(NamedTuple):
    """What a calibration makes of some signs."""

    common_shift: Array
    shift: Array
    """The common one, with this battery's surplus and less any unusual shortfall."""
    fitted_variance: Array
    """The part of the variance that each side's factor scales."""
    state_excess: Array
    load_excess: Array
    unknown: Array
    """The parts that nothing scales: a spread beyond the usual, and what no run has shown."""

    @property
    def fixed_variance(self) -> Array:
        return self.state_excess + self.load_excess + self.unknown


def correct(calibration: Calibration, signs: Signs) -> Correction:
    weights = np.array([getattr(calibration.shift, name) for name in Shift.model_fields])
    common = np.minimum(signs.terms() @ weights, calibration.most_shift)
    # A shortfall that sound batteries of this group never show is the first sign of a weak one.
    alarm = (signs.shortfall - calibration.usual_shortfall).clip(0)
    shift = np.maximum(common + calibration.surplus * signs.surplus_share() - alarm, (_LEAST_KEPT - 1) * signs.left)
    base = signs.left + SPREAD_BASE
    state_std = np.minimum(signs.state_std, calibration.usual_state_std * base)
    load_std = np.minimum(signs.load_std, calibration.usual_load_std * base)
    fitted = (calibration.state_scale * state_std) ** 2 + (calibration.load_scale * load_std) ** 2
    fitted += (calibration.error_of_left * signs.left) ** 2 + calibration.error**2
    unknown = (calibration.surplus_std * signs.surplus_share()) ** 2 + calibration.unseen_std**2 + alarm**2
    return Correction(
        common, shift, fitted, signs.state_std**2 - state_std**2, signs.load_std**2 - load_std**2, unknown
    )


class Gauge:
    """Measures a scenario for its calibration.

    A learned load is measured as it is. Any other stands in as a steady load, under which the RUL is smooth and has an
    end, and its own uncertainty is left alone.
    """

    def __init__(self, scenario: Scenario, load_is_learned: bool) -> None:
        self._scenario, self._load_is_learned, future = scenario, load_is_learned, scenario.future
        plan = future.plan if load_is_learned else Plan.steady(_working_level(future.plan), future.plan.is_power)
        self.rate = drain_rate(future.cell, plan)
        """Capacities a second."""
        self.drains = self.rate * _SLOWEST_S > 1
        noise_variances = future.noise_variances * self.rate / max(drain_rate(future.cell, future.plan), 1 / _SLOWEST_S)
        steady = replace(future, plan=plan, horizon_s=10 * _SLOWEST_S, noise_variances=noise_variances)
        self._steady = Scenario(steady, scenario.cells, scenario.others_share)
        # A run's miss is measured from the median, so that alone is simulated finely.
        self._left = self.rate * max(float(self._steady(np.zeros((1, self._steady.dimension)))[0]), 0.0)
        self._steady.coarsen()
        self._states = scenario.cells.place(scenario.cells.shape(np.zeros((1, scenario.cells.dimension))))

    def signs(self, tracker: Tracker) -> Signs:
        run, steady, count = tracker.run, self._steady, self._steady.dimension
        axes = _REACH_STDS * np.eye(count)
        lefts = self.rate * steady(np.vstack([axes, -axes])).clip(0)
        variances = ((lefts[:count] - lefts[count:]) / (2 * _REACH_STDS)) ** 2
        of_state, left = count - steady.load_dimension, self._left
        settled = min(run.dips.moved / SETTLING, 1.0)
        by_dips = self._left_by_dips(run) if self._load_is_learned and settled else (left, left)
        used = max(run.count.used_c, 0.0) / steady.future.cell.capacity_c
        stds = np.sqrt([variances[:of_state].sum(), variances[of_state:].sum()])
        return Signs(*np.array([left, used, *stds, settled, *by_dips, _shortfall(steady.future.cell, tracker)]))

    def _left_by_dips(self, run: RunMemory) -> Array:
        """The model is run at the steady load from the run's start, and its curve moved to the measured voltage."""
        future, dips = self._steady.future, run.dips
        cell, plan, now = future.cell, future.plan, self._states[0, : len(future.cell.state_names)]
        soc = state_of_charge(cell.vector, now)
        first_soc = float(np.fmax(run.count.from_soc, soc))
        first = rested_state(cell.vector, first_soc)
        first[dynamics.CAPACITY], first[dynamics.RESISTANCE] = now[dynamics.CAPACITY], now[dynamics.RESISTANCE]
        level_only = Plan.steady(plan.mean_level, plan.is_power)
        # The curve is needed somewhat past the cut-off, for a battery that reads above it.
        plain = replace(future, plan=level_only, cutoff_v=0.8 * future.cutoff_v, noise_variances=0 * first)
        curve = Scenario(plain, Scaled(np.zeros(len(first)), "state"))
        values = curve.values(np.zeros((1, curve.dimension)))
        values[0, : len(first)] = first
        drawn = np.linspace(0, 1.2 * max(first_soc, 0.1) * first[dynamics.CAPACITY], _CURVE_POINTS)
        traces = curve.traces(values, drawn / self.rate)
        voltages_v = np.minimum.accumulate(traces.voltages_v[0])
        drawn_now = np.interp(-soc, -traces.socs[0], drawn)
        model_v = float(np.interp(drawn_now, drawn, voltages_v))
        # The recent current may differ from the steady one, and the voltage is put right for that.
        current_a = plan.mean_level / model_v if plan.is_power else plan.mean_level
        first[CHARGE] = now[CHARGE]
        resistance_ohm = (dynamics.voltage(cell.vector, first, 0.0) - model_v) / current_a
        margin_v = dips.mean_v + resistance_ohm * (dips.mean_a - current_a) - future.cutoff_v
        margins_v = margin_v - np.array([dips.deepest_v, _USUAL_DIP_STDS * math.sqrt(dips.variance)])
        lefts: Array = np.interp(margins_v - model_v, -voltages_v, drawn) - drawn_now - dips.unseen
        return lefts

    def calibrated(self, calibration: Calibration, signs: Signs) -> Scenario:
        found = correct(calibration, signs)
        sides = np.array([calibration.lower_scale, calibration.upper_scale])
        # The scenario's own spread gives what both sides have in common, and the new variable gives the rest.
        scales, common = [], 0.0
        for scale, std, excess in (
            (calibration.state_scale, signs.state_std, found.state_excess),
            (calibration.load_scale, signs.load_std, found.load_excess),
        ):
            variance = (sides.min() * scale) ** 2 * (std**2 - excess) + excess
            scales.append(math.sqrt(variance / std**2) if std > 0 else 1.0)
            common += float(variance)
        lower, upper = np.sqrt((sides**2 * found.fitted_variance + found.fixed_variance - common).clip(0))
        low_c, shift_c, high_c = self._charges_for(found.shift + CALIBRATED_STDS * np.array([-lower, 0, upper]))
        stds_c = (shift_c - low_c) / CALIBRATED_STDS, (high_c - shift_c) / CALIBRATED_STDS
        scenario = self._scenario
        adjustment = Adjustment(scales[0], scales[1], shift_c, *stds_c)
        adjusted = Scenario(scenario.future, scenario.cells, scenario.others_share, adjustment)
        adjusted.evaluations = scenario.evaluations + self._steady.evaluations
        return adjusted

    def _charges_for(self, shifts: Array) -> list[float]:
        """What to add to the state's charge to change the charge left by each of these."""
        cell = self._steady.future.cell
        states = np.repeat(self._states, len(_SOC_SHIFTS), axis=0)
        states[:, CHARGE :: len(cell.state_names)] += cell.capacity_c * _SOC_SHIFTS[:, None]
        lefts = np.maximum.accumulate(self.rate * self._steady.at_medians()(states).clip(0))
        wanted = lefts[len(lefts) // 2] + shifts
        # Under the least charge that gives any time at all, and over the most, the two move alike.
        alive = slice(min(int(np.argmax(lefts > 0)), len(lefts) // 2), None)
        beyond = wanted - wanted.clip(lefts[alive][0], lefts[-1])
        socs = np.interp(wanted, lefts[alive] + 1e-9 * _SOC_SHIFTS[alive], _SOC_SHIFTS[alive]) + beyond
        charges_c: list[float] = (cell.capacity_c * socs).tolist()
        return charges_c


def _shortfall(cell: Cell, tracker: Tracker) -> float:
    if math.isnan(tracker.cell(0).far_off_odds):
        return 0.0
    blend, far_off = (
        min(state_of_charge(cell.vector, mean) * mean[dynamics.CAPACITY] for mean in tracker.all_means[:, which])
        for which in (BLEND, FAR_OFF)
    )
    return float(max(blend - far_off, 0.0))


def _working_level(plan: Plan) -> float:
    """The level at which the plan draws its charge: the mean weighted by itself, which rests do not dilute."""
    steps = plan.first_pass
    levels = steps.levels.medians.clip(0)
    drawn = levels * steps.durations_s.medians.clip(1e-9)
    return float(levels @ drawn / drawn.sum()) if drawn.any() else 0.0
