"""Turns due snapshots into published predictions and alerts, and removes old history."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import orjson

from prognoser import metrics
from prognoser.prognosis import Battery, Tracker, failed_prediction, predict, warm_up
from prognoser.prognosis.alerts import alert_changes
from prognoser.prognosis.config import PredictionSettings
from prognoser.prognosis.results import Notice, Prediction
from prognoser.settings import ProcessSettings
from prognoser.store import queue, retention
from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from prognoser.store.events import Event
from prognoser.store.queue import Job, Snapshot

log = logging.getLogger(__name__)

# How often to look for work that another process made due: in the quick queue, and in the slow one.
_POLL_S = {False: 0.05, True: 0.2}
# One thread is enough for quick predictions, which mostly hold the GIL. Slow ones mostly do not.
_LANES = (False, True, True)
# A claim that takes much longer than expected is published as far as it got.
_PUBLISH_AFTER_S = 0.25
_RETRY_S = 0.5
_TIDY_EVERY_S = 600.0
_DRAIN_S = 15.0


def prepare(db: Database) -> None:
    """Get this process ready to filter and predict."""
    metrics.BACKLOG.set_function(partial(_backlog, db))
    warm_up()
    # What is loaded by now stays for good, and collections would otherwise pause to walk all of it.
    gc.freeze()


class Worker:
    """Threads that run from `start` to `stop`. `on_published` gets the keys of batteries with new events."""

    def __init__(
        self, db: Database, settings: ProcessSettings, on_published: Callable[[list[int]], object] = lambda _: None
    ) -> None:
        self._db, self._settings, self._on_published = db, settings, on_published
        self._stopping = threading.Event()
        self._wakes = {slow: threading.Event() for slow in _POLL_S}
        tasks = [*(partial(self._serve, slow) for slow in _LANES), self._tidy]
        self._threads = [threading.Thread(target=self._repeat, args=(task,), daemon=True) for task in tasks]

    def start(self) -> None:
        if self._db.is_sqlite:
            # A SQLite file rarely has a second worker, so any lease is likely one that a crash left behind.
            with suppress(Unavailable):
                queue.end_leases(self._db)
        for thread in self._threads:
            thread.start()

    def wake(self, slow: bool) -> None:
        self._wakes[slow].set()

    def stop(self) -> None:
        """Publish what is being computed. What is still due stays in the database."""
        self._stopping.set()
        for slow in self._wakes:
            self.wake(slow)
        deadline = time.monotonic() + _DRAIN_S
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join(max(0.0, deadline - time.monotonic()))

    def _repeat(self, task: Callable[[], None]) -> None:
        failing = False
        while not self._stopping.is_set():
            try:
                task()
                failing = False
            except Exception as error:
                if not failing:
                    expected = isinstance(error, Unavailable)
                    log.error(
                        "The worker failed, and will try again", extra={"cause": str(error)}, exc_info=not expected
                    )
                failing = True
                self._stopping.wait(_RETRY_S)

    def _serve(self, slow: bool) -> None:
        wake = self._wakes[slow]
        if wake.wait(_POLL_S[slow]) or queue.has_work(self._db, slow):
            wake.clear()
            while not self._stopping.is_set() and (keys := work(self._db, slow, self._settings.lease_s)) is not None:
                self._on_published(keys)
                if not queue.has_work(self._db, slow):
                    break

    def _tidy(self) -> None:
        days = self._settings.retention_days
        for _ in self._removals(days):
            if self._stopping.wait(0.001):
                return
        self._stopping.wait(min(_TIDY_EVERY_S, max(1.0, days * 8640)) if days else _TIDY_EVERY_S)

    def _removals(self, days: float | None) -> Iterator[None]:
        yield from retention.purge_deleted(self._db)
        if days:
            yield from retention.expire(self._db, time.time() - days * 86400)


def work(db: Database, slow: bool, lease_s: float) -> list[int] | None:
    """Claim, predict and publish once. Returns the keys of the batteries published for, or None if nothing was due."""
    jobs = queue.claim(db, slow, lease_s)
    if not jobs:
        return None
    deadline = time.monotonic() + _PUBLISH_AFTER_S
    made: dict[int, list[Prediction]] = {job.key: [] for job in jobs}
    for job, snapshot in [(each, snapshot) for each in jobs for snapshot in each.snapshots]:
        made[job.key].append(_process(db, job, snapshot))
        if time.monotonic() > deadline:
            break
    published = queue.publish(db, jobs)
    for job in published:
        for snapshot, prediction in zip(job.snapshots, made[job.key], strict=False):
            _count(snapshot, prediction)
    return [job.key for job in published]


def _process(db: Database, job: Job, snapshot: Snapshot) -> Prediction:
    """Add one snapshot's prediction and alerts to the job."""
    battery, prediction = _predict(db, job, snapshot)
    if job.run != snapshot.run:
        job.run, job.alerts = snapshot.run, "[]"

    def emit(kind: Any, fields: dict[str, Any]) -> dict[str, Any]:
        body = {"battery": job.battery_id, "run": snapshot.run, "sequence": snapshot.sequence} | fields
        text = orjson.dumps(body).decode()
        job.events.append(Event(job.key, snapshot.run, snapshot.sequence, snapshot.time_s, kind, text))
        return body

    emit("prediction", prediction.model_dump())
    if battery:
        active = {alert["code"]: alert for alert in orjson.loads(job.alerts)}
        thresholds = {code: alert["threshold"] for code, alert in active.items()}
        for change in alert_changes(battery.config, thresholds, prediction):
            active[change.code] = emit("alert", change.model_dump())
            job.alerts = orjson.dumps([alert for alert in active.values() if alert["active"]]).decode()
    return prediction


def _predict(db: Database, job: Job, snapshot: Snapshot) -> tuple[Battery | None, Prediction]:
    """Whatever is wrong with a snapshot, it gives a prediction, so that those behind it get their turn."""
    battery = tracker = None
    try:
        battery = db.resolve(job.key, snapshot.revision).battery
        tracker = Tracker.from_bytes(snapshot.tracker)
        # Processor time, so that a busy machine does not make a battery look slow.
        started_s = time.thread_time()
        prediction = predict(battery, tracker)
        job.cost_s = time.thread_time() - started_s
        metrics.PREDICTION_SECONDS.observe(job.cost_s)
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


def _backlog(db: Database) -> float:
    try:
        with db.read() as connection:
            return queue.backlog(connection)
    except Unavailable:
        return math.nan


def _count(snapshot: Snapshot, prediction: Prediction) -> None:
    metrics.PREDICTIONS.labels(prediction.status).inc()
    metrics.DELAY_SECONDS.observe(max(0.0, time.time() - snapshot.stored_at))
    for warning in prediction.warnings:
        if warning.code == "fallback":
            metrics.FALLBACKS.inc()
        elif warning.code == "prediction_failed":
            metrics.FAILURES.inc()
