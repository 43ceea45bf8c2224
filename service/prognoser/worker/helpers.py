"""Processes that serve the quick queue on the machine's other cores.

A quick prediction is mostly Python, so on a thread it would take turns with the requests. A helper claims, predicts and
publishes as any worker does, so its death is handled like theirs. It starts only once this process is busy, and ends
when it has had nothing to do for some minutes.
"""

import gc
import math
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from prognoser.observing.service_log import set_up_logging
from prognoser.prognosis import warm_up
from prognoser.settings import ProcessSettings
from prognoser.store.database import Database
from prognoser.store.predictions.queue import CLAIM_S
from prognoser.worker.child import Child, Died
from prognoser.worker.publishing import Published, work

# More than this many would mostly wait for each other's commits.
_MOST_HELPERS = 4
# This process counts as busy if it takes this share of a core.
_BUSY_SHARE = 0.5
# A helper reports back after this long at most. Subscribers need not wait for that, as they also watch the database.
_STINT_S = 1.0
# Far more than the work budget takes, even after compiling.
_TIMEOUT_S = 900.0


class Helper:
    """One such process."""

    def __init__(self, settings: ProcessSettings) -> None:
        self._settings, self._child = settings, Child(_TIMEOUT_S, niceness=0)
        self._is_warm = False
        self.is_behind = False
        """Whether its last claim was about as large as one may be, so that more is likely to be waiting."""

    @property
    def is_ready(self) -> bool:
        return self._is_warm and self._child.is_running

    def start(self) -> None:
        """Returns once it is ready, or has died."""
        self._is_warm = self.is_behind = False
        with suppress(Died):
            self._child.call(_get_ready, self._settings)
            self._is_warm = True

    def close(self) -> None:
        self._child.close()

    def work(self) -> list[Published] | None:
        """`publishing.work` on the quick queue. If the process dies of it, the claim is lost."""
        try:
            published = self._child.call_once(_work, self._settings.database, self._settings.lease_s)
        except Died:
            published = []
        self.is_behind = _fills_a_claim(published or [])
        return published


class Helpers:
    """Call `watch` now and then. It starts the first if this process is busy, and each next if the last is behind."""

    def __init__(self, settings: ProcessSettings) -> None:
        count = min(usable_cores() - 1, _MOST_HELPERS) if settings.helpers is None else settings.helpers
        self.all = [Helper(settings) for _ in range(count)]
        self.reset()

    def reset(self) -> None:
        """Judge how busy this process is from now on."""
        self._watched_at, self._used_s = time.monotonic(), time.process_time()

    def watch(self) -> None:
        is_wanted = time.process_time() - self._used_s > _BUSY_SHARE * (time.monotonic() - self._watched_at)
        try:
            for helper in self.all:
                if not helper.is_ready:
                    if is_wanted:
                        helper.start()
                    break
                is_wanted = helper.is_behind
        finally:
            self.reset()


def usable_cores(quota_file: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """A container sees all of its host's cores, and is held to a quota of their time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = map(int, quota_file.read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))


@cache
def _database(location: str) -> Database:
    """A helper's own, for as long as its process lives."""
    return Database(location)


def _get_ready(settings: ProcessSettings) -> None:
    set_up_logging(settings)
    _database(settings.database)
    warm_up()
    gc.freeze()


def _work(location: str, lease_s: float) -> list[Published] | None:
    """While it is behind, each claim follows the last commit at once, before another writer can take SQLite's lock."""
    db, deadline = _database(location), time.monotonic() + _STINT_S
    published = last = work(db, False, lease_s)
    while published and last and _fills_a_claim(last) and time.monotonic() < deadline:
        last = work(db, False, lease_s)
        published = published + (last or [])
    return published


def _fills_a_claim(published: list[Published]) -> bool:
    return sum(each.cost_s for each in published) > CLAIM_S / 2
