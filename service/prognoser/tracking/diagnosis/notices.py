"""The half of diagnosis that puts what is wrong into words. Each warning says what to do."""

import math

from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice
from prognoser.loads.stretches import WAITING_RATE, WAITING_USE
from prognoser.models.dynamics import CAPACITY, RESISTANCE, VOLTAGE_ERROR
from prognoser.tracking.diagnosis import symptoms
from prognoser.tracking.diagnosis.faults import MEANINGS
from prognoser.tracking.diagnosis.label import LABEL_CODE, label_notices
from prognoser.tracking.tracker import Tracker, reader

DISTRUSTING_CODES = frozenset(meaning.code for meaning in MEANINGS.values()) | {LABEL_CODE}
BLINDING_CODES = frozenset(meaning.code for meaning in MEANINGS.values() if meaning.is_blinding)
SURPRISE_CODE = "charge_dropped"

# A battery is unlike its model once its health and its voltage error are together this many standard deviations on
# the bad side. To be better than the model only makes the bounds cautious.
_UNLIKE_STDS = 3.3
# However well a battery is known, the filter's estimates of its health swing by these shares within a run.
_LEAST_CAPACITY_STD, _LEAST_RESISTANCE_STD = 0.04, 0.2
# Faults that spoil what a run shows of health even if they have passed.
_SPOILING = ("frozen_voltage", "dead_current", "wrong_sign", "two_batteries", "two_senders")
# A load that is this many times the plan's is worth a word.
_EXCEEDING_RATIO = 1.15
# So is a light load that has gone on for this many seconds, which is more than the moments before any start.
_LONG_WAIT_S = 120.0

_ABSURDITIES = {
    symptoms.ODD_CAPACITY: "The voltage falls as if the capacity were {capacity:.0%} of the model's",
    symptoms.ODD_RESISTANCE: "The voltage sags as if the resistance were {resistance:.0f} times the model's",
    symptoms.ODD_CHARGE: "The readings put more charge in the battery than the model holds",
    symptoms.ODD_VOLTAGE: "The voltage stays far from the model's",
}

_read_voltage = reader("voltage.mean_v faults.impossible_voltage.evidence")
_read_cutoff = reader("crossing.voltage_v crossing.cutoff_v voltage.newest_lowest_v")
_read_work = reader("clock.first_time_s clock.time_s count.used_c work.on_job work.current_a")
_read_events = reader(
    "clock.time_s voltage.rejected_time_s load.rejected_time_s start.initial_soc_suspect symptoms.surprise_time_s"
)


def fault_notices(battery: Battery, tracker: Tracker) -> list[Notice]:
    """The faults that are present, under any of which the bounds must not be relied on."""
    present, (mean_v, impossible) = tracker.present_faults(), _read_voltage(tracker)
    # With samples far apart, evidence is slow to add up. These two need none.
    if absurdity := _absurdity(battery, tracker):
        present.append("absurd_state")
    if math.isnan(mean_v) and impossible:
        present.append("impossible_voltage")
    if not present:
        return []
    values = {
        "time_s": tracker.time_s,
        "full_v": battery.cell.full_v * battery.config.series,
        "other_sign": "negative" if battery.config.discharge_sign == "positive" else "positive",
        "leg": tracker.run.progress.leg,
        "ratio": tracker.history.adherence.ratio,
        "absurdity": absurdity or _ABSURDITIES[symptoms.ODD_VOLTAGE],
    }
    messages: dict[str, str] = {}
    for name, meaning in MEANINGS.items():
        if name in present:
            messages.setdefault(meaning.code, meaning.message.format(**values))
    return [Notice(code=code, message=message) for code, message in messages.items()]


def is_past_cutoff(battery: Battery, tracker: Tracker) -> bool:
    """The newest voltage counts as well as a crossing, where the cut-off has been raised since it came."""
    crossing_v, judged_by_v, newest_v = _read_cutoff(tracker)
    was_raised = not battery.cutoff_v <= judged_by_v
    return bool(crossing_v <= battery.cutoff_v or (was_raised and newest_v <= battery.cutoff_v))


def why_unsound(battery: Battery, tracker: Tracker) -> str | None:
    """Why a run that has come this far says nothing of its battery's health, or None if it does."""
    run = tracker.run
    if run.load.is_stated or math.isnan(run.load.level):
        return "no load was measured"
    spoiling = [MEANINGS[name].code for name in _SPOILING if getattr(run.faults, name).was_present]
    # A collapse at the end is the battery's own doing, however little the model foresaw it.
    has_ended = not (math.isnan(run.crossing.voltage_v) and math.isnan(run.work.opened_s))
    if not has_ended or run.faults.overfull.is_present or run.faults.overdrawn.is_present:
        spoiling += [notice.code for notice in label_notices(battery, tracker)]
        spoiling += [notice.code for notice in fault_notices(battery, tracker) if notice.code == "model_mismatch"]
    return f"it had the warning {spoiling[0]}" if spoiling else None


def telemetry_notices(battery: Battery, tracker: Tracker, within_s: float) -> list[Notice]:
    """What is wrong now, and what happened in the last `within_s`."""
    now_s, voltage_s, load_s, is_soc_suspect, surprise_s = _read_events(tracker)
    since_s, notices = now_s - within_s, []
    if voltage_s >= since_s:
        message = (
            f"Impossible voltages were left out of the filter: {tracker.run.voltage.rejected_count} in this run, the "
            f"last at {voltage_s:.12g} s. Check the sensor, and send null for a missing reading."
        )
        notices.append(Notice(code="voltage_rejected", message=message))
    if load_s >= since_s:
        message = (
            f"A load that the voltage did not bear out was left out, just before {load_s:.12g} s. "
            "Check the sensor, and send null for a missing reading."
        )
        notices.append(Notice(code="load_rejected", message=message))
    if is_soc_suspect:
        message = "The first voltages contradict initial_soc, so they gave the charge. Check or remove it."
        notices.append(Notice(code="initial_soc_suspect", message=message))
    if surprise_s >= since_s:
        message = (
            f"At {surprise_s:.12g} s the voltage showed {tracker.run.symptoms.surprise_share:.0%} less "
            "charge than was counted, and the bounds followed it. The pack is weak, failing or another one."
        )
        notices.append(Notice(code=SURPRISE_CODE, message=message))
    notices += _load_notices(battery, tracker)
    if faults := label_notices(battery, tracker) + fault_notices(battery, tracker):
        return notices + faults
    if _is_unlike_model(battery, tracker):
        message = (
            "This battery is further below its model than the tolerances allow, so the bounds follow its voltage, "
            "and may lag behind it. Fit a model to its own logs, or widen the tolerances."
        )
        notices.append(Notice(code="unlike_model", message=message))
    return notices


def _load_notices(battery: Battery, tracker: Tracker) -> list[Notice]:
    """Where the load that the bounds are for may not be the one that the user has in mind."""
    if battery.planner.whole is not None:
        ratio = tracker.history.adherence.ratio
        if not ratio > _EXCEEDING_RATIO or tracker.run.faults.off_plan.is_present:
            return []
        message = f"The load has been {ratio:.0%} of the plan's, and the bounds expect that to go on. Correct the plan."
        return [Notice(code="plan_exceeded", message=message)]
    first_s, now_s, used_c, on_job, working_a = _read_work(tracker)
    if math.isnan(on_job):
        capacity_c = battery.cell.capacity_c
        is_idling = 0 < working_a < WAITING_RATE * capacity_c and used_c < WAITING_USE * capacity_c
        is_idling &= now_s - first_s > _LONG_WAIT_S
    else:
        is_idling = not (on_job or tracker.history.count)
    if not is_idling or (battery.planner.is_learned and battery.cell.learned.usual_load):
        return []
    message = (
        "The load so far may be only idling, and the bounds are for that. A job would end far sooner. State its load, "
        "or let a group learn it. If this is the job, send on_job."
    )
    return [Notice(code="idling", message=message)]


def _absurdity(battery: Battery, tracker: Tracker) -> str | None:
    for mean in tracker.means.tolist():
        if kind := symptoms.absurdity(battery.cell.vector, mean):
            return _ABSURDITIES[kind].format(capacity=mean[CAPACITY], resistance=mean[RESISTANCE])
    return None


def _is_unlike_model(battery: Battery, tracker: Tracker) -> bool:
    """A chi-squared test of how far each cell falls short of what was expected of it."""
    (expected, covariance), error_v, means = battery.first_health, battery.spread.model_error_v, tracker.means.tolist()
    capacity, resistance = expected.tolist()
    capacity_variance = max(covariance.item(0, 0), _LEAST_CAPACITY_STD**2)
    resistance_variance = max(covariance.item(1, 1) / resistance**2, _LEAST_RESISTANCE_STD**2)
    for mean in means:
        squares = max(capacity - mean[CAPACITY], 0.0) ** 2 / capacity_variance
        squares += math.log(max(mean[RESISTANCE] / resistance, 1.0)) ** 2 / resistance_variance
        squares += (min(mean[VOLTAGE_ERROR], 0.0) / error_v) ** 2 if error_v > 1e-9 else 0.0
        # Among many cells, one strays further by chance.
        if squares > _UNLIKE_STDS**2 + 2 * math.log(len(means)):
            return True
    return False
