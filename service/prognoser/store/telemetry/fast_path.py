"""A short cut for nearly all of a live fleet's samples: those that are new, in order, and make nothing due.

It reads little of each battery and makes no draft. A battery that needs anything more is left whole to `changes.py`,
which would have stored these samples in just the same way.
"""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, literal_column, select
from sqlalchemy.exc import DBAPIError

from prognoser.battery.samples import TIME
from prognoser.schema import Array
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import IS_NAMED, insert_rows, select_named, update_rows
from prognoser.store.groups.tables import groups
from prognoser.store.telemetry.changes import Receipt, Upload
from prognoser.store.telemetry.duplicates import SampleRow, sample_rows
from prognoser.store.telemetry.tables import samples
from prognoser.tracking.advance import take_routinely
from prognoser.tracking.tracker import Tracker

# A battery with more samples than this in a request is not worth reading twice.
_MOST_SAMPLES = 50

_GROUP_VERSION = select(groups.c.version).where(groups.c.key == batteries.c.group_key).scalar_subquery()
_READ = select(
    *batteries.c["id", "key", "version", "digest", "run", "samples", "newest_s", "earlier_s", "tracker"]
).where(
    IS_NAMED,
    # The zero is written out, since `select_named` passes no parameter but the ids.
    batteries.c.samples > literal_column("0"),
    batteries.c.group_version.is_not_distinct_from(_GROUP_VERSION),
)
_LOCK_FREE_ONES = _READ.with_for_update(of=batteries, skip_locked=True)
_CHANGED = ("version", "changed_at", "received_at", "samples", "newest_s", "tracker")


class _Step(NamedTuple):
    key: int
    version: int
    """The one that was read."""
    changed: tuple[Any, ...]
    sample_rows: list[SampleRow]


class FastPath:
    """Filters those parts of some uploads that are routine. Only the parts of uploads that are kept are written."""

    def __init__(self, db: Database, connection: Connection, uploads: Sequence[Upload], *, locks: bool) -> None:
        self._steps: dict[str, _Step] = {}
        self._kept: list[_Step] = []
        mentions = Counter(battery_id for upload in uploads for battery_id in upload.samples)
        sent = {
            battery_id: (batch.rows, upload.run)
            for upload in uploads
            for battery_id, batch in upload.samples.items()
            if mentions[battery_id] == 1 and 0 < len(batch.rows) <= _MOST_SAMPLES
        }
        self._db, self._connection, self._now = db, connection, time.time()
        self._tracker: Tracker | None = None
        for stored in select_named(connection, _LOCK_FREE_ONES if locks else _READ, sent):
            if step := self._step(stored, *sent[stored[0]]):
                self._steps[stored[0]] = step

    def rest_of(self, upload: Upload) -> Upload:
        return Upload({name: batch for name, batch in upload.samples.items() if name not in self._steps}, upload.run)

    def keep(self, upload: Upload, of_rest: dict[str, Receipt]) -> dict[str, Receipt]:
        """Once the rest of an upload is accepted. Returns all of its receipts, in its own order."""
        receipts = {}
        for battery_id in upload.samples:
            if step := self._steps.get(battery_id):
                self._kept.append(step)
                receipts[battery_id] = Receipt(len(step.sample_rows), 0, 0, step.key, [], False, 0, False)
            else:
                receipts[battery_id] = of_rest[battery_id]
        return receipts

    def versions(self) -> dict[int, int]:
        """By key, as they were read."""
        return {step.key: step.version for step in self._kept}

    def write(self, connection: Connection) -> None:
        """The caller has locked the batteries."""
        insert_rows(connection, samples, [row for step in self._kept for row in step.sample_rows])
        update_rows(connection, batteries, _CHANGED, [step.changed for step in self._kept])

    def _step(self, stored: Sequence[Any], rows: Array, wanted_run: int | None) -> _Step | None:
        _, key, version, digest, run, count, newest_s, earlier_s, content = stored
        first_s, now = rows.item(0, TIME), self._now
        is_new = newest_s is not None and first_s > newest_s and (earlier_s is None or first_s > earlier_s)
        if wanted_run not in (None, run) or not is_new:
            return None
        try:
            battery = self._db.configs.load(self._connection, key, digest).battery
            # To set up a tracker takes longer than to filter a sample, so one serves for battery after battery.
            if not (self._tracker and self._tracker.refill(content)):
                self._tracker = Tracker.from_bytes(content)
            if not take_routinely(battery, self._tracker, rows):
                return None
        except DBAPIError:
            raise
        except Exception:
            # The long way meets the same error, and refuses only the upload that has this battery.
            return None
        changed = version + 1, now, now, count + len(rows), rows.item(-1, TIME), self._tracker.to_bytes(), key
        return _Step(key, version, changed, sample_rows(key, run, count, rows, now))
