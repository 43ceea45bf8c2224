"""Reading one run's samples from its blocks and the journal, a few blocks at a time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from sqlalchemy import Connection, Double, bindparam, func, select, tuple_

from prognoser.battery.samples import TIME, Samples, concatenate
from prognoser.store.batteries.tables import batteries
from prognoser.store.schema import Query
from prognoser.store.telemetry import journal
from prognoser.store.telemetry.blocks import NUMBER, Block, numbered
from prognoser.store.telemetry.tables import blocks

_MOST_BLOCKS_A_PAGE = 32

_HEAD = select(*batteries.c["key", "run", "samples", "packed", "journal_from", "journal_to"]).where(
    batteries.c.key == bindparam("key"), batteries.c.run == bindparam("run")
)
_OF_RUN = select(blocks).where(blocks.c.battery == bindparam("key"), blocks.c.run == bindparam("run"))
_LAST = _OF_RUN.order_by(blocks.c.first_number.desc()).limit(1)
_CLOSED = _OF_RUN.where(blocks.c.first_number < bindparam("open_from"))
_BY_ARRIVAL = _CLOSED.where(blocks.c.first_number > bindparam("number")).order_by(blocks.c.first_number)
_BY_TIME = _CLOSED.where(
    tuple_(blocks.c.earliest_s, blocks.c.first_number)
    > tuple_(bindparam("earliest_s", type_=Double), bindparam("number")),
    blocks.c.earliest_s <= bindparam("to_s"),
    blocks.c.newest_s >= bindparam("from_s"),
).order_by(blocks.c.earliest_s, blocks.c.first_number)
_BY_ARRIVAL, _BY_TIME = (query.limit(bindparam("limit")) for query in (_BY_ARRIVAL, _BY_TIME))
_LATEST_START = _OF_RUN.with_only_columns(func.max(blocks.c.earliest_s)).where(blocks.c.earliest_s <= bindparam("to_s"))


class RunReader:
    """A run as it was when this was made. It holds a connection only while it reads, so a slow download holds none.

    Each range of time includes both its ends.
    """

    def __init__(self, connect: Callable[[], AbstractContextManager[Connection]], key: int, run: int) -> None:
        self._connect, self._run = connect, {"key": key, "run": run}
        with connect() as connection:
            # In this order, so that samples which are packed meanwhile are found in one place or the other.
            heads: Any = connection.execute(_HEAD, self._run).all()
            recent = journal.unpacked(connection, heads).get(key)
            last = next(map(Block._make, connection.execute(_LAST, self._run).all()), None)
        parts = [last.unpack()] if last else []
        if recent:
            parts.append(recent[recent.extras[NUMBER] > (last.last_number if last else 0)])
        # The last block may yet grow, so it is read now. The others never do.
        self._tail, self._open_from = (
            concatenate(parts) if parts else numbered(concatenate([]), 0),
            last.first_number if last else 0,
        )
        self.reach_s = last.reach_s if last else 0.0
        """No block spans more time than this."""

    def in_order_of_arrival(self) -> Iterator[Samples]:
        for page in self._pages(_BY_ARRIVAL, {}):
            yield concatenate([block.unpack() for block in page])
        yield self._tail

    def in_any_order(self, from_s: float, to_s: float) -> Iterator[Samples]:
        yield within(self._tail, from_s, to_s)
        for page in self._pages_by_time(from_s, to_s):
            yield concatenate([within(block.unpack(), from_s, to_s) for block in page])

    def in_order_of_time(self, from_s: float, to_s: float) -> Iterator[Samples]:
        """Samples that share a time are in order of arrival. Late ones make blocks overlap, so these are merged."""
        waiting = within(self._tail, from_s, to_s)
        for page in self._pages_by_time(from_s, to_s):
            waiting = concatenate([waiting, *(within(block.unpack(), from_s, to_s) for block in page)])
            times_s, last = waiting.rows[:, TIME], page[-1]
            # No block that is still to come has a sample before these.
            is_next = np.where(
                times_s == last.earliest_s, waiting.extras[NUMBER] <= last.last_number, times_s < last.earliest_s
            )
            yield _sorted(waiting[is_next])
            waiting = waiting[~is_next]
        yield _sorted(waiting)

    def last_time_s(self, from_s: float, to_s: float) -> float | None:
        with self._connect() as connection:
            start_s = connection.scalar(_LATEST_START, self._run | {"to_s": to_s})
        # That block has a sample at its start, unless retention has taken it.
        for lower_s in (from_s if start_s is None else max(from_s, start_s), from_s):
            if times_s := [part.rows[:, TIME].max() for part in self.in_any_order(lower_s, to_s) if len(part)]:
                return float(max(times_s))
        return None

    def _pages_by_time(self, from_s: float, to_s: float) -> Iterator[list[Block]]:
        # Twice the reach leaves room for rounding.
        return self._pages(_BY_TIME, {"earliest_s": from_s - 2 * self.reach_s, "from_s": from_s, "to_s": to_s})

    def _pages(self, query: Query, limits: dict[str, float]) -> Iterator[list[Block]]:
        """Pages start small, since most readers want only a few samples."""
        place: dict[str, Any] = {**self._run, "open_from": self._open_from, "number": 0, "limit": 2, **limits}
        while self._open_from > 1:
            with self._connect() as connection:
                page = list(map(Block._make, connection.execute(query, place).all()))
            if page:
                yield page
            if len(page) < place["limit"]:
                return
            limit = min(2 * len(page), _MOST_BLOCKS_A_PAGE)
            place |= {"earliest_s": page[-1].earliest_s, "number": page[-1].first_number, "limit": limit}


def within(samples: Samples, from_s: float, to_s: float) -> Samples:
    times_s = samples.rows[:, TIME]
    return samples[(times_s >= from_s) & (times_s <= to_s)]


def _sorted(samples: Samples) -> Samples:
    return samples[np.lexsort((samples.extras[NUMBER], samples.rows[:, TIME]))]
