"""The hypothesis that a cell's charge has jumped: change-point detection by a sequential probability ratio test.

An unexpected voltage starts a third filter at the charge that it suggests. With each sample's innovations ν, and their
variances S, under that filter and under the leading one (Wald 1945),

    log odds ← log odds + (log N(ν_jumped; 0, S_jumped) - log N(ν_leading; 0, S_leading)) / mean(ν² / S)

The divisor corrects for a filter that doubts more than this battery gives it cause to. Each likelihood has a floor,
that of a glitch. The jump is adopted at an upper threshold and dropped at a lower one.
"""

import math

from prognoser.battery.setup import Doubts, Setup
from prognoser.compiled.compiling import inlined, outlined
from prognoser.models.dynamics import CAPACITY, RESISTANCE
from prognoser.models.layout import FULL_V
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.faults import SURE
from prognoser.tracking.diagnosis.screening import possible_v
from prognoser.tracking.filter.far_off import start_far_off
from prognoser.tracking.filter.hypotheses import AS_MODELLED, JUMPED, copy_estimate
from prognoser.tracking.filter.noise_model import step_estimate
from prognoser.tracking.filter.start import suspect_jump
from prognoser.tracking.filter.ukf import Innovation, Step
from prognoser.tracking.memory import CellMemory, LoadReadings, Tracked
from prognoser.tracking.scales import USUAL_SAMPLES

_FOLLOWS_JUMPS = switch("jumps", "A third filter follows a charge that may have jumped, as after a swap")

# A reading this many standard deviations from the expected one may be a jump.
_PROVOKING_STDS = 3.0
# The filter's doubts must allow for the worst that a change of load does. A jump is judged by the surprises that this
# battery has really had, but as if they were at least this many standard deviations.
_LEAST_SURPRISE = 0.3
# That holds only under a steady load. One that is off its recent mean by this share is not steady at all.
_UNSTEADY = 0.3

# The share of voltages that are glitches, which may read anything.
_GLITCH_SHARE = 1e-3
# The log odds that "jumped" starts with. Glitches come in bursts, so in the midst of a run it has to win four or five
# samples outright. After an interruption a jump is no surprise.
UNPROVOKED_ODDS, INTERRUPTED_ODDS = -40.0, -4.0
# One sample adds this much at most.
_MOST_A_SAMPLE = 10.0
# It wins at these log odds.
_WINNING_ODDS = 2.0
# While it is unlikely, it loses this much with each sample, so that one that explains no more than the others is
# dropped in the end.
_FADING_ODDS = 0.1


@outlined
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


@outlined
def restart_from_voltages(setup: Setup, tracked: Tracked) -> None:
    """Give up the count for the charge that each cell's voltage suggests."""
    for index, cell in enumerate(tracked.cells):
        if not math.isnan(cell.reading_v):
            suspect_jump(setup, tracked, index, 0.0, True)
            adopt_jump(setup.options.doubts, tracked, index)


@inlined
def _log_likelihood(model: Array, innovation: Innovation) -> float:
    """How well an estimate explained a reading. One that was left out as a spike counts as a glitch."""
    glitch = math.log(_GLITCH_SHARE / model[FULL_V])
    if math.isnan(innovation.variance):
        return glitch
    return max(-0.5 * (innovation.stds**2 + math.log(2 * math.pi * innovation.variance)), glitch)


@inlined
def _usual_surprise(load: LoadReadings, cell: CellMemory) -> float:
    """The variance of a miss, as a share of what the filter allows for."""
    unsteady = (load.smoothed_a - load.settled_a) / (_UNSTEADY * max(abs(load.smoothed_a), abs(load.settled_a), 1e-9))
    return min(max(cell.usual_surprise, _LEAST_SURPRISE**2) + unsteady**2, 1.0)


@inlined
def _is_likely_swap(cell: CellMemory) -> bool:
    """Such a jump is weighed with the filter's full doubts, since the new pack's lags are not known."""
    return cell.jump_is_swap and cell.jumped_odds > INTERRUPTED_ODDS


@inlined
def follow_jump(setup: Setup, tracked: Tracked, index: int, taken: Step, of_leader: Innovation) -> None:
    """Start, weigh and perhaps adopt the hypothesis that a cell has jumped. It is given the spikes, too."""
    cell, of_jump, current_a = tracked.cells[index], Innovation(math.inf, math.nan), taken.current_a
    if not _FOLLOWS_JUMPS:
        cell.jumped_odds = math.nan
        return
    measured_v, is_spike = possible_v(cell), not math.isnan(cell.spike_v)
    if not math.isnan(cell.jumped_odds):
        of_jump = step_estimate(setup, tracked, index, JUMPED, Step(current_a, taken.dt_s, measured_v, taken.variance))
    usual = _usual_surprise(tracked.run.load, cell)
    provoking_stds, is_large = _PROVOKING_STDS * math.sqrt(usual), is_spike or abs(of_leader.stds) > _PROVOKING_STDS
    is_provoked = is_large or (abs(of_leader.stds) > provoking_stds and not _is_likely_swap(cell))
    if is_provoked and abs(of_jump.stds) > provoking_stds:
        # A large jump may be a swap, to a pack that has just come under load. A small step is the same pack's.
        suspect_jump(setup, tracked, index, UNPROVOKED_ODDS, is_large)
        of_jump = step_estimate(setup, tracked, index, JUMPED, Step(current_a, 0.0, measured_v, taken.variance))
    if math.isnan(of_jump.variance):
        return
    log_ratio = _log_likelihood(setup.model, of_jump) - _log_likelihood(setup.model, of_leader)
    evidence = min(log_ratio if _is_likely_swap(cell) else log_ratio / usual, _MOST_A_SAMPLE)
    cell.jumped_odds += evidence - (_FADING_ODDS if cell.jumped_odds < INTERRUPTED_ODDS else 0.0)
    if cell.jumped_odds < UNPROVOKED_ODDS - _MOST_A_SAMPLE:
        cell.jumped_odds = math.nan
    elif cell.jumped_odds > _WINNING_ODDS:
        adopt_jump(setup.options.doubts, tracked, index)
        cell.reading_v, cell.spike_v = measured_v, math.nan


@inlined
def note_surprise(cell: CellMemory, of_leader: Innovation) -> None:
    cell.surprises = min(cell.surprises + 1, USUAL_SAMPLES)
    cell.usual_surprise += (min(of_leader.stds**2, 1.0) - cell.usual_surprise) / (cell.surprises + SURE)
