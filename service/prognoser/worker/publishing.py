"""Turns due snapshots into published predictions and alerts."""

import logging
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from prognoser.battery.config import PredictionSettings
from prognoser.battery.results import Notice, Prediction
from prognoser.observing import monitoring
from prognoser.prediction.alerts import AlertChange, alert_changes
from prognoser.prognosis import Battery, Tracker, failed_prediction, predict
from prognoser.store.batteries.configs import StoredConfig
from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from prognoser.store.predictions import queue
from prognoser.store.predictions.events import Event
from prognoser.store.predictions.queue import TRIAL_AFTER_ATTEMPTS, Job, Snapshot
from prognoser.worker.trial import predict_on_trial

log = logging.getLogger(__name__)

# A claim that takes much longer than expected is published as far as it got.
_PUBLISH_AFTER_S = 0.25
# After this many lost claims in a row, even a trial takes the worker with it, as where a whole container is killed
# for the memory that one process took.
GIVE_UP_AFTER_ATTEMPTS = 12

# The batteries that this process is predicting for. One that outlasts its lease must not take a second thread too.
_under_way: set[int] = set()
_claiming = threading.Lock()


class Published(NamedTuple):
    """One prediction, as far as subscribers must be told of it and the metrics count it."""

    key: int
    status: str
    warning_codes: list[str]
    cost_s: float
    delay_s: float


def work(db: Database, slow: bool, lease_s: float, light_only: bool = False) -> list[Published] | None:
    """Claim, predict and publish once. None if nothing was due."""
    with _claiming:
        jobs = queue.claim(db, slow, lease_s, tuple(_under_way) if slow else (), light_only)
        keys = {job.key for job in jobs}
        _under_way.update(keys)
    if not jobs:
        return None
    try:
        return _predict_and_publish(db, jobs)
    except Unavailable:
        # An outage is no fault of the snapshots, and must not count against them.
        with suppress(Unavailable):
            queue.release(db, jobs)
        raise
    finally:
        _under_way.difference_update(keys)


def _predict_and_publish(db: Database, jobs: list[Job]) -> list[Published]:
    deadline = time.monotonic() + _PUBLISH_AFTER_S
    made: dict[int, list[tuple[Prediction | None, float]]] = {job.key: [] for job in jobs}
    # The batteries take turns, so that none goes without if time runs out.
    turns = [(each, snapshot) for each in jobs for snapshot in each.snapshots]
    for job, snapshot in sorted(turns, key=lambda turn: turn[1].sequence - turn[0].published):
        made[job.key].append((_process(db, job, snapshot), job.cost_s))
        if time.monotonic() > deadline:
            break
    published, now = queue.publish(db, jobs), time.time()
    return [
        Published(job.key, each.status, [w.code for w in each.warnings], cost_s, max(0.0, now - snapshot.stored_at))
        for job in published
        for snapshot, (each, cost_s) in zip(job.snapshots, made[job.key], strict=False)
        if each is not None
    ]


def _process(db: Database, job: Job, snapshot: Snapshot) -> Prediction | None:
    """Add one snapshot's prediction and alerts to the job. None for one that holds only an alert."""
    if job.run != snapshot.run:
        job.run, job.alerts = snapshot.run, "[]"

    def emit(kind: Any, fields: dict[str, Any]) -> dict[str, Any]:
        body = {"battery": job.battery_id, "run": snapshot.run, "sequence": snapshot.sequence} | fields
        text = orjson.dumps(body).decode()
        job.events.append(Event(job.key, snapshot.run, snapshot.sequence, snapshot.time_s, kind, text))
        return body

    active = {alert["code"]: alert for alert in orjson.loads(job.alerts)}
    changes: Iterable[AlertChange]
    if snapshot.alert:
        prediction, changes, job.attempts = None, [AlertChange.model_validate_json(snapshot.alert)], 0
    else:
        battery, prediction = _predict(db, job, snapshot)
        emit("prediction", {"revision": snapshot.revision} | prediction.model_dump())
        thresholds = {code: alert["threshold"] for code, alert in active.items()}
        changes = alert_changes(battery.config, thresholds, prediction) if battery else []
    for change in changes:
        active[change.code] = emit("alert", change.model_dump())
        job.alerts = orjson.dumps([alert for alert in active.values() if alert["active"]]).decode()
    return prediction


def _predict(db: Database, job: Job, snapshot: Snapshot) -> tuple[Battery | None, Prediction]:
    """Whatever is wrong with a snapshot, it gives a prediction, so that those behind it get their turn."""
    battery = tracker = None
    try:
        config = db.resolve(job.key, snapshot.digest)
        battery = config.battery
        tracker = Tracker.from_bytes(snapshot.tracker)
        if job.attempts >= TRIAL_AFTER_ATTEMPTS:
            return battery, _try_suspect(job, config, snapshot)
        job.attempts = 0
        # Processor time, so that a busy machine does not make a battery look slow.
        started_s = time.thread_time()
        prediction = predict(battery, tracker)
        job.cost_s = time.thread_time() - started_s
        return battery, prediction
    except Unavailable:
        raise
    except Exception as error:
        log.exception("A prediction failed", extra={"battery": job.battery_id, "sequence": snapshot.sequence})
        reason = f"{type(error).__name__}; see the service's log"
        if battery is not None and tracker is not None:
            return battery, failed_prediction(battery, tracker, reason)
        settings = battery.config.prediction if battery else PredictionSettings()
        warning = Notice(code="prediction_failed", message=f"The stored state could not be read ({reason}).")
        return battery, Prediction(
            time_s=snapshot.time_s,
            status="unknown",
            method=settings.method,
            confidence=settings.confidence,
            warnings=(warning,),
        )


def _try_suspect(job: Job, config: StoredConfig, snapshot: Snapshot) -> Prediction:
    if job.attempts < GIVE_UP_AFTER_ATTEMPTS and (prediction := predict_on_trial(config.body, snapshot.tracker)):
        job.attempts = 0
        return prediction
    log.error("A prediction was given up", extra={"battery": job.battery_id, "sequence": snapshot.sequence})
    # The battery's next snapshot is likely to do the same, so it goes straight to trial.
    job.attempts = TRIAL_AFTER_ATTEMPTS
    reason = "it ended the process that computed it, several times over"
    return failed_prediction(config.battery, Tracker.from_bytes(snapshot.tracker), reason)


def count(published: Published) -> None:
    """Add it to this process's metrics."""
    monitoring.PREDICTIONS.labels(published.status).inc()
    monitoring.DELAY_SECONDS.observe(published.delay_s)
    if "fallback" in published.warning_codes:
        monitoring.FALLBACKS.inc()
    if "prediction_failed" in published.warning_codes:
        monitoring.FAILURES.inc()
    else:
        monitoring.PREDICTION_SECONDS.observe(published.cost_s)
