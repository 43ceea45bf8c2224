"""The write-ahead journal of samples that only moved their tracker on, and are not yet in blocks.

Its entries lie in the order in which they were written, so a request for many batteries fills a few pages at its end,
where their blocks and trackers would take several pages each. An index by battery would scatter the writes again.
So each entry points to its battery's previous one instead, and the battery's row points to the newest.

A row costs PostgreSQL several times what a sample does. So neighbours, whose keys lie in one *shard*, share a row if
they share a commit and a previous stamp. To read one battery is then to read at most its shard.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import orjson
from sqlalchemy import Connection

from prognoser.battery.samples import FIRST_CELL, Samples, concatenate
from prognoser.store.engines.bulk import chunks, insert_rows
from prognoser.store.errors import Superseded
from prognoser.store.telemetry import blocks, tables

# A battery has at most this many samples in the journal. That bounds the filtering which rebuilds its tracker.
MOST_SAMPLES = 128
STAMPS_A_SECOND = 1_000_000
# How many keys a shard spans. It is part of the stored format.
SHARD_KEYS = 16

_AT_LINK = f"journal.stamp = chain.stamp AND battery BETWEEN shard AND shard + {SHARD_KEYS - 1}"
_JOINS = {
    "sqlite": f"journal ON {_AT_LINK}",
    # Left to choose, PostgreSQL may scan the whole journal at every link. The offset makes it look each one up.
    "postgresql": f"LATERAL (SELECT * FROM journal WHERE {_AT_LINK} OFFSET 0) AS journal",
}
_CHAINS = """
    WITH RECURSIVE ends (shard, newest, known) AS (VALUES {ends}),
    chain (shard, stamp, known) AS (
        SELECT shard, CAST(newest AS BIGINT), known FROM ends
        UNION
        SELECT shard, previous, known FROM chain CROSS JOIN {journal} WHERE previous > known
    )
    SELECT journal.stamp, battery, previous, content FROM chain CROSS JOIN {journal}
"""


class Entry(NamedTuple):
    """One battery's samples of one commit, with the columns of `journal`, which `tables` explains."""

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
    def journal_from(self) -> int | None: ...
    @property
    def journal_to(self) -> int: ...


def next_stamp(last_stamp: int, now: float) -> int:
    """A battery's stamps rise, even where the clocks of two replicas disagree."""
    return max(int(now * STAMPS_A_SECOND), last_stamp + 1)


def content_of(samples: Samples) -> bytes:
    """JSON holds a sensor's readings in fewer bytes than doubles do, and exactly. NaN becomes null."""
    return orjson.dumps((samples.rows.tolist(), samples.extras), default=np.ndarray.tolist)


def transcript_of(entry: Entry) -> bytes:
    """The form in which entries are held in memory. Those of one battery are joined in order."""
    return b"[%d,%b]," % (entry.stamp, entry.content)


def samples_of(transcript: bytes, last_number: int) -> Samples:
    entries = orjson.loads(b"[%b]" % transcript[:-1])
    batches: list[tuple[list[list[Any]], dict[str, list[Any]]]] = [batch for _, batch in entries]
    rows = [row for its_rows, _ in batches for row in its_rows]
    if len(widths := set(map(len, rows))) > 1:  # Only some have their cells' voltages.
        rows = [row + [None] * (max(widths) - len(row)) for row in rows]
    extras = {
        name: np.array([value for part, its in batches for value in its.get(name, [None] * len(part))], dtype=float)
        for name in sorted({name for _, its in batches for name in its})
    }
    stored_at = blocks.storage_time(np.array([stamp for stamp, _ in entries]) / STAMPS_A_SECOND)
    extras[blocks.STORED_AT] = np.repeat(stored_at, [len(part) for part, _ in batches])
    table = np.array(rows, dtype=float).reshape(-1, max(widths, default=FIRST_CELL))
    return blocks.numbered(Samples(table, extras), last_number)


def append(connection: Connection, entries: Iterable[Entry]) -> None:
    neighbours: dict[tuple[int, int, int | None], list[Entry]] = defaultdict(list)
    for entry in sorted(entries):
        neighbours[entry.stamp, _shard_of(entry.battery), entry.previous].append(entry)
    insert_rows(connection, tables.journal, list(map(_as_one_row, neighbours.values())))


def _shard_of(key: int) -> int:
    return key - key % SHARD_KEYS


def _as_one_row(entries: Sequence[Entry]) -> Entry:
    """A lone entry is its own row. Several are compressed, each as a line after a line with its key."""
    if len(entries) == 1:
        return entries[0]
    lines = b"\n".join([b"%d\n%b" % (entry.battery, entry.content) for entry in entries])
    return entries[0]._replace(content=zlib.compress(lines, 1))


def _contents_of(row: Entry) -> Iterator[tuple[int, bytes]]:
    """By key. No zlib stream begins as a JSON array does."""
    if row.content.startswith(b"["):
        return iter([(row.battery, row.content)])
    lines = zlib.decompress(row.content).split(b"\n")
    return zip(map(int, lines[::2]), lines[1::2], strict=True)


def read(connection: Connection, ends: Mapping[int, tuple[int, int]]) -> dict[int, list[Entry]]:
    """Batteries' entries by key, oldest first. `ends` has the stamp of each one's newest, and a stamp to stop past."""
    known_by_shard: dict[int, int] = {}
    for key, (_, known) in ends.items():
        known_by_shard[_shard_of(key)] = min(known, known_by_shard.get(_shard_of(key), known))
    found: dict[int, dict[int, Entry]] = {key: {} for key in ends}
    for chunk in chunks(sorted({(_shard_of(key), newest) for key, (newest, _) in ends.items()})):
        values = ", ".join(f"({shard:d}, {newest:d}, {known_by_shard[shard]:d})" for shard, newest in chunk)
        query = _CHAINS.format(ends=values, journal=_JOINS[connection.dialect.name])
        for row in map(Entry._make, connection.exec_driver_sql(query).all()):
            for key, content in _contents_of(row):
                if key in found:
                    found[key][row.stamp] = Entry(row.stamp, key, row.previous, content)
    return {key: chain for key, entries in found.items() if (chain := _chain(entries, *ends[key]))}


def _chain(by_stamp: Mapping[int, Entry], stamp: int, known: int) -> list[Entry]:
    """A neighbour's chain may have led to other entries of this battery as well."""
    chain = []
    while stamp > known and (entry := by_stamp.get(stamp)):
        chain.append(entry)
        stamp = entry.previous or 0
    return chain[::-1]


def unpacked(connection: Connection, heads: Iterable[Head]) -> dict[int, Samples]:
    """By key, the samples that were in the journal when these rows were read. A battery with none is left out."""
    journaled = [head for head in heads if head.samples > head.packed]
    ends = {head.key: (head.journal_to, (head.journal_from or 1) - 1) for head in journaled}
    chains, found = read(connection, ends), {}
    for head in journaled:
        samples = samples_of(b"".join(map(transcript_of, chains.get(head.key, []))), head.samples)
        if missing := head.samples - head.packed - len(samples):
            # They were packed, and their entries removed, since the row was read.
            samples = concatenate(
                [blocks.between(connection, head.key, head.run, head.packed, head.packed + missing), samples]
            )
        if len(samples) != head.samples - head.packed:
            raise Superseded("the battery's samples were removed while they were being read")
        found[head.key] = samples
    return found
