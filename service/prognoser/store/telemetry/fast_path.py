"""A short cut for nearly all of a live fleet's samples: those that are new, in order, and make nothing due.

It takes each battery's tracker from memory, and writes only an entry in the journal and the battery's row. A battery
that needs anything more is left whole to `changes.py`, which would have made just the same of these samples.
"""

import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, literal_column, select
from sqlalchemy.exc import DBAPIError

from prognoser.battery.battery import Battery
from prognoser.battery.samples import TIME, Samples
from prognoser.store.batteries import fleet, trackers
from prognoser.store.batteries.tables import batteries
from prognoser.store.batteries.tracker_cache import Cached
from prognoser.store.database import Database
from prognoser.store.engines.bulk import IS_NAMED, select_named, update_rows
from prognoser.store.groups.tables import groups
from prognoser.store.telemetry import journal
from prognoser.store.telemetry.changes import Receipt, Upload
from prognoser.tracking.advance import take_routinely
from prognoser.tracking.tracker import Tracker

# A battery with more samples than this in a request is not worth reading twice.
_MOST_SAMPLES = 50


class Row(NamedTuple):
    """What is read of `batteries`."""

    id: str
    key: int
    version: int
    digest: str
    run: int
    samples: int
    packed: int
    newest_s: float | None
    earlier_s: float | None
    journal_from: int | None
    journal_to: int


class _Step(NamedTuple):
    row: Row
    receipt: Receipt
    newest_s: float
    entry: journal.Entry
    cached: Cached


_GROUP_VERSION = select(groups.c.version).where(groups.c.key == batteries.c.group_key).scalar_subquery()
_READ = select(*batteries.c[Row._fields]).where(
    IS_NAMED,
    # The zero is written out, since `select_named` passes no parameter but the ids.
    batteries.c.samples > literal_column("0"),
    batteries.c.silence.is_(None),
    batteries.c.group_version.is_not_distinct_from(_GROUP_VERSION),
)
_LOCK_FREE_ONES = _READ.with_for_update(of=batteries, skip_locked=True)
_CHANGED = ("version", "changed_at", "received_at", "samples", "newest_s", "journal_from", "journal_to")


class FastPath:
    """Filters those parts of some uploads that are routine. Only the parts of uploads that are kept are written."""

    def __init__(self, db: Database, connection: Connection, uploads: Sequence[Upload], *, locks: bool) -> None:
        self._steps: dict[str, _Step] = {}
        self._kept: list[_Step] = []
        self._db, self._connection, self._now = db, connection, time.time()
        self._batteries: dict[str, Battery] = {}
        self._tracker: Tracker | None = None
        mentions = Counter(battery_id for upload in uploads for battery_id in upload.samples)
        sent = {
            battery_id: (batch, upload.run)
            for upload in uploads
            for battery_id, batch in upload.samples.items()
            if mentions[battery_id] == 1 and 0 < len(batch.rows) <= _MOST_SAMPLES
        }
        stored = map(Row._make, select_named(connection, _LOCK_FREE_ONES if locks else _READ, sent))
        rows = [row for row in stored if _may_be_routine(row, *sent[row.id])]
        contents = self._trackers(rows)
        for row in rows:
            if row.key in contents and (step := self._step(row, contents[row.key], sent[row.id][0])):
                self._steps[row.id] = step

    def rest_of(self, upload: Upload) -> Upload:
        return Upload({name: batch for name, batch in upload.samples.items() if name not in self._steps}, upload.run)

    def keep(self, upload: Upload, of_rest: dict[str, Receipt]) -> dict[str, Receipt]:
        """Once the rest of an upload is accepted. Returns all of its receipts, in its own order."""
        self._kept += [self._steps[battery_id] for battery_id in upload.samples if battery_id not in of_rest]
        return {name: of_rest.get(name) or self._steps[name].receipt for name in upload.samples}

    def rows_read(self) -> list[Row]:
        return [step.row for step in self._kept]

    def write(self, connection: Connection) -> None:
        """The caller has locked the batteries."""
        journal.append(connection, [step.entry for step in self._kept])
        now = self._now
        changed = [
            (row.version + 1, now, now, row.samples + receipt.accepted, newest_s, row.journal_from or stamp, stamp, key)
            for row, receipt, newest_s, (stamp, key, _, _), _ in self._kept
        ]
        update_rows(connection, batteries, _CHANGED, changed)

    def remember(self) -> None:
        """Call this after the commit, so that the cache never holds a tracker that was rolled back."""
        self._db.trackers.update({step.entry.battery: step.cached for step in self._kept})

    def _trackers(self, rows: Sequence[Row]) -> dict[int, Cached]:
        """By key. One that cannot be had is left out."""
        found, versions = {}, {}
        for row in rows:
            if row.journal_from is not None and (cached := self._db.trackers.at(row.key, row.journal_to)):
                found[row.key] = cached
            else:
                versions[row.id] = row.version
        records = [each for each in fleet.named(self._connection, versions) if each.version == versions[each.id]]
        return found | trackers.catch_up(self._db, self._connection, records)

    def _step(self, row: Row, before: Cached, samples: Samples) -> _Step | None:
        try:
            if not (battery := self._batteries.get(row.digest)):
                battery = self._db.configs.load(self._connection, row.key, row.digest).battery
                self._batteries[row.digest] = battery
            # To set up a tracker takes longer than to filter a sample, so one serves for battery after battery.
            if not (self._tracker and self._tracker.refill(before.tracker)):
                self._tracker = Tracker.from_bytes(before.tracker)
            if not take_routinely(battery, self._tracker, samples.rows, samples.extras):
                return None
        except DBAPIError:
            raise
        except Exception:
            # The long way meets the same error, and refuses only the upload that has this battery.
            return None
        stamp, previous = journal.next_stamp(row.journal_to, self._now), row.journal_from and row.journal_to
        entry = journal.Entry(stamp, row.key, previous, journal.content_of(samples))
        after = Cached(stamp, self._tracker.to_bytes(), before.transcript + journal.transcript_of(entry))
        receipt = Receipt(len(samples.rows), 0, 0, row.key, [], False, 0, False)
        return _Step(row, receipt, samples.rows.item(-1, TIME), entry, after)


def _may_be_routine(row: Row, samples: Samples, wanted_run: int | None) -> bool:
    first_s = samples.rows.item(0, TIME)
    is_new = row.newest_s is not None and first_s > row.newest_s and (row.earlier_s is None or first_s > row.earlier_s)
    has_room = row.samples - row.packed + len(samples.rows) <= journal.MOST_SAMPLES
    return is_new and has_room and wanted_run in (None, row.run)
