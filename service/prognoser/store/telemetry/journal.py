"""The write-ahead journal of samples that only moved their tracker on, and are not yet in blocks.

Its entries lie in the order in which they were written, so a request for many batteries fills a few pages at its end,
where their blocks and trackers would take several pages each. An index by battery would scatter the writes again.
So each entry points to its battery's previous one instead, and the battery's row points to the newest.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import orjson
from sqlalchemy import Connection

from prognoser.battery.samples import FIRST_CELL, Samples, concatenate
from prognoser.store.engines.bulk import chunks
from prognoser.store.errors import Superseded
from prognoser.store.telemetry import blocks

# A battery has at most this many samples in the journal. That bounds the filtering which rebuilds its tracker.
MOST_SAMPLES = 128
STAMPS_A_SECOND = 1_000_000

_CHAINS = """
    WITH RECURSIVE ends (battery, newest, known) AS (VALUES {}),
    chain AS (
        SELECT journal.*, known FROM ends CROSS JOIN journal WHERE stamp = newest AND journal.battery = ends.battery
        UNION ALL
        SELECT journal.*, known FROM chain CROSS JOIN journal
        WHERE journal.stamp = chain.previous AND journal.battery = chain.battery AND chain.previous > known
    )
    SELECT stamp, battery, previous, content FROM chain
"""


class Entry(NamedTuple):
    """A row of `journal`, which `tables` explains."""

    stamp: int
    battery: int
    previous: int | None
    content: bytes


class Head(Protocol):
    """The columns of a battery's row that lead to its entries."""

    @property
    def key(self) -> int: ...
    @property
    def run(self) -> int: ...
    @property
    def samples(self) -> int: ...
    @property
    def packed(self) -> int: ...
    @property
    def journal_to(self) -> int: ...


def next_stamp(last_stamp: int, now: float) -> int:
    """A battery's stamps rise, even where the clocks of two replicas disagree."""
    return max(int(now * STAMPS_A_SECOND), last_stamp + 1)


def content_of(samples: Samples) -> bytes:
    """JSON holds a sensor's readings in fewer bytes than doubles do, and exactly. NaN becomes null."""
    return orjson.dumps((samples.rows.tolist(), {name: values.tolist() for name, values in samples.extras.items()}))


def samples_of(entries: Sequence[Entry], last_number: int) -> Samples:
    batches: list[tuple[list[list[Any]], dict[str, list[Any]]]] = [orjson.loads(entry.content) for entry in entries]
    rows = [row for its_rows, _ in batches for row in its_rows]
    if len(widths := set(map(len, rows))) > 1:  # Only some have their cells' voltages.
        rows = [row + [None] * (max(widths) - len(row)) for row in rows]
    extras = {
        name: np.array([value for part, its in batches for value in its.get(name, [None] * len(part))], dtype=float)
        for name in sorted({name for _, its in batches for name in its})
    }
    stored_at = blocks.storage_time(np.array([entry.stamp for entry in entries]) / STAMPS_A_SECOND)
    extras[blocks.STORED_AT] = np.repeat(stored_at, [len(part) for part, _ in batches])
    table = np.array(rows, dtype=float).reshape(-1, max(widths, default=FIRST_CELL))
    return blocks.numbered(Samples(table, extras), last_number)


def read(connection: Connection, ends: Mapping[int, tuple[int, int]]) -> dict[int, list[Entry]]:
    """Batteries' entries by key, oldest first. `ends` has the stamp of each one's newest, and a stamp to stop past."""
    chains: dict[int, list[Entry]] = defaultdict(list)
    for chunk in chunks(list(ends.items())):
        values = ", ".join(f"({key:d}, {newest:d}, {known:d})" for key, (newest, known) in chunk)
        for entry in sorted(map(Entry._make, connection.exec_driver_sql(_CHAINS.format(values)).all())):
            chains[entry.battery].append(entry)
    return chains


def unpacked(connection: Connection, heads: Iterable[Head]) -> dict[int, Samples]:
    """By key, the samples that were in the journal when these rows were read. A battery with none is left out."""
    journaled = [head for head in heads if head.samples > head.packed]
    chains, found = read(connection, {head.key: (head.journal_to, 0) for head in journaled}), {}
    for head in journaled:
        samples = samples_of(chains[head.key], head.samples)
        if missing := head.samples - head.packed - len(samples):
            # They were packed, and their entries removed, since the row was read.
            samples = concatenate(
                [blocks.between(connection, head.key, head.run, head.packed, head.packed + missing), samples]
            )
        if len(samples) != head.samples - head.packed:
            raise Superseded("the battery's samples were removed while they were being read")
        found[head.key] = samples
    return found
