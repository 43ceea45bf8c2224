"""The bank of filters: every cell's estimates move on by one sample, under each of the hypotheses in `hypotheses.py`.

Over a gap of length T there is a prediction step and no update, at the mean of the currents on both sides of it:

    q ← q - T (I₁ + I₂) / 2,    var q ← var q + (T σ_I)²
"""

import math

from prognoser.battery.setup import Setup
from prognoser.compiled.compiling import copy_into, inlined, outlined
from prognoser.compiled.stack import scratch
from prognoser.loads.history import forget_history
from prognoser.models.dynamics import CAPACITY, VOLTAGE_ERROR, overpotential_v, source, step
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.filter.collapse import weigh_collapse
from prognoser.tracking.filter.far_off import weigh_far_off
from prognoser.tracking.filter.hypotheses import AS_MODELLED, FAR_OFF, estimate_of, leader, leading, soc_std
from prognoser.tracking.filter.jumps import INTERRUPTED_ODDS, adopt_jump, follow_jump, note_surprise
from prognoser.tracking.filter.noise_model import reading_variance, step_estimate
from prognoser.tracking.filter.on_filterpy import filter_step
from prognoser.tracking.filter.start import suspect_jump
from prognoser.tracking.filter.ukf import Innovation, Step
from prognoser.tracking.memory import Tracked

_SHARES_ERROR = switch("shared_voltage_error", "The cells of a pack are taken to miss the model alike")
_IGNORES_SURFACE_CHARGE = switch("surface_charge", "The steep top of a flat curve cannot raise the capacity")

# The load in a gap is known to this share of the loads on both sides of it.
_GAP_LOAD_ERROR = 0.3
# After a gap that leaves the state of charge this uncertain, the voltage is the better guide.
_LOST_SOC_STD = 0.15
# Cells' voltage errors approach their mean at this rate, for each capacity of charge moved.
_SHARING_RATE = 30.0
# A curve is flat if the model's error amounts to this much of the state of charge. Its top is above that state.
_FLAT_RESOLUTION, _TOP_SOC = 0.2, 0.85


@outlined
def _guess(setup: Setup, tracked: Tracked, current_a: float, doubt_a: float, time_s: float) -> None:
    """Move the cells over time with no samples, at a load that is only a guess."""
    model, variances = setup.model, scratch(tracked.means.shape[-1:])
    for state in range(len(variances)):
        variances[state] = min(doubt_a * time_s, model[C_MAX]) ** 2 if state == CHARGE else 0.0
    # No guess moves more charge than the battery holds.
    current_a = min(max(current_a, -model[C_MAX] / time_s), model[C_MAX] / time_s)
    tracked.run.count.guessed_c += abs(current_a) * time_s
    for index in range(len(tracked.cells)):
        for which in (AS_MODELLED, FAR_OFF):
            filter_step(model, estimate_of(tracked, index, which), Step(current_a, time_s, math.nan, 1.0), variances)


@inlined
def cross_gap(setup: Setup, tracked: Tracked) -> None:
    clock, before_a, after_a = tracked.run.clock, tracked.run.load.previous_a, tracked.run.load.current_a
    if clock.missed_s > 0:
        # The samples that went back were all new if the clock had restarted, and none were if they were sent again.
        most_a = max(before_a, after_a)
        _guess(setup, tracked, most_a / 2, most_a / 2, clock.missed_s)
        # A simulator that was rewound may be on another job now.
        forget_history(tracked.run.history)
    if clock.gap_s > 0:
        doubt_a = max(_GAP_LOAD_ERROR * max(abs(before_a), abs(after_a)), abs(after_a - before_a) / 2)
        _guess(setup, tracked, (before_a + after_a) / 2, doubt_a, clock.gap_s)


@outlined
def resume(setup: Setup, tracked: Tracked) -> None:
    """At the first voltage after an interruption, allow that each cell has jumped. One that is lost, has."""
    for index, cell in enumerate(tracked.cells):
        if not math.isnan(cell.reading_v):
            counted = leading(tracked, index)
            soc = state_of_charge(setup.model, counted.mean)
            is_lost = soc_std(setup.model, counted) > _LOST_SOC_STD or not -0.05 < soc < 1.05
            suspect_jump(setup, tracked, index, INTERRUPTED_ODDS, True)
            if is_lost:
                adopt_jump(setup.options.doubts, tracked, index)
            # The step from the last voltage says nothing, with so much unknown in between.
            cell.last_v = cell.trend.recent_v = math.nan
            cell.trend.earlier_a = 0.0


@inlined
def expect(model: Array, tracked: Tracked, step_s: float) -> None:
    """Note what each cell should read after this step, for screening to judge its reading by."""
    current_a, state = tracked.run.load.current_a, scratch(tracked.means.shape[-1:])
    for index, cell in enumerate(tracked.cells):
        copy_into(state, leading(tracked, index).mean)
        step(model, state, current_a, step_s)
        cell.emf_v, cell.resistance_ohm = source(model, state, current_a)
        cell.drop_v = overpotential_v(model, state, current_a)


@inlined
def _ignore_surface_charge(setup: Setup, tracked: Tracked, index: int, which: int) -> None:
    """How long a flat curve's steep top lasts depends on the charger, and the plateau could not undo what it taught."""
    mean, is_flat = tracked.means[index, which], setup.options.doubts.soc_resolution > _FLAT_RESOLUTION
    if is_flat and state_of_charge(setup.model, mean) > _TOP_SOC and _IGNORES_SURFACE_CHARGE:
        first = tracked.cells[index].first_health[0]
        mean[CAPACITY] = first if 0 < first < mean[CAPACITY] else mean[CAPACITY]


@inlined
def _follow_cell(setup: Setup, tracked: Tracked, index: int, step_s: float) -> None:
    cell, current_a = tracked.cells[index], tracked.run.load.smoothed_a
    taken = Step(current_a, step_s, cell.reading_v, reading_variance(setup.options, cell, current_a, step_s))
    of_leader, cell.has_jumped = Innovation(0.0, math.nan), False
    for which in (AS_MODELLED, FAR_OFF):
        innovation = step_estimate(setup, tracked, index, which, taken)
        _ignore_surface_charge(setup, tracked, index, which)
        of_leader = innovation if which == leader(cell) else of_leader
    follow_jump(setup, tracked, index, taken, of_leader)
    weigh_far_off(setup, tracked, index)
    if not math.isnan(cell.reading_v):
        weigh_collapse(setup, cell, tracked.run.load.current_a, step_s)
        note_surprise(cell, of_leader)
        cell.last_v = cell.reading_v


@outlined
def _share_voltage_error(tracked: Tracked, moved: float) -> None:
    """Cells of one pack miss the model alike, so a voltage error of one alone is moved into its charge and health.

    The covariances stay as they are, since the error that the cells have in common is no better known.
    """
    common_v, share = 0.0, 1 - math.exp(-_SHARING_RATE * moved)
    for index, cell in enumerate(tracked.cells):
        common_v += tracked.means[index, leader(cell), VOLTAGE_ERROR] / len(tracked.cells)
    for index in range(len(tracked.cells)):
        for which in (AS_MODELLED, FAR_OFF):
            mean, covariance = estimate_of(tracked, index, which)
            with_error = covariance[VOLTAGE_ERROR]
            shift = share * (common_v - mean[VOLTAGE_ERROR]) / with_error[VOLTAGE_ERROR]
            for state in range(len(mean)):
                mean[state] += shift * with_error[state]


@inlined
def follow(setup: Setup, tracked: Tracked, step_s: float) -> None:
    """Move each cell's estimates on over `step_s`, and take in its reading."""
    for index in range(len(tracked.cells)):
        _follow_cell(setup, tracked, index, step_s)
    if _SHARES_ERROR and len(tracked.cells) > 1 and setup.options.doubts.model_error_v > 0:
        _share_voltage_error(tracked, abs(tracked.run.load.current_a) * step_s / setup.model[C_MAX])
