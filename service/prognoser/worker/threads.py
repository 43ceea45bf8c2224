"""The threads that look for due work and do it, and that remove old history."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import get_args

from sqlalchemy import Connection

from prognoser.observing import monitoring
from prognoser.prediction.alerts import AlertCode
from prognoser.prognosis.warming import COMPILING, is_cold, warm_up
from prognoser.settings import ProcessSettings
from prognoser.store.batteries import fleet, silence
from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from prognoser.store.groups import learning_queue
from prognoser.store.predictions import queue
from prognoser.store.telemetry import retention, sweeping
from prognoser.store.webhooks import outbox
from prognoser.worker.helpers import Helper, Helpers
from prognoser.worker.learning import Learner
from prognoser.worker.publishing import Published, count, work

log = logging.getLogger(__name__)

# How often to look for work that another process made due: in the quick queue, and in the slow one.
_POLL_S = {False: 0.05, True: 0.2}
_WATCH_HELPERS_S = 0.5
_POLL_RUNS_S = 0.25
_POLL_SILENCE_S = 0.5
_RETRY_S = 0.5
_SWEEP_EVERY_S = 1.0
_TIDY_EVERY_S = 600.0
_DRAIN_S = 15.0


def prepare(db: Database) -> None:
    """Get this process ready to filter and predict."""
    monitoring.BACKLOG.set_function(partial(_gauge, db, queue.backlog))
    monitoring.PENDING_RUNS.set_function(partial(_gauge, db, learning_queue.pending_runs))
    monitoring.PENDING_WEBHOOKS.set_function(partial(_gauge, db, outbox.pending))
    for code in get_args(AlertCode):
        monitoring.ACTIVE_ALERTS.labels(code).set_function(partial(_gauge, db, partial(fleet.count_alerted, code=code)))
    if is_cold():
        log.info(COMPILING)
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
        self._learners = {Learner(db, settings.lease_s, long=long): threading.Event() for long in (False, True)}
        self._helpers = Helpers(settings)
        first = next(iter(self._helpers.all), None)
        # One thread is enough for quick predictions, which mostly hold the GIL. Slow ones mostly do not.
        tasks: list[Callable[[], None]] = [partial(self._serve, False, partial(self._work_quickly, first))]
        tasks += [
            partial(self._serve, True, partial(work, db, True, settings.lease_s, light)) for light in (False, True)
        ]
        tasks += [partial(self._join_in, *pair) for pair in pairwise(self._helpers.all)]
        tasks += [partial(self._learn_next, *each) for each in self._learners.items()]
        tasks += [self._watch_silence, self._sweep, self._tidy]
        tasks += [self._watch_helpers] if first else []
        self._threads = [threading.Thread(target=self._repeat, args=(task,), daemon=True) for task in tasks]

    def start(self) -> None:
        if self._db.is_sqlite:
            # A SQLite file rarely has a second worker, so any lease is likely one that a crash left behind.
            with suppress(Unavailable):
                queue.end_leases(self._db)
                learning_queue.end_leases(self._db)
        self._helpers.reset()
        for thread in self._threads:
            thread.start()

    def wake(self, slow: bool) -> None:
        self._wakes[slow].set()

    def wake_for_runs(self) -> None:
        for wake in self._learners.values():
            wake.set()

    def stop(self) -> None:
        """Publish what is being computed. What is still due stays in the database."""
        self._stopping.set()
        for slow in self._wakes:
            self.wake(slow)
        self.wake_for_runs()
        for learner in self._learners:
            learner.stop()
        # One that is still starting holds no claim, and is not worth waiting for.
        for helper in self._helpers.all:
            if not helper.is_ready:
                helper.close()
        deadline = time.monotonic() + _DRAIN_S
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join(max(0.0, deadline - time.monotonic()))
        for helper in self._helpers.all:
            helper.close()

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

    def _serve(self, slow: bool, work_once: Callable[[], list[Published] | None]) -> None:
        wake = self._wakes[slow]
        if wake.wait(_POLL_S[slow]) or queue.has_work(self._db, slow):
            wake.clear()
            while not self._stopping.is_set() and self._announce(work_once()) and queue.has_work(self._db, slow):
                pass

    def _work_quickly(self, helper: Helper | None) -> list[Published] | None:
        return helper.work() if helper and helper.is_ready else work(self._db, False, self._settings.lease_s)

    def _join_in(self, before: Helper, helper: Helper) -> None:
        """A further helper works only while the one before it is behind, so that it can end once the rush is over."""
        if not (helper.is_ready and before.is_behind and self._announce(helper.work())):
            self._stopping.wait(_WATCH_HELPERS_S)

    def _announce(self, published: list[Published] | None) -> bool:
        """False if there was no work."""
        for each in published or ():
            count(each)
        if published:
            self._on_published(list({each.key for each in published}))
        return published is not None

    def _watch_helpers(self) -> None:
        if not self._stopping.wait(_WATCH_HELPERS_S):
            self._helpers.watch()

    def _learn_next(self, learner: Learner, wake: threading.Event) -> None:
        wake.clear()
        if not learner.work() and not self._stopping.is_set():
            wake.wait(_POLL_RUNS_S)

    def _watch_silence(self) -> None:
        """An outage of the database ends this, so the next call knows that nobody could be heard until then."""
        listening_since = time.time()
        while not self._stopping.wait(_POLL_SILENCE_S):
            if silence.watch(self._db, time.time(), listening_since):
                self.wake(slow=False)

    def _sweep(self) -> None:
        self._step_through(sweeping.sweep(self._db, time.time() - sweeping.LONGEST_WAIT_S))
        self._stopping.wait(_SWEEP_EVERY_S)

    def _step_through(self, steps: Iterator[None]) -> None:
        for _ in steps:
            if self._stopping.wait(0.001):
                return

    def _tidy(self) -> None:
        days = self._settings.retention_days
        self._step_through(self._removals(days))
        self._stopping.wait(min(_TIDY_EVERY_S, max(1.0, days * 8640)) if days else _TIDY_EVERY_S)

    def _removals(self, days: float | None) -> Iterator[None]:
        outbox.forget_unnamed(self._db, time.time())
        yield from retention.purge_deleted(self._db)
        if days:
            yield from retention.expire(self._db, time.time() - days * 86400)


def _gauge(db: Database, counter: Callable[[Connection], int]) -> float:
    try:
        with db.read() as connection:
            return counter(connection)
    except Unavailable:
        return math.nan
