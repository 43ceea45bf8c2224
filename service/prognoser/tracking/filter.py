"""The filter: moving every cell's estimates on by one sample, under each of the hypotheses."""

import math

from prognoser.battery.setup import (
    FAR_OFF_PER_CAPACITY,
    LAG_RATE,
    PER_AMPERE_SQUARED,
    PER_CAPACITY,
    PER_SECOND,
    Options,
    Setup,
)
from prognoser.compiling import copy_into, inlined, kernel
from prognoser.loads.history import DURATION
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, RESISTANCE, VOLTAGE_ERROR, overpotential_v, source, step
from prognoser.models.layout import C_MAX, CHARGE, state_of_charge
from prognoser.schema import Array
from prognoser.tracking import hypotheses
from prognoser.tracking.collapse import weigh_collapse
from prognoser.tracking.faults import SURE
from prognoser.tracking.hypotheses import AS_MODELLED, FAR_OFF, JUMPED, estimate_of, leader, log_likelihood
from prognoser.tracking.memory import CellMemory, LoadReadings, RunMemory, Tracked
from prognoser.tracking.reference import filter_step
from prognoser.tracking.screening import IDLE_RATE
from prognoser.tracking.start import Jump, soc_std, suspect_jump
from prognoser.tracking.ukf import Estimate, Innovation, Step, Workspace

# An imperfect model is wrong, anew with each sample, by this share of the voltage drop under load and of the
# voltage's change since the last sample.
_SAMPLE_ERROR = 0.2
# A reading this many standard deviations from the expected one may be a jump.
_PROVOKING_STDS = 3.0
# So may a step in the voltage that is this many times what the sensor's noise and the change of load can explain.
_SUDDEN_STEP = 4.0
# The filter's doubts must allow for the worst that a change of load does. Under a steady load, a jump is judged by the
# surprises that this battery has really had, over about this many samples, but as if they were at least this large.
_SURPRISE_SAMPLES, _LEAST_SURPRISE = 300, 0.3
# A load that is off its recent mean by this share is not steady at all.
_UNSTEADY = 0.3
# The load in a gap is known to this share of the loads on both sides of it.
_GAP_LOAD_ERROR = 0.3
# After a gap that leaves the state of charge this uncertain, the voltage is the better guide.
_LOST_SOC_STD = 0.15
# Charge that goes in for longer than this many seconds comes from a charger, and not from braking.
_BRAKING_S = 60.0
# What a charger's current stores is known to this share, over a whole charge.
_CHARGER_ERROR = 0.3
# Cells' voltage errors approach their mean at this rate, for each capacity of charge moved.
_SHARING_RATE = 30.0


@kernel
def cross_gap(setup: Setup, tracked: Tracked, work: Workspace) -> None:
    """Move the cells over time with no samples, at a load that is only a guess."""
    run, model, gap_s = tracked.run, setup.model, tracked.run.clock.gap_s
    before_a, after_a = run.load.previous_a, run.load.current_a
    for state in range(len(work.process_variances)):
        work.process_variances[state] = 0.0
    doubt_a = max(_GAP_LOAD_ERROR * max(abs(before_a), abs(after_a)), abs(after_a - before_a) / 2)
    work.process_variances[CHARGE] = min(doubt_a * gap_s, model[C_MAX]) ** 2
    # No guess moves more charge than the battery holds.
    current_a = min(max((before_a + after_a) / 2, -model[C_MAX] / gap_s), model[C_MAX] / gap_s)
    run.count.guessed_c += abs(current_a) * gap_s
    for index in range(len(tracked.cells)):
        for which in (AS_MODELLED, FAR_OFF):
            filter_step(model, estimate_of(tracked, index, which), Step(current_a, gap_s, math.nan, 1.0), work)


@kernel
def resume(setup: Setup, tracked: Tracked, work: Workspace) -> None:
    """At the first voltage after an interruption, allow that each cell has jumped. One that is lost, has."""
    for index, cell in enumerate(tracked.cells):
        if not math.isnan(cell.reading_v):
            counted = estimate_of(tracked, index, leader(cell))
            soc = state_of_charge(setup.model, counted.mean)
            is_lost = soc_std(setup.model, counted) > _LOST_SOC_STD or not -0.05 < soc < 1.05
            suspect_jump(setup, tracked, index, Jump(hypotheses.INTERRUPTED_ODDS, keeps_lags=False), work.state)
            if is_lost:
                hypotheses.adopt_jump(setup.options.doubts, tracked, index)
            # The step from the last voltage says nothing, with so much unknown in between.
            cell.last_v = cell.trend.recent_v = math.nan
            cell.trend.earlier_a = 0.0


@kernel
def expect(model: Array, tracked: Tracked, step_s: float, state: Array) -> None:
    """Note what each cell should read after this step, for screening to judge its reading by."""
    current_a = tracked.run.load.current_a
    for index, cell in enumerate(tracked.cells):
        copy_into(state, tracked.means[index, leader(cell)])
        step(model, state, current_a, step_s)
        cell.emf_v, cell.resistance_ohm = source(model, state, current_a)
        cell.drop_v = overpotential_v(model, state, current_a)


@inlined
def _change_variance(cell: CellMemory, current_a: float) -> float:
    """The model's error in how the voltage has changed since the last sample."""
    change_v = cell.emf_v - cell.resistance_ohm * current_a + cell.last_miss_v - cell.last_v
    return 0.0 if math.isnan(change_v) else (_SAMPLE_ERROR * change_v) ** 2


@inlined
def _noise_variance(options: Options, cell: CellMemory, current_a: float, step_s: float) -> float:
    if options.doubts.model_error_v == 0:
        return options.sensors.noise_variance
    variance = options.sensors.noise_variance + (_SAMPLE_ERROR * cell.drop_v) ** 2
    variance += _change_variance(cell, current_a) if step_s > 0 else 0.0
    # An imperfect model learns no more from many samples a second than from one.
    return variance / step_s if 0 < step_s < 1 else variance


@inlined
def _is_sudden_step(options: Options, run: RunMemory, cell: CellMemory) -> bool:
    """Whether the voltage has stepped with nothing to explain it. At rest the filter notices that by itself."""
    load_step_v = cell.resistance_ohm * (run.load.current_a - run.load.previous_a)
    variance = 2 * options.sensors.noise_variance + (_SAMPLE_ERROR * load_step_v) ** 2 + cell.usual_miss_change_v**2
    is_loaded = (_SAMPLE_ERROR * cell.drop_v) ** 2 > options.sensors.noise_variance
    return is_loaded and cell.miss_change_v**2 > _SUDDEN_STEP**2 * variance


@inlined
def _sharpness(load: LoadReadings, cell: CellMemory) -> float:
    """How many times smaller the variance of a miss is than the filter allows for."""
    unsteady = (load.smoothed_a - load.settled_a) / (_UNSTEADY * max(abs(load.smoothed_a), abs(load.settled_a), 1e-9))
    return 1 / min(max(cell.usual_surprise, _LEAST_SURPRISE**2) + unsteady**2, 1.0)


@inlined
def _is_on_charger(model: Array, run: RunMemory) -> bool:
    is_braking = run.history.count > 0 and run.history.pause[DURATION] <= _BRAKING_S
    return run.load.current_a < -IDLE_RATE * model[C_MAX] and not is_braking


@kernel
def _step_keeping_health(model: Array, estimate: Estimate, taken: Step, work: Workspace) -> Innovation:
    """A charger sets the voltage, and its current goes partly into heat and balancing, so neither shows health."""
    mean, covariance = estimate
    capacity, resistance = mean[CAPACITY], mean[RESISTANCE]
    of_capacity, of_resistance = covariance[CAPACITY, CAPACITY], covariance[RESISTANCE, RESISTANCE]
    of_both = covariance[CAPACITY, RESISTANCE]
    innovation = filter_step(model, estimate, taken, work)
    for health in (CAPACITY, RESISTANCE):
        for state in range(len(mean)):
            covariance[health, state] = covariance[state, health] = 0.0
    mean[CAPACITY], mean[RESISTANCE] = capacity, resistance
    covariance[CAPACITY, CAPACITY], covariance[RESISTANCE, RESISTANCE] = of_capacity, of_resistance
    covariance[CAPACITY, RESISTANCE] = covariance[RESISTANCE, CAPACITY] = of_both
    return innovation


@kernel
def _filter(setup: Setup, tracked: Tracked, index: int, which: int, taken: Step, work: Workspace) -> Innovation:
    """One step of one cell's estimate, under one hypothesis."""
    model, noise, estimate = setup.model, setup.noise, estimate_of(tracked, index, which)
    mean, (current_a, step_s, measured_v, noise_variance) = estimate.mean, taken
    if tracked.run.load.current_a < 0 and state_of_charge(model, mean) >= 1:
        # A full battery stores no more, and a voltage above its own is the charger's.
        current_a = 0.0
        measured_v = math.nan if measured_v > source(model, mean, 0.0)[0] else measured_v
    else:
        # Smoothing the current must lose no charge.
        mean[CHARGE] -= (tracked.run.load.current_a - current_a) * step_s / mean[CAPACITY]
    per_capacity = noise[FAR_OFF_PER_CAPACITY if which == FAR_OFF else PER_CAPACITY]
    moved = abs(current_a) * step_s / model[C_MAX]
    for state in range(len(mean)):
        renewed = 2 * step_s * noise[LAG_RATE, state]
        variance = per_capacity[state] * moved + noise[PER_SECOND, state] * step_s
        variance += noise[PER_AMPERE_SQUARED, state] * (mean[RESISTANCE] * current_a) ** 2 * renewed / (1 + renewed)
        work.process_variances[state] = variance
    taken = Step(current_a, step_s, measured_v, noise_variance)
    if _is_on_charger(model, tracked.run):
        work.process_variances[CHARGE] += (_CHARGER_ERROR * model[C_MAX]) ** 2 * moved
        return _step_keeping_health(model, estimate, taken, work)
    innovation = filter_step(model, estimate, taken, work)
    for health in (CAPACITY, RESISTANCE):
        mean[health] = max(mean[health], 2 * LEAST_RATIO)
    return innovation


@kernel
def _follow_jump(setup: Setup, tracked: Tracked, index: int, taken: Step, leading: Innovation, work: Workspace) -> None:
    """Start, weigh and perhaps adopt the hypothesis that a cell has jumped. It is given the spikes, too."""
    cell, jumped = tracked.cells[index], Innovation(math.inf, math.nan)
    is_spike, is_sudden = not math.isnan(cell.spike_v), _is_sudden_step(setup.options, tracked.run, cell)
    possible_v = cell.spike_v if is_spike else cell.reading_v
    if not math.isnan(cell.jumped_odds):
        jumped = _filter(
            setup, tracked, index, JUMPED, Step(taken.current_a, taken.dt_s, possible_v, taken.noise_variance), work
        )
    sharpness, is_large = _sharpness(tracked.run.load, cell), is_spike or abs(leading.stds) > _PROVOKING_STDS
    provoking_stds = _PROVOKING_STDS / math.sqrt(sharpness)
    is_provoked = (is_spike or abs(leading.stds) > provoking_stds) and abs(jumped.stds) > provoking_stds
    is_open = cell.jump_is_swap and cell.jumped_odds > hypotheses.INTERRUPTED_ODDS and not is_large
    if (is_provoked or (is_sudden and abs(jumped.stds) > abs(leading.stds))) and not is_open:
        # A voltage that goes on falling outruns each new start, and what spoke for the last one still holds.
        is_new = not cell.jumped_odds > hypotheses.UNPROVOKED_ODDS or (cell.jump_is_swap and not is_large)
        odds = hypotheses.UNPROVOKED_ODDS if is_new else cell.jumped_odds
        # A large jump may be a swap, to a pack that has just come under load. A small step is the same pack's.
        suspect_jump(setup, tracked, index, Jump(odds, keeps_lags=not is_large), work.state)
        cell.jump_bonus = hypotheses.SUDDEN_BONUS * is_sudden
        jumped = _filter(
            setup, tracked, index, JUMPED, Step(taken.current_a, 0.0, possible_v, taken.noise_variance), work
        )
    if math.isnan(cell.jumped_odds) or math.isnan(jumped.variance):
        return
    log_ratio = log_likelihood(setup.model, jumped) - log_likelihood(setup.model, leading)
    if hypotheses.weigh_jump(cell, log_ratio, sharpness):
        hypotheses.adopt_jump(setup.options.doubts, tracked, index)
        cell.reading_v, cell.spike_v = possible_v, math.nan


@kernel
def _follow_cell(setup: Setup, tracked: Tracked, index: int, step_s: float, work: Workspace) -> None:
    cell, current_a = tracked.cells[index], tracked.run.load.smoothed_a
    taken = Step(current_a, step_s, cell.reading_v, _noise_variance(setup.options, cell, current_a, step_s))
    leading, cell.has_jumped = Innovation(0.0, math.nan), False
    for which in (AS_MODELLED, FAR_OFF):
        innovation = _filter(setup, tracked, index, which, taken, work)
        leading = innovation if which == leader(cell) else leading
    _follow_jump(setup, tracked, index, taken, leading, work)
    hypotheses.weigh_far_off(setup, tracked, index)
    if not math.isnan(cell.reading_v):
        weigh_collapse(setup, cell, tracked.run.load.current_a, step_s)
        cell.last_v, cell.surprises = cell.reading_v, min(cell.surprises + 1, _SURPRISE_SAMPLES)
        cell.usual_surprise += (min(leading.stds**2, 1.0) - cell.usual_surprise) / (cell.surprises + SURE)


@kernel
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


@kernel
def follow(setup: Setup, tracked: Tracked, step_s: float, work: Workspace) -> None:
    """Move each cell's estimates on over `step_s`, and take in its reading."""
    for index in range(len(tracked.cells)):
        _follow_cell(setup, tracked, index, step_s, work)
    if len(tracked.cells) > 1 and setup.options.doubts.model_error_v > 0:
        _share_voltage_error(tracked, abs(tracked.run.load.current_a) * step_s / setup.model[C_MAX])
