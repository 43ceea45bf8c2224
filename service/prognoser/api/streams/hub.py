"""Tells waiting tasks that the database has news for them.

Listeners get no data from here but the latest states. They read events from the database at their own pace, so
a slow one costs no memory, and a subscriber on any replica sees the same order.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

from prognoser.api.batteries.views import State
from prognoser.store.batteries import fleet
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks
from prognoser.store.errors import Superseded, Unavailable
from prognoser.store.predictions import events

log = logging.getLogger(__name__)
T = TypeVar("T")

EVENT_POLL_S = 0.05
STATE_POLL_S = 1.0
# States of a large fleet come less often, to take at most this share of the time.
_STATE_DUTY = 0.1
# They are worked out this many at a time, so that telemetry never waits long for them.
_STATES_AT_ONCE = 100
# How long before its commit a change may be dated, clock differences between replicas included.
_STATE_LOOKBACK_S = 15.0

FLEET = None
Topic = int | None


class States(NamedTuple):
    """The batteries that changed lately, by key, as read from `read_at` (monotonic) on."""

    read_at: float
    by_key: dict[int, State]


class Listener:
    """Set when there may be new events, or new states."""

    def __init__(self) -> None:
        self.has_events = True
        self._news = asyncio.Event()

    def tell(self, events: bool) -> None:
        self.has_events |= events
        self._news.set()

    async def wait(self) -> None:
        await self._news.wait()
        self._news.clear()


class Hub:
    def __init__(self, db: Database) -> None:
        self.states = States(0.0, {})
        self._db = db
        self._listeners: dict[Topic, set[Listener]] = defaultdict(set)
        self._state_topics: dict[Listener, Topic] = {}
        self._position: int | None = None
        self._states_read_at = time.time()

    @contextmanager
    def listen(self, topic: Topic, states: bool = False) -> Iterator[Listener]:
        """To one battery's key, or to `FLEET`."""
        listener = Listener()
        self._listeners[topic].add(listener)
        if states:
            self._state_topics[listener] = topic
        try:
            yield listener
        finally:
            self._state_topics.pop(listener, None)
            self._listeners[topic].remove(listener)
            if not self._listeners[topic]:
                del self._listeners[topic]

    def announce(self, keys: Iterable[Topic]) -> None:
        """These batteries have new events."""
        for topic in (*keys, FLEET):
            for listener in self._listeners.get(topic, ()):
                listener.tell(events=True)

    async def run(self) -> None:
        """Watch for what other processes publish, and for changes of state."""
        await asyncio.gather(_repeat(self._poll_events), _repeat(self._poll_states))

    async def _poll_events(self) -> float:
        if not self._listeners:
            self._position = None
        elif self._position is None:
            self._position = await asyncio.to_thread(events.last_position, self._db)
            self.announce(list(self._listeners))
        else:
            self._position, keys = await asyncio.to_thread(events.touched, self._db, self._position)
            if keys:
                self.announce(keys)
        return EVENT_POLL_S

    async def _poll_states(self) -> float:
        started, started_at = time.monotonic(), time.time()
        topics = set(self._state_topics.values())
        keys = None if FLEET in topics else [key for key in topics if key is not None]
        before = self.states.by_key
        self.states = States(started, await self._read_states(keys) if topics else {})
        self._states_read_at = started_at
        for listener, topic in self._state_topics.items():
            if topic is FLEET or (topic in self.states.by_key and self.states.by_key[topic] is not before.get(topic)):
                listener.tell(events=False)
        return STATE_POLL_S

    async def _read_states(self, keys: Collection[int] | None) -> dict[int, State]:
        stamps = await _gently(partial(fleet.stamps, self._db, self._states_read_at - _STATE_LOOKBACK_S, keys))
        states = {key: state for key, state in self.states.by_key.items() if stamps.get(key) == state.stamp}
        for chunk in chunks([key for key in stamps if key not in states], _STATES_AT_ONCE):
            states |= await _gently(partial(self._states_of, chunk))
        return states

    def _states_of(self, keys: Sequence[int]) -> dict[int, State]:
        return {record.key: State(self._db, record) for record in fleet.by_key(self._db, keys)}


async def _gently(read: Callable[[], T]) -> T:
    """Read on a thread, and then leave the processor to others for their share of the time."""

    def timed() -> tuple[T, float]:
        started_s = time.thread_time()
        return read(), time.thread_time() - started_s

    found, took_s = await asyncio.to_thread(timed)
    await asyncio.sleep(took_s * (1 / _STATE_DUTY - 1))
    return found


async def _repeat(poll: Callable[[], Awaitable[float]]) -> None:
    """Each poll says how long to wait for the next."""
    while True:
        try:
            wait_s = await poll()
        except Exception as error:
            wait_s = 0.5
            # Neither an outage nor a run that ended between two reads is a fault of the service.
            if not isinstance(error, Unavailable | Superseded):
                log.exception("Watching the database failed")
        await asyncio.sleep(wait_s)
