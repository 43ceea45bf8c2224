"""One battery while it changes: its config, its group's part in that, and the turn from one run to the next.

A battery has two configs. The *stated* one is its own settings, laid over its group's if it has one. The *running*
one is what the current run uses: the stated one, but with the model that the group had learned by the run's first
sample, and with the filter that the run began with. A member catches up with its group when it is next used, so
neither a new revision nor a change of the group's config has to write to any member.
"""

import time
from collections import defaultdict
from collections.abc import Collection
from operator import attrgetter
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import Connection, insert, update

from prognoser.battery.config import FILTER_FIELDS
from prognoser.battery.samples import Samples
from prognoser.loads.specs import Place
from prognoser.prediction.alerts import TAKEN_OUT, AlertChange
from prognoser.prognosis import Battery, BatteryConfig, Tracker, restart_plan, start_run
from prognoser.store.batteries import fleet, tables, trackers
from prognoser.store.batteries.configs import delete_unused, digest_of, read_body
from prognoser.store.batteries.corrections import refiltered
from prognoser.store.batteries.fleet import Record
from prognoser.store.batteries.overrides import Json, learning_overrides, overridden
from prognoser.store.batteries.tables import batteries, configs
from prognoser.store.database import Database
from prognoser.store.engines.bulk import insert_if_new, insert_rows, update_rows
from prognoser.store.groups import groups
from prognoser.store.groups.groups import Group
from prognoser.store.groups.pack_names import pack_name
from prognoser.store.groups.runs import config_to_keep
from prognoser.store.groups.tables import runs
from prognoser.store.predictions import queue
from prognoser.store.predictions.tables import outlooks, snapshots
from prognoser.store.telemetry import blocks, journal
from prognoser.tracking.advance import snapshot_of_new_plan, under_new_config, with_home_moved
from prognoser.tracking.runs.endings import Ending
from prognoser.tracking.tracker import known

# The columns that every sample changes, and those that only a new run or config does.
_SAMPLE_COLUMNS = (
    *("received_at", "started_at", "samples", "newest_s", "due"),
    *("packed", "journal_from", "journal_to", "silent_s", "silence"),
)
_RUN_COLUMNS = (
    *("digest", "own_digest", "group_key", "group_version", "revision"),
    *("run", "pack", "resend_from_run", "earlier_s", "load_key", "copy_of"),
)
_sample_values = attrgetter(*_SAMPLE_COLUMNS)
# Of how many runs and predictions a change of config may read the checkpoints, on average.
_HISTORY_A_CHANGE = 1000


class Stated(NamedTuple):
    """A battery's config as its users gave it."""

    config: BatteryConfig
    group: Group | None
    learning_group: Group | None
    """The group whose knowledge it uses and adds to. A member with a model of its own has none."""

    @classmethod
    def of(cls, own: Json, group: Group | None) -> "Stated":
        if group is None:
            return cls(BatteryConfig.model_validate(own), None, None)
        inherited = orjson.loads(group.config)
        config = BatteryConfig.model_validate(overridden(inherited, own))
        is_alike = "model" not in own or config.model == BatteryConfig(model=inherited["model"]).model
        return cls(config, group, group if is_alike else None)


class Draft:
    """Nothing is written before `save`, so a draft that meets an error is simply dropped."""

    def __init__(self, db: Database, connection: Connection, record: Record) -> None:
        self.record = record
        self.running = db.configs.load(connection, record.key, record.digest)
        self.tracker = trackers.current(db, connection, record)
        self.has_new_plan = False
        self.ended_runs: list[dict[str, Any]] = []
        self.new_samples: list[tuple[int, Samples]] = []
        """Each part with its run."""
        self.news: list[queue.Snapshot] = []
        """What is due although no sample made it so."""
        self._db, self._connection = db, connection
        self._stored = record
        self._new_bodies: dict[str, str] = {}
        self._checkpoints: list[trackers.Checkpoint] = []
        # Whether the tracker or the config has changed in a way that no replay of samples would repeat.
        self._needs_checkpoint = False
        # Whether the bounds that were last published are for another plan or label.
        self._has_stale_bounds = False
        self._is_corrected = self._moves_home = False

    @property
    def changes_outlook(self) -> bool:
        return self.has_new_plan or bool(self.news)

    @property
    def battery(self) -> Battery:
        return self.running.battery

    def own_settings(self) -> Json:
        record = self.record
        is_running = record.own_digest == self.running.digest
        body = self.running.body if is_running else read_body(self._connection, record.key, record.own_digest)
        own: Json = orjson.loads(body)
        return own

    def stated(self) -> Stated:
        key = self.record.group_key
        return Stated.of(self.own_settings(), groups.by_key(self._connection, key) if key else None)

    def follow_group(self) -> None:
        if self.record.is_behind_group:
            self.restate(self.stated())

    def set_own(self, body: str) -> None:
        self.record = self.record._replace(own_digest=digest_of(body.encode()))
        self._new_bodies[self.record.own_digest] = body

    def restate(self, stated: Stated) -> None:
        """Take up a config. A run under way keeps the filter that it began with, and takes the rest at once."""
        if not self.record.samples and (stated.learning_group or not self.has_filter_of(stated)):
            self._begin(stated, None)
            return
        running = self._running_config()
        kept = [*FILTER_FIELDS, *(["group"] if self.record.samples else [])]
        if not self._has_model_of(stated):
            kept.append("cutoff_v")  # It is one modelled cell's, so it belongs to the model.
        self._use(stated.config.model_copy(update={name: getattr(running, name) for name in kept}), stated.group)
        if stated.config.load != running.load:
            self.restart_plan()
        if stated.config.home != running.home:
            self._has_stale_bounds, self._moves_home = True, _place_of(stated.config) != _place_of(running)
            self.tracker = with_home_moved(self.tracker) if self._moves_home else self.tracker

    def restart_plan(self) -> None:
        self.tracker, self.has_new_plan, self._needs_checkpoint = restart_plan(self.tracker), True, True
        self._has_stale_bounds = True

    def correct(self, stated: Stated) -> None:
        """Take up a config whole, as if the run under way had begun with it. Raises `Conflict` if it cannot be."""
        record, plan_start_s = self.record, self.tracker.run.progress.start_s
        is_new_plan = stated.config.load != self._running_config().load
        self._begin(stated, None)
        parts = trackers.stored_samples(self._connection, record, record.run, 0, record.samples)
        self.tracker = refiltered(self._running_config(), self.tracker, parts, plan_start_s)
        self._is_corrected = self._has_stale_bounds = self._needs_checkpoint = True
        if is_new_plan:
            self.restart_plan()

    def _running_config(self) -> BatteryConfig:
        """Unlike the battery's own, it has its plan unpacked."""
        return BatteryConfig.model_validate_json(self.running.body)

    def raise_silence(self, quiet_s: float) -> None:
        self.record = self.record._replace(silence="alerted")
        self._tell_of_silence(quiet_s, f"The battery was discharging, and has not been heard from for {quiet_s:.0f} s.")

    def end_silence(self, message: str) -> None:
        if self.record.silence == "alerted":
            self._tell_of_silence(None, message)
        self.record = self.record._replace(silence=None)

    def _tell_of_silence(self, quiet_s: float | None, message: str) -> None:
        alert = AlertChange(
            time_s=self.tracker.time_s,
            code="silent",
            active=quiet_s is not None,
            value=quiet_s,
            threshold=self.battery.config.alerts.silent_s or self.record.silent_s or 0.0,
            message=message,
        )
        self._queue(b"", alert.model_dump_json())

    def _replace_stale_bounds(self) -> None:
        if self._has_stale_bounds:
            self.tracker, snapshot = snapshot_of_new_plan(self.battery, self.tracker)
            self._has_stale_bounds = False
            if snapshot:
                self._queue(snapshot.to_bytes())

    def _queue(self, tracker: bytes, alert: str | None = None) -> None:
        record = self.record = self.record._replace(due=self.record.due + 1)
        place = record.due, record.run, self.tracker.time_s or 0.0
        self.news.append(queue.Snapshot(*place, record.digest, time.time(), tracker, record.revision, alert))

    def keep_checkpoint(self) -> None:
        self._checkpoints.append(trackers.checkpoint_of(self.record, self.tracker, time.time()))
        self._needs_checkpoint = False

    def expect_samples(self) -> None:
        """Call this before the tracker takes samples, so that their replay has a start."""
        self._replace_stale_bounds()
        if self._needs_checkpoint or not self.record.samples:
            self.keep_checkpoint()

    def has_filter_of(self, stated: Stated) -> bool:
        """Whether the current run is filtered as `stated` says."""
        running = self.battery.config
        others = (name for name in FILTER_FIELDS if name != "model")
        return self._has_model_of(stated) and all(getattr(running, n) == getattr(stated.config, n) for n in others)

    def _has_model_of(self, stated: Stated) -> bool:
        running, revision, learning_group = self.battery.config, self.record.revision, stated.learning_group
        if revision is None or learning_group is None:
            is_same = revision is None and learning_group is None and running.model == stated.config.model
        else:
            is_same = running.group == learning_group.name and revision >= learning_group.first_revision
        return is_same and running.series == stated.config.series

    def end_run(self, ending: Ending | Literal["manual"], keep_health: bool = True, gave_out: bool = False) -> None:
        """Start the next run. Without `keep_health`, an id that stands for one pack has been given another."""
        self.end_silence("The run has ended.")
        record, stated = self.record, self.stated()
        if record.samples:
            self.keep_checkpoint()
            self.ended_runs.append(self._as_ended(ending, stated) | {"gave_out": gave_out})
        same_pack = stated.config.same_pack
        marks = [time_s for time_s in (record.newest_s, record.earlier_s) if time_s is not None]
        previous = self.tracker if keep_health and same_pack and self.has_filter_of(stated) else None
        run = record.run + 1
        self.record = record._replace(
            run=run,
            samples=0,
            started_at=None,
            newest_s=None,
            pack=run if same_pack and not keep_health else record.pack,
            copy_of=record.key if record.copy_of and not keep_health else record.copy_of,
            resend_from_run=run if ending == "manual" else record.resend_from_run,
            earlier_s=None if ending == "manual" else max(marks, default=None),
        )
        self._begin(stated, previous)

    def _as_ended(self, ending: str, stated: Stated) -> dict[str, Any]:
        record, own = self.record, self.own_settings()
        group = None if record.copy_of else stated.learning_group
        if group and record.revision is not None and record.revision >= group.first_revision:
            # A change of its own wiring may be waiting for the next run.
            running = self.battery.config
            own |= {
                n: getattr(running, n)
                for n in ("series", "parallel")
                if getattr(running, n) != getattr(stated.config, n)
            }
        return {
            **{name: getattr(record, name) for name in ("run", "pack", "samples", "due", "started_at", "revision")},
            "battery": record.key,
            "ended_at": time.time(),
            "ending": ending,
            "group_key": group.key if group else None,
            "pending": group is not None,
            "overrides": learning_overrides(own) if group else None,
            "excluded": False,
            "attempts": 0,
            "tracker": self.tracker.to_bytes(),
            "config": config_to_keep(
                self.running.body, known(self.tracker.run.progress.start_s) if self.battery.costed_route else None
            ),
        }

    def _begin(self, stated: Stated, previous: Tracker | None) -> None:
        """Get ready for a first sample. In a group, a pack's health is in its model instead of in `previous`."""
        config, learning_group, record = stated.config, stated.learning_group, self.record
        if learning_group:
            knowledge = self._db.knowledge.load(self._connection, learning_group.key, learning_group.revision)
            pack = pack_name(self._connection, learning_group, record.copy_of or record.key, record.pack)
            model = knowledge.model(pack, config.same_pack)
            config, previous = config.model_copy(update={"model": model}), None
        self.record = record._replace(revision=learning_group.revision if learning_group else None)
        self._use(config, stated.group)
        self.tracker = start_run(self.battery, previous)

    def _use(self, config: BatteryConfig, group: Group | None) -> None:
        before, self.running = self.running, self._db.configs.resolve(config)
        if self.running.digest != before.digest:
            self.tracker, self._needs_checkpoint = under_new_config(self.tracker), True
        self._new_bodies[self.running.digest] = self.running.body
        self.record = self.record._replace(
            digest=self.running.digest,
            group_key=group.key if group else None,
            group=group.name if group else None,
            group_version=group.version if group else None,
            latest_group_version=group.version if group else None,
            latest_revision=group.revision if group else None,
        )

    def catch_up_with(self, connection: Connection, locked: Record, seen: Record) -> bool:
        """Take in the samples stored since `seen` was read. False if more changed, so that this draft is void."""
        same_run = all(getattr(locked, name) == getattr(seen, name) for name in ("key", *_RUN_COLUMNS))
        if not same_run or bool(locked.samples) != bool(seen.samples):
            return False
        self.record = self.record._replace(**{name: getattr(locked, name) for name in ("version", *_SAMPLE_COLUMNS)})
        self._connection, self._stored = connection, locked
        if self._is_corrected:
            since = trackers.stored_samples(connection, locked, locked.run, seen.samples, locked.samples)
            self.tracker = refiltered(self._running_config(), self.tracker, since)
        elif locked.samples:
            self.tracker = trackers.current(self._db, connection, locked)
            if self.record.digest != locked.digest:
                self.tracker = under_new_config(self.tracker)
        if self._moves_home:
            self.tracker = with_home_moved(self.tracker)
        if locked.samples and self.has_new_plan:
            self.restart_plan()
        return True

    def finish(self) -> Record:
        """Call this before `save`. The record can also start another draft."""
        if (silent_s := self.battery.config.alerts.silent_s) is None:
            self.end_silence(TAKEN_OUT)
        self._replace_stale_bounds()
        if self._needs_checkpoint and self.record.samples:
            self.keep_checkpoint()
        self.record = self.record._replace(
            packed_tracker=self.tracker.to_bytes(), packed=self.record.samples, journal_from=None, silent_s=silent_s
        )
        return self.record

    @staticmethod
    def lock_groups(connection: Connection, drafts: Collection["Draft"]) -> None:
        """Where drafts may have ended runs, call this before `save`, and before locking any outlook."""
        groups.lock_for_new_runs(
            connection, {run["group_key"] for draft in drafts for run in draft.ended_runs} - {None}
        )

    @staticmethod
    def save(connection: Connection, drafts: Collection["Draft"]) -> None:
        """This also packs the batteries' samples from the journal, since their stored trackers move past them.

        The caller has locked the batteries, and stored their snapshots. A battery's drafts are in order.
        """
        Draft._save_samples(connection, drafts)
        now, records = time.time(), {draft.record.key: draft.record for draft in drafts}
        rows = [(r.version + 1, now, *_sample_values(r), r.key) for r in records.values()]
        update_rows(connection, batteries, ("version", "changed_at", *_SAMPLE_COLUMNS), rows)
        update_rows(connection, tables.trackers, ("content",), [(r.packed_tracker, r.key) for r in records.values()])
        latest = {checkpoint[:3]: checkpoint for draft in drafts for checkpoint in draft._checkpoints}
        insert_rows(connection, tables.checkpoints, list(latest.values()), replace=True)
        if ended := [run for draft in drafts for run in draft.ended_runs]:
            connection.execute(insert(runs), ended)
        if news := [(draft.record.key, *snapshot) for draft in drafts for snapshot in draft.news]:
            insert_rows(connection, snapshots, news)
            keys = queue.lock_outlooks(connection, {key for key, *_ in news})
            update_rows(connection, outlooks, ("due",), [(records[key].due, key) for key in keys])
        for draft in drafts:
            if draft._new_bodies:
                draft._save_configs(connection, records[draft.record.key])

    @staticmethod
    def _save_samples(connection: Connection, drafts: Collection["Draft"]) -> None:
        cached = [draft._db.trackers.at(draft._stored.key, draft._stored.journal_to) for draft in drafts]
        unread = journal.unpacked(connection, [d._stored for d, its in zip(drafts, cached, strict=True) if not its])
        by_run: dict[tuple[int, int], list[Samples]] = defaultdict(list)
        for draft, its in zip(drafts, cached, strict=True):
            stored = draft._stored
            if stored.journal_from is not None:
                journaled = journal.samples_of(its.transcript, stored.samples) if its else unread[stored.key]
                by_run[stored.key, stored.run].append(journaled)
                draft._db.trackers.forget(stored.key)
            for run, samples in draft.new_samples:
                by_run[stored.key, run].append(samples)
        blocks.append(connection, by_run)

    def _save_configs(self, connection: Connection, last: Record) -> None:
        key = last.key
        values = {name: getattr(last, name) for name in _RUN_COLUMNS}
        connection.execute(update(batteries).where(batteries.c.key == key).values(values))
        rows = [{"battery": key, "digest": digest, "body": body} for digest, body in self._new_bodies.items()]
        connection.execute(insert_if_new(connection, configs), rows)
        # To find the unused ones is to read the battery's whole history, so the longer that is, the fewer new configs
        # set it off. Their digests serve as dice.
        odds = 1 + (last.run + last.due) // _HISTORY_A_CHANGE
        if any(int(digest, 16) % odds == 0 for digest in self._new_bodies):
            # Those just replaced stay for now, for a reader that has the battery's row from before this change.
            delete_unused(connection, key, self._stored.digest, self._stored.own_digest)
        if self.has_new_plan or self.record.own_digest in self._new_bodies:
            cost_s = queue.guess_cost_s(self.battery)
            connection.execute(update(outlooks).where(outlooks.c.battery == key).values(cost_s=cost_s))


def _place_of(config: BatteryConfig) -> Json | None:
    return config.home.model_dump(include=set(Place.model_fields)) if config.home else None


def as_of_now(db: Database, connection: Connection, battery_id: str) -> Draft:
    """The battery as its next sample would find it."""
    draft = Draft(db, connection, fleet.read(connection, battery_id))
    draft.follow_group()
    return draft
