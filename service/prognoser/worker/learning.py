"""Summarises ended runs, and gives them to their groups to learn from."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import orjson

from prognoser.battery.samples import FIRST_CELL, VOLTAGE
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.learning.season import play
from prognoser.learning.summary import RunSummary, summarise
from prognoser.observing import monitoring
from prognoser.prognosis import BatteryConfig, Prediction, Samples, Tracker
from prognoser.store.batteries.draft import Stated
from prognoser.store.batteries.overrides import LEARNED_UNDER
from prognoser.store.database import Database
from prognoser.store.errors import StoreError
from prognoser.store.groups import learning_queue, revisions
from prognoser.store.groups.learning_queue import Claim, Outcome, RunData
from prognoser.store.groups.pack_names import pack_name
from prognoser.store.groups.run_history import pack_predictions
from prognoser.store.groups.runs import unpack_samples
from prognoser.store.predictions import events
from prognoser.store.telemetry import history
from prognoser.worker.child import Child, Died, TimedOut

log = logging.getLogger(__name__)
T = TypeVar("T")

# Of a run with more values than this, only every so many samples are read, which bounds the memory at 80 MB.
MOST_VALUES = 10_000_000
# Likewise for the predictions that a summary scores.
_MOST_PREDICTIONS, _PREDICTIONS_A_PAGE = 20_000, 1000
# An uploaded log is scored on at most this many scheduled predictions, each of at most this many random samples, which
# bounds the time that it takes.
_PREDICTIONS_A_LOG, _SAMPLES_A_PREDICTION = 100, 2000
_SUMMARIES_AT_ONCE = 20
_LONGEST_LEARNING_S = 600.0
# After this many lost claims in a row, the run itself is taken to kill the worker, as where a whole container is
# killed for the memory that one process took.
GIVE_UP_AFTER_ATTEMPTS = 12
# A machine that is short of memory needs time, so the wait before the next try doubles from the first to the last.
_FIRST_WAIT_S, _LAST_WAIT_S = 0.5, 60.0


class Learner:
    """Serves the lane of long runs, or that of the others. One thread calls `work`, and any may call `stop`."""

    def __init__(self, db: Database, lease_s: float, child: Child | None = None, long: bool = False) -> None:
        self._db, self._lease_s, self._long = db, lease_s, long
        self._child = child or Child(_LONGEST_LEARNING_S)
        self._is_stopping = False
        self._lost_summaries: Counter[int] = Counter()

    def work(self) -> bool:
        """Summarise some runs, and teach one. False if there was nothing to do."""
        keys = learning_queue.unsummarised(self._db, 1 if self._long else _SUMMARIES_AT_ONCE, self._long)
        for key in keys:
            if not self._is_stopping and (run := learning_queue.run_data(self._db, key)):
                self._summarise(run)
        claim = None if self._is_stopping else learning_queue.claim(self._db, self._lease_s, self._long)
        if claim:
            self._learn_next(claim)
        return bool(keys or claim)

    def stop(self) -> None:
        """A run that is being learned from stays pending."""
        self._is_stopping = True
        self._child.close()

    def _summarise(self, run: RunData) -> None:
        try:
            summary = self._in_child(_summary, run) if self._long else _summary(self._db, run)
        except (Died, MemoryError) as error:
            self._lost_summaries[run.key] += GIVE_UP_AFTER_ATTEMPTS if isinstance(error, TimedOut) else 1
            if self._is_stopping or self._lost_summaries[run.key] < GIVE_UP_AFTER_ATTEMPTS:
                return
            log.error("Summarising a run was given up", extra={"run_id": run.key})
            summary = RunSummary()
        learning_queue.store_summary(self._db, run, summary.model_dump_json())
        del self._lost_summaries[run.key]

    def _in_child(self, function: Callable[[Database, Any], T], argument: object) -> T:
        """The child reads a long run for itself, so that its samples never take this process's memory."""
        return self._child.call(_with_database, self._db.location, function, argument)

    def _learn_next(self, claim: Claim) -> None:
        started_s = time.monotonic()
        try:
            with self._keeping_lease(claim):
                outcome = self._outcome(claim)
            if self._is_stopping:
                learning_queue.release(self._db, claim)
            elif outcome is None:
                learning_queue.renew(self._db, claim, min(_FIRST_WAIT_S * 2**claim.run.attempts, _LAST_WAIT_S))
            elif learning_queue.commit(self._db, claim, outcome):
                monitoring.LEARNING_SECONDS.observe(time.monotonic() - started_s)
                monitoring.LEARNED_RUNS.labels(_label(outcome)).inc()
        except StoreError:
            # An outage is no fault of the run, and must not count against it.
            with suppress(StoreError):
                learning_queue.release(self._db, claim)
            raise

    def _outcome(self, claim: Claim) -> Outcome | None:
        """None if the machine may be to blame. Any run has an outcome in the end, so that those behind get a turn."""
        context = {"group": claim.group.name, "run_id": claim.run.key}
        if claim.run.attempts >= GIVE_UP_AFTER_ATTEMPTS:
            log.error("Learning from a run was given up", extra=context)
            return Outcome(None, "It ended the process that learned from it, several times over.")
        try:
            if self._long:
                return self._in_child(_read_and_learn, claim)
            return self._child.call(_taught, claim, _to_learn(self._db, claim))
        except StoreError:
            raise
        except TimedOut:
            log.error("Learning from a run took too long", extra=context)
            return Outcome(None, f"Learning from it took over {_LONGEST_LEARNING_S:g} s.")
        except (Died, MemoryError):
            if not self._is_stopping:
                log.warning("The learner was killed or ran out of memory, and will try again", extra=context)
            return None
        except Exception as error:
            log.exception("Learning from a run failed", extra=context)
            return Outcome(None, f"Learning from it failed ({type(error).__name__}; see the service's log).")

    @contextmanager
    def _keeping_lease(self, claim: Claim) -> Iterator[None]:
        is_over = threading.Event()

        def renew() -> None:
            while not is_over.wait(self._lease_s / 2):
                with suppress(StoreError):
                    learning_queue.renew(self._db, claim, self._lease_s)

        thread = threading.Thread(target=renew, daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()


def _with_database(location: str, function: Callable[[Database, Any], T], argument: object) -> T:
    with Database(location) as db:
        return function(db, argument)


def _read_and_learn(db: Database, claim: Claim) -> Outcome:
    return _taught(claim, _to_learn(db, claim))


def _taught(claim: Claim, run: Run | None) -> Outcome:
    """The child's part."""
    if run is None:
        return Outcome(None, "Retention has removed its samples.")
    # A log is scored once. Learning it again must not rewrite the track record.
    is_new_log = claim.run.ending == "log" and claim.run.revision is None
    return (_score_and_learn if is_new_log else _learn)(claim.knowledge, run)


def _learn(knowledge: bytes, run: Run) -> Outcome:
    learned = learn(Knowledge.from_bytes(knowledge), run)
    return Outcome(revisions.StoredKnowledge.of(learned), learned.refusal)


def _score_and_learn(knowledge: bytes, run: Run) -> Outcome:
    """Predict a log as if it were flown now, and only then learn from it."""
    settings, times_s = run.config.prediction, run.log.time_s
    every_s = max(settings.every_s, float(times_s[-1] - times_s[0]) / _PREDICTIONS_A_LOG)
    budget = {"every_s": every_s, "samples": settings.samples and min(settings.samples, _SAMPLES_A_PREDICTION)}
    config = run.config.model_copy(update={"prediction": settings.model_copy(update=budget)})
    learned, predictions, summary = play(Knowledge.from_bytes(knowledge), replace(run, config=config))
    stored = revisions.StoredKnowledge.of(learned)
    if learned.refusal:
        return Outcome(stored, learned.refusal)
    return Outcome(stored, None, summary.model_dump_json(), pack_predictions(predictions))


def _label(outcome: Outcome) -> str:
    return "failed" if outcome.knowledge is None else "refused" if outcome.refusal else "learned"


def _to_learn(db: Database, claim: Claim) -> Run | None:
    """None if the run's samples are no longer all there."""
    run = claim.run
    if run.config is None:
        return None
    ran_under = BatteryConfig.model_validate_json(run.config)
    samples, is_whole = _samples(db, run, ran_under)
    if not is_whole:
        return None
    # Nothing but the run's row and the group's present config has a say, so that learning it again gives the same.
    stated = Stated.of(orjson.loads(run.overrides or "{}"), claim.group)
    # Overrides that came with another model than the group's present one are about other cells.
    present = stated.config if stated.learning_group else Stated.of({}, claim.group).config
    config = ran_under.model_copy(update={name: getattr(present, name) for name in (*LEARNED_UNDER, "group")})
    name = run.pack_name
    if run.battery is not None and run.pack is not None:
        with db.read() as connection:
            name = pack_name(connection, claim.group, run.battery, run.pack)
    return Run(name, config, _for_cells_of(config, samples, ran_under.series), config.same_pack, gave_out=run.gave_out)


def _for_cells_of(config: BatteryConfig, samples: Samples, series: int) -> Samples:
    """Where the config models other cells than were measured, `series` in a string, only the pack's voltage is kept."""
    cells_v = samples.rows[:, FIRST_CELL:]
    if cells_v.shape[1] in (0, config.series * config.parallel):
        return samples
    rows = samples.rows[:, :FIRST_CELL].copy()
    rows[:, VOLTAGE] = np.where(np.isnan(rows[:, VOLTAGE]), series * cells_v.mean(axis=1), rows[:, VOLTAGE])
    return Samples(rows, samples.extras)


def _summary(db: Database, run: RunData) -> RunSummary:
    """One that cannot be worked out is all unknown."""
    try:
        config = BatteryConfig.model_validate_json(run.config or "")
        samples, is_whole = _samples(db, run, config)
        tracker = Tracker.from_bytes(run.tracker) if run.tracker else None
        summary = summarise(Run(None, config, samples, config.same_pack, _predictions(db, run), run.gave_out), tracker)
    except (StoreError, MemoryError):
        raise
    except Exception:
        log.exception("A run could not be summarised", extra={"run_id": run.key})
        return RunSummary()
    # Where retention has taken a run's start, its totals and its scores would be those of a shorter run.
    return (
        summary if is_whole else RunSummary(**summary.model_dump(include={"last_time_s", "reached_cutoff", "health"}))
    )


def _samples(db: Database, run: RunData, config: BatteryConfig) -> tuple[Samples, bool]:
    """And whether retention has left them all."""
    every = math.ceil(run.samples * (FIRST_CELL + config.series * config.parallel) / MOST_VALUES)
    if run.battery is None or run.run is None:
        return unpack_samples(run.log or b"")[::every], True
    samples = history.as_they_came(db, history.Span(run.battery, run.run), every)
    return samples, len(samples) == math.ceil(run.samples / every)


def _predictions(db: Database, run: RunData) -> list[Prediction]:
    if run.battery is None or run.run is None:
        return []
    kept: list[events.Event] = []
    after, every = 0, 1
    while page := events.of_run(db, "prediction", run.battery, run.run, after, _PREDICTIONS_A_PAGE):
        after = page[-1].sequence
        kept += page
        if len(kept) > _MOST_PREDICTIONS:
            every *= 2
        kept = [event for event in kept if event.sequence % every == 0]
    if events.last_published(db, run.battery) is None:
        return []  # Its battery is deleted, so these may be only those that the purge has not reached.
    bodies = (orjson.loads(event.body) for event in kept)
    return [
        Prediction.model_validate({n: v for n, v in body.items() if n in Prediction.model_fields}) for body in bodies
    ]
