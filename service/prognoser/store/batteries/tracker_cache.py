"""Trackers that have taken their batteries' samples in the journal. Losing one costs only the time to rebuild it."""

import threading
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

# Enough for some 25,000 batteries that each track one cell.
_CAPACITY_BYTES = 128 * 2**20


class Cached(NamedTuple):
    stamp: int
    """Of the last entry that it has taken. A committed entry never changes, so what follows from it is never stale."""
    content: bytes


class TrackerCache:
    """Keeps one for each of the batteries that were last written to."""

    def __init__(self) -> None:
        self._by_key: OrderedDict[int, Cached] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: int) -> Cached | None:
        return self._by_key.get(key)

    def at(self, key: int, stamp: int) -> bytes | None:
        cached = self._by_key.get(key)
        return cached.content if cached and cached.stamp == stamp else None

    def update(self, by_key: Mapping[int, Cached]) -> None:
        with self._lock:
            for key, cached in by_key.items():
                old = self._by_key.pop(key, None)
                self._by_key[key] = cached
                self._size += len(cached.content) - (len(old.content) if old else 0)
            while self._size > _CAPACITY_BYTES:
                self._size -= len(self._by_key.popitem(last=False)[1].content)
