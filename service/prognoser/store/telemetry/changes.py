"""Working out what telemetry changes, without writing anything yet."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection, bindparam, select

from prognoser.battery.results import Prediction
from prognoser.battery.samples import FIRST_CELL, TIME, Samples
from prognoser.prediction.countdown import countdowns_of
from prognoser.schema import Array, ConfigError
from prognoser.store.batteries import trackers
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.fleet import Record
from prognoser.store.database import Database
from prognoser.store.errors import Backlogged, Conflict, TooMuchWork, UnknownBattery
from prognoser.store.predictions import queue
from prognoser.store.predictions.tables import outlooks
from prognoser.store.telemetry import blocks
from prognoser.store.telemetry.duplicates import Sieve
from prognoser.tracking.advance import Countdowns, Progress, take_samples
from prognoser.tracking.tracker import Tracker

MAX_SNAPSHOT_BYTES = 64 * 2**20
MAX_ENDED_RUNS = 10_000
# Roughly what it costs to start a run, or to catch up with a group.
NEW_CONFIG_S = 0.01
# Filtering stops this often to see whether the snapshots are over their limit.
_ADVANCE_READINGS = 5000
# A checkpoint is kept once a run has passed a multiple of either of these, which bounds the work of a replay. One at
# every prediction would take more room than all the samples.
CHECKPOINT_SAMPLES, CHECKPOINT_PREDICTIONS = 4096, 32
# One battery may fill only this much of the backlog, so that it cannot shut out the others.
BATTERY_SHARE = 0.1
_LAST_PUBLISHED = select(outlooks.c.prediction).where(
    outlooks.c.battery == bindparam("key"), outlooks.c.published == bindparam("sequence")
)


class Upload(NamedTuple):
    """One request's samples by battery id, stored whole or not at all."""

    samples: Mapping[str, Samples]
    run: int | None = None
    """If given, each battery must be in this run."""


class Receipt(NamedTuple):
    """What became of one battery's samples."""

    accepted: int
    duplicates: int
    late: int
    key: int
    predictions: list[tuple[int, int]]
    """For each prediction that they made due, now or when they first came: its sample's run, and its sequence."""
    has_new_snapshots: bool
    ended_runs: int
    slow: bool


@dataclass
class _Room:
    """What an upload may still add."""

    snapshot_bytes: int
    ended_runs: int


@dataclass
class _Step:
    """What one battery's part of an upload adds."""

    draft: Draft
    room: _Room
    predictions: list[tuple[int, int]]
    stored: int = 0
    late: int = 0
    snapshot_rows: list[tuple[Any, ...]] = field(default_factory=list)
    unclaimed: list[int] = field(default_factory=list)
    """Sequences made due by the row that ended a run, which is stored with the next run."""

    def receipt(self, sent: int) -> Receipt:
        stored, record = self.stored, self.draft.record
        news = bool(self.snapshot_rows or self.draft.news), len(self.draft.ended_runs), record.cost_s >= queue.SLOW_S
        return Receipt(stored - self.late, sent - stored, self.late, record.key, self.predictions, *news)


class Changes:
    """The rows that some uploads add to `snapshots`, and the drafts of the batteries that they change."""

    def __init__(self, db: Database, connection: Connection, records: Iterable[Record], max_backlog: int) -> None:
        self.records = {record.id: record for record in records}
        self.drafts: list[Draft] = []
        self.snapshot_rows: list[tuple[Any, ...]] = []
        self._db, self._connection, self._max_backlog = db, connection, max_backlog
        self._now = time.time()
        self._sieve = Sieve(connection)
        self._backlog: int | None = None
        trackers.catch_up(db, connection, self.records.values())

    def estimate_s(self, upload: Upload) -> float:
        """Roughly how long `add` would take."""
        total_s = 0.0
        for record, batch in self._addressed(upload):
            config = self._db.configs.load(self._connection, record.key, record.digest)
            battery = config.battery
            reading_s = 5e-6 if battery.is_compiled else 5e-4
            total_s += 5e-5 + reading_s * len(batch) * battery.cell_count
            if battery.counts_down:
                # Each prediction that is not published before the next sample is made here too, for its countdown.
                span_s = float(np.ptp(batch.rows[:, TIME])) if len(batch) else 0.0
                unpublished = min(span_s // battery.config.prediction.every_s, len(batch)) + (
                    record.published < record.due
                )
                total_s += unpublished * record.cost_s
            if record.is_behind_group:
                total_s += NEW_CONFIG_S + 2e-7 * config.size
        return total_s

    def add(self, upload: Upload, max_ended_runs: int = MAX_ENDED_RUNS) -> dict[str, Receipt]:
        """If this raises, nothing of the upload is kept."""
        steps: dict[str, _Step] = {}
        room = _Room(MAX_SNAPSHOT_BYTES, max_ended_runs)
        for record, batch in self._addressed(upload):
            steps[record.id] = self._filter(record, batch, room)
        for step in steps.values():
            if step.stored:
                self._keep(step)
        return {battery_id: step.receipt(len(upload.samples[battery_id])) for battery_id, step in steps.items()}

    def _addressed(self, upload: Upload) -> list[tuple[Record, Samples]]:
        addressed = []
        for battery_id, batch in upload.samples.items():
            record = self.records.get(battery_id)
            if record is None:
                raise UnknownBattery(*(each for each in upload.samples if each not in self.records))
            if upload.run not in (None, record.run):
                raise Conflict(f"Battery '{record.id}' is in run {record.run}, not {upload.run}.")
            addressed.append((record, batch))
        return addressed

    def _filter(self, record: Record, sent: Samples, room: _Room) -> _Step:
        rest, predictions, first_run = self._sieve.sift(record, sent)
        draft = Draft(self._db, self._connection, record)
        step = _Step(draft, room, predictions)
        if rest:
            draft.follow_group()
            draft.end_silence("The battery is heard from again.")
        while rest:
            _check_cells(draft, rest.rows)
            draft.expect_samples()
            part = rest[: max(1, _ADVANCE_READINGS // draft.battery.cell_count)]
            progress = take_samples(draft.battery, draft.tracker, part, partial(self._countdowns, draft))
            self._note(step, progress, part[: progress.taken])
            rest = rest[progress.taken :]
            if progress.ending:
                room.ended_runs -= 1
                if room.ended_runs < 0:
                    raise TooMuchWork("These samples end too many runs at once. Send fewer in a request.")
                draft.end_run(progress.ending)
            if _clock_restarts(progress, rest.rows):
                # Runs whose clocks restart share their times, so the further back duplicates are sought, the more
                # often a new sample would equal an old one by chance. This far back covers a resend of this request.
                draft.record = draft.record._replace(resend_from_run=first_run)
        return step

    def _countdowns(self, draft: Draft, snapshot: Tracker) -> Countdowns:
        """A live battery's last prediction is published by its next sample, and need not be made twice."""
        record = draft.record
        if snapshot.run.news.was_published and record.published == record.due:
            body = self._connection.scalar(_LAST_PUBLISHED, {"key": record.key, "sequence": record.due})
            published = Prediction.model_validate(orjson.loads(body), extra="ignore") if body else None
            if published and snapshot.to_bytes() == draft.tracker.snapshot().to_bytes():
                return countdowns_of(draft.battery, published)
        return trackers.countdowns(draft.battery, snapshot)

    def _note(self, step: _Step, progress: Progress, taken: Samples) -> None:
        """Add some samples of the current run, and the snapshots that they made due."""
        record, now = step.draft.record, self._now
        if progress.snapshots and not step.snapshot_rows:
            self._check_backlog(record)
        made_due = {0: step.unclaimed} if step.unclaimed else {}
        caused = zip(progress.snapshots, progress.causes, strict=True)
        for sequence, (snapshot, cause) in enumerate(caused, record.due + 1):
            tracker = snapshot.to_bytes()
            place = record.key, sequence, record.run, snapshot.time_s
            step.snapshot_rows.append((*place, record.digest, now, tracker, record.revision, None))
            step.predictions.append((record.run, sequence))
            made_due.setdefault(cause, []).append(sequence)
            step.room.snapshot_bytes -= len(tracker)
        if step.room.snapshot_bytes < 0:
            raise TooMuchWork(
                "These samples make too many predictions due at once. "
                "Send fewer in a request, or raise prediction.every_s."
            )
        step.unclaimed = made_due.pop(len(taken), [])
        if taken:
            step.draft.new_samples.append((record.run, _as_stored(taken, record.samples, made_due, now)))
        times = taken.rows[:, TIME].tolist() + ([] if record.newest_s is None else [record.newest_s])
        step.stored += len(taken)
        step.late += progress.late
        step.draft.tracker = progress.tracker
        step.draft.record = record._replace(
            samples=record.samples + len(taken),
            due=record.due + len(progress.snapshots),
            newest_s=max(times, default=None),
            received_at=now,
            started_at=record.started_at if record.samples else now,
        )
        if _stretch(step.draft.record) != _stretch(record):
            step.draft.keep_checkpoint()

    def _check_backlog(self, record: Record) -> None:
        pending = record.due - record.published
        if pending >= BATTERY_SHARE * self._max_backlog:
            raise Backlogged(f"Battery '{record.id}' has {pending} predictions pending. Send this again shortly.")
        if self._backlog is None:
            self._backlog = queue.backlog(self._connection)
        if self._backlog + len(self.snapshot_rows) >= self._max_backlog:
            raise Backlogged("The workers are too far behind. Send this again shortly.")

    def _keep(self, step: _Step) -> None:
        record = step.draft.finish()
        self.records[record.id] = record
        self.drafts.append(step.draft)
        self._sieve.add(record.key, step.draft.new_samples)
        self.snapshot_rows += step.snapshot_rows


def _as_stored(samples: Samples, count_before: int, made_due: Mapping[int, list[int]], now: float) -> Samples:
    extras = {**samples.extras, blocks.STORED_AT: blocks.storage_time(np.full(len(samples), now))}
    if made_due:
        ends = np.full((2, len(samples)), np.nan)
        ends[:, list(made_due)] = np.transpose([(sequences[0], sequences[-1]) for sequences in made_due.values()])
        extras[blocks.FIRST_SEQUENCE], extras[blocks.LAST_SEQUENCE] = ends
    return blocks.numbered(Samples(samples.rows, extras), count_before + len(samples))


def _stretch(record: Record) -> tuple[int, int]:
    """Changes whenever another checkpoint is due."""
    return record.samples // CHECKPOINT_SAMPLES, record.due // CHECKPOINT_PREDICTIONS


def _clock_restarts(progress: Progress, rest: Array) -> bool:
    """A vehicle that is switched off for a recharge or a swap may also come back with its clock at zero."""
    if progress.ending is None or progress.tracker.time_s is None:
        return False
    return progress.ending == "clock_restart" or bool((rest[:1, TIME] <= progress.tracker.time_s).any())


def _check_cells(draft: Draft, rows: Array) -> None:
    sent, count = rows.shape[1] - FIRST_CELL, draft.battery.cell_count
    if sent and sent != count:
        cause = f"battery '{draft.record.id}' has {count} cells (series × parallel) in this run, not {sent}"
        raise ConfigError("cell_voltages_v", cause)
