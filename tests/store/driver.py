"""The store's functions in the short form that its tests need."""

import json
import time

from prognoser.prognosis import Samples
from prognoser.store.batteries import draft, fleet, lifecycle, trackers
from prognoser.store.database import Database
from prognoser.store.groups import groups, runs
from prognoser.store.groups.pack_names import pack_name
from prognoser.store.predictions import events
from prognoser.store.telemetry import history, ingest, retention, sweeping
from prognoser.store.telemetry.changes import Upload
from prognoser.worker import publishing
from prognoser.worker.learning import Learner
from tests.databases import run_sql
from tests.discharges import CONFIG
from tests.seasons import flight

NO_LIMIT = 10**6


def upload(run=None, **samples):
    return Upload({battery: Samples.from_records(records) for battery, records in samples.items()}, run)


def counts(receipt):
    return receipt.accepted, receipt.duplicates, receipt.late


class InProcess:
    """In place of a `Child`, which takes seconds to start."""

    def call(self, function, *arguments):
        return function(*arguments)


class Store:
    def __init__(self, location):
        self.location = location
        self.db = Database(location)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.db.close()

    def restart(self):
        self.db.close()
        self.db = Database(self.location)

    def put(self, battery="a", **changes):
        return lifecycle.put_battery(self.db, battery, CONFIG | changes)

    def send(self, samples, battery="a", max_backlog=NO_LIMIT):
        """As the service does: in a shared commit if it fits one, and otherwise alone."""
        sent = upload(**{battery: samples})
        (outcome,) = ingest.ingest_shared(self.db, [sent], max_backlog)
        if isinstance(outcome, Exception):
            raise outcome
        return (outcome or ingest.ingest_alone(self.db, sent, max_backlog))[battery]

    def end_run(self, battery="a", keep_health=True):
        lifecycle.begin_run(self.db, battery, keep_health, None)

    def teach(self):
        """Publish, summarise and learn all that is due."""
        self.work()
        learners = [Learner(self.db, 60, InProcess(), long) for long in (False, True)]
        while any(learner.work() for learner in learners):
            pass

    def runs(self, battery="a"):
        return runs.of_battery(self.db, self.record(battery).key, 0, NO_LIMIT)

    def record(self, battery="a"):
        return fleet.find(self.db, battery)

    def tracker(self, battery="a"):
        return trackers.resolve(self.db, self.record(battery))[1].to_bytes()

    def sweep(self):
        """Pack all that is in the journal."""
        list(sweeping.sweep(self.db, time.time() + 1))

    def stored_samples(self):
        packed = "SELECT coalesce(sum(samples), 0) FROM blocks"
        return run_sql(self.location, f"SELECT ({packed}) + coalesce(sum(samples - packed), 0) FROM batteries")[0][0]

    def span(self, battery="a", run=None, **limits):
        record = self.record(battery)
        return history.Span(record.key, run or record.run, **limits)

    def times(self, battery="a", run=None, **limits):
        return [sample["time_s"] for sample in history.page(self.db, self.span(battery, run, **limits), NO_LIMIT)]

    def work(self):
        while any(publishing.work(self.db, slow, lease_s=60) is not None for slow in (False, True)):
            pass

    def published(self, battery="a", run=None, kind="prediction"):
        """After the worker has caught up."""
        self.work()
        span = self.span(battery, run)
        return [json.loads(event.body) for event in events.of_run(self.db, kind, span.key, span.run, 0, NO_LIMIT)]

    def count(self, table):
        return run_sql(self.location, f"SELECT count(*) FROM {table}")[0][0]


class Fleet(Store):
    """A store with the group `g`."""

    def member(self, battery="a", **overrides):
        lifecycle.put_battery(self.db, battery, {"group": "g", **overrides})

    def patch(self, battery="a", **changes):
        lifecycle.patch_battery(self.db, battery, changes)

    def fly(self, *numbers, battery="a", teach=True):
        for number in numbers:
            self.send(flight(number), battery)
            self.end_run(battery)
            if teach:
                self.teach()

    def now(self, battery="a"):
        """The config that the battery's next sample would be filtered under."""
        with self.db.read() as connection:
            return draft.as_of_now(self.db, connection, battery).battery.config

    def state(self):
        [(group, counts)] = groups.page(self.db, "", 1, "g")
        return group.revision, counts.runs, counts.pending_runs

    def model(self, battery="a"):
        group, record = groups.find(self.db, "g"), self.record(battery)
        with self.db.read() as connection:
            knowledge = self.db.knowledge.load(connection, group.key, group.revision)
            return knowledge.model(pack_name(connection, group, record.key, record.pack))

    def expire(self):
        list(retention.expire(self.db, time.time() + 1))
