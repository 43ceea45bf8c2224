"""The hot loop of `advance`: each sample is screened, filtered and diagnosed, until something needs Python.

What runs with every sample is `inlined`, since a call that is passed the setup and the tracker copies some 60 words.
"""

import math

from prognoser.battery import samples
from prognoser.battery.setup import Setup, SetupArrays
from prognoser.compiled.compiling import compiled_sparing_gil, inlined
from prognoser.models.layout import C_MAX
from prognoser.motion import following
from prognoser.schema import Array
from prognoser.tracking import due
from prognoser.tracking.diagnosis import screening, symptoms
from prognoser.tracking.diagnosis.dips import note_dips
from prognoser.tracking.filter import bank, far_off, jumps, start
from prognoser.tracking.filter.hypotheses import AS_MODELLED, JUMPED, estimate_of
from prognoser.tracking.filter.mixture import blend_hypotheses
from prognoser.tracking.memory import Tracked, TrackedArrays
from prognoser.tracking.moving import note_motion
from prognoser.tracking.runs import counting, endings, trough, unseen
from prognoser.tracking.runs.clock import is_jump, move_clock, note_late
from prognoser.tracking.work import note_work

# The fields of a sample that the loop reads beside its row, as the columns of its extras. Only a tracker that
# remembers motion is given more than the first.
EXTRAS = ("on_job", *following.FIELDS)
ON_JOB, FIRST_OF_MOTION = range(2)
# The columns of a ledger, which has a row for each sample: the current that was believed of it, or NaN if it was left
# out; 1 if its voltage was impossible; and its `News.next_from_s` and `News.last_s`.
BELIEVED_A, IS_IMPOSSIBLE, NEXT_FROM_S, LAST_S, LEDGER_COLUMNS = range(5)

# Rows, their extras and a ledger. The extras have no rows if none was sent, nor has a ledger that is not to be kept.
Batch = tuple[Array, Array, Array]
# How many rows were taken, how many of those were late, whether a prediction is due, and one of `endings.ENDINGS`.
Taken = tuple[int, int, bool, int]


@inlined
def _prepare(setup: Setup, tracked: Tracked, row: Array) -> float:
    """Bring the estimates up to the start of the sample's step. Returns the length of that step."""
    run, temperature_c = tracked.run, row[samples.TEMPERATURE]
    is_temperature = start.COLDEST_C < temperature_c < start.HOTTEST_C
    has_had_voltage = not math.isnan(run.voltage.mean_v)
    if not has_had_voltage and math.isnan(run.start.temperature_c) and is_temperature:
        start.allow_for_temperature(setup, tracked, temperature_c)
    if not has_had_voltage and not math.isnan(screening.mean_reading_v(tracked.cells)):
        screening.mend_taps(setup.model, tracked)
        start.take_first_voltages(setup, tracked)
        counting.count_anew(setup.model, tracked, estimate_of(tracked, 0, AS_MODELLED))
        return 0.0
    if run.start.has_estimate:
        for index, cell in enumerate(tracked.cells):
            if math.isnan(cell.far_off_odds):
                far_off.start_far_off(tracked, index)
        bank.cross_gap(setup, tracked)
    return run.clock.step_s


@inlined
def _follow(setup: Setup, tracked: Tracked, step_s: float) -> None:
    run, model, first_cell = tracked.run, setup.model, tracked.cells[0]
    symptoms.weigh_frozen(model, tracked)
    symptoms.weigh_dead_current(setup, tracked)
    trough.note_trough(tracked)
    if run.voltage.is_interrupted and not math.isnan(screening.mean_reading_v(tracked.cells)):
        bank.resume(setup, tracked)
        run.voltage.is_interrupted = run.start.initial_soc_unchecked = False
        if not math.isnan(first_cell.reading_v):
            endings.note_swap(setup, tracked, estimate_of(tracked, 0, JUMPED))

    bank.expect(model, tracked, step_s)
    screening.share_pack_reading(tracked)
    screening.mend_taps(model, tracked)
    symptoms.weigh_misfit(model, tracked)
    screening.remove_spikes(setup, tracked)
    screening.smooth_current(setup, run, step_s)

    bank.follow(setup, tracked, step_s)

    if first_cell.has_jumped:
        endings.note_jump(setup, tracked)
    run.start.initial_soc_unchecked &= first_cell.jumped_odds > jumps.UNPROVOKED_ODDS / 2
    counting.count_charge(setup, tracked, step_s)
    counting.note_crossing(setup, tracked)
    unseen.note_unseen_charge(setup, tracked)
    symptoms.weigh_estimates(setup, tracked, step_s)
    symptoms.weigh_missing_voltage(model, tracked)
    symptoms.weigh_wrong_sign(model, tracked)


@inlined
def _take_row(setup: Setup, tracked: Tracked, row: Array, on_job: float) -> int:
    """Take in a sample that is not late. Returns why a prediction is due from it, if one is."""
    run, every_s = tracked.run, setup.options.publishing.every_s
    scheduled, was_past_cutoff = due.predictions_scheduled(run.clock, every_s), not math.isnan(run.crossing.voltage_v)
    move_clock(run, row[samples.TIME])
    run.news.was_published, run.news.next_from_s, run.news.last_s = False, math.nan, math.nan
    screening.read_voltages(setup, tracked, row)
    screening.read_load(setup, tracked, row)
    screening.remove_float(setup, tracked)
    step_s = _prepare(setup, tracked, row)
    if run.start.has_estimate:
        _follow(setup, tracked, step_s)
    screening.keep_readings(tracked, row)
    note_work(setup, tracked, on_job)
    note_dips(run.dips, run.voltage.newest_lowest_v, run.load.current_a, run.clock.step_s / setup.model[C_MAX])
    endings.note_recharge(setup, tracked)
    reason = due.reason_due(setup, tracked, due.predictions_scheduled(run.clock, every_s) > scheduled, was_past_cutoff)
    run.news.must_correct = False
    return reason


@inlined
def take_rows(setup: Setup, tracked: Tracked, batch: Batch, takes_jump: bool) -> Taken:
    """Take in rows, in place, until a prediction falls due, the run ends, or the next row lies beyond a gap.

    With `takes_jump`, the first row may lie beyond one. No row is taken while a countdown is awaited.
    """
    rows, extras, ledger = batch
    run, count, late, reason = tracked.run, 0, 0, due.NOT_DUE
    while count < len(rows) and reason == due.NOT_DUE and run.news.ending == endings.GOES_ON:
        row, time_s = rows[count], rows[count, samples.TIME]
        if run.news.awaits_countdown or (is_jump(run.clock, time_s) and (count > 0 or not takes_jump)):
            break
        symptoms.weigh_two_batteries(setup, tracked, row)
        if time_s <= run.clock.time_s:
            note_late(run, time_s)
            endings.note_clock_restart(setup, tracked, row)
            is_news = setup.options.publishing.at_once and run.faults.have_changed
            reason, late = due.FAULT if is_news and run.news.ending == endings.GOES_ON else due.NOT_DUE, late + 1
        else:
            reason = _take_row(setup, tracked, row, extras[count, ON_JOB] if len(extras) else math.nan)
            if len(tracked.motion):
                note_motion(setup, tracked, row, extras[count, FIRST_OF_MOTION:])
            if len(ledger):
                ledger[count, BELIEVED_A], ledger[count, IS_IMPOSSIBLE] = run.load.current_a, run.voltage.is_impossible
                ledger[count, NEXT_FROM_S], ledger[count, LAST_S] = run.news.next_from_s, run.news.last_s
        run.news.reason, run.faults.have_changed, count = max(reason, due.SCHEDULE), False, count + 1
    blend_hypotheses(setup, tracked)
    return count, late, reason != due.NOT_DUE, run.news.ending


def _take_rows_of_arrays(setup: SetupArrays, tracker: TrackedArrays, batch: Batch, takes_jump: bool) -> Taken:
    """A record by itself takes longer to pass from Python than a row takes to filter, so here each is in an array."""
    model, noise, stated_steps, route, options = setup
    run, cells, means, covariances, motion = tracker
    tracked = Tracked(run[0], cells, means, covariances, motion)  # type: ignore[arg-type]
    return take_rows(Setup(model, noise, stated_steps, route, options[0]), tracked, batch, takes_jump)


take_rows_compiled = compiled_sparing_gil(_take_rows_of_arrays)
