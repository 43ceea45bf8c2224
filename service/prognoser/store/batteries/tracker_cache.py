"""What this process knows of the batteries that have samples in the journal. Losing it costs only time."""

import threading
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

# Enough for some 55,000 batteries that each track one cell, which is more than one process can follow at 1 Hz.
_CAPACITY_BYTES = 512 * 2**20


class Cached(NamedTuple):
    stamp: int
    """Of the battery's last entry. A committed entry never changes, so what follows from it is never stale."""
    tracker: bytes
    transcript: bytes
    """Of all its entries up to there, so that packing need not gather them from the journal again."""


_NOTHING = Cached(0, b"", b"")


class TrackerCache:
    """Keeps one for each battery until its samples are packed. If it is full, those that came first go."""

    def __init__(self) -> None:
        self._by_key: OrderedDict[int, Cached] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: int) -> Cached | None:
        return self._by_key.get(key)

    def at(self, key: int, stamp: int) -> Cached | None:
        cached = self._by_key.get(key)
        return cached if cached and cached.stamp == stamp else None

    def update(self, by_key: Mapping[int, Cached]) -> None:
        """A reader whose row was already old displaces nothing newer."""
        with self._lock:
            for key, cached in by_key.items():
                old = self._by_key.get(key, _NOTHING)
                if cached.stamp > old.stamp:
                    self._by_key[key] = cached
                    self._size += len(cached.tracker) + len(cached.transcript) - len(old.tracker) - len(old.transcript)
            while self._size > _CAPACITY_BYTES:
                self._remove(next(iter(self._by_key)))

    def forget(self, key: int) -> None:
        with self._lock:
            self._remove(key)

    def _remove(self, key: int) -> None:
        old = self._by_key.pop(key, _NOTHING)
        self._size -= len(old.tracker) + len(old.transcript)
