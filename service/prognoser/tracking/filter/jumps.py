"""The hypothesis that a cell's charge has jumped: change-point detection by a sequential probability ratio test.

An unexpected voltage starts a third filter at the charge that it suggests. With each sample's innovations ν, and their
variances S, under that filter and under the leading one (Wald 1945),

    log odds ← log odds + log N(ν_jumped; 0, S_jumped) - log N(ν_leading; 0, S_leading)

The jump is adopted at an upper threshold and dropped at a lower one. Each likelihood has a floor, that of a glitch.
"""

import math

from prognoser.battery.setup import (
    Doubts,
    Options,
    Setup,
)
from prognoser.compiled.compiling import inlined, kernel
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import FULL_V
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import SURE
from prognoser.tracking.filter.far_off import start_far_off
from prognoser.tracking.filter.hypotheses import AS_MODELLED, JUMPED, copy_estimate
from prognoser.tracking.filter.noise_model import SAMPLE_ERROR, step_estimate
from prognoser.tracking.filter.start import Jump, suspect_jump
from prognoser.tracking.filter.ukf import Innovation, Step, Workspace
from prognoser.tracking.memory import CellMemory, LoadReadings, RunMemory, Tracked

_FOLLOWS_JUMPS = switch("jumps", "A third filter follows a charge that may have jumped, as after a swap")

# A reading this many standard deviations from the expected one may be a jump.
_PROVOKING_STDS = 3.0
# So may a step in the voltage that is this many times what the sensor's noise and the change of load can explain.
_SUDDEN_STEP = 4.0
# The filter's doubts must allow for the worst that a change of load does. Under a steady load, a jump is judged by the
# surprises that this battery has really had, over about this many samples, but as if they were at least this large.
_SURPRISE_SAMPLES, _LEAST_SURPRISE = 300, 0.3
# A load that is off its recent mean by this share is not steady at all.
_UNSTEADY = 0.3

# The share of voltages that are glitches, which may read anything.
_GLITCH_SHARE = 1e-3
# The log odds that "jumped" starts with. Glitches come in bursts, so in the midst of a run it has to win four or five
# samples outright. After an interruption a jump is no surprise.
UNPROVOKED_ODDS, INTERRUPTED_ODDS = -40.0, -4.0
# One sample adds this much at most.
_MOST_A_SAMPLE = 10.0
# A model's error makes no sudden step. So the first sample after one counts this many times more, and each later one
# by this share of what the one before it did.
_SUDDEN_BONUS, _BONUS_KEPT = 4.0, 0.96
# It wins at these log odds.
_WINNING_ODDS = 2.0
# While it is unlikely, it loses this much with each sample, so that one that explains no more than the others is
# dropped in the end.
_FADING_ODDS = 0.1


@inlined
def _is_sudden_step(options: Options, run: RunMemory, cell: CellMemory) -> bool:
    """Whether the voltage has stepped with nothing to explain it. At rest the filter notices that by itself."""
    load_step_v = cell.resistance_ohm * (run.load.current_a - run.load.previous_a)
    variance = 2 * options.sensors.noise_variance + (SAMPLE_ERROR * load_step_v) ** 2 + cell.usual_miss_change_v**2
    is_loaded = (SAMPLE_ERROR * cell.drop_v) ** 2 > options.sensors.noise_variance
    return is_loaded and cell.miss_change_v**2 > _SUDDEN_STEP**2 * variance


@inlined
def _sharpness(load: LoadReadings, cell: CellMemory) -> float:
    """How many times smaller the variance of a miss is than the filter allows for."""
    unsteady = (load.smoothed_a - load.settled_a) / (_UNSTEADY * max(abs(load.smoothed_a), abs(load.settled_a), 1e-9))
    return 1 / min(max(cell.usual_surprise, _LEAST_SURPRISE**2) + unsteady**2, 1.0)


@kernel
def adopt_jump(doubts: Doubts, tracked: Tracked, index: int) -> None:
    """Go on from the estimate that jumped. If it may be of another pack, its health is in doubt again."""
    cell = tracked.cells[index]
    copy_estimate(tracked, index, JUMPED, AS_MODELLED)
    covariance = tracked.covariances[index, AS_MODELLED]
    if cell.jump_is_swap:
        covariance[CAPACITY, CAPACITY] = max(covariance[CAPACITY, CAPACITY], doubts.capacity_std**2)
        covariance[RESISTANCE, RESISTANCE] = max(covariance[RESISTANCE, RESISTANCE], doubts.resistance_std**2)
    start_far_off(tracked, index)
    cell.jumped_odds, cell.has_jumped, cell.last_miss_v = math.nan, True, 0.0


@inlined
def _log_likelihood(model: Array, innovation: Innovation) -> float:
    """How well an estimate explained a reading. One that was left out as a spike counts as a glitch."""
    glitch = math.log(_GLITCH_SHARE / model[FULL_V])
    if math.isnan(innovation.variance):
        return glitch
    return max(-0.5 * (innovation.stds**2 + math.log(2 * math.pi * innovation.variance)), glitch)


@inlined
def _weigh_jump(cell: CellMemory, log_ratio: float, sharpness: float) -> bool:
    """Add one sample's log likelihood ratio, as in Wald's sequential test. True if the jump has won."""
    # The last stretch of a swap's way is weighed with the filter's full doubts, as the new pack's lags are not known.
    is_open = cell.jump_is_swap and cell.jumped_odds > INTERRUPTED_ODDS
    evidence = min(log_ratio * (1.0 if is_open else max(1 + cell.jump_bonus, sharpness)), _MOST_A_SAMPLE)
    cell.jump_bonus *= _BONUS_KEPT
    cell.jumped_odds += evidence - (_FADING_ODDS if cell.jumped_odds < INTERRUPTED_ODDS else 0.0)
    if cell.jumped_odds < UNPROVOKED_ODDS - _MOST_A_SAMPLE:
        cell.jumped_odds = math.nan
    return cell.jumped_odds > _WINNING_ODDS


@kernel
def follow_jump(setup: Setup, tracked: Tracked, index: int, taken: Step, leading: Innovation, work: Workspace) -> None:
    """Start, weigh and perhaps adopt the hypothesis that a cell has jumped. It is given the spikes, too."""
    cell, jumped = tracked.cells[index], Innovation(math.inf, math.nan)
    if not _FOLLOWS_JUMPS:
        cell.jumped_odds = math.nan
        return
    is_spike, is_sudden = not math.isnan(cell.spike_v), _is_sudden_step(setup.options, tracked.run, cell)
    possible_v = cell.spike_v if is_spike else cell.reading_v
    if not math.isnan(cell.jumped_odds):
        jumped = step_estimate(
            setup, tracked, index, JUMPED, Step(taken.current_a, taken.dt_s, possible_v, taken.noise_variance), work
        )
    sharpness, is_large = _sharpness(tracked.run.load, cell), is_spike or abs(leading.stds) > _PROVOKING_STDS
    provoking_stds = _PROVOKING_STDS / math.sqrt(sharpness)
    is_provoked = (is_spike or abs(leading.stds) > provoking_stds) and abs(jumped.stds) > provoking_stds
    is_open = cell.jump_is_swap and cell.jumped_odds > INTERRUPTED_ODDS and not is_large
    if (is_provoked or (is_sudden and abs(jumped.stds) > abs(leading.stds))) and not is_open:
        # A voltage that goes on falling outruns each new start, and what spoke for the last one still holds.
        is_new = not cell.jumped_odds > UNPROVOKED_ODDS or (cell.jump_is_swap and not is_large)
        odds = UNPROVOKED_ODDS if is_new else cell.jumped_odds
        since_s = cell.jump_time_s if cell.jump_is_swap and not is_new else tracked.run.clock.time_s
        # A large jump may be a swap, to a pack that has just come under load. A small step is the same pack's.
        suspect_jump(setup, tracked, index, Jump(odds, keeps_lags=not is_large), work.state)
        cell.jump_bonus, cell.jump_time_s = _SUDDEN_BONUS * is_sudden, since_s
        jumped = step_estimate(
            setup, tracked, index, JUMPED, Step(taken.current_a, 0.0, possible_v, taken.noise_variance), work
        )
    if math.isnan(cell.jumped_odds) or math.isnan(jumped.variance):
        return
    log_ratio = _log_likelihood(setup.model, jumped) - _log_likelihood(setup.model, leading)
    if _weigh_jump(cell, log_ratio, sharpness):
        adopt_jump(setup.options.doubts, tracked, index)
        cell.reading_v, cell.spike_v = possible_v, math.nan


@inlined
def note_surprise(cell: CellMemory, leading: Innovation) -> None:
    cell.surprises = min(cell.surprises + 1, _SURPRISE_SAMPLES)
    cell.usual_surprise += (min(leading.stds**2, 1.0) - cell.usual_surprise) / (cell.surprises + SURE)
