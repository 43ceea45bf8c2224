"""A battery's tracker, now or at any sample of a run: a stored one, and a replay of the samples that came after it.

Filtering is pure, so a replay gives the very bytes that the samples gave when they came. After an upgrade it gives
what the new filter makes of them from the stored tracker on, on every replica alike. Either way it publishes nothing.
"""

import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection, select
from sqlalchemy.exc import DBAPIError

from prognoser.battery.samples import Samples
from prognoser.prediction.countdown import predicted_countdowns
from prognoser.prognosis import Battery, Tracker
from prognoser.store.batteries.configs import StoredConfig
from prognoser.store.batteries.fleet import Record
from prognoser.store.batteries.tables import checkpoints
from prognoser.store.batteries.tracker_cache import Cached
from prognoser.store.database import Database
from prognoser.store.errors import Conflict
from prognoser.store.telemetry import blocks, journal
from prognoser.tracking.advance import Countdowns, take_samples

# A long replay reads this many samples at a time.
_REPLAY_SAMPLES = 5000


class Checkpoint(NamedTuple):
    """A row of `checkpoints`, which `tables` explains."""

    battery: int
    run: int
    number: int
    digest: str
    stored_at: float
    tracker: bytes


def resolve(db: Database, record: Record) -> tuple[Battery, Tracker]:
    """The battery as its newest sample left it. `draft.as_of_now` also follows its group."""
    if cached := _at_hand(db, record):
        tracker = Tracker.from_bytes(cached.tracker)
    else:
        with db.read() as connection:
            tracker = current(db, connection, record)
    return db.resolve(record.key, record.digest).battery, tracker


def current(db: Database, connection: Connection, record: Record) -> Tracker:
    """The tracker after the record's newest sample."""
    if cached := _at_hand(db, record) or catch_up(db, connection, [record]).get(record.key):
        return Tracker.from_bytes(cached.tracker)
    return _moved_on(db, connection, record, record.packed_tracker, journal.unpacked(connection, [record])[record.key])


def catch_up(db: Database, connection: Connection, records: Iterable[Record]) -> dict[int, Cached]:
    """Bring the cache up to these records, with one read of the journal, and of that only what it has not seen.

    A battery for which that fails is left out, and `current` then has the answer or the error.
    """
    found, starts = {}, {}
    for record in records:
        if cached := _at_hand(db, record):
            found[record.key] = cached
        elif (cached := db.trackers.get(record.key)) and (record.journal_from or 0) <= cached.stamp < record.journal_to:
            starts[record.key] = record, cached
        else:
            starts[record.key] = record, Cached(0, record.packed_tracker, b"")
    ends = {key: (record.journal_to, start.stamp) for key, (record, start) in starts.items()}
    for key, entries in journal.read(connection, ends).items():
        record, start = starts[key]
        if (entries[0].previous or 0) == start.stamp:
            unseen = b"".join(map(journal.transcript_of, entries))
            try:
                tracker = _moved_on(db, connection, record, start.tracker, journal.samples_of(unseen, 0))
            except DBAPIError:
                raise
            except Exception:
                continue
            found[key] = Cached(record.journal_to, tracker.to_bytes(), start.transcript + unseen)
            db.trackers.update({key: found[key]})
    return found


def at_sample(
    db: Database, connection: Connection, record: Record, run: int, number: int
) -> tuple[StoredConfig, Tracker]:
    """The config and the tracker as they were between a run's sample of this number, from 1, and the next to arrive.

    Raises `Conflict` if there is no such sample, or if what it needs is not stored.
    """
    is_current = run == record.run
    if is_current and number == record.samples:
        config = db.configs.load(connection, record.key, record.digest)
        return config, current(db, connection, record)
    earlier = select(checkpoints).where(
        checkpoints.c.battery == record.key, checkpoints.c.run == run, checkpoints.c.number <= number
    )
    if (row := connection.execute(earlier.order_by(checkpoints.c.number.desc()).limit(1)).first()) is None:
        raise _missing(record, run, number)
    start, config = Checkpoint(*row), db.configs.load(connection, record.key, row.digest)
    tracker = Tracker.from_bytes(zlib.decompress(start.tracker))
    for samples in stored_samples(connection, record, run, start.number, number):
        tracker = _replay(config.battery, tracker, samples)
    return config, tracker


def stored_samples(connection: Connection, record: Record, run: int, after: int, last: int) -> Iterator[Samples]:
    """A run's samples past one number and up to another, in parts. Raises `Conflict` if any is not stored."""
    while after < last:
        if run == record.run and record.packed <= after < record.samples:
            samples = journal.unpacked(connection, [record])[record.key][after - record.packed : last - record.packed]
        else:
            samples = blocks.between(connection, record.key, run, after, min(last, after + _REPLAY_SAMPLES))
        if not samples or samples.extras[blocks.NUMBER][-1] != after + len(samples):
            raise _missing(record, run, last)
        yield samples
        after += len(samples)


def _missing(record: Record, run: int, number: int) -> Conflict:
    return Conflict(
        f"Battery '{record.id}' cannot be rebuilt at sample {number} of run {run}. The run has no such sample, "
        "retention has removed its history, or a release that kept no checkpoints stored it."
    )


def checkpoint_of(record: Record, tracker: Tracker, now: float) -> Checkpoint:
    return Checkpoint(record.key, record.run, record.samples, record.digest, now, zlib.compress(tracker.to_bytes(), 1))


def countdowns(battery: Battery, snapshot: Tracker) -> Countdowns:
    try:
        return predicted_countdowns(battery, snapshot)
    except Exception:
        # The worker meets the same error, and publishes it as unknown. The samples must not be lost to it.
        return Countdowns()


def _at_hand(db: Database, record: Record) -> Cached | None:
    if record.journal_from is None:
        return Cached(0, record.packed_tracker, b"")
    return db.trackers.at(record.key, record.journal_to)


def _moved_on(db: Database, connection: Connection, record: Record, start: bytes, samples: Samples) -> Tracker:
    return _replay(db.configs.load(connection, record.key, record.digest).battery, Tracker.from_bytes(start), samples)


def _replay(battery: Battery, tracker: Tracker, samples: Samples) -> Tracker:
    """Where a later release would have ended the run among these samples, it ends with the next to arrive."""
    return take_samples(battery, tracker, samples, partial(countdowns, battery)).tracker
